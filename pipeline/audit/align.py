"""Matches the quantities of two graphs by their ids."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pipeline.provenance.arrays import NONE, Keys, Mask, Values, nothing, scatter, take
from pipeline.provenance.graph import Formula, Graph
from pipeline.store.database import Database
from pipeline.store.flat import batches, load_graph


def align(graph: Graph, other: Graph) -> Keys:
    """For each quantity of `other`, the key of the same one in `graph`, or NONE."""
    same_names = graph.names.texts[: len(other.names.texts)] == other.names.texts
    labels = other.labels if same_names else graph.names.translate(other.labels, other.names)
    found = nothing(len(other))
    for column in {(step.formula.table, step.formula.column) for step in other.steps}:
        ours, theirs = graph.column(*column), other.column(*column)
        found[theirs] = keys_by_label(graph, ours, labels[theirs])
    return found


def keys_by_label(graph: Graph, keys: Keys, labels: Keys) -> Keys:
    """The one of `keys` that has each label, or NONE."""
    own = graph.labels[keys]
    if np.array_equal(own, labels):
        return keys
    distinct = ~pd.Index(own).duplicated()
    return take(keys[distinct], pd.Index(own[distinct]).get_indexer(labels))


def differ(ours: Values, theirs: Values, tolerance: float = 0.0) -> Mask:
    """Two missing values are alike."""
    ours, theirs = np.broadcast_arrays(np.atleast_1d(ours), theirs)
    unequal = ours != theirs
    if unequal.any():
        unequal[unequal] = ~np.isclose(ours[unequal], theirs[unequal], rtol=tolerance, atol=0, equal_nan=True)
    return unequal


def structure(graph: Graph, numbers: Keys) -> Keys:
    """A hash of each quantity's formula and of which inputs it has, where `numbers` name the inputs."""
    hashes = _formula_hashes(graph)
    for step in graph.steps:
        for symbol, links in step.links.items():
            np.add.at(hashes, step.first + links.owners, _link_hashes(numbers[links.keys], hash(symbol)))
    return hashes


def stored_structure(database: Database, graph: Graph, numbers: Keys) -> Keys:
    """As `structure`, of operands alone, for a graph whose links are still in its database."""
    hashes = _formula_hashes(graph)
    operands = {row["symbol"]: hash(row["name"]) for row in database.rows("FROM _symbols WHERE operand")}
    symbols = np.array([operands.get(number, 0) for number in range(max(operands, default=0) + 2)])
    for links in batches(database, f"SELECT key, input, symbol FROM _links WHERE key < {len(graph)}"):
        symbol = symbols.take(links["symbol"], mode="clip")
        np.add.at(hashes, links["key"], _link_hashes(numbers[links["input"]], symbol) * (symbol != 0))
    return hashes


def _formula_hashes(graph: Graph) -> Keys:
    hashes = np.array([hash(step.formula.expression) for step in graph.steps], np.int64)
    return hashes.view(np.uint64).repeat([step.count for step in graph.steps])


def _link_hashes(inputs: Keys, symbols: Keys | int) -> Keys:
    return pd.util.hash_array(inputs.astype(np.int64) ^ symbols)


class Union:
    """Both databases' quantities under one numbering: the new one's keys, and then those that are gone.

    The graphs come without their links, as few of those matter to a comparison.
    """

    def __init__(self, before: Database, after: Database) -> None:
        self.databases = (before, after)
        old, new = (load_graph(database, linked=False) for database in self.databases)
        kept = align(new, old)
        gone = np.flatnonzero(kept == NONE)
        kept[gone] = len(new) + np.arange(len(gone))
        self.size = len(new) + len(gone)
        self.graphs = (old, new)
        #: For each graph, the number of each of its keys, and the key of each number.
        self.numbers = (kept, np.arange(len(new), dtype=np.int32))
        self.keys = [scatter(self.size, numbers, np.arange(len(numbers), dtype=np.int32)) for numbers in self.numbers]
        self.both = (self.keys[0] != NONE) & (self.keys[1] != NONE)
        self.values = [graph.values_at(keys) for graph, keys in zip(self.graphs, self.keys, strict=True)]

    def ids(self, numbers: Keys) -> list[str]:
        old, new = self.graphs
        return new.ids(numbers[numbers < len(new)]) + old.ids(self.keys[0][numbers[numbers >= len(new)]])

    def of(self, chosen: Callable[[Formula], bool]) -> Mask:
        marked = np.zeros(self.size, bool)
        for graph, numbers in zip(self.graphs, self.numbers, strict=True):
            for step in graph.steps:
                if chosen(step.formula):
                    marked[numbers[step.span]] = True
        return marked
