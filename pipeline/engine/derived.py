"""Stored quantities that rest on unstored tables. Their terms are derived again on request.

Such a quantity is linked to everything stored that its terms read. Where many results read the same
inputs, one quantity stands for those inputs, and the results link to that.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipeline.engine.definitions import Case
from pipeline.engine.rows import Meeting, Rows, distinct
from pipeline.engine.scope import Scope
from pipeline.engine.unstored import Evaluation
from pipeline.provenance.arrays import NONE, Keys, Values
from pipeline.provenance.graph import Formula, Links
from pipeline.provenance.ids import DERIVED
from pipeline.provenance.operations import AGGREGATES, NEUTRAL
from pipeline.provenance.table import Table

if TYPE_CHECKING:
    from pipeline.engine.compute import Engine

Reads = Iterable[tuple[pd.DataFrame, str, Keys]]
#: A solution is bracketed by doubling, and then found to this relative precision.
_MOST_DOUBLINGS, _MOST_STEPS, _PRECISION = 40, 60, 1e-11


def summed(engine: "Engine", scope: Scope, case: Case, along: str) -> tuple[Values, Reads]:
    """A formula's value in each row, over terms that are not stored."""
    table, point = scope.table, engine.method.tables[along].keys[-1] if along else ""
    if point not in table.keys:
        evaluation = Evaluation(engine, table, scope.rows, along)
        evaluation.top.scope.own = scope.own
        assert case.expression
        combine, neutral = AGGREGATES[case.expression.aggregate], NEUTRAL[case.expression.aggregate]
        found, present = (
            np.full(len(scope), neutral),
            np.append(evaluation.slots != NONE, [[False]] * len(evaluation.slots), 1),
        )
        for piece, cells in evaluation.pieces(case):
            if not evaluation.is_wide:
                return np.broadcast_to(cells, len(scope)), evaluation.reads()
            # Point by point, so that the sum does not depend on the size of the pieces.
            for term in np.where(present[piece][:, evaluation.top.group], cells, neutral):
                combine(found, term, out=found)
        return np.where(
            present[0, evaluation.top.group], found, 0.0 if case.zero_if_none else np.nan
        ), evaluation.reads()
    rows, row = distinct(scope.rows.drop(columns=point))
    evaluation = Evaluation(engine, table, rows, along)
    values, slots = evaluation.values(case), evaluation.slots
    place = np.zeros(len(evaluation.points) + 1, int)
    place[slots[slots != NONE]] = np.nonzero(slots != NONE)[0]
    points = Rows.of(evaluation.points)
    own = Meeting({key: scope.keys[key] for key in points.keys}, len(scope), points).row()
    return np.where(own == NONE, np.nan, values[place[own], row]), evaluation.reads()


def solved(engine: "Engine", scope: Scope, case: Case) -> tuple[Values, Reads]:
    """The value of an unstored column, from a least one upwards, at which another falls to a level."""
    assert case.solve
    solve, name, column = case.solve, *case.written.split(".")
    other = engine.method.tables[scope.table.lookup(name).table]
    given = {(other.name, own): np.full((1, len(scope)), value) for own, value in solve.given.items()}
    evaluation = Evaluation(engine, other, scope.rows, "", ((other.name, column), *given), scope.rows)
    level, low = scope.numbers(solve.falls_to), scope.numbers(solve.start)

    def excess(x: Values) -> Values:
        found = evaluation.values(solve.until.partition(".")[2], given | {(other.name, column): x[None]})[0]
        with np.errstate(all="ignore"):  # a power law is a straight line in logarithms
            return np.log(np.maximum(found, 1e-300) / level)

    start, at_low = low, excess(low)
    high, at_high, open_ = low, at_low, at_low > 0
    for _ in range(_MOST_DOUBLINGS):
        if not (rising := at_high > 0).any():
            break
        low, at_low = np.where(rising, high, low), np.where(rising, at_high, at_low)
        high = np.where(rising, 2 * high, high)
        at_high = excess(high)
    unknown = np.isnan(at_low + at_high) | (at_high > 0)
    open_ &= ~unknown
    for _ in range(_MOST_STEPS):  # Anderson and Björck's false position
        if not (open_ := open_ & (abs(at_high) > _PRECISION) & (abs(high - low) > _PRECISION * high)).any():
            break
        with np.errstate(all="ignore"):
            trial = np.where(open_, high * (low / high) ** (at_high / (at_high - at_low)), high)
            found = excess(trial)
            crossed, damping = (found > 0) != (at_high > 0), 1 - found / at_high
        low, at_low = (
            np.where(crossed, high, low),
            np.where(crossed, at_high, at_low * np.where(damping > 0, damping, 0.5)),
        )
        high, at_high = trial, found
    own = [(scope.rows, symbol, scope.quantities(symbol)) for symbol in (solve.falls_to, solve.start)]
    # The rows that differ only in their level read the same inputs.
    alike = scope.rows[[key for key in scope.rows if key in other.keys]]
    shared = [
        (alike if rows is evaluation.top.scope.rows else rows, symbol, keys)
        for rows, symbol, keys in evaluation.reads()
    ]
    return np.where(unknown, np.nan, np.maximum(high, start)), [*own, *shared]


