import hashlib

import dagster as dg

from support import edit


def test_a_source_s_data_version_is_its_hash(deployed):
    assert deployed.materialise("files/sites_csv").success
    [record] = deployed.instance.fetch_observations(dg.AssetKey(["files", "sites_csv"]), limit=5).records
    digest = hashlib.sha256((deployed.study / "sites.csv").read_bytes()).hexdigest()
    assert record.asset_observation.tags["dagster/data_version"] == digest


def test_the_sensor_is_off_by_default_and_runs_once_for_a_save_by_excel(deployed):
    assert deployed.defs().resolve_sensor_def("run_on_save").default_status == dg.DefaultSensorStatus.STOPPED
    defs = deployed.defs(watch=True)
    sensor, cursor = defs.resolve_sensor_def("run_on_save"), None
    assert sensor.default_status == dg.DefaultSensorStatus.RUNNING

    def runs(ticks):
        nonlocal cursor
        counts = []
        for _ in range(ticks):
            tick = sensor.evaluate_tick(dg.build_sensor_context(deployed.instance, cursor, definitions=defs))
            cursor = tick.cursor
            counts.append(len(tick.run_requests))
        return counts

    assert runs(3) == [0, 1, 0]
    sites, new = deployed.study / "sites.csv", deployed.study / "A1B2C3D4"
    (deployed.study / "~$sites.csv").write_text("owner")
    new.write_bytes(sites.read_bytes())
    edit(new, "tpgpp", tank_count="4")
    assert runs(2) == [0, 0]
    sites.rename(deployed.study / "5E6F7A8B.tmp")
    assert runs(3) == [0, 0, 0]
    new.rename(sites)
    assert runs(3) == [0, 1, 0]
    sites.write_bytes(sites.read_bytes())
    assert runs(2) == [0, 0]
