import os
import subprocess
import sys

import dagster as dg
import pytest

from pipeline.assets.workspace import Workspace
from pipeline.definitions import defs
from support import cli, edit, query


def process(*arguments, flags=(), **options):
    command = [sys.executable, *flags, "-m", "pipeline", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


def test_init_then_run_ends_with_results_findings_and_what_to_try(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "my study").code == 0
    assert cli("init", "my study").code == 2
    result = process("run", "my study")
    assert (result.returncode, result.stderr) == (0, "")
    for part in ("7.43e-8", "not assessed", "beyond its range", "tankrisk explain frequency/tpgpp/best/per_tank_year"):
        assert part in result.stdout
    assert cli("sql", "SELECT count(*) AS n FROM frequency", "--json").json == [{"n": 15}]


@pytest.mark.parametrize(
    ("file", "old", "new", "place"),
    [
        ("sites.csv", ",54,16.5,", ",54,tall,", "sites.csv, line 6, column liquid_height_m: 'tall'"),
        ("incidents.csv", ",cause,", ",why,", "incidents.csv, line 1, column cause: is missing"),
        (
            "incidents.csv",
            "epa_1994",
            "epa_1992",
            "incidents.csv, line 11, column incident_id: 'epa_1992' is a duplicate",
        ),
        ("rules.csv", "AND site.low_seismic_hazard", "AND AND", "rules.csv, line 6, column when"),
        ("study.toml", "title", "titel", "study.toml"),
        ("parameters.csv", "p_ignition,,0.1", "cycling_tanks,,1", "parameters/cycling_tanks/value"),
    ],
    ids=["bad_cell", "missing_column", "duplicate_id", "broken_rule", "setting", "impossible_result"],
)
def test_bad_input_exits_with_2_and_leaves_the_database(study, db, file, old, new, place):
    (study / file).write_text((study / file).read_text("utf-8").replace(old, new), "utf-8")
    before = db.read_bytes()
    result = process("run", study, "--db", db)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count(place) == 1
    assert "Traceback" not in result.stderr
    assert db.read_bytes() == before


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


@pytest.mark.parametrize(
    "command",
    [
        "sql SELECT(1)",
        "explain reference/q",
        "impact reference/q",
        "verify",
        "reconcile",
        "history",
        "diff results.duckdb",
        "export opsa --out t.xml",
        "report --site tpgpp",
    ],
)
def test_a_command_that_only_reads_does_not_import_dagster(db, command):
    result = process(*command.split(), flags=["-X", "importtime"], cwd=db.parent)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "duckdb" in imported
    assert "dagster" not in imported
    assert command.split()[0] != "explain" or not imported & {"numpy", "pandas"}


def test_output_survives_a_legacy_code_page(shipped_db):
    result = process("explain", "reference/q", "--db", shipped_db, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "└─" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["run"], "tankrisk init DIR"),
        (["explain", "x", "--db", "none.duckdb"], "Make it with: tankrisk run"),
        (["sql", "FROM frequncy"], "SHOW TABLES"),
        (["sql", "DELETE FROM frequency"], "only reads"),
        (["impact", "rules/warm"], "rules/warm_climate"),
        (["reconcile", "none.csv"], "none.csv"),
        (["export", "csv", "--out", "x", "--site", "tpgpp"], "does not apply"),
    ],
)
def test_bad_usage_exits_with_2_and_a_cure(db, monkeypatch, arguments, cure):
    monkeypatch.chdir(db.parent)
    result = cli(*arguments)
    assert result.code == 2
    assert cure in result.err
