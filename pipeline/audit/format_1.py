"""Databases of format 1, which hold no method files."""

import csv
import hashlib
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path

from pipeline.files.reader import BUILT_IN
from pipeline.provenance import ids
from pipeline.store.database import Database
from pipeline.study.method import FOLDER, INDEX

#: That format's formulas for the counts. Its other formulas are checked as the database states them.
_COUNTS = """
[incident_counts]
meaning = "Incidents that count for each site"
rows = ["sites"]
candidates = { formula = "SUM(verdicts.incidents * verdicts.in_scope)", zero_if_none = true, unit = "incidents", meaning = "N" }
applicable = { formula = "SUM(verdicts.incidents * verdicts.weight)", zero_if_none = true, unit = "incidents", meaning = "n" }
"""  # noqa: E501
LAST_STAGE = "incident_counts"
#: Formulas that come from a study's own trees, units and adopted values.
_OWN_TABLES = ("leaf_probabilities", "outcome_probabilities")
_OWN_FORMULA = r"adopted|\(?written( - \S+\))? \* \S+"


def with_method(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The stored files, with a method file made from their catalogue of parameters."""
    catalogue = files.get(f"{BUILT_IN}parameter_catalogue.csv", b"").decode("utf-8", "replace")
    text = "method.short_symbols = true\n" + _COUNTS
    for row in csv.DictReader(io.StringIO(catalogue)):
        unit, meaning = (json.dumps(row[name], ensure_ascii=False) for name in ("unit", "meaning"))
        text += f"[parameters.{row['name']}]\nunit = {unit}\nmeaning = {meaning}\n"
        text += f"range = [{row['low'] or '-inf'}, {row['high'] or 'inf'}]\n"
    return {**files, INDEX: b'always = ["format_1"]\noptional = []', f"{BUILT_IN}{FOLDER}format_1.toml": text.encode()}


def digest(table: str, column: str, formula: str) -> str:
    return hashlib.sha256(f"{table}.{column.removesuffix(ids.COMPUTED)} = {formula}".encode()).hexdigest()[:16]


def foreign_formulas(database: Database) -> list[str]:
    """The columns that have a formula which that release did not."""
    known = set(Path(__file__).with_suffix(".txt").read_text("utf-8").split())
    steps = database.rows(
        'SELECT DISTINCT "table", "column", formula FROM _steps WHERE formula IS NOT NULL ORDER BY ALL'
    )
    return [
        f"{step['table']}.{step['column']}"
        for step in steps
        if step["table"] not in _OWN_TABLES
        and not re.fullmatch(_OWN_FORMULA, step["formula"])
        and digest(**step) not in known
    ]
