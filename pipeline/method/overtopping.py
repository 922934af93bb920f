"""How much liquid leaves the bund (AFTF Appendix 13A; TPGPP naphtha appendix).

PAFF's physical model is scaled to each site by a correlation for vertical bund walls.
A full tank at the existing AFTF that fails at its seam keeps 63% in the bund, and 32% escapes.
"""

import numpy as np
import pandas as pd

from pipeline.method.model import Model, choices
from pipeline.provenance.arrays import NONE
from pipeline.provenance.ids import FRACTION, YES_NO
from pipeline.provenance.table import Table
from pipeline.study.tables import FAILURE_MODES

A13 = "AFTF Appendix 13A"
TPGPP = "TPGPP naphtha appendix"
Q = "q_intercept - q_height_slope * LN({h} / {H}) - q_distance_slope * LN({r} / {H})"


def overtopping(model: Model) -> None:
    _reference(model)
    _tanks(model)
    _correlation(model)
    frame = model.rows("correlation").merge(choices("failure_mode", FAILURE_MODES), "cross")
    frame = frame.sort_values(["_sites", "failure_mode", "fill"], kind="stable")
    frame["_reference"] = model.shared_rows("reference", frame)
    frame["_reference_tests"] = model.shared_rows("reference_tests", frame)
    table = model.table("overtopping", "Where the liquid ends up", frame, ["site_id", "failure_mode", "fill"])

    table.copy("q", "correlation.q")
    table.define(
        "over_bund",
        "LEAST(1, (1 - kept) * (q / reference_q))",
        FRACTION,
        "Share that goes over the bund",
        f"{TPGPP} Table 8.9.5; {A13} Table 13A-4",
        reference_q="reference.q",
    )
    table.define("kept_in_bund", "1 - over_bund", FRACTION, "Share kept in the bund", f"{A13} Table 13A-4")
    table.define(
        "past_second_wall",
        "over_bund * (1 - LEAST(1, wall_size * second / (1 - kept)))",
        FRACTION,
        "Share that the second wall does not hold",
        f"{A13} Table 13A-5",
    )
    _escaped(table)
    table.define(
        "held_by_walls",
        "over_bund - escaped",
        FRACTION,
        "Share held between the bund and the outer walls",
        f"{A13} Table 13A-5",
    )
    table.define("volume_m3", "escaped * contents_m3", "m³", "Volume that escapes", f"{TPGPP} Table 8.9.6")
    table.define("pool_area_m2", "volume_m3 / pool_depth_m", "m²", "Area of the pool outside", f"{TPGPP} Table 8.9.6")
    table.define(
        "pool_radius_m", "SQRT(pool_area_m2 / PI())", "m", "Radius of the pool outside", f"{TPGPP} Table 8.9.6"
    )
    _mark_extrapolated(table)
    _note_limits(model, table)


def _reference(model: Model) -> None:
    sizes = {"h": "reference_bund_height_m", "H": "reference_liquid_height_m", "r": "reference_bund_distance_m"}
    table = model.shared(
        "reference",
        "The correlation's value for PAFF's physical model",
        ["q_intercept", "q_height_slope", "q_distance_slope", *sizes.values()],
    )
    table.define("q", Q.format(**sizes), FRACTION, "Q of the physical model", f"{A13} Equation A")

    measured = [f"{share}_{mode}" for share in ("kept", "between") for mode in FAILURE_MODES]
    tests = model.shared(
        "reference_tests",
        "Where the liquid ended up in PAFF's physical model",
        [*measured, "reference_second_wall_height_m", "reference_third_wall_height_m"],
        choices("failure_mode", FAILURE_MODES),
    )
    for mode in FAILURE_MODES:
        rows = tests.where("failure_mode", mode)
        tests.define("kept", f"kept_{mode}", FRACTION, "K: share kept in the bund", f"{A13} Table 13A-2", where=rows)
        tests.define(
            "walled",
            f"between_{mode}",
            FRACTION,
            "B: share between the first and third walls",
            f"{A13} Table 13A-2",
            where=rows,
        )
    source = f"{A13}, below Table 13A-4"
    tests.define("beyond", "1 - kept - walled", FRACTION, "Share beyond the third wall", source)
    tests.define(
        "second",
        "walled * reference_second_wall_height_m / (reference_second_wall_height_m + reference_third_wall_height_m)",
        FRACTION,
        "Share held by the second wall",
        source,
    )
    tests.define("third", "walled - second", FRACTION, "Share held by the third wall", source)
    # This is 1 - K - second, in the order in which a site computes it, so that PAFF's ratio to it is exactly 1.
    tests.define(
        "past_second",
        "(1 - kept) * (1 - second / (1 - kept))",
        FRACTION,
        "Share that passed the second wall",
        f"{A13}: 50% full tanks",
    )
    tests.define(
        "half_full_past_second",
        "third / (kept + walled)",
        FRACTION,
        "Share that would pass the second wall from a half-full tank",
        f"{A13}: 50% full tanks",
    )


