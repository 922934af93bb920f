"""A whole study: every table read, filled with built-in defaults and checked."""

from dataclasses import dataclass
from math import inf

import pandas as pd

from pipeline.errors import InputError, Problem
from pipeline.files.reader import BUILT_IN, InputTable, read_table
from pipeline.files.settings import FileSettings
from pipeline.files.spec import Field, TableSpec
from pipeline.provenance.ids import FRACTION
from pipeline.study import crosschecks
from pipeline.study.folder import Snapshot, file_name, named_for
from pipeline.study.rules import Rule, own_columns, parse_rules
from pipeline.study.schema import validate
from pipeline.study.settings import FILE as SETTINGS_FILE
from pipeline.study.settings import Settings, read_settings
from pipeline.study.tables import PARAMETER_CATALOGUE, TABLES
from pipeline.study.trees import Node, read_nodes

#: A study's file replaces the built-in one whole, except here, where it replaces rows that share these columns.
MERGED_BY = {
    "parameters": ["name", "site_id"],
    "fills": ["site_id"],
    "trees": ["state", "critical_event"],
    "branches": ["node"],
}


@dataclass
class Study:
    snapshot: Snapshot
    settings: Settings
    tables: dict[str, InputTable]
    rules: list[Rule]
    nodes: dict[str, Node]
    #: Unit, range and meaning, by the parameter's name.
    catalogue: pd.DataFrame

    def __getitem__(self, table: str) -> InputTable:
        return self.tables[table]

    def problems(self, *names: str) -> list[Problem]:
        """The faults of some tables or of all, in the order of their files, and one for each cell."""
        found = [problem for name in names or self.tables for problem in self[name].problems]
        distinct: dict[object, Problem] = {}
        for problem in found if names else self.snapshot.problems + found:
            cell = (problem.file, problem.sheet, problem.line, problem.column)
            distinct.setdefault(cell if problem.column and problem.line else problem, problem)
        return sorted(distinct.values(), key=lambda problem: (problem.file, problem.line or 0))

    def require_valid(self) -> None:
        if problems := self.problems():
            raise InputError(*problems)


def load_study(snapshot: Snapshot) -> Study:
    """Faults are collected, not raised, so that one report can hold them all."""
    settings = read_settings(snapshot.files.get(SETTINGS_FILE))
    tables = {"rules": _load(TABLES["rules"], snapshot, settings)}
    rules = parse_rules(tables["rules"])
    extra = own_columns(rules)
    tables = {n: tables[n] if n in tables else _load(s, snapshot, settings, extra.get(n)) for n, s in TABLES.items()}
    tables["runways"].keep(tables["runways"]["airport_ident"].isin(tables["sites"]["airport"]))
    pairs = tables["trees"].frame[tables["trees"].built_in]
    for name, table in tables.items():
        if name in MERGED_BY:
            keys = pd.MultiIndex.from_frame(table.frame[MERGED_BY[name]])
            table.keep(~(table.built_in & keys.isin(keys[~table.built_in])))
        validate(table)
    nodes = read_nodes(tables["branches"])
    study = Study(snapshot, settings, tables, rules, nodes, _catalogue(snapshot, tables["branches"]))
    crosschecks.cross_check(
        tables, rules, nodes, study.catalogue, set(zip(pairs["state"], pairs["critical_event"], strict=True))
    )
    return study


def _load(spec: TableSpec, snapshot: Snapshot, settings: Settings, extra: dict[str, Field] | None = None) -> InputTable:
    own: list[tuple[str, FileSettings]] = []
    faults = []
    for part in settings.tables.get(spec.name) or [FileSettings()]:
        names = [file_name(part)] if part.file else named_for(spec.name, list(snapshot.files))
        if len(names) > 1:
            cure = f"Keep one, or name one in study.toml under [{spec.name}]."
            faults.append(Problem(f"and {names[1]} both hold the {spec.name}", cure, names[0]))
        elif not names and (spec.required or spec.name in settings.tables):
            faults.append(Problem("is missing", "Add it, or name its file in study.toml.", f"{spec.name}.csv"))
        own += [(name, part) for name in names[:1]]
    if not own or spec.name in MERGED_BY:
        own.append((f"{BUILT_IN}{spec.name}.csv", FileSettings()))
    parts = [(name, snapshot.files[name], part) for name, part in own if name in snapshot.files]
    table = read_table(spec, parts, extra)
    table.problems += faults
    table.whole &= not faults and all(name in snapshot.files or name.startswith(BUILT_IN) for name, _ in own)
    return table


def _catalogue(snapshot: Snapshot, branches: InputTable) -> pd.DataFrame:
    name = f"{BUILT_IN}{PARAMETER_CATALOGUE.name}.csv"
    frame = read_table(PARAMETER_CATALOGUE, [(name, snapshot.files[name], FileSettings())]).frame
    catalogue = frame.set_index("name")[["unit", "low", "high", "meaning"]].fillna({"low": -inf, "high": inf})
    for own in sorted(set(branches["probability_name"]) - set(catalogue.index) - {"", "else"}):
        catalogue.loc[own] = (FRACTION, 0.0, 1.0, "A probability in the study's own event trees")
    return catalogue
