"""explain, impact and the lists of inputs."""

import hashlib
from math import log

import pytest

from support import DATA, cli, close, query

BEST = "frequency/paff_final/best/per_tank_year"


def walk(node):
    return [node, *(below for child in node.get("inputs", ()) for below in walk(child))]


def test_explain_gives_the_formula_the_numbers_the_result_and_the_citation(shipped_db):
    assert cli("explain", BEST, "--db", shipped_db, "--depth", 0).out.splitlines() == [
        f"{BEST} = 4.81352e-9 per tank-year",
        "   Instantaneous failures of one tank (PAFF EIA H3.5.1.5)",
        "   = incidents / tank_years",
        "   = 0.346574 / 72000000",
    ]


def test_the_tree_holds_what_derivation_does_down_to_the_file_s_hash(shipped_db):
    nodes = {
        node["quantity_id"]: node for node in walk(cli("explain", BEST, "--db", shipped_db, "--json", "--all").json)
    }
    assert set(nodes) == {row[0] for row in query(shipped_db, "FROM derivation(?)", BEST)}
    cell = nodes["sites/paff_final/flash_point_c"]
    assert (cell["file"], cell["line"], cell["column"], cell["text"]) == ("sites.csv", 3, "flash_point_c", "38")
    assert cell["sha256"] == hashlib.sha256((DATA / "sites.csv").read_bytes()).hexdigest()


def test_an_excluded_incident_is_in_the_count_s_derivation_with_its_rule(shipped_db):
    text = cli("explain", "incident_counts/paff_final/applicable", "--db", shipped_db).out
    assert "incidents/richmond_1989/record" in text
    assert "[matched] rules/low_seismic_hazard/when" in text
    assert "not impossible" in text


def test_depth_limits_the_tree(shipped_db):
    assert len(walk(cli("explain", BEST, "--db", shipped_db, "--json", "--depth", 1).json)) == 3


@pytest.mark.parametrize(
    "typed", ["frequency/paff_finl/best/per_tank_yaer", "paff_final/best/per_tank", "frequency paff_final best"]
)
def test_a_partial_or_mistyped_id_lists_the_nearest(shipped_db, typed):
    result = cli("explain", typed, "--db", shipped_db)
    assert result.code == 2
    assert f"  {BEST}\n" in result.err


@pytest.mark.parametrize(
    ("cause", "reached", "spared"),
    [
        (
            "sites/tpgpp/bund_height_m",
            "scenarios/tpgpp/best/tank_failure/unzipping/1.0/pool_radius_m",
            "frequency/tpgpp/best/per_tank_year",
        ),
        ("parameters/p_vce", "outcomes/tpgpp/best/CE10/DP4/per_year", "outcomes/tpgpp/best/CE10/DP1/per_year"),
        ("rules/warm_climate", BEST, "overtopping/tpgpp/unzipping/1.0/escaped"),
    ],
)
def test_impact_of_a_cell_a_parameter_and_a_rule(shipped_db, cause, reached, spared):
    found = [row["quantity_id"] for row in cli("impact", cause, "--db", shipped_db, "--json").json]
    assert reached in found
    assert spared not in found
    assert f"{len(found):,} quantities rest on {cause}" in cli("impact", cause, "--db", shipped_db).out


def test_the_assumed_and_default_inputs_of_a_result(shipped_db):
    rows = cli("explain", "frequency/tpgpp/best/per_tank_year", "--assumptions", "--db", shipped_db, "--json").json
    bases = {row["quantity_id"]: row["basis"] for row in rows}
    assert bases["sites/tpgpp/flash_point_c"] == "assumed"
    assert bases["parameters/best_reduction/value"] == "default"
    assert "estimates/best/tank_population" not in bases


def test_elasticities_are_those_worked_by_hand_and_an_input_at_zero_is_ranked(shipped_db):
    rows = {row["input_id"]: row for row in cli("explain", BEST, "--sensitivity", "--db", shipped_db, "--json").json}
    assert rows["estimates/best/experience_years"]["elasticity"] == close(-1)
    assert rows["parameters/best_confidence/value"]["elasticity"] == close(1 / log(2))
    earthquakes = rows["rules/low_seismic_hazard/weight"]
    assert (earthquakes["elasticity"], earthquakes["change_per_unit"]) == (None, close(2 / (log(2) / 2)))
    assert list(rows).index("rules/low_seismic_hazard/weight") < list(rows).index("estimates/best/experience_years")
    assert "variance_share" in cli("explain", BEST, "--sensitivity", "--db", shipped_db).out


def test_slopes_agree_with_recomputing(shipped, shipped_db):
    graph = shipped.graph
    for wanted in (
        "overtopping/aftf_existing/unzipping/0.5/pool_radius_m",
        "outcomes/paff_final/upper/CE10/DP6/per_year",
    ):
        rows = query(shipped_db, "SELECT input_id, value, slope FROM sensitivity(?) WHERE value > 0", wanted)
        assert len(rows) > 15
        for input_id, value, slope in rows:
            before, after = graph.vary({graph.find(input_id): [value, value * (1 + 1e-7)]})[graph.find(wanted)]
            assert slope * value / before == pytest.approx((after / before - 1) / 1e-7, abs=1e-4), input_id
