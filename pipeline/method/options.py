"""Design options. Each is a run of the sites that it concerns, of which only what differs joins the results.

Such a quantity has the id with_option/<option>/<its own id>. Whatever an option leaves alone is the study's own
quantity, so that options share their samples, and cost only what they change.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.engine.definitions import CHECKS
from pipeline.errors import InputError, Problem
from pipeline.method.model import Model, Said
from pipeline.method.option_findings import less_assessed, note_warnings
from pipeline.provenance import ids
from pipeline.provenance.arrays import NONE, Keys, Mask, nothing, take
from pipeline.provenance.graph import Formula, Graph, Links
from pipeline.provenance.names import pack, unpack
from pipeline.provenance.table import Table
from pipeline.study.edits import Edit, edited, read_edit, sites_concerned
from pipeline.study.headlines import DOCUMENTED
from pipeline.study.method import FOLDER
from pipeline.study.rules import columns_read
from pipeline.study.wording import listed

WITH_OPTION = "with_option"
#: What draws a count from its posterior, by table.
POSTERIOR = {"frequency": ("incidents", "tank_years"), "rate_intervals": ("posterior_shape", "posterior_tank_years")}
_TOLERANCE = 1e-12
_RECORD = ("incidents", "judgements")
#: Keys, by table and column.
_Columns = dict[tuple[str, str], Keys]


def options(model: Model, compute: Callable[..., Model]) -> None:
    """`compute` takes a model, and the columns that it has to have."""
    table, effects, losses = model.study["options"], [], []
    results, comparable = _results(model), cache(partial(_comparable, model.graph))
    needed = [f"{name}.{column}" for name, columns in (*results.items(), *POSTERIOR.items()) for column in columns]
    needed += ["omissions", CHECKS]
    brought: dict[str, list[Said]] = {}

    @cache
    def known(sites: frozenset[str] | None, borrowing: bool) -> set[Said]:
        """The warnings without any option. A part of the study has others than the whole."""
        whole = sites is None and not borrowing
        return set((model if whole else compute(_variant(model, [], sites, borrowing), *needed)).warnings())

    for option, rows in table.frame.groupby("option").indices.items():
        try:
            edits = {
                row: read_edit(model.study, table["quantity_id"][row], table["value"][row]) for row in rows.tolist()
            }
        except InputError as error:
            [problem] = error.problems
            row = rows[(table["quantity_id"][rows] == problem.value).argmax()]
            raise InputError(table.problem(row, "quantity_id", problem.message, problem.cure)) from error
        reach = _reach(model, edits.values())
        try:
            other = compute(_variant(model, edits.values(), *reach), *needed)
        except InputError as error:
            raise InputError(*(_placed(model, option, edits, problem) for problem in error.problems)) from error
        ours = comparable(frozenset(pd.unique(unpack(other.graph.labels)[0]).tolist()))
        graft = _Graft(model, other, option, edits, results, ours)
        effects.append(graft.effects)
        brought[option] = [said for said in other.warnings() if said not in known(*reach)]
        own = graft.losses().merge(lacking := less_assessed(model, other), "left", indicator=True)
        losses.append(own[own.pop("_merge") == "left_only"])
        if len(lacking):
            message = "leaves out of the risk something that the study assesses, so its lives saved are not assessed"
            model.note("warning", str(table.problem(rows[0], "option", message, "Give what it lacks.")))
        if not len(graft.effects):
            model.note("warning", str(table.problem(rows[0], "option", "changes no result", "Check its values.")))
    note_warnings(model, brought)
    _effects(model, effects)
    frame = pd.concat([pd.DataFrame(columns=["option", "facility", "estimate", "before", "after"]), *losses])
    made = model.made("option_losses", frame[["option", "facility", "estimate"]].astype("str").astype("category"))
    made.cells |= {name: frame[name].to_numpy(np.int32) for name in ("before", "after")}


def _results(model: Model) -> dict[str, list[str]]:
    """The documented results, and the study's own, by table."""
    found = {name: list(columns) for name, columns in DOCUMENTED.items()}
    for table in model.method.tables.values():
        own = [n for n, c in table.columns.items() if c.place.file.startswith(FOLDER) and c.cases and not c.is_text]
        if own and table.stored and table.name in model.tables and "option" not in table.keys:
            found.setdefault(table.name, []).extend(own)
    return found


