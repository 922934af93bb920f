"""The study's files as observed source assets, and the sensors that follow them."""

import json
from collections.abc import Iterator
from pathlib import Path
from warnings import catch_warnings

import dagster as dg

from pipeline.assets.catalogue import DATABASE
from pipeline.assets.outline import Outline, outline
from pipeline.assets.record import files_behind, observations
from pipeline.assets.specs import source_key, source_specs
from pipeline.assets.workspace import Workspace

WATCH = "run_on_save"
_SECONDS = 3


def source_assets(loaded: Outline) -> list[dg.AssetsDefinition]:
    if not loaded.sources:
        return []

    def observe(context: dg.AssetExecutionContext, workspace: Workspace) -> Iterator[dg.ObserveResult]:
        for name, version in Outline(Path(workspace.study), loaded.method, loaded.files).versions().items():
            if source_key(name) in context.selected_asset_keys:
                yield dg.ObserveResult(
                    asset_key=source_key(name), data_version=dg.DataVersion(version), metadata={"sha256": version}
                )

    with catch_warnings(action="ignore", category=dg.BetaWarning):
        return [dg.multi_observable_source_asset(name="observe", specs=source_specs(loaded), can_subset=True)(observe)]


def sensors(loaded: Outline, *, watch: bool) -> list[dg.SensorDefinition]:
    @dg.sensor(minimum_interval_seconds=_SECONDS, default_status=dg.DefaultSensorStatus.RUNNING)
    def observe_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Notes each file's hash, so that what rests on an edited file shows as out of date. Starts no run."""
        return dg.SensorResult(asset_events=list(observations(context.instance, loaded.versions())))

    @dg.sensor(
        name=WATCH,
        asset_selection=list(loaded.assets),
        minimum_interval_seconds=_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING if watch else dg.DefaultSensorStatus.STOPPED,
    )
    def run_on_save(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Materialises everything when a file has been saved."""
        current = outline(loaded.folder)
        now, state = current.versions(), json.loads(context.cursor or "{}")
        tried = state["tried"] if state else files_behind(context.instance, DATABASE)
        # Excel saves to another name, moves the original away and renames. So wait until two looks agree.
        settled, known = now == state.get("seen"), current.shape == loaded.shape
        context.update_cursor(json.dumps({"seen": now, "tried": now if settled and known else tried}))
        if now == tried:
            return dg.SkipReason("No file has changed.")
        if not settled:
            return dg.SkipReason("A file is being saved.")
        return dg.RunRequest() if known else dg.SkipReason("The graph has changed. Reload the definitions.")

    return [observe_files, run_on_save]
