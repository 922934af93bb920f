"""Where a site lies from a flight path: R and θ as stated, or else from coordinates.

They are taken at the arrival threshold for a landing, and at the departure end for a take-off (PAFF EIA H3.6.1.3).
The point 22.36995 N, 113.92874 E is at 7.41 km and 43.9° from a landing on Hong Kong's 07C.
"""

from typing import Any

import numpy as np

from pipeline.method.model import Model
from pipeline.provenance.arrays import NONE, take
from pipeline.provenance.table import Table
from pipeline.study.crosschecks import runway_ends

PATH = ["runway", "direction", "movement"]
SOURCE = "[ours] on the WGS 84 ellipsoid, after PAFF EIA H3.6.1.3"
_TO_SITE = "(end_latitude, end_longitude, latitude_deg, longitude_deg)"
_TO_FAR_END = "AZIMUTH_DEG(end_latitude, end_longitude, far_latitude, far_longitude)"
_THETA = "ABS(MOD(bearing_deg - heading_deg + 540, 360) - 180)"


def approach_geometry(model: Model) -> Table:
    meaning = "Where each site lies from each flight path"
    table = model.table("approach_geometry", meaning, model.rows("approaches"), ["site_id", *PATH])
    table.copy("distance_km", "approaches.distance_km")
    table.copy("angle_deg", "approaches.angle_deg")

    ends, landing = runway_ends(model.study.tables), table.where("movement", "landing")
    row = np.where(table.has("distance_km"), NONE, ends["row"].fillna(NONE).to_numpy(int))
    at_low_end = (ends["end"] == "le").to_numpy() == landing
    end: dict[str, Any] = {"evidence": {"airport": table["airport"]}}
    far: dict[str, Any] = {}
    for axis in ("latitude", "longitude"):
        low, high = (take(model["runways"][f"{prefix}_{axis}_deg"], row) for prefix in ("le", "he"))
        end[f"end_{axis}"], far[f"far_{axis}"] = np.where(at_low_end, low, high), np.where(at_low_end, high, low)

    meaning = "Direction of travel, clockwise from north"
    table.define("heading_deg", f"MOD({_TO_FAR_END}, 360)", "°", meaning, SOURCE, where=landing, **end, **far)
    table.define("heading_deg", f"{_TO_FAR_END} + 180", "°", meaning, SOURCE, **end, **far)
    meaning = "Direction of the site from the runway's end"
    table.define("bearing_deg", f"MOD(AZIMUTH_DEG{_TO_SITE}, 360)", "°", meaning, SOURCE, **end)
    meaning = "R: distance from the end of the runway to the site"
    table.define("distance_km", f"GEODESIC_KM{_TO_SITE}", "km", meaning, SOURCE, **end)
    meaning = "θ: angle between the centreline and the site"
    either_side = f"CASE WHEN angle_from_approach_side > 0 THEN 180 - {_THETA} ELSE {_THETA} END"
    table.define("angle_deg", either_side, "°", meaning, SOURCE, where=landing & table.has("bearing_deg"))
    table.define("angle_deg", _THETA, "°", meaning, SOURCE)
    return table
