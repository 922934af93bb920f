"""Other regulators' frequencies, and the effective area of DOE-STD-3014."""

import pytest
from design.farm import FARM

from support import cli, close, compute, findings, publish, refusal, shipped_files, value, write

ESTIMATES = "estimate,tank_years,reference\nbest,100000,\nDutch,,dutch qra guidelines\nuk,,UK SRAG\n"
SQUARE_MILE_KM2, FOOT = 1.609344**2, 0.3048


def test_a_generic_frequency_flows_through_to_the_risk(tmp_path):
    model = compute(FARM | {"estimates.csv": ESTIMATES})
    assert value(model, "frequency/a/dutch/per_site_year") == close(2 * 5e-6)
    assert value(model, "frequency/a/uk/incidents") is None
    ours = value(model, "individual_risk/a/best/near/per_year") / value(model, "frequency/a/best/per_tank_year")
    assert value(model, "individual_risk/a/uk/near/per_year") == close(3e-6 * ours)
    db = publish(write(tmp_path / "s", FARM | {"estimates.csv": ESTIMATES}), tmp_path / "r.duckdb", samples=100)
    assert (
        "generic_frequencies/UK SRAG/catastrophic_rupture/per_tank_year"
        in cli("explain", "loss_of_life/a/uk/per_year", "--db", db).out
    )
    assert cli("report", "--db", db, "--out", tmp_path / "r.html").code == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("bset,1000,", "Did you mean 'best'?"),
        ("dutch,,Dutch QRA", "line 3, column reference: 'Dutch QRA' has no generic frequency"),
        ("dutch,1000,COVO", "line 3, column tank_years: '1000' is given with a reference"),
    ],
)
def test_a_bad_estimate_is_refused(row, message):
    assert message in refusal(FARM | {"estimates.csv": f"estimate,tank_years,reference\nupper,1000,\n{row}\n"})


@pytest.mark.parametrize("header", ["reference", "references"])
def test_a_study_s_own_column_of_citations_changes_nothing(header):
    model = compute(FARM | {"estimates.csv": f"estimate,tank_years,{header}\nbest,50,Our files\n"}, "frequency")
    assert value(model, "frequency/a/best/tank_years") == 50


def doe(parameters):
    files = shipped_files()
    files["sites.csv"] = files["sites.csv"].replace("234.65,278", f"{120 * FOOT},{80 * FOOT}")
    files["study.toml"] += 'methods = ["doe_3014_area"]\n'
    files["parameters.csv"] += "".join(f"{name},,{number},\n" for name, number in parameters.items())
    return compute(files, "aircraft")


@pytest.mark.parametrize(
    ("wingspan", "cotangent", "skid", "printed"),
    [(50, 8.2, 68, (1.73e-3, 4.74e-4)), (98, 9.6, 1570, (2.48e-3, 1.36e-2))],
)
def test_table_b_34(wingspan, cotangent, skid, printed):
    feet = {"wingspan_m": wingspan, "skid_m": skid, "target_height_m": 20}
    model = doe({name: x * FOOT for name, x in feet.items()} | {"impact_cotangent": cotangent})
    areas = [value(model, f"aircraft_sites/paff_final/{name}_km2") for name in ("fly_in", "skid")]
    assert tuple(float(f"{area / SQUARE_MILE_KM2:.3g}") for area in areas) == printed
    # H3 gives 5.43e-10 impacts a year on 234.65 m × 278 m.
    assert value(model, "aircraft_sites/paff_final/per_year") == close(5.43e-10 * sum(areas) / 0.0652327, 2e-3)


def test_without_its_parameters_the_effective_area_is_not_assessed():
    model = doe({})
    assert value(model, "aircraft_sites/paff_final/per_year") is None
    assert "wingspan_m, impact_cotangent and skid_m" in findings(model, "paff_final")
