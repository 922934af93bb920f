"""diff names an edit to a method file as a cause, whatever else has changed."""

import pytest
from engine.writing import FILE, STUDY, column, parameter, table

from support import cli, publish, write

OLD = (
    parameter("depth_m", 1, "m")
    + table(more="[t.lookups]\nf = { table = 'frequency', at = { estimate = 'best' } }")
    + column("2 * depth_m", name="t.both")
    + column("f.tank_years", "tank-years", "t.looked_up")
    + column("1 + SUM(overtopping.escaped)", "", "t.chosen", "only = 'overtopping.fill = 1'")
    + column("3 * depth_m", name="t.same")
)
NEW = OLD.replace("value = 1", "value = 5").replace("2 *", "4 *").replace("best", "lower").replace("l = 1", "l > 0")


@pytest.fixture(scope="module")
def changes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    old, new = (
        publish(write(folder / name, STUDY | {FILE: text}), folder / f"{name}.duckdb")
        for name, text in (("old", OLD), ("new", NEW + column("7", name="t.added")))
    )
    return cli("diff", old, new, "--json").json


@pytest.mark.parametrize(
    ("name", "causes"),
    [
        ("both", ["formula of t/both", "parameters/depth_m/value"]),
        ("looked_up", ["formula of t/looked_up"]),
        ("chosen", ["formula of t/chosen"]),
        ("added", ["formula of t/added"]),
        ("same", ["parameters/depth_m/value"]),
    ],
)
def test_the_causes(changes, name, causes):
    assert [row["causes"] for row in changes["results"] if row["quantity_id"] == f"t/a/{name}"] == [causes]


def test_a_changed_lookup_or_condition_is_listed_among_the_formulas(changes):
    listed = {row["column"]: (row["old"], row["new"]) for row in changes["formulas"]}
    assert set(listed) == {"t/both", "t/looked_up", "t/chosen"}
    assert ["best" in text for text in listed["t/looked_up"]] == [True, False]
