"""What the Dagster UI shows of an asset. The study's text goes into tables, never into Markdown."""

from typing import Any

import dagster as dg
import pandas as pd

from pipeline.method.model import Model
from pipeline.provenance import ids
from pipeline.provenance.output import Output

PREVIEW_ROWS = 20
_PREVIEW_COLUMNS = 40


def table(frame: pd.DataFrame, rows: int = PREVIEW_ROWS) -> dg.MetadataValue:
    frame = frame.iloc[:rows, :_PREVIEW_COLUMNS]
    records = [dg.TableRecord({name: _shown(cell) for name, cell in row.items()}) for row in frame.to_dict("records")]
    return dg.MetadataValue.table(records, dg.TableSchema([dg.TableColumn(name) for name in frame]))


def _shown(cell: Any) -> str:
    return "" if pd.isna(cell) else ids.show(cell) if isinstance(cell, float) else str(cell)[:500]


def preview(output: Output) -> dg.MetadataValue:
    frame = output.frame[:PREVIEW_ROWS]
    flags = [name for name, (kind, _) in output.columns.items() if kind == "BOOLEAN"]
    return table(frame.assign(**{name: frame[name].map({0: "no", 1: "yes"}) for name in flags}))


def findings(model: Model, stage: str) -> dict[str, Any]:
    found = model.findings(stage)
    return {"findings": table(found.drop(columns="stage"), 100) if len(found) else "none"}


def formulas(model: Model, names: list[str]) -> dg.MetadataValue:
    rows = [
        f"| {f.table}.{f.column} | `{f.expression}` | {f.unit} | {f.meaning} | {f.source} |"
        for name in names
        for f in model[name].formulas
    ]
    header = ["| Column | Formula | Unit | Meaning | Source |", "|---|---|---|---|---|"]
    return dg.MetadataValue.md("\n".join(header + list(dict.fromkeys(rows))[:200]))