def _placed(model: Model, option: str, edits: dict[int, Edit], problem: Problem) -> Problem:
    named = [row for row, edit in edits.items() if edit.quantity_id in str(problem)]
    named += [row for row, edit in edits.items() if edit.column in str(problem) and problem.value == edit.text]
    message = f"cannot be used in the option {option}"
    return model.study["options"].problem([*named, *edits][0], "value", message, str(problem))


def _reach(model: Model, edits: Collection[Edit]) -> tuple[frozenset[str] | None, bool]:
    """The sites that some edits concern, or None for all; and whether the study's verdicts can stand."""
    study, method = model.study, model.method
    ruling = columns_read(study.rules)
    touched = any(e.table in (*_RECORD, "rules", "estimates") or (e.table, e.column) in ruling for e in edits)
    checked = [(t, s) for t in method.tables.values() for x in t.checks for s in (*x.when.symbols, *x.placeholders)]
    read = {x.lookup.table for pair in (*method.symbols(), *checked) if (x := method.resolve(*pair)) and x.lookup}
    read |= {name for table in method.tables.values() for name in table.rows}
    read |= {table.name for table, _ in checked}
    sites = sites_concerned(study, edits)
    return None if sites is None else frozenset(sites), not (touched or read & {*_RECORD, "incident_groups"})


def _variant(model: Model, edits: Collection[Edit], sites: frozenset[str] | None, borrowing: bool) -> Model:
    other = Model(edited(model.study, edits, sites, ("options", *(_RECORD if borrowing else ()))))
    other.graph.names, other.placed = model.graph.names, False
    if borrowing:
        other.makers["verdicts"] = lambda own: _borrow_verdicts(own, model["verdicts"])
    return other


def _borrow_verdicts(model: Model, theirs: Table) -> None:
    """An option that no rule can see leaves the verdicts as they are, however long the record."""
    rows = np.flatnonzero(theirs.frame["site_id"].isin(model.study["sites"]["site_id"]))
    table = model.made("verdicts", theirs.frame[[name for name in theirs.frame if name[0] != "_"]].take(rows))
    for name, make in theirs.details.items():
        table.details[name] = lambda make=make: make().take(rows)  # type: ignore[misc]
    for name in model.method.tables["verdicts"].columns:
        table.cells[name] = table.add(
            Formula("verdicts", name, "", "", ""), np.arange(len(rows)), {}, theirs.values(name)[rows]
        )


def _comparable(graph: Graph, heads: frozenset[int]) -> _Columns:
    """The study's quantities whose keys begin with one of these names."""
    wanted = np.zeros(len(graph.names.texts), bool)
    wanted[list(heads)] = True
    found: dict[tuple[str, str], list[Keys]] = {}
    for step in (step for step in graph.steps if step.formula.table != WITH_OPTION):
        keys = step.first + np.flatnonzero(wanted[graph.labels[step.span] >> 32]).astype(np.int32)
        found.setdefault((step.formula.table, step.formula.column), []).append(keys)
    return {column: np.concatenate(parts) for column, parts in found.items()}


