"""Matches the quantities of two graphs by their ids."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pipeline.provenance.arrays import NONE, Keys, Mask, Values, nothing, scatter, take
from pipeline.provenance.graph import Formula, Graph


def align(graph: Graph, other: Graph) -> Keys:
    """For each quantity of `other`, the key of the same one in `graph`, or NONE."""
    labels = graph.names.translate(other.labels, other.names)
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


def structure(graph: Graph, numbers: Keys, *, evidence: bool) -> Keys:
    """A hash of each quantity's formula and of which inputs it has, where `numbers` name the inputs."""
    hashes = np.zeros(len(graph), np.uint64)
    for step in graph.steps:
        hashes[step.span] = hash(step.formula.expression) % 2**64
        for symbol, links in (step.links if evidence else step.operands).items():
            named = numbers[links.keys].astype(np.int64) + hash(symbol) % 2**62
            np.add.at(hashes, step.first + links.owners, pd.util.hash_array(named))
    return hashes


class Union:
    """Both graphs' quantities under one numbering: the new one's keys, and then those that are gone."""

    def __init__(self, old: Graph, new: Graph) -> None:
        kept = align(new, old)
        gone = np.flatnonzero(kept == NONE)
        kept[gone] = len(new) + np.arange(len(gone))
        self.size = len(new) + len(gone)
        self.graphs = (old, new)
        #: For each graph, the number of each of its keys, and the key of each number.
        self.numbers = (kept, np.arange(len(new), dtype=np.int32))
        self.keys = [scatter(self.size, numbers, np.arange(len(numbers))) for numbers in self.numbers]
        self.both = (self.keys[0] != NONE) & (self.keys[1] != NONE)
        self.values = [graph.values_at(keys) for graph, keys in zip(self.graphs, self.keys, strict=True)]

    def ids(self, numbers: Keys) -> list[str]:
        old, new = self.graphs
        return new.ids(numbers[numbers < len(new)]) + old.ids(self.keys[0][numbers[numbers >= len(new)]])

    def of(self, chosen: Callable[[Formula], bool]) -> Mask:
        marked = np.zeros(self.size, bool)
        for graph, numbers in zip(self.graphs, self.numbers, strict=True):
            for step in graph.steps:
                marked[numbers[step.span]] = chosen(step.formula)
        return marked