def _tanks(model: Model) -> None:
    frame = model.rows("sites")[model.study["sites"]["state"].isin(["", "liquid"])]
    table = model.table("tanks", "Sizes of the tanks that hold a liquid, and of their walls", frame, ["site_id"])
    meaning = "Volume of a full tank"
    table.copy("tank_volume_m3", "sites.tank_volume_m3", meaning)
    table.define(
        "tank_volume_m3",
        "PI() / 4 * POWER(tank_diameter_m, 2) * liquid_height_m",
        "m³",
        meaning,
        f"{TPGPP} Table 8.9.6",
    )
    for volume in ("design_volume_m3", "tank_volume_m3"):
        table.define(
            "bund_height_from_capacity_m",
            f"bund_capacity_factor * {volume} / bund_area_m2",
            "m",
            "Height that gives the bund its design capacity",
            f"{TPGPP}, above Table 8.9.3",
        )
    meaning = "Height of the bund: as stated, or else from its capacity"
    table.copy("bund_height_m", "sites.bund_height_m", meaning)
    table.define("bund_height_m", "bund_height_from_capacity_m", "m", meaning, f"{TPGPP}, above Table 8.9.3")
    meaning, source = "Section behind the second wall, relative to the physical model's", f"{A13}, above Table 13A-5"
    table.define(
        "wall_size",
        "(second_wall_gap_m / reference_second_wall_gap_m) * (second_wall_height_m / reference_second_wall_height_m)",
        "ratio",
        meaning,
        source,
    )
    table.define("wall_size", "0", "ratio", meaning, source, evidence={"no_second_wall_in": table["record"]})


def _correlation(model: Model) -> None:
    """Every site gets a row for a full tank, to which the half-full rule refers."""
    tanks = model.rows("tanks")
    levels = tanks.merge(model.rows("fill_levels")[["_sites", "fill", "_fills"]])
    frame = pd.concat([levels, tanks.assign(fill=1.0, _fills=NONE)]).drop_duplicates(["_sites", "fill"])
    table = model.table(
        "correlation",
        "The overtopping correlation at each fill level",
        frame.sort_values(["_sites", "fill"]),
        ["site_id", "fill"],
    )
    meaning = "H: height of the liquid"
    table.define("head_m", "liquid_height_m * fill", "m", meaning, "[ours]", evidence={"state": table["state"]})
    table.copy("head_m", "sites.liquid_height_m", meaning)
    table.define("contents_m3", "tank_volume_m3 * fill", "m³", "Volume in the tank", "[ours]")
    table.copy("contents_m3", "tanks.tank_volume_m3", "Volume in the tank")
    table.define(
        "q_unclamped",
        Q.format(h="bund_height_m", H="head_m", r="bund_distance_m"),
        "",
        "Q as the correlation gives it",
        f"{A13} Equation A",
    )
    table.define(
        "q",
        "LEAST(1, GREATEST(0, q_unclamped))",
        FRACTION,
        "Q: share that would overtop a lone vertical bund",
        "[ours] a share lies from 0 to 1",
    )


