import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest

from pipeline.assets.workspace import Workspace
from pipeline.definitions import definitions


class Deployment:
    """A study in a Dagster instance, whose definitions are loaded afresh for everything that is asked of it."""

    def __init__(self, study, db):
        self.study, self.db, self.instance = study, db, dg.DagsterInstance.ephemeral()

    def defs(self, **options):
        return definitions(Workspace(study=str(self.study), database=str(self.db)), **options)

    def materialise(self, *names, **options):
        defs = self.defs()
        return dg.materialize(
            defs.assets,
            selection=list(names),
            resources=defs.resources,
            instance=self.instance,
            raise_on_error=False,
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}} | options,
        )

    def out_of_date(self):
        defs = self.defs()
        tick = defs.resolve_sensor_def("observe_files").evaluate_tick(dg.build_sensor_context(instance=self.instance))
        for event in tick.asset_events:
            self.instance.report_runless_asset_event(event)
        graph = defs.resolve_asset_graph()
        resolver = CachingStaleStatusResolver(self.instance, graph, LoadingContextForTest(self.instance))
        keys = graph.materializable_asset_keys
        return {key.path[0] for key in keys if resolver.get_status(key) != StaleStatus.FRESH}

    def shown(self, asset):
        event = self.instance.get_latest_materialization_event(dg.AssetKey(asset))
        return {name: entry.value for name, entry in event.asset_materialization.metadata.items()}

    def check(self, asset, name):
        key = dg.AssetCheckKey(dg.AssetKey(asset), name)
        return self.instance.get_latest_asset_check_evaluation_record(key).evaluation


@pytest.fixture
def deployed(study, tmp_path):
    return Deployment(study, tmp_path / "results.duckdb")
