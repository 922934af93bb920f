"""What lets a process skip work: built-in tables that are known to be sound, and tables that it has read before."""

import pytest

from pipeline.study.folder import Snapshot
from pipeline.study.load import checked, load_study
from support import MINIMAL, load


@pytest.mark.parametrize("methods", [[], ["doe_3014_area", "nureg_1805_fire"]])
def test_the_built_in_tables_hold_to_their_schemas(methods):
    study = load(MINIMAL | {"study.toml": f"methods = {methods}"})
    assert checked(study, study.tables).problems() == []


def test_a_built_in_file_with_other_bytes_is_validated():
    files = load(MINIMAL).snapshot.files
    changed = files["built-in/weather.csv"].replace(b"any,5", b"any,-5")
    study = load_study(Snapshot(files | {"built-in/weather.csv": changed}))
    assert [problem.message for problem in study.problems()] == ["is out of range"]


def test_changing_a_study_leaves_the_next_one_alone():
    for table in load(MINIMAL).tables.values():
        table.frame.loc[:, "source_file"] = "changed"
        table.frame.loc[:, "source_line"] = -1
        table.fields.clear()
        table.problems.append("changed")
    for table in load(MINIMAL).tables.values():
        assert (table["source_file"] != "changed").all()
        assert (table["source_line"] > 0).all()
        assert table.fields
        assert not table.problems


def test_a_fault_is_found_every_time():
    files = MINIMAL | {"sites.csv": MINIMAL["sites.csv"].replace(",20,", ",-20,")}
    assert [[problem.message for problem in load(files).problems()] for _ in range(2)] == [["is out of range"]] * 2
