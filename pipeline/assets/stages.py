"""An asset for each stage of the method."""

import dagster as dg

from pipeline.assets import metadata
from pipeline.assets.workspace import Workspace
from pipeline.method.outputs import output
from pipeline.method.stages import STAGES


def _stage(name: str, deps: list[str], description: str) -> dg.AssetsDefinition:
    # Stages always compute in one order. Running the assets in it keeps each one's time and faults its own.
    first = {"dagster/priority": str(-list(STAGES).index(name))}

    @dg.asset(name=name, deps=deps, description=description, op_tags=first)
    def stage(workspace: Workspace) -> dg.MaterializeResult:
        with workspace.run() as run:
            model = run.model(name)
        tables = sorted(model.stages[name], key=lambda table: table != name)
        shown = {table: metadata.preview(output(model, table, metadata.PREVIEW_ROWS)) for table in tables}
        facts = {"formulas": metadata.formulas(model, model.stages[name]), **metadata.findings(model, name)}
        return dg.MaterializeResult(metadata=facts | shown)

    return stage


STAGE_ASSETS = [
    _stage(
        "applicability",
        ["incidents", "sites", "study"],
        "The verdict of the rules and judgements on each incident at each site.",
    ),
    _stage(
        "incident_counts",
        ["applicability"],
        "N, the incidents of this kind in the record, and n, those that apply to each site.",
    ),
    _stage(
        "frequency",
        ["incident_counts"],
        "Lower, best and upper estimates of how often a tank fails at once, with statistical intervals.",
    ),
    _stage("two_tank_failure", ["sites", "study"], "How often two tanks of a site fail together."),
    _stage("aircraft", ["sites", "study"], "How often an aircraft hits each site and ruptures a tank."),
    _stage("fill_levels", ["sites", "study"], "How full a tank is when it fails."),
    _stage("overtopping", ["fill_levels"], "How much liquid leaves the bund, and the pool that it makes."),
    _stage(
        "scenarios",
        ["frequency", "aircraft", "overtopping"],
        "The frequency and spill of each cause, failure mode and fill level.",
    ),
    _stage("outcomes", ["scenarios"], "The frequency of each fire, explosion and spill, from the ARAMIS event trees."),
]
