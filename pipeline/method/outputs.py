"""The model's tables as they are published."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pipeline.method.model import Model
from pipeline.provenance.ids import YES_NO
from pipeline.provenance.output import Output
from pipeline.study.load import Study

#: The columns of result tables that are not quantities.
LABELS = {
    "site_id": "The site; NULL for the whole study",
    "incident_id": "The incident",
    "incident_group": "like_x: the incidents that the rules treat as they do x. only_x: a judgement on x",
    "rules": "The rules that match",
    "undecided": "The rules that a blank cell left undecided, and that so do not match",
    "reason": "Why the incidents count as they do",
    "estimate": "lower, best or upper",
    "year": "Year of the traffic",
    "runway": "The runway",
    "direction": "Where the aircraft come from",
    "movement": "landing or takeoff",
    "cause": "tank_failure or aircraft_impact",
    "failure_mode": "seam_failure or unzipping",
    "fill": "Modelled fill level, from 0 to 1",
    "state": "State of the substance",
    "critical_event": "ARAMIS critical event, CE1 to CE12",
    "phenomenon": "ARAMIS dangerous phenomenon, DP1 to DP13; safe where a barrier ends the path",
    "path": "The branches from the critical event, joined by dots",
    "shape": "Number of the unfolded tree in tree_shapes",
    "position": "Order in the tree, parents first",
    "label": "The branch in words",
    "probability": "The branch's probability as a formula; NULL if it is certain",
    "gate": "AND or OR, where the tree branches further",
    "severity": "warning: check this before you rely on the results. info: a default or a gap",
    "message": "What was found",
    "stage": "The stage that found it",
}
_LABEL_TYPES = {"year": "INTEGER", "shape": "INTEGER", "position": "INTEGER", "fill": "DOUBLE"}
_FIELD_TYPES = {"flag": "BOOLEAN", "year": "INTEGER", "integer": "BIGINT"}
_PLACE = {
    "source_file": ("VARCHAR", "The file that the row comes from"),
    "source_sheet": ("VARCHAR", "Its sheet, in a workbook"),
    "source_line": ("INTEGER", "Its line in that file, or its row in that sheet"),
}


def outputs(model: Model) -> Iterator[Output]:
    """One at a time, as they are large. The database has applicability as a view, over _members."""
    for stage, names in model.stages.items():
        yield from (replace(output(model, name), stage=stage) for name in names if name != "applicability")
    yield members(model)


def members(model: Model) -> Output:
    frame = model["incidents"].frame[["incident_id", "incident_group"]]
    return Output("_members", "The group of each incident", frame, _labels(frame), ["incident_id"])


def findings(model: Model) -> Output:
    meaning = "Defaults, blanks, clamps, gaps and models used out of range"
    frame = model.findings()
    return Output("findings", meaning, frame, _labels(frame))


def output(model: Model, name: str, first: int | None = None) -> Output:
    """A table, or its first rows. A row in which nothing is assessed is left out."""
    if name in model.study.tables:
        return input_table(model.study, name, first)
    table = model[name]
    formulas = {formula.column: formula for formula in table.formulas}
    frame = table.frame[[*table.keys, *(c for c in table.frame if c[0] != "_" and c not in table.keys)]]
    columns = _labels(frame)
    rows = np.flatnonzero(np.any([table.has(c) for c in formulas], axis=0) if formulas else frame.index >= 0)[:first]
    frame = frame if len(rows) == len(frame) else frame.take(rows)
    frame = frame.assign(**{column: model.graph.values_at(table[column][rows]) for column in formulas})
    for column, formula in formulas.items():
        columns[column] = ("BOOLEAN" if formula.unit == YES_NO else "DOUBLE", _comment(formula.meaning, formula.unit))
    return Output(name, table.meaning, frame, columns, table.keys, list(formulas))


def input_table(study: Study, name: str, first: int | None = None) -> Output:
    source = study[name]
    columns = {}
    for field in source.fields.values():
        kind = "VARCHAR" if field.is_text else _FIELD_TYPES.get(field.kind, "DOUBLE")
        columns[field.name] = (kind, _comment(field.meaning, field.unit))
        if field.kind == "number_or_name":
            columns[f"{field.name}_name"] = ("VARCHAR", f"The name that {field.name} gives in place of a number")
    quantities = [field.name for field in source.fields.values() if not field.is_text]
    frame = source.frame[[*columns, *_PLACE]][:first]
    return Output(name, source.spec.meaning, frame, columns | _PLACE, list(source.spec.keys), quantities)


def _labels(columns: Iterable[str]) -> dict[str, tuple[str, str]]:
    return {name: (_LABEL_TYPES.get(name, "VARCHAR"), LABELS[name]) for name in columns}


def _comment(meaning: str, unit: str) -> str:
    return f"{meaning} [{unit}]" if unit else meaning
