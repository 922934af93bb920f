"""Makes a varied, made-up portfolio: python -m benchmarks.portfolio DIR SITES INCIDENTS"""

import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.study.folder import shipped

_CAUSES = ["brittle_fracture", "internal_explosion", "earthquake", "corrosion", "overfill", "flood", "impact", "theft"]
_EVENTS = {
    "liquid": ["CE5", "CE7", "CE12"],
    "gas": ["CE6", "CE9"],
    "two_phase": ["CE6", "CE7"],
    "solid": ["CE1", "CE3"],
}
_AIRPORTS = [f"airport_{number}" for number in range(20)]
_RULES = """\
theft,scope,incident.cause = 'theft',,Not a failure of the tank,assumed
small,safeguard,incident.released_m3 < 100,0.1,Too small to stand for the loss of a tank,assumed
lined,safeguard,incident.cause = 'corrosion' AND site.lined_floor,0.3,A lined floor corrodes more slowly,assumed
"""


def generate(folder: Path, site_count: int, incident_count: int, seed: int = 0) -> Path:
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("rules.csv", "parameters.csv", "distributions.csv"):
        shutil.copyfile(shipped("data") / name, folder / name)
    sites, incidents = _sites(random, site_count), _incidents(random, incident_count)

    def some(share: float) -> pd.DataFrame:
        return sites.sample(max(1, round(share * site_count)), random_state=random)

    def each(chosen: pd.DataFrame, **columns: Any) -> pd.DataFrame:
        return chosen[["site_id"]].merge(pd.DataFrame(columns), "cross")

    paths = each(
        sites.dropna(subset="airport"),
        runway=list("nnss"),
        direction=["east", "west"] * 2,
        direction_share=[0.45, 0.55] * 2,
        runway_share=0.5,
    )
    stating, judged, shallow = some(0.2), some(0.02), some(0.05)
    tables = {
        "sites": sites,
        "incidents": incidents,
        "approaches": paths.assign(
            distance_km=random.uniform(1, 9, len(paths)).round(2), angle_deg=random.integers(0, 120, len(paths))
        ),
        "traffic": pd.DataFrame(
            [(name, year, random.integers(20_000, 700_000)) for name in _AIRPORTS for year in (2025, 2040)],
            columns=["airport", "year", "movements"],
        ),
        "fills": each(some(0.1), fill=[1, 0.5], probability=[0.6, 0.4]),
        "critical_events": stating[["site_id"]].assign(
            critical_event=[random.choice(_EVENTS[state]) for state in stating["state"]], per_year=1e-4
        ),
        "judgements": judged[["site_id"]].assign(
            incident_id=random.choice(incidents["incident_id"], len(judged)), weight=0.5, reason="Partly alike"
        ),
        "barriers": each(some(0.1), barrier=["foam"], at="pool_fire", pfd=0.1, on_success="safe"),
        "ruled_out": each(some(0.2), phenomenon=["DP6"], reason="Not toxic"),
    }
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    with (folder / "rules.csv").open("a", newline="\n") as file:
        file.write(_RULES)
    with (folder / "parameters.csv").open("a", newline="\n") as file:
        file.writelines(f"pool_depth_m,{site_id},0.1,assumed\n" for site_id in shallow["site_id"])
    return folder


def _sites(random: np.random.Generator, count: int) -> pd.DataFrame:
    def flag(share: float) -> Any:
        return np.where(random.random(count) < share, "yes", "no")

    def between(low: float, high: float, given: Any = True) -> Any:
        return np.where(given, random.uniform(low, high, count).round(1), np.nan)

    diameter, walled, flown = between(10, 80), random.random(count) < 0.4, random.random(count) < 0.3
    return pd.DataFrame(
        {
            "site_id": [f"site_{number:05}" for number in range(count)],
            "name": [f"Made-up site {number}" for number in range(count)],
            "substance": random.choice(["diesel", "petrol", "kerosene", "crude"], count),
            "state": random.choice(list(_EVENTS), count, p=[0.85, 0.05, 0.05, 0.05]),
            "tank_count": random.integers(1, 30, count),
            "tank_diameter_m": diameter,
            "liquid_height_m": between(8, 25),
            "bund_height_m": between(1, 5),
            "bund_distance_m": (diameter / 2 + between(3, 25)).round(1),
            "second_wall_height_m": between(1, 5, walled),
            "second_wall_gap_m": between(4, 15, walled),
            "third_wall": np.where(walled, flag(0.2), "no"),
            "flash_point_c": between(-40, 90),
            "ambient_temperature_c": between(20, 45),
            "warm_climate": flag(0.4),
            "refrigerated": flag(0.05),
            "built_to_api_650": flag(0.6),
            "low_seismic_hazard": flag(0.7),
            "lined_floor": flag(0.3),
            "airport": np.where(flown, random.choice(_AIRPORTS, count), np.array(None)),
            "target_length_m": between(50, 400, flown),
            "target_width_m": between(50, 400, flown),
            "source": "assumed",
        }
    )


def _incidents(random: np.random.Generator, count: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "incident_id": [f"incident_{number:06}" for number in range(count)],
            "year": random.integers(1970, 2026, count),
            "cause": random.choice(_CAUSES, count),
            "failure_mode": random.choice(["seam_failure", "unzipping"], count),
            "refrigerated": np.where(random.random(count) < 0.1, "yes", "no"),
            "released_m3": random.lognormal(3, 2, count).round(1),
            "description": [f"Made-up incident {number}, for timing only" for number in range(count)],
            "source": "assumed",
        }
    )


if __name__ == "__main__":
    generate(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
