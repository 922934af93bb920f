"""What `verify` reports."""

from collections.abc import Iterator
from typing import NamedTuple

from pipeline.provenance.arrays import Keys
from pipeline.provenance.graph import Graph

MOST_PER_CHECK = 10


class Discrepancy(NamedTuple):
    place: str
    message: str


def at(graph: Graph, keys: Keys, message: str) -> Iterator[Discrepancy]:
    for quantity_id in graph.ids(keys[:MOST_PER_CHECK]):
        yield Discrepancy(quantity_id, message)
    if len(keys) > MOST_PER_CHECK:
        yield Discrepancy(f"Each of {len(keys) - MOST_PER_CHECK:,} more quantities", message)
