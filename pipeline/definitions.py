"""Dagster's entry point. `tankrisk ui` passes its settings in TANKRISK_STUDY and the like."""

import os
from pathlib import Path
from typing import Any

import dagster as dg

from pipeline.assets import results
from pipeline.assets.inputs import INPUTS
from pipeline.assets.stages import stage_assets
from pipeline.assets.workspace import Workspace
from pipeline.errors import InputError
from pipeline.study.folder import method_files
from pipeline.study.method import built_in_files, study_method

_settings: dict[str, Any] = {
    name: os.environ[key] for name in Workspace.model_fields if (key := f"TANKRISK_{name.upper()}") in os.environ
}
_workspace = Workspace(**_settings)
try:
    _method = study_method(method_files(Path(_workspace.study)))
except (InputError, OSError):  # the run reports it
    _method = study_method(built_in_files(None))
_results = [results.uncertainty, results.reconciliation, results.database, results.report]
defs = dg.Definitions(
    assets=[*INPUTS, *stage_assets(_method), *_results],
    resources={"workspace": _workspace},
    executor=dg.in_process_executor,
)