class _Graft:
    """Adds to the study's graph what an option's graph has otherwise."""

    def __init__(
        self,
        model: Model,
        other: Model,
        option: str,
        edits: dict[int, Edit],
        results: dict[str, list[str]],
        ours: _Columns,
    ) -> None:
        self.model, self.other, self.option = model, other, option
        self._edits = {edit.quantity_id: row for row, edit in edits.items()}
        self._ours = ours
        #: For each of the option's quantities: the study's of the same id, and the one that stands for it.
        self.base = self._aligned()
        same = self._same()
        self.keys = np.where(same, self.base, NONE).astype(np.int32)
        moved, gone = self._moved(results)
        counts = other["frequency"]["incidents"]
        posterior = {name: other[table][name] for table, names in POSTERIOR.items() for name in names}
        drawn = (counts != NONE) & ~same[counts]
        wanted = [moved, other["loss_of_life"]["per_year"], *(keys[drawn] for keys in posterior.values())]
        self._copy(np.concatenate(wanted), same)
        if drawn.any():
            own = {name: take(self.keys, keys[drawn]) for name, keys in posterior.items()}
            model.option_counts.append(own | {"like": self.base[counts[drawn]]})
        self.effects = pd.DataFrame(
            {
                "option": option,
                "quantity_id": other.graph.ids(moved) + model.graph.ids(gone),
                "before": np.concatenate([self.base[moved], gone]),
                "after": np.concatenate([self.keys[moved], nothing(len(gone))]),
            }
        )

    def _aligned(self) -> Keys:
        graph, theirs, found = self.model.graph, self.other.graph, nothing(len(self.other.graph))
        for step in theirs.steps:
            if len(ours := self._ours.get((step.formula.table, step.formula.column), nothing(0))):
                ours = ours[np.argsort(graph.labels[ours])]
                at = np.searchsorted(graph.labels[ours], theirs.labels[step.span]).clip(0, len(ours) - 1)
                found[step.span] = np.where(graph.labels[ours[at]] == theirs.labels[step.span], ours[at], NONE)
        return found

    def _equal(self, keys: Keys | slice) -> Mask:
        values, base = self.other.graph.values[keys], self.base[keys]
        return (base != NONE) & np.isclose(values, self.model.graph.values_at(base), _TOLERANCE, 0, equal_nan=True)

    def _same(self) -> Mask:
        """A quantity is the study's own if it has its value, by its formula, from operands that are."""
        graph, theirs = self.model.graph, self.other.graph
        same, formulas = self._equal(slice(None)), np.array([step.formula.expression for step in graph.steps], object)
        ours = formulas[graph.step_numbers(self.base)]
        for quantity_id in self._edits:
            for key in (theirs.find(quantity_id), theirs.find(quantity_id + ids.WRITTEN)):
                same[[] if key is None else [key]] = False
        for step in (step for step in theirs.steps if step.formula.expression):
            same[step.span] &= (ours[step.span] == step.formula.expression) & (".inputs_" not in step.formula.column)
            for links in step.operands.values():
                same[step.first + links.owners[~same[links.keys]]] = False
        return same

    def _moved(self, results: dict[str, list[str]]) -> tuple[Keys, Keys]:
        """The documented results that differ or are new, and the study's that the option does not have."""
        graph, theirs, moved, gone = self.model.graph, self.other.graph, [nothing(0)], [nothing(0)]
        for name, columns in results.items():
            for column in columns:
                keys, ours = theirs.column(name, column), self._ours.get((name, column), nothing(0))
                moved.append(keys[~self._equal(keys)])
                # Another table's first key may be spelt as one of these sites is.
                heads = self.other.tables.get("facilities" if self.model[name].keys[:1] == ["facility"] else "sites")
                own = (
                    heads is None
                    or self.model[name].keys[:1] not in (["facility"], ["site_id"])
                    or np.isin(graph.labels[ours] >> 32, heads.labels >> 32)
                )
                gone.append(ours[~np.isin(ours, self.base[keys]) & own])
        return np.concatenate(moved), np.concatenate(gone)

    def _copy(self, wanted: Keys, same: Mask) -> None:
        graph, theirs = self.model.graph, self.other.graph
        needed = theirs.mask(wanted[wanted != NONE]) & ~same
        for step in reversed(theirs.steps):
            for links in step.links.values():
                needed[links.keys[needed[step.first + links.owners] & ~same[links.keys]]] = True
        head = graph.names.number(ids.escape(self.option))
        for step in theirs.steps:
            if len(rows := np.flatnonzero(needed[step.span])):
                own, keys = step.of(rows), step.keys[rows]
                paths = (
                    ids.join(step.formula.table, graph.names.path(label)) for label in theirs.labels[keys].tolist()
                )
                labels = pack(np.full(len(rows), head), np.array([graph.names.number(path) for path in paths]))
                moved = {symbol: Links(x.owners.astype(np.int32), self.keys[x.keys]) for symbol, x in own.links.items()}
                new = graph.add(replace(step.formula, table=WITH_OPTION), labels, moved, theirs.values[keys])
                new.separate_terms, self.keys[keys] = step.separate_terms, new.keys
                if not step.formula.expression:
                    self._cells(theirs, keys)

    def _cells(self, theirs: Graph, keys: Keys) -> None:
        """A changed input stands in the options' file."""
        table, like = self.model.study["options"], self.model.cells[0].schema
        for key, quantity_id in zip(keys.tolist(), theirs.ids(keys), strict=True):
            row = table.frame.iloc[self._edits.get(quantity_id.removesuffix(ids.WRITTEN), min(self._edits.values()))]
            cited = row["source"] and not row["source"].lower().startswith("assum")
            cell = {"file": row["source_file"], "sheet": row["source_sheet"] or None, "line": int(row["source_line"])}
            cell |= {
                "column": row["value:header"],
                "position": int(row["value:position"]) + 1,
                "text": row["value"] or None,
            }
            cell |= {"basis": "sourced" if cited else "assumed", "source": row["source"] or None, "key": self.keys[key]}
            self.model.cells.append(pa.Table.from_pylist([cell], like))
            if (base := self.base[key]) != NONE:
                self.model.option_inputs[int(base)] = self.option

    def losses(self) -> pd.DataFrame:
        table = self.other["loss_of_life"]
        keys = table["per_year"]
        frame = (
            table.frame[table.keys]
            .astype("str")
            .assign(option=self.option, before=take(self.base, keys), after=take(self.keys, keys))
        )
        return frame[(frame["before"] != NONE) & (frame["after"] != NONE)]


