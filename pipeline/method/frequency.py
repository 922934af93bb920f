"""How often a tank fails at once (PAFF EIA H3.4 and H3.5).

PAFF has N = 11 and n = 0, which gives 2.28e-10, 4.81e-9 and 3.06e-8 per tank-year.
The publication covers n = 0 only: adding n, and the upper estimate's floor, are ours.
"""

import numpy as np

from pipeline.method.applicability import count
from pipeline.method.intervals import RATE, rate_intervals
from pipeline.method.model import Model, choices
from pipeline.method.rulings import in_window
from pipeline.provenance.arrays import matches
from pipeline.provenance.ids import FRACTION, YES_NO
from pipeline.provenance.table import Table
from pipeline.study.tables import FAILURE_MODES


def frequency(model: Model) -> None:
    frame = model.rows("incident_counts").merge(model.rows("estimates"), "cross")
    table = model.table("frequency", "How often a tank fails at once", frame, ["site_id", "estimate"])
    meaning, source = "Experience in which the incidents were recorded", "PAFF EIA H3.5.1.5"
    table.define("tank_years", "tank_population * experience_years", "tank-years", meaning, source)
    table.copy("tank_years", "estimates.tank_years", meaning)
    _count_within_years(model, table)
    rate_intervals(model)  # before C, which sampling can draw from the posterior

    meaning = "C: incidents to be expected in that experience"
    table.define(
        "incidents",
        "applicable - LN(1 - lower_confidence)",
        "incidents",
        meaning,
        "PAFF EIA H3.5.1.3; adding n is [ours]",
        where=table.where("estimate", "lower"),
    )
    table.define(
        "incidents",
        "applicable - LN(1 - best_confidence) / best_reduction",
        "incidents",
        meaning,
        "PAFF EIA H3.5.1.2; adding n is [ours]",
        where=table.where("estimate", "best"),
    )
    table.define(
        "incidents",
        "applicable + GREATEST(safeguard_failure * (candidates - applicable), -LN(1 - upper_floor_confidence))",
        "incidents",
        meaning,
        "PAFF EIA H3.5.1.3; adding n and the floor are [ours]",
        where=table.where("estimate", "upper"),
    )
    table.define("per_tank_year", "incidents / tank_years", RATE, "Instantaneous failures of one tank", source)
    table.define(
        "per_site_year", "per_tank_year * tank_count", "per year", "Instantaneous failures at the site", "[ours]"
    )

    message = "tank_count is blank, so the site's frequency, scenarios and their outcomes are not assessed."
    model.note("warning", message, table, ~table.has("tank_count"))
    order = table.frame["estimate"].map({"lower": 0, "best": 1, "upper": 2}).to_numpy(int)[: len(model["estimates"])]
    rates = table.values("per_tank_year").reshape(len(model["sites"]), -1)[:, order.argsort()]
    crossed = (np.diff(rates, axis=1) < 0).any(axis=1)
    model.note("warning", "The estimates are not in the order lower, best, upper.", model["sites"], crossed)
    _failure_modes(model)


def _count_within_years(model: Model, table: Table) -> None:
    study, verdicts = model.study, model["verdicts"]
    estimates, years = study["estimates"], study["incidents"]["year"]
    dated = table.has("from_year") | table.has("to_year")
    inside = np.array([in_window(study, row) for row in range(len(estimates))]).reshape(len(estimates), len(years))
    owners, rows = matches(table.frame["_sites"].to_numpy()[dated], verdicts.frame["_sites"].to_numpy())
    owners = np.flatnonzero(dated)[owners]
    kept = inside[table.frame["_estimates"].to_numpy()[owners], verdicts.frame["_incidents"].to_numpy()[rows]]
    evidence = {"from_year": table["from_year"], "to_year": table["to_year"], "all_years": table["applicable"]}
    count(table, verdicts, owners[kept], rows[kept], dated, **evidence)
    table.copy("candidates", "incident_counts.candidates")
    table.copy("applicable", "incident_counts.applicable")

    somewhere = verdicts.frame["_incident_groups"][verdicts.values("in_scope") > 0]
    groups = model["incident_groups"].frame["incident_group"].take(somewhere.unique())
    years = years[model["incidents"].frame["incident_group"].isin(groups)]
    for row in estimates.frame.itertuples():
        if np.isnan([row.from_year, row.to_year]).all():
            if early := int((years <= years.max() - row.experience_years).sum()):
                model.note(
                    "warning",
                    f"The {row.estimate} estimate counts {early} of {len(years)} incidents that predate its "
                    f"{row.experience_years:g} years of experience. from_year in estimates.csv leaves them out.",
                )
        elif blank := int(years.isna().sum()):
            model.note("warning", f"{blank} of the incidents have no year, and count in the {row.estimate} estimate.")


def _failure_modes(model: Model) -> None:
    frame = model.rows("incident_counts").merge(choices("failure_mode", FAILURE_MODES), "cross")
    table = model.table("failure_modes", "How failures divide between the modes", frame, ["site_id", "failure_mode"])
    seam, source = table.where("failure_mode", "seam_failure"), "PAFF EIA H3.5.1.8"
    for column, parameter, meaning in (
        ("share", "seam_failure_share", "Share of tank failures"),
        ("aircraft_share", "aircraft_seam_failure_share", "Share of ruptures by aircraft"),
    ):
        cited = source if column == "share" else "[ours]"
        table.define(column, parameter, FRACTION, meaning, cited, where=seam)
        table.define(column, "1 - seam_failure", FRACTION, meaning, cited, seam_failure=table[column][seam].repeat(2))

    verdicts = model["verdicts"]
    modes = model.study["incidents"]["failure_mode"].take(verdicts.frame["_incidents"])
    mode = modes.map({name: number for number, name in enumerate(FAILURE_MODES)}).to_numpy(float)
    rows = np.flatnonzero(~np.isnan(mode))
    table.define(
        "observed",
        "SUM(incidents * in_scope)",
        "incidents",
        "Candidates that failed in this mode",
        source,
        owners=verdicts.frame["_sites"].to_numpy()[rows] * 2 + mode[rows].astype(int),
        incidents=verdicts["incidents"][rows],
        in_scope=verdicts["in_scope"][rows],
        evidence={"candidates": table["candidates"]},
    )
    other = np.arange(len(table)) ^ 1
    table.define(
        "observed_share",
        "observed / (observed + other_mode)",
        FRACTION,
        "Share in the record, for comparison",
        source,
        where=table.values("observed") + table.values("observed")[other] > 0,
        other_mode=table["observed"][other],
    )


def two_tank_failure(model: Model) -> None:
    """Three tanks at 5e-6 a year give 1.5e-10."""
    table = model.table("two_tank_failure", "Two tanks failing together", model.rows("sites"), ["site_id"])
    table.define(
        "per_year",
        "tank_count * (tank_count - 1) * POWER(generic_failure_frequency, 2) * coincidence_window_years",
        "per year",
        "Independent failures of two tanks within the window",
        "TPGPP naphtha appendix, above Table 8.9.1; the window is [ours]",
    )
    screen(table)


def screen(table: Table) -> None:
    table.define(
        "screened_out",
        "CASE WHEN per_year < screening_threshold THEN 1 ELSE 0 END",
        YES_NO,
        "Whether the frequency is under the screening threshold; the row counts all the same",
        "TPGPP naphtha appendix, above Table 8.9.1",
    )
