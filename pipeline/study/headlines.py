"""Which results are documented, and which of them are shown first. Imports nothing heavy."""

import re

# fmt: off
#: The columns that an option's effects cover, by table.
DOCUMENTED = {
    "incident_counts": ("candidates", "applicable"),
    "frequency": ("incidents", "per_tank_year", "per_site_year"),
    "rate_intervals": ("jeffreys_mean", "jeffreys_p05", "jeffreys_p95", "exact_p05", "exact_p95"),
    "aircraft": ("density_per_km2", "per_year"),
    "aircraft_totals": ("per_year",),
    "aircraft_sites": ("per_year",),
    "aircraft_rupture": ("per_tank_year",),
    "fill_levels": ("probability",),
    "overtopping": ("q", "kept_in_bund", "over_bund", "held_by_walls", "escaped", "volume_m3", "pool_area_m2",
                    "pool_radius_m"),
    "scenarios": ("per_year",),
    "outcomes": ("per_year",),
    "fires": ("diameter_m", "flame_length_m", "tilt_deg", "emissive_kw_m2"),
    "heat_distances": ("distance_m",),
    "individual_risk": ("per_year",),
    "risk_distances": ("distance_m",),
    "societal_risk": ("per_year",),
    "loss_of_life": ("per_year",),
    "compliance": ("ratio",),
}
# fmt: on
#: A table and a column, and what the keys after the first have to be. E stands for the estimate.
HEADLINES = {
    ("incident_counts", "applicable"): "",
    ("frequency", "per_tank_year"): "E",
    ("frequency", "per_site_year"): "E",
    ("aircraft_sites", "per_year"): "",
    ("overtopping", "escaped"): r"\w+/1\.0",
    ("overtopping", "pool_radius_m"): r"\w+/1\.0",
    ("outcomes", "per_year"): "E/CE10/DP1",
    ("individual_risk", "per_year"): "E/.*",
    ("loss_of_life", "per_year"): "E",
    ("compliance", "ratio"): "E/.*",
}


def headlines(quantity_ids: list[str], estimate: str) -> list[str]:
    """Those that are headlines of this estimate; or if none is, of any; or else all of them."""
    for which in (re.escape(estimate), "[^/]+"):
        patterns = (
            "/".join(filter(None, (t, "[^/]+", keys.replace("E", which, keys[:1] == "E"), c)))
            for (t, c), keys in HEADLINES.items()
        )
        wanted = re.compile("|".join(f"({pattern})" for pattern in patterns))
        if found := [(match.lastindex, text) for text in quantity_ids if (match := wanted.fullmatch(text))]:
            return [text for _, text in sorted(found)]
    return sorted(quantity_ids)
