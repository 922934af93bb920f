"""An asset for each stage of the method."""

import dagster as dg

from pipeline.assets import metadata
from pipeline.assets.workspace import Workspace
from pipeline.engine.definitions import Method
from pipeline.engine.order import needs
from pipeline.method.outputs import output, published
from pipeline.method.stages import FIRST, LAST


def stage_assets(method: Method) -> list[dg.AssetsDefinition]:
    def asset_of(table: str) -> str:
        stage = method.tables[table].stage
        return table if table in ("incidents", "sites") else "study" if stage in ("", "inputs") else stage

    stages = [stage for stage in method.tasks if stage not in (FIRST, LAST)]
    reads: dict[str, set[str]] = {stage: set() for stage in stages}
    for task in (task for tasks in method.tasks.values() for task in tasks):
        reads.get(asset_of(task.table), set()).update(asset_of(earlier.table) for earlier in needs(method, task))
    assets = []
    for number, stage in enumerate(stages):
        tables = sorted((t for t in method.tables.values() if t.stage == stage), key=lambda table: table.name != stage)
        assets.append(
            _stage(stage, number, sorted((reads[stage] | {"study"}) - set(stages[number:])), tables[0].meaning)
        )
    return assets


def _stage(name: str, number: int, deps: list[str], description: str) -> dg.AssetsDefinition:
    # Stages always compute in one order. Running the assets in it keeps each one's time and faults its own.
    @dg.asset(name=name, deps=deps, description=description, op_tags={"dagster/priority": str(-number)})
    def stage(workspace: Workspace) -> dg.MaterializeResult:
        with workspace.run() as run:
            model = run.model(name)
        tables = sorted(published(model, name), key=lambda table: table != name)
        shown = {table: metadata.preview(output(model, table, metadata.PREVIEW_ROWS)) for table in tables}
        facts = {"formulas": metadata.formulas(model, tables), **metadata.findings(model, name)}
        return dg.MaterializeResult(metadata=facts | shown)

    return stage
