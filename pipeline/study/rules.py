"""The applicability rules of a study: parsed, and checked against the columns they read."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pipeline.errors import Problem, suggestion
from pipeline.files import units
from pipeline.files.convert import FLAGS
from pipeline.files.headers import RESERVED
from pipeline.files.reader import InputTable
from pipeline.files.spec import Field, Kind
from pipeline.provenance.arrays import Mask
from pipeline.provenance.condition import ColumnName, Condition, Decider
from pipeline.provenance.sql import ExpressionError
from pipeline.study import limits
from pipeline.study.tables import TABLES

SIDES = {"site": "sites", "incident": "incidents"}
_CURE = "Write a condition such as: incident.cause = 'earthquake' AND site.low_seismic_hazard"


@dataclass(frozen=True)
class Rule:
    #: Its row in the rules table.
    row: int
    rule_id: str
    is_scope: bool
    condition: Condition


def broken(rules: InputTable, row: int, error: ExpressionError) -> Problem:
    return rules.problem(row, "when", str(error), _CURE)


def parse_rules(table: InputTable) -> list[Rule]:
    if len(table) > limits.RULES:
        message = f"is past the limit of {limits.RULES:,} rules"
        table.problems.append(table.problem(limits.RULES, "rule_id", message, "Merge some with IN or OR."))
        return []
    scope = table["kind"] == "scope"
    table.refuse((table["kind"] == "safeguard") & table["weight"].isna(), "weight", "is blank", "Give 0 to 1.")
    table.refuse(scope & (table["weight"] > 0), "weight", "is not 0 on a scope rule", "Make it a safeguard.")
    rules = []
    for row, (rule_id, text) in enumerate(zip(table["rule_id"], table["when"], strict=True)):
        try:
            if text:
                rules.append(Rule(row, rule_id, bool(scope[row]), Condition.parse(text, ("site", "incident"))))
        except ExpressionError as error:
            table.problems.append(broken(table, row, error))
    return rules


def _kind(field: Field) -> str:
    return "text" if field.is_text else "flag" if field.kind == "flag" else "number"


def own_columns(rules: list[Rule]) -> dict[str, dict[str, Field]]:
    """For each table, the study's own columns that rules read, typed by how the rules use them."""
    known = {(side, f.name): _kind(f) for side, table in SIDES.items() for f in TABLES[table].fields}
    used: dict[ColumnName, set[str]] = {}
    for rule in rules:
        for column, kind in rule.condition.kinds(known):
            if column not in known and column[1] not in RESERVED:
                used.setdefault(column, set()).add(kind)
    fields: dict[str, dict[str, Field]] = {table: {} for table in SIDES.values()}
    for (side, name), kinds in used.items():
        kind = next((kind for kind in ("number", "flag") if kind in kinds), "text")
        unit = {"number": units.suffix(name)[1], "flag": "yes/no"}.get(kind, "")
        fields[SIDES[side]][name] = Field(name, cast(Kind, kind), "A column of the study's own", unit)
    return fields


def decider(rules: list[Rule], tables: dict[str, InputTable], rows: int | None = None) -> Decider:
    read = {column for rule in rules for column in rule.condition.columns}
    frames = {}
    for side, name in SIDES.items():
        table = tables[name]
        frame = table.frame[sorted(column for owner, column in read if owner == side)][:rows]
        for column in frame:
            if table.fields[column].kind == "flag":
                frame[column] = frame[column].astype("boolean")
            elif table.fields[column].is_text:
                frame[column] = frame[column].mask(frame[column] == "")
        frames[side] = frame
    return Decider(frames)


def blank_columns(rule: Rule, tables: dict[str, InputTable], rows: dict[str, Mask]) -> list[ColumnName]:
    """The columns that the rule reads and that are blank in some of each side's `rows`."""

    def has_blank(side: str, name: str) -> bool:
        table = tables[SIDES[side]]
        cells = table[name][rows[side]]
        return bool((cells == "" if table.fields[name].is_text else cells.isna()).any())

    return [column for column in rule.condition.columns if has_blank(*column)]


def check_rules(rules: list[Rule], tables: dict[str, InputTable]) -> None:
    if not all(tables[name].whole for name in SIDES.values()):
        return
    for rule in rules:
        try:
            _check_columns(rule, tables)
            decider([rule], tables, rows=0).decide(rule.condition, dict.fromkeys(SIDES, np.empty(0, int)))
        except ExpressionError as error:
            tables["rules"].problems.append(broken(tables["rules"], rule.row, error))


def _check_columns(rule: Rule, tables: dict[str, InputTable]) -> None:
    for side, name in rule.condition.columns:
        fields = tables[SIDES[side]].fields
        if name not in fields:
            hint = suggestion(name, fields).strip()
            raise ExpressionError(f"reads {side}.{name}, which {SIDES[side]} lacks" + f" ({hint})" * bool(hint))
    for (side, name), text in rule.condition.texts():
        if tables[SIDES[side]].fields[name].kind == "flag" and text not in FLAGS:
            raise ExpressionError(f"compares the yes/no column {side}.{name} with {text!r}")