def _escaped(table: Table) -> None:
    is_full = (table.frame["fill"] == 1).to_numpy()
    full_row = np.flatnonzero(is_full)[np.cumsum(is_full) - is_full]
    second, third = table.has("second_wall_height_m"), table.values("third_wall") == 1
    walls = {"third_wall": table["third_wall"]}
    meaning = "Share that escapes all the walls"
    past_third = "past_second_wall - over_bund * third / (1 - kept)"
    low = "wall_size > 0 AND fill <= half_full_limit"

    table.define(
        "escaped",
        f"GREATEST(0, {past_third})",
        FRACTION,
        meaning,
        f"[ours] after {A13} Table 13A-2",
        where=is_full & third,
        evidence=walls,
    )
    table.define(
        "escaped", "past_second_wall", FRACTION, meaning, f"{A13} Table 13A-5", where=is_full | ~second, evidence=walls
    )
    table.define(
        "half_full",
        "half_full_past_second * (past_when_full / past_second)",
        "ratio",
        "Most that passes the second wall from a tank up to half_full_limit",
        f"{A13} Table 13A-6",
        where=~is_full & second,
        past_when_full=np.where(third, table["past_second_wall"][full_row], table["escaped"][full_row]),
    )
    table.define(
        "escaped",
        f"CASE WHEN {low} THEN GREATEST(0, LEAST({past_third}, half_full - half_full_past_second))"
        f" ELSE GREATEST(0, {past_third}) END",
        FRACTION,
        meaning,
        f"[ours] after {A13}: 50% full tanks",
        where=third,
        evidence=walls,
    )
    table.define(
        "escaped",
        f"CASE WHEN {low} THEN LEAST(past_second_wall, half_full) ELSE past_second_wall END",
        FRACTION,
        meaning,
        f"{A13} Table 13A-6",
        evidence=walls,
    )


def _mark_extrapolated(table: Table) -> None:
    meaning = "Whether the row goes beyond the publications: a part-full tank, or a third wall unlike PAFF's"
    assessed = table.has("escaped")
    table.define(
        "extrapolated",
        "1",
        YES_NO,
        meaning,
        "[ours]",
        where=assessed & (table.frame["fill"] < 1),
        evidence={"fill": table["fill"]},
    )
    table.define(
        "extrapolated",
        "CASE WHEN ABS(q - reference_q) + ABS(wall_size - 1) > 0.000001 THEN 1 ELSE 0 END",
        YES_NO,
        meaning,
        "[ours]",
        where=table.values("third_wall") == 1,
        evidence={"third_wall": table["third_wall"]},
        reference_q="reference.q",
    )
    table.define(
        "extrapolated",
        "0",
        YES_NO,
        meaning,
        "[ours]",
        where=assessed,
        evidence={"third_wall": table["third_wall"], "q": table["q"]},
    )


def _note_limits(model: Model, table: Table) -> None:
    sites, tanks = model["sites"], model["tanks"]
    states = model.study["sites"]["state"]
    model.note("info", "state is blank, and is taken as liquid.", sites, states == "")
    model.note("info", "Overtopping does not apply: the substance is no liquid.", sites, ~states.isin(["", "liquid"]))
    for column in ("liquid_height_m", "bund_height_m", "bund_distance_m"):
        model.note("warning", f"Overtopping is not assessed: {column} is blank.", tanks, ~tanks.has(column))
    assessed = table.has("escaped")
    message = "Spill volumes and pools are not assessed: tank_diameter_m and tank_volume_m3 are blank."
    model.note("warning", message, table, assessed & ~table.has("volume_m3"))
    message = "bund_height_m is blank, so the height that gives the bund its design capacity is used."
    model.note("info", message, table, assessed & ~table.has("sites.bund_height_m"))
    model.note(
        "info", "No second wall is stated, so none is credited.", table, assessed & ~table.has("second_wall_gap_m")
    )
    raw = table.values("q_unclamped")
    for clamped, what in (
        (raw < 0, "Q is clamped to 0"),
        (raw > 1, "Q is clamped to 1"),
        (table.values("over_bund") >= 1, "over_bund is clamped to 1"),
    ):
        fills = table.frame["fill"][clamped].astype("str")
        model.note("warning", (f"{what} at fill " + fills + ": the correlation is out of range.").array, table, clamped)
    message = "Some overtopping rows are extrapolated beyond the publications: see the column extrapolated."
    model.note("info", message, table, table.values("extrapolated") == 1)
    small = tanks.values("bund_area_m2") * tanks.values("bund_height_m") < tanks.values("tank_volume_m3")
    model.note(
        "warning", "The bund holds less than a full tank, which the correlation does not allow for.", tanks, small
    )
    total = table.values("kept_in_bund") + table.values("held_by_walls") + table.values("escaped")
    message = "With the adopted values, the kept, held and escaped shares do not sum to 1."
    model.note("warning", message, table, abs(total - 1) > 1e-9)
