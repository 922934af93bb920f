"""Evaluates formulas for their values alone, where a quantity for each term would not fit.

Rows run along an array's last axis. A table that runs `along` some points, such as receptors, has no rows for
them: the points are a first axis, of which a few are taken at a time. What is the same at every point is
computed once, and rows that read equal values are computed as one.
"""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipeline.engine import limits
from pipeline.engine.conditions import Test
from pipeline.engine.definitions import Case, Lookup, Reference, TableDefinition
from pipeline.engine.names import term_tables
from pipeline.engine.rows import Meeting, distinct, sums_from
from pipeline.engine.scope import Scope
from pipeline.provenance.arrays import NONE, Keys, Mask, Values, scatter, take
from pipeline.provenance.expression import Call
from pipeline.provenance.names import combinations
from pipeline.provenance.operations import AGGREGATES

if TYPE_CHECKING:
    from pipeline.engine.compute import Engine

#: A table and one of its columns.
Name = tuple[str, str]
#: Rows times points in one piece, so that its arrays stay in the processor's cache.
_PIECE = 40_000


class Evaluation:
    """Some rows of a table. The stored tables give the points, unless the caller has `given` columns for them."""

    def __init__(
        self,
        engine: "Engine",
        table: TableDefinition,
        rows: pd.DataFrame,
        along: str,
        given: tuple[Name, ...] = (),
        groups: pd.DataFrame | None = None,
    ) -> None:
        """A given column has a value for each point and each of the `groups`, which the rows meet by their keys."""
        self.engine, self.method, self.given = engine, engine.method, given
        self.along = along
        self.point = self.method.tables[along].keys[-1] if along else ""
        self.host = _WithoutPoints(self)
        self.groups = groups
        self.slots: Keys = np.empty((1, 0), np.int32)
        if along and not given:
            points = engine.host.key_columns(along)
            self.groups, self.slots = _slots(points, self.point)
            self.points = points
        self.frames: list[_Frame] = []
        self.top = _Frame(self, Scope(self.host, table, rows))
        self._warm = self.is_wide = False

    def evaluates(self, table: TableDefinition) -> bool:
        """Whether the table's formulas are followed, where otherwise its quantities are read."""
        return not table.stored or (bool(self.given) and self.point in table.keys and table.kind == "computed")

    def values(self, wanted: str | Case, given: Mapping[Name, Values] | None = None) -> Values:
        """A row of results for each point; or one row, if there are no points or they are summed over."""
        count = len(next(iter(given.values()))) if given else len(self.slots)

        def at(piece: slice) -> Any:
            memo: dict[Any, Any] = {name: cells[piece] for name, cells in (given or {}).items()} | {"piece": piece}
            return self.top.value(wanted, memo) if isinstance(wanted, str) else self.top.case(wanted, memo)

        if not self.top.size:
            return np.empty((count, 0))
        if not self._warm:
            self.is_wide = np.ndim(at(slice(0, 1))) == 2
            for frame in self.frames:
                frame.merge_like_rows()
            self._warm = True
        self.work = max(frame.size for frame in self.frames)
        if self.work * count > limits.EVALUATIONS:
            message = f"{self.top.table.name} needs {self.work * count:,} terms; the limit is {limits.EVALUATIONS:,}"
            raise self.top.table.place.fault(message, "Use fewer points or cases.")
        step = max(1, _PIECE // max(1, self.work))
        pieces = (
            [slice(start, min(count, start + step)) for start in range(0, count, step)]
            if self.is_wide
            else [slice(0, 1)]
        )
        if len(pieces) > 2:
            with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
                parts = list(pool.map(at, pieces))
        else:
            parts = list(map(at, pieces))
        found = np.concatenate(
            [np.broadcast_to(x, (p.stop - p.start, self.top.size)) for p, x in zip(pieces, parts, strict=True)]
        )
        return found if self.is_wide else np.broadcast_to(found, (count, self.top.size))

    def present(self) -> Mask:
        """By point and row: whether the row's group has that many points."""
        return np.append(self.slots, np.full((len(self.slots), 1), NONE), axis=1)[:, self.top.group] != NONE

    def reads(self) -> Iterator[tuple[pd.DataFrame, str, Keys]]:
        """Each stored column that was read: the rows that read it, its name, and its quantity in each."""
        for frame in self.frames:
            yield from frame.reads


def _slots(points: pd.DataFrame, point: str) -> tuple[pd.DataFrame, Keys]:
    """The groups of a table of points, and by place within the group and by group, the row."""
    groups, group = distinct(points.drop(columns=point))
    place = pd.Series(group).groupby(group).cumcount().to_numpy()
    slots = np.full((place.max(initial=0) + 1, len(groups)), NONE, np.int32)
    slots[place, group] = np.arange(len(points))
    return groups, slots


class _WithoutPoints:
    """The stored tables, seen without the key of the points."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, host = evaluation, evaluation.engine.host
        self.method, self.graph, self.tables = host.method, host.graph, host.tables
        self.texts, self.parameter, self._stored = host.texts, host.parameter, host.key_columns

    def key_columns(self, table: str) -> pd.DataFrame:
        evaluation, definition = self._evaluation, self.method.tables[table]
        engine, point = evaluation.engine, evaluation.point
        if point not in definition.keys:
            return self._stored(table)
        if (key := (table, evaluation.evaluates(definition), bool(evaluation.given))) not in engine.rows_without_points:
            if evaluation.evaluates(definition):
                engine.rows_without_points[key] = engine.rows(definition, self, point)
            elif evaluation.given:  # the given points take the place of the table's
                engine.rows_without_points[key] = pd.DataFrame(index=pd.RangeIndex(1))
            else:
                engine.rows_without_points[key] = distinct(self._stored(table).drop(columns=point))[0]
        return engine.rows_without_points[key]


class _Frame:
    """Rows of one table; or the terms of their sums, each with the row of `parent` that it belongs to."""

    def __init__(self, evaluation: Evaluation, scope: Scope, parent: "tuple[_Frame, Keys] | None" = None) -> None:
        self.evaluation, self.scope, self.table, self.parent = evaluation, scope, scope.table, parent
        self.size, self.reads = len(scope), list[tuple[pd.DataFrame, str, Keys]]()
        #: What is the same at every point.
        self._fixed: dict[Any, Any] = {}
        self._linked: dict[Any, Any] = {}
        self._is_leaf, self._varies = True, False
        self._spread: Keys | None = None
        groups = evaluation.groups
        known = groups is not None and all(key in scope.rows for key in groups)
        self.group: Any = (
            Meeting({k: scope.rows[k].array for k in groups}, self.size, groups).row()
            if known and groups is not None
            else None
        )
        self._one_group = known and bool(np.all(self.group == 0))
        evaluation.frames.append(self)

    def merge_like_rows(self) -> None:
        """Rows that read the same values at the same points need computing only once."""
        if (
            self._varies
            and self._is_leaf
            and self is not self.evaluation.top
            and not self.parent
            and self.size > 1
            and self.group is not None
        ):
            varying = {key: cells for key, cells in self._fixed.items() if np.ndim(cells)}
            spread, first = combinations(pd.DataFrame(dict(enumerate([self.group, *varying.values()])), copy=False))
            self._fixed |= {key: cells[first] for key, cells in varying.items()}
            self.group, self.size, self._spread = self.group[first], len(first), spread

    def value(self, symbol: str, memo: dict[Any, Any]) -> Any:
        if symbol in self._fixed:
            return self._fixed[symbol]
        if (self, symbol) not in memo:
            memo[self, symbol] = self._keep(symbol, self._value(symbol, memo))
        return memo[self, symbol]

    def _keep(self, key: Any, cells: Any) -> Any:
        self._varies |= np.ndim(cells) == 2
        if np.ndim(cells) < 2 and not self.evaluation._warm:
            self._fixed[key] = cells = (
                cells[0] if np.ndim(cells) and len(cells) and (cells == cells[0]).all() else cells
            )
        return cells

    def _value(self, symbol: str, memo: dict[Any, Any]) -> Any:
        evaluation, reference = self.evaluation, self.scope.reference(symbol)
        owner = evaluation.method.tables[reference.lookup.table] if reference.lookup else self.table
        if (owner.name, reference.name) in evaluation.given:
            return self._of_groups(memo[owner.name, reference.name])
        if reference.kind == "column" and not self.scope.is_label(symbol):
            if not reference.lookup and self.parent:
                return self._through(self.parent[0].value(symbol, memo), self.parent[1])
            if evaluation.evaluates(owner):
                return self._from_child(reference, owner, memo) if reference.lookup else self._column(symbol, memo)
            if evaluation.point in owner.keys:
                return self._stored_at_points(symbol, reference, owner)[memo["piece"]]
        if not self.scope.is_label(symbol) or (
            reference.kind == "key" and evaluation.method.origin(self.table, symbol)
        ):
            self.reads.append((self.scope.rows, symbol, self.scope.quantities(symbol)))
        return self.scope.numbers(symbol)

    def _of_groups(self, cells: Values) -> Values:
        if self._one_group:
            return cells[:, :1]
        return np.append(cells, np.full((len(cells), 1), np.nan), axis=1)[:, self.group]

    def _through(self, cells: Any, rows: Keys) -> Any:
        self._is_leaf &= np.ndim(cells) < 2
        return np.take(cells, rows, axis=-1) if np.ndim(cells) and np.shape(cells)[-1] > 1 else cells

    def _from_child(self, reference: Reference, owner: TableDefinition, memo: dict[Any, Any]) -> Any:
        assert reference.lookup
        if reference.lookup.name not in self._linked:
            rows = self.scope.row_in(reference)
            used, index = np.unique(rows[rows != NONE], return_inverse=True)
            every = Scope(self.scope.host, owner, self.scope.host.key_columns(owner.name))
            found = np.flatnonzero(rows != NONE)
            child = _Frame(self.evaluation, every.chosen(used)) if len(used) else None
            self._linked[reference.lookup.name] = child, scatter(len(rows), found, index), len(found) == len(rows)
        child, index, whole = self._linked[reference.lookup.name]
        if child is None:
            return np.full(self.size, np.nan)
        if child._spread is not None:
            if (key := (reference.lookup.name, "merged")) not in self._linked:
                self._linked[key] = take(child._spread, index)
            index = self._linked[key]
        cells = self._through(child.value(reference.name, memo), index)
        return cells if whole else np.where(index == NONE, np.nan, cells)

    def _stored_at_points(self, symbol: str, reference: Reference, owner: TableDefinition) -> "_Lazy":
        """A stored column that has the points' key, by point and row."""
        if symbol not in self._linked:
            evaluation, host = self.evaluation, self.evaluation.engine.host
            assert evaluation.groups is not None
            theirs = host.key_columns(owner.name)
            rows, row = distinct(self.scope.rows[[k for k in self.scope.rows if k in (*theirs, *evaluation.groups)]])
            scope, which = Scope(host, self.table, rows).joined(
                Lookup(evaluation.along, evaluation.along), self.table.place
            )
            quantities = scope.quantities(
                f"{reference.lookup.name if reference.lookup else owner.name}.{reference.name}"
            )
            self.reads.append((scope.rows, symbol, quantities))
            cells = np.full((len(evaluation.slots), len(rows)), np.nan)
            cells[np.arange(len(which)) - np.searchsorted(which, which), which] = host.graph.values_at(quantities)
            self._linked[symbol] = _Lazy(cells, row if len(rows) > 1 else None)
            self._is_leaf &= len(rows) <= len(evaluation.groups) and all(k in evaluation.groups for k in rows)
        lazy: _Lazy = self._linked[symbol]
        if self._spread is not None and lazy.rows is not None and len(lazy.rows) != self.size:
            rows = np.empty(self.size, lazy.rows.dtype)
            rows[self._spread] = lazy.rows
            self._linked[symbol] = lazy = _Lazy(lazy.cells, rows)
        return lazy

    def _column(self, name: str, memo: dict[Any, Any]) -> Any:
        result = None
        for case in self.table.columns[name].cases:
            cells = self.case(case, memo)
            if case.when and not np.all(applies := self._holds(case.when, memo)):
                cells = np.where(applies, cells, np.nan)
            result = cells if result is None else np.where(np.isnan(result), cells, result)
        return result

    def _holds(self, test: Test, memo: dict[Any, Any]) -> Any:
        return self._fixed[test] if test in self._fixed else self._keep(test, test.holds(_Cells(self, memo)))

    def case(self, case: Case, memo: dict[Any, Any]) -> Any:
        assert case.expression
        if case.expression.aggregate:
            return (
                self._fixed[id(case)] if id(case) in self._fixed else self._keep(id(case), self._aggregate(case, memo))
            )
        return self._body(case, memo)

    def _body(self, case: Case, memo: dict[Any, Any]) -> Any:
        assert case.expression
        read = {
            s: self.case(case.parts[s], memo) if s in case.parts else self.value(s, memo)
            for s in case.expression.symbols
        }
        cells = case.expression(read)
        # A comparison with what is not assessed would otherwise just be false.
        if (key := (id(case), "lacking")) not in self._fixed and not self.evaluation._warm:
            self._keep(key, reduce(np.logical_or, [np.isnan(x) for x in read.values() if np.ndim(x) < 2], np.False_))
        lacking = self._fixed.get(key, False)
        for symbol in case.expression.conditions:
            if np.ndim(read[symbol]) == 2 and np.isnan(read[symbol].sum()):
                lacking = lacking | np.isnan(read[symbol])
        return np.where(lacking, np.nan, cells) if np.any(lacking) else cells

    def _aggregate(self, case: Case, memo: dict[Any, Any]) -> Any:
        assert case.expression
        if (cumulative := self._cumulative(case, memo)) is not None:
            return cumulative
        over = term_tables(self.evaluation.method, self.table, case)
        if (key := (*(lookup.name for lookup in over), case.only)) not in self._linked:
            scope, owners, complete = self.scope.terms(over, case.place)
            if case.only:
                every = _Frame(self.evaluation, scope, (self, owners))
                if np.ndim(kept := every._holds(case.only, memo)) == 2:
                    raise case.place.fault("only cannot differ from point to point", "Use CASE in the formula.")
                complete[owners[np.broadcast_to(case.only.unknown(_Cells(every, memo)), len(scope))]] = False
                rows = np.flatnonzero(np.broadcast_to(kept, len(scope)))
                scope, owners = scope.chosen(rows), owners[rows]
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            self._linked[key] = _Frame(self.evaluation, scope, (self, owners)), starts, owners[starts], complete
        terms, starts, rows, complete = self._linked[key]
        cells = terms._body(case, memo) if terms.size else np.empty(0)
        self._is_leaf &= np.ndim(cells) < 2
        cells = np.broadcast_to(cells, (*np.shape(cells)[:-1], terms.size))
        found = AGGREGATES[case.expression.aggregate].reduceat(cells, starts, axis=-1) if len(starts) else cells
        if len(rows) < self.size or not complete.all():
            every_row = np.full((*cells.shape[:-1], self.size), 0.0 if case.zero_if_none else np.nan)
            every_row[..., rows] = found
            return np.where(complete, every_row, np.nan)
        return found

    def _cumulative(self, case: Case, memo: dict[Any, Any]) -> Any:
        """SUM(other.x) of the terms where other.n >= n takes a sort, and not a term for every pair."""
        assert case.expression
        test = case.only.root.operands[0].body if case.only and case.only.root.operation == "NUMBER" else None
        if not (isinstance(test, Call) and test.operation == ">=" and case.expression.aggregate == "SUM"):
            return None
        size, least = test.arguments
        if not (isinstance(size, str) and isinstance(least, str) and "." not in least):
            return None
        name = size.partition(".")[0]
        lookup = self.table.lookup(name)
        if (
            any(not symbol.startswith(f"{name}.") for symbol in (size, *case.symbols))
            or self.evaluation.point in self.evaluation.method.tables[lookup.table].keys
        ):
            return None
        keys = self.scope.host.key_columns(lookup.table)
        other = _Frame(
            self.evaluation,
            Scope(self.scope.host, self.evaluation.method.tables[lookup.table], keys, np.arange(len(keys))),
        )
        read = {
            s: np.broadcast_to(other.value(s.partition(".")[2], memo) if len(keys) else 0.0, len(keys))
            for s in (size, *case.symbols)
        }
        ours, theirs = self.scope.meet(lookup).numbers
        weights = np.broadcast_to(case.expression(read), len(keys))
        sums, counts = sums_from(theirs, read[size], weights, ours, np.broadcast_to(self.value(least, memo), self.size))
        return sums if case.zero_if_none else np.where(counts, sums, np.nan)


class _Lazy:
    """Values by point and by some few rows, spread over many rows a piece at a time."""

    def __init__(self, cells: Values, rows: Keys | None) -> None:
        self.cells, self.rows = cells, rows

    def __getitem__(self, piece: slice) -> Values:
        return self.cells[piece] if self.rows is None else self.cells[piece][:, self.rows]


class _Cells:
    """A frame as a condition reads it."""

    def __init__(self, frame: _Frame, memo: dict[Any, Any]) -> None:
        self._frame, self._memo = frame, memo
        self.is_text, self.texts = frame.scope.is_text, frame.scope.texts

    def __len__(self) -> int:
        return self._frame.size

    def numbers(self, symbol: str) -> Values:
        return self._frame.value(symbol, self._memo)

    def given(self, symbol: str) -> Mask:
        scope = self._frame.scope
        plain = scope.reference(symbol).kind == "rows" or scope.is_text(symbol)
        return scope.given(symbol) if plain else ~np.isnan(self.numbers(symbol))
