"""How often an aircraft hits a site (PAFF EIA H3.6).

The crash density is Phillips', and is meant for sites within about 5 km of the runway.
PAFF with the traffic of 2040 gets 5.43e-10 impacts a year.
"""

import numpy as np

from pipeline.method.geometry import PATH, approach_geometry
from pipeline.method.model import Model
from pipeline.provenance.arrays import NONE
from pipeline.provenance.table import Table

#: A site this far round from the direction of travel lies under the arriving aircraft.
UNDER_APPROACH_DEG = 150


def aircraft(model: Model) -> None:
    geometry = approach_geometry(model)
    sites = _targets(model)
    airports = model.study["sites"]["airport"].take(geometry.frame["_sites"]).array
    paths = model.rows("approach_geometry").assign(airport=airports, _aircraft_sites=geometry.frame["_sites"])
    frame = paths.merge(model.rows("traffic").astype({"airport": "str"})).drop(columns="airport")
    frame = frame.sort_values(["_sites", "year"], kind="stable")
    table = model.table("aircraft", "Impacts from each flight path", frame, ["site_id", "year", *PATH])

    table.define(
        "density_per_km2",
        "phillips_peak_density * EXP(-distance_km / phillips_distance_km) * EXP(-ABS(angle_deg) / phillips_angle_deg)",
        "per km²",
        "Share of crashes that fall on a km² at the site",
        "PAFF EIA H3.6.1.3 (Phillips)",
    )
    for movement in ("landing", "takeoff"):
        table.define(
            "per_year",
            f"{movement}_crash_rate * movements * density_per_km2 * direction_share * runway_share * target_area_km2",
            "per year",
            "Impacts on the target area",
            "PAFF EIA H3.6.1.4",
            where=table.where("movement", movement),
            evidence={"airport": table["airport"]},
        )

    years = table.frame[["site_id", "year", "_sites", "_traffic"]]
    totals = model.table("aircraft_totals", "Impacts from all paths", years.drop_duplicates(), ["site_id", "year"])
    totals.define(
        "per_year",
        "SUM(path)",
        "per year",
        "Impacts on the target area",
        "PAFF EIA H3.6.1.7",
        owners=np.cumsum(~years.duplicated().to_numpy()) - 1,
        path=table["per_year"],
    )

    wanted = totals.values("traffic_year")
    latest = ~totals.frame.duplicated("_sites", keep="last").to_numpy()
    chosen = np.where(np.isnan(wanted), latest, totals.frame["year"] == wanted)
    total = np.full(len(sites), NONE)
    total[totals.frame["_sites"][chosen]] = totals["per_year"][chosen]
    meaning, year = "Impacts on the tanks that are built", {"traffic_year": sites["traffic_year"]}
    sites.define(
        "per_year",
        "total * tank_count / planned_tank_count",
        "per year",
        meaning,
        "PAFF EIA H3.6.1.10",
        total=total,
        evidence=year,
    )
    sites.define("per_year", "total", "per year", meaning, "PAFF EIA H3.6.1.10", total=total, evidence=year)

    frame = model.rows("aircraft_sites").merge(model.rows("estimates"), "cross")
    rupture = model.table("aircraft_rupture", "Tanks ruptured by aircraft", frame, ["site_id", "estimate"])
    meaning, source = "Ruptures of one tank by aircraft", "PAFF EIA H3.6.1.11"
    rupture.define(
        "per_tank_year",
        "impacts / tank_count / aircraft_lower_reduction",
        "per tank-year",
        meaning,
        source,
        where=rupture.where("estimate", "lower"),
        impacts="per_year",
    )
    rupture.define("per_tank_year", "impacts / tank_count", "per tank-year", meaning, source, impacts="per_year")
    rupture.define(
        "per_site_year", "per_tank_year * tank_count", "per year", "Ruptures by aircraft at the site", "[ours]"
    )

    model.note("info", "traffic_year is blank, so the latest traffic applies.", totals, np.isnan(wanted))
    _note_gaps(model, sites, geometry, table)


def _targets(model: Model) -> Table:
    sites = model.table("aircraft_sites", "Aircraft impacts on each site", model.rows("sites"), ["site_id"])
    meaning = "Area that an aircraft could hit"
    sites.copy("target_area_km2", "sites.target_area_km2", meaning)
    sites.define("target_area_km2", "target_length_m * target_width_m / 1000000", "km²", meaning, "PAFF EIA H3.6.1.7")
    return sites


def _note_gaps(model: Model, sites: Table, geometry: Table, table: Table) -> None:
    flown = np.isin(np.arange(len(sites)), geometry.frame["_sites"])
    with_traffic = np.isin(np.arange(len(sites)), table.frame["_sites"])
    lacking = "Aircraft impact is not assessed, which is not zero: "
    model.note("info", lacking + "the site has no approaches.", sites, ~flown)
    model.note("warning", lacking + "traffic.csv has no row for the site's airport.", sites, flown & ~with_traffic)
    model.note("warning", lacking + "the site has no target area.", sites, flown & ~sites.has("target_area_km2"))
    unrated = table.where("movement", "takeoff") & ~table.has("takeoff_crash_rate")
    model.note("warning", lacking + "take-offs need the parameter takeoff_crash_rate.", table, unrated)
    if not len(geometry):
        return
    far = geometry.values("distance_km") > geometry.values("phillips_range_km")
    message = "The crash model is used beyond its range: a runway is further off than phillips_range_km."
    model.note("warning", message, geometry, far)
    computed = geometry.where("movement", "landing") & geometry.has("bearing_deg")
    if computed.any():
        under = (geometry.values("angle_deg") > UNDER_APPROACH_DEG) & (geometry.values("angle_from_approach_side") == 0)
        message = (
            "The site lies under an approach path, where θ from the direction of travel gives almost no crashes. "
            "Consider the parameter angle_from_approach_side."
        )
        model.note("warning", message, geometry, computed & under)
