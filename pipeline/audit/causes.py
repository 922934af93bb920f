"""Which change moved which result: it is credited if a chain of quantities that it changed leads there."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.audit.align import Union, differ, stored_structure
from pipeline.provenance.arrays import Keys, Mask, Values, matches, nothing
from pipeline.provenance.graph import Formula, Step
from pipeline.store.flat import load_links

TOLERANCE = 1e-12


def is_stand_in(formula: Formula) -> bool:
    """Whether it only counts the inputs that some derived results share."""
    return formula.is_derived and bool(re.search(r"\.inputs_\d+$", formula.column))


def _relays(formula: Formula) -> bool:
    """Whether it hands changes on without changing itself, as a tree's `assessed` does with the tree's cells."""
    return formula.column == "assessed" or is_stand_in(formula)


class Attribution:
    """Credits are frames of a quantity's `number` in the union and a `cause`."""

    def __init__(self, union: Union, changed: Mask) -> None:
        self.union, self.changed = union, changed
        #: Whether a quantity came, went, or has another formula or other operands.
        self.rewired = _rewired(union)
        self._stand_ins = union.of(is_stand_in)
        for side in (0, 1):
            self._load_links(side)
        links = (own for side in (0, 1) for step in union.graphs[side].steps for own in self._open_links(side, step))
        #: The links along which a change travelled, as rows of input and result.
        self.edges = np.concatenate([nothing(0).reshape(0, 2), *links])

    def credit(self, seeds: pd.DataFrame) -> pd.DataFrame:
        return _spread(self.edges, seeds)

    def with_side_effects(self, credited: pd.DataFrame) -> pd.DataFrame:
        """A new probability brings a whole tree into being, and not only the leaves that use it."""
        orphan = self.changed.copy()
        orphan[credited["number"].to_numpy(int)] = False
        if not orphan.any():
            return credited
        backwards = self.edges[orphan[self.edges[:, 0]], ::-1]
        return _spread(self.edges[orphan[self.edges[:, 1]]], _spread(backwards, credited))

    def _load_links(self, side: int) -> None:
        """Those of the quantities that differ, and of the relays that lead to them."""
        graph, numbers = self.union.graphs[side], self.union.numbers[side]
        wanted, relays = (self.changed | self.rewired)[numbers], self.union.of(_relays)[numbers]
        while True:
            load_links(self.union.databases[side], graph, np.flatnonzero(wanted))
            read = np.concatenate([nothing(0), *(x.keys for step in graph.steps for x in step.links.values())])
            if not len(more := read[relays[read] & ~wanted[read]]):
                return
            wanted[more] = True

    def _open_links(self, side: int, step: Step) -> Iterator[Keys]:
        if not step.links:
            return
        numbers, operands, relays = self.union.numbers[side], step.operands, _relays(step.formula)
        now, other = ({s: self.union.values[i][numbers[x.keys]] for s, x in operands.items()} for i in (side, 1 - side))
        for symbol, links in step.links.items():
            inputs, results = numbers[links.keys], numbers[step.first + links.owners]
            open_ = self.rewired[results] | relays  # evidence matters where it led to another formula
            if step.formula.is_derived:  # its evidence is all that its terms read
                moved = self.changed[inputs] | self._stand_ins[inputs]
                open_ = self.rewired[results] | moved & (self.changed[results] | relays)
            elif symbol in operands:
                open_ = self.changed[inputs] & self.changed[results] & (open_ | _matters(step, symbol, now, other))
            yield np.stack([inputs[open_], results[open_]], axis=1)


def _rewired(union: Union) -> Mask:
    old, new = map(stored_structure, union.databases, union.graphs, union.numbers)
    rewired = ~union.both
    rewired[: len(new)] |= old[union.keys[0][: len(new)]] != new
    return rewired


def _matters(step: Step, symbol: str, now: dict[str, Values], other: dict[str, Values]) -> Mask:
    """Whether the symbol's value in the other run would give another result. Conditions are swapped whole."""
    conditions = step.expression.conditions
    swapped = conditions if symbol in conditions else {symbol}
    return differ(step.expression(now), step.expression(now | {name: other[name] for name in swapped}))


def _spread(edges: Keys, seeds: pd.DataFrame) -> pd.DataFrame:
    codes, causes = pd.factorize(seeds["cause"])
    edges = edges[np.argsort(edges[:, 0], kind="stable")]
    front = reached = pd.unique(seeds["number"].to_numpy(np.int64) << 32 | codes)
    while len(front):
        pairs, rows = matches(front >> 32, edges[:, 0])
        front = pd.unique(edges[rows, 1].astype(np.int64) << 32 | front[pairs] & 0xFFFFFFFF)
        front = front[~pd.Index(front).isin(reached)]
        reached = np.concatenate([reached, front])
    return pd.DataFrame({"number": reached >> 32, "cause": causes.take(reached & 0xFFFFFFFF)})