def record(
    engine: "Engine", table: Table, formula: Formula, rows: Keys, values: Values, reads: Reads
) -> tuple[Keys, Keys]:
    """Adds the results that are numbers. Returns their rows and their keys."""
    ours = engine.host.key_columns(table.name).take(rows).reset_index(drop=True)
    links = inputs_of(engine, table, formula.column, ours, reads, formula.source)
    chosen = np.flatnonzero(~np.isnan(values))
    return rows[chosen], table.compute(
        replace(formula, expression=DERIVED + formula.expression), rows, chosen, links, values
    )


def inputs_of(
    engine: "Engine", table: Table, column: str, ours: pd.DataFrame, reads: Reads, source: str, always: bool = False
) -> dict[str, Any]:
    """The links of some rows. With `always`, even what one row alone reads gets a quantity that stands for it."""
    by_keys: dict[tuple[str, ...], list[tuple[pd.DataFrame, str, Keys]]] = {}
    for read in reads:
        by_keys.setdefault(tuple(key for key in ours if key in read[0]), []).append(read)
    links: dict[str, Keys | Links] = {}
    for keys, own in by_keys.items():
        groups, group = distinct(ours[list(keys)])
        found = _links(groups, own)
        if len(keys) == len(ours.columns) and not always:
            links |= found
        elif found:
            number = engine.bundles[table.name, column] = engine.bundles.get((table.name, column), 0) + 1
            words = f"{DERIVED}the number of its inputs"
            bundle = Formula(
                table.name, f"{column}.inputs_{number}", words, "inputs", "What the unstored terms read", source
            )
            counts = np.sum([np.bincount(x.owners, minlength=len(groups)) for x in found.values()], axis=0)
            graph = engine.host.graph
            links[f"inputs_{number}"] = graph.add(bundle, graph.names.labels(groups), found, counts).keys[group]
    return links


def _links(groups: pd.DataFrame, reads: Reads) -> dict[str, Links]:
    pairs: dict[str, list[Keys]] = {}
    owners: dict[int, Keys] = {}
    theirs = Rows.of(groups)
    for rows, symbol, keys in reads:
        if id(rows) not in owners:
            owners[id(rows)] = (
                Meeting({key: rows[key].array for key in theirs.keys}, len(rows), theirs).row().astype(np.int64)
            )
        own = (owners[id(rows)] << 32 | keys)[(owners[id(rows)] != NONE) & (keys != NONE)]
        pairs.setdefault(symbol.rpartition(".")[2], []).append(own[np.diff(own, prepend=-1) != 0])
    found = {symbol: np.sort(pd.unique(np.concatenate(parts))) for symbol, parts in pairs.items()}
    return {symbol: Links((x >> 32).astype(np.int32), x.astype(np.int32)) for symbol, x in found.items() if len(x)}
