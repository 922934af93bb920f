"""Dagster's entry point. `tankrisk ui` passes its settings in TANKRISK_STUDY and the like."""

import os
from pathlib import Path
from typing import Any

import dagster as dg

from pipeline.assets.materialise import study_assets
from pipeline.assets.outline import outline
from pipeline.assets.watching import sensors, source_assets
from pipeline.assets.workspace import Workspace


def definitions(workspace: Workspace, *, watch: bool = False) -> dg.Definitions:
    study = outline(Path(workspace.study))
    return dg.Definitions(
        assets=[*source_assets(study), study_assets(study)],
        sensors=sensors(study, watch=watch),
        resources={"workspace": workspace},
        executor=dg.in_process_executor,
    )


_settings: dict[str, Any] = {
    name: os.environ[key] for name in Workspace.model_fields if (key := f"TANKRISK_{name.upper()}") in os.environ
}
defs = definitions(Workspace(**_settings), watch=os.environ.get("TANKRISK_WATCH") == "True")
