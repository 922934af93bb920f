"""Matches the quantities of two graphs by their ids."""

import numpy as np
import pandas as pd

from pipeline.provenance.arrays import Keys, Mask, Values, nothing, take
from pipeline.provenance.graph import Graph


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
    return ~np.isclose(ours, theirs, rtol=tolerance, atol=0, equal_nan=True)


def structure(graph: Graph, numbers: Keys, *, evidence: bool) -> Keys:
    """A hash of each quantity's formula and of which inputs it has, where `numbers` name the inputs."""
    hashes = np.zeros(len(graph), np.uint64)
    for step in graph.steps:
        hashes[step.span] = hash(step.formula.expression) % 2**64
        for symbol, links in (step.links if evidence else step.operands).items():
            named = numbers[links.keys].astype(np.int64) + hash(symbol) % 2**62
            np.add.at(hashes, step.first + links.owners, pd.util.hash_array(named))
    return hashes