def _effects(model: Model, parts: list[pd.DataFrame]) -> None:
    """A result keeps its unit, so each kind has a formula of its own."""
    none = pd.DataFrame({"option": [], "quantity_id": [], "before": nothing(0), "after": nothing(0)})
    frame = pd.concat([none, *parts], ignore_index=True).astype({"option": "str", "quantity_id": "str"})
    table, graph = model.made("option_effects", frame[["option", "quantity_id"]]), model.graph
    before, after = (frame[name].to_numpy(np.int32) for name in ("before", "after"))
    steps = graph.step_numbers(np.where(after == NONE, before, after))
    units = np.array([step.formula.unit for step in graph.steps], object)[steps]
    for name, column in model.method.tables[table.name].columns.items():
        table.formulas.append(Formula(table.name, name, name, "", column.meaning))
        table.cells[name] = nothing(len(table))
        for unit in dict.fromkeys(units):
            expression = "after - before" if name == "change" else "result"
            links = (
                {"after": table["after"], "before": table["before"]}
                if name == "change"
                else {"result": before if name == "before" else after}
            )
            rows = np.flatnonzero((units == unit) & np.all([keys != NONE for keys in links.values()], axis=0))
            formula = Formula(table.name, name, expression, unit, column.meaning, "[ours]")
            table.cells[name][rows] = table.compute(formula, np.arange(len(table)), rows, links)
    costs = model.study["options"].frame.dropna(subset="cost_per_year").query("cost_per_year > 0")
    if len(repeated := costs["option"][costs.duplicated("option")].unique()):
        model.note(
            "warning",
            f"The cost of {listed(list(repeated))} stands in several rows, and counts once. Give the whole in one row.",
        )
