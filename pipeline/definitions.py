"""Dagster's entry point. `tankrisk ui` passes its settings in TANKRISK_STUDY and the like."""

import os
from typing import Any

import dagster as dg

from pipeline.assets import results
from pipeline.assets.inputs import INPUTS
from pipeline.assets.stages import STAGE_ASSETS
from pipeline.assets.workspace import Workspace

#: What `tankrisk run` materialises. The UI adds the report.
PIPELINE = [*INPUTS, *STAGE_ASSETS, results.uncertainty, results.reconciliation, results.database]

_settings: dict[str, Any] = {
    name: os.environ[key] for name in Workspace.model_fields if (key := f"TANKRISK_{name.upper()}") in os.environ
}
defs = dg.Definitions(
    assets=[*PIPELINE, results.report], resources={"workspace": Workspace(**_settings)}, executor=dg.in_process_executor
)
