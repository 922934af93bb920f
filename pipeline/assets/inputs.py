"""Assets that read the study, each with a blocking check."""

from typing import Any

import dagster as dg

from pipeline.assets import metadata
from pipeline.assets.workspace import PROBLEMS, Workspace
from pipeline.errors import InputError
from pipeline.method.outputs import input_table
from pipeline.study.tables import TABLES

_OTHERS = [name for name in TABLES if name not in ("incidents", "sites")]


def _input(name: str, description: str, tables: list[str]) -> list[Any]:
    @dg.asset(name=name, description=description, kinds={"csv"})
    def read(workspace: Workspace) -> dg.MaterializeResult:
        with workspace.run() as run:
            study = run.study
        given = [table for table in tables if not study[table].built_in.all()] or tables[:1]
        shown = {table: metadata.preview(input_table(study, table, metadata.PREVIEW_ROWS)) for table in given}
        warnings = "\n".join(str(warning) for table in tables for warning in study[table].warnings)
        rows = sum(len(study[table]) for table in tables)
        return dg.MaterializeResult(metadata={"dagster/row_count": rows, "findings": warnings or "none", **shown})

    @dg.asset_check(asset=read, name="valid", blocking=True, description="The pandera schema and the cross-checks hold")
    def valid(workspace: Workspace) -> dg.AssetCheckResult:
        with workspace.run() as run:
            problems = run.study.problems(*tables) + run.study.snapshot.problems * (name == "study")
        report = {PROBLEMS: dg.MetadataValue.text(str(InputError(*problems)))} if problems else {}
        return dg.AssetCheckResult(passed=not problems, metadata=report)

    return [read, valid]


INPUTS = [
    *_input("incidents", "Past tank failures, from incidents.csv or the files that study.toml names.", ["incidents"]),
    *_input("sites", "Groups of like tanks, from sites.csv.", ["sites"]),
    *_input("study", "The rules, parameters, event trees and other tables, with their built-in defaults.", _OTHERS),
]
