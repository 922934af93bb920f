"""Each way in which a tank can fail, with its frequency and its spill. All of this step is ours."""

import numpy as np
import pandas as pd

from pipeline.method.frequency import screen
from pipeline.method.model import Model, choices
from pipeline.provenance.arrays import NONE, matches

KEYS = ["site_id", "estimate", "cause", "failure_mode", "fill"]
SOURCE = "[ours] after PAFF EIA H3.7.1.4"


def scenarios(model: Model) -> None:
    frequency = model.rows("frequency").assign(_aircraft_rupture=np.arange(len(model["frequency"])))
    causes = frequency.merge(choices("cause", ["tank_failure", "aircraft_impact"]), "cross")
    assessed = [model[name].has("per_site_year") for name in ("frequency", "aircraft_rupture")]
    spills = model.rows("failure_modes")[["_sites", "failure_mode", "_failure_modes"]]
    spills = spills.merge(model.rows("fill_levels")[["_sites", "fill", "_fill_levels"]])
    spills = spills.merge(model.rows("overtopping")[["_sites", "failure_mode", "fill", "_overtopping"]], "left")
    spills["_overtopping"] = spills["_overtopping"].fillna(NONE).astype(np.int32)
    frame = causes[np.stack(assessed, axis=1).ravel()].merge(spills)
    table = model.table("scenarios", "Each way in which a tank can fail at once", frame, KEYS)

    meaning = "Frequency of the scenario at the site"
    table.define(
        "per_year",
        "failures * mode_share * fill_probability",
        "per year",
        meaning,
        SOURCE,
        where=table.where("cause", "tank_failure"),
        failures="frequency.per_site_year",
        mode_share="share",
        fill_probability="probability",
    )
    table.define(
        "per_year",
        "ruptures * mode_share * fill_probability",
        "per year",
        meaning,
        SOURCE,
        ruptures="aircraft_rupture.per_site_year",
        mode_share="aircraft_share",
        fill_probability="probability",
    )
    screen(table)
    for column in ("volume_m3", "pool_area_m2", "pool_radius_m"):
        table.copy(column, f"overtopping.{column}")
    _exceedance(model)


def _exceedance(model: Model) -> None:
    scenarios = model["scenarios"]
    keys = ["site_id", "estimate", "failure_mode", "fill"]
    columns = [*keys, "_sites", "_frequency", "_overtopping"]
    frame: pd.DataFrame = scenarios.frame[scenarios.has("volume_m3") & scenarios.where("cause", "tank_failure")][
        columns
    ]
    table = model.table("spill_exceedance", "How often a spill reaches each scenario's volume", frame, keys)
    table.copy("volume_m3", "overtopping.volume_m3")
    owners, rows = matches(frame["_frequency"].to_numpy(), scenarios.frame["_frequency"].to_numpy())
    table.define(
        "per_year",
        "SUM(CASE WHEN spill >= volume_m3 THEN scenario ELSE 0 END)",
        "per year",
        "Frequency of a spill of this volume or more, from any cause",
        "[ours]",
        owners=owners,
        spill=scenarios["volume_m3"][rows],
        volume_m3=table["volume_m3"][owners],
        scenario=scenarios["per_year"][rows],
    )
