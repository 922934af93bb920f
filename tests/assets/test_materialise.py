import dagster as dg

from pipeline.assets.workspace import Workspace
from pipeline.definitions import defs
from support import cli, edit, query


def materialise(study, db, *names):
    resources = {"workspace": Workspace(study=str(study), database=str(db))}
    return dg.materialize(defs.assets, selection=list(names), resources=resources, raise_on_error=False)


def test_materialising_some_assets_never_mixes_results(study, db):
    edit(study / "sites.csv", "paff_final", flash_point_c="20", bund_height_m="1")
    before = db.read_bytes()
    assert materialise(study, db, "sites", "frequency").success
    assert db.read_bytes() == before
    assert materialise(study, db, "overtopping", "database").success
    assert query(db, "SELECT applicable FROM frequency WHERE site_id = 'paff_final'") == [(5,)] * 3
    assert cli("verify", study, "--db", db).code == 0


def test_an_asset_validates_even_when_the_checks_are_left_out(study, db):
    edit(study / "sites.csv", "tpgpp", tank_count="-3")
    before = db.read_bytes()
    assert not materialise(study, db, "database").success
    assert db.read_bytes() == before


def test_a_failed_check_blocks_the_assets_after_it(study, db):
    edit(study / "sites.csv", "tpgpp", tank_count="-3")
    result = materialise(study, db, "*database")
    assert {check.asset_key.path[0]: check.passed for check in result.get_asset_check_evaluations()} == {
        "incidents": True,
        "sites": False,
        "study": True,
    }
    assert {event.asset_key.path[0] for event in result.get_asset_materialization_events()} == {
        "incidents",
        "sites",
        "study",
    }
