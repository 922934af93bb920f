import re
from math import log, pi

import numpy as np
import pytest

from benchmarks.portfolio import generate
from support import MINIMAL, close, compute, edited, findings, shipped_files, value


def q(h, height, r):
    return 0.044 - 0.264 * log(h / height) - 0.116 * log(r / height)


def site(**cells):
    return MINIMAL | {"sites.csv": edited(MINIMAL["sites.csv"], "a", **cells)}


@pytest.mark.parametrize(("mode", "beyond"), [("seam_failure", 0.14), ("unzipping", 0.13)])
def test_paff_loses_what_its_physical_model_did(shipped, mode, beyond):
    assert value(shipped, f"overtopping/paff_final/{mode}/1.0/escaped") == close(beyond)
    assert value(shipped, f"overtopping/paff_final/{mode}/1.0/extrapolated") == 0
    assert value(shipped, f"overtopping/paff_final/{mode}/0.5/escaped") == 0
    assert value(shipped, f"overtopping/paff_final/{mode}/0.35/pool_radius_m") == 0


def test_a_part_full_tank_scales_the_height_and_is_marked():
    model = compute(MINIMAL)
    escaped = 0.25 * q(2, 8, 15) / q(4.8, 25, 30)
    assert value(model, "overtopping/a/seam_failure/0.8/volume_m3") == close(escaped * 0.8 * pi * 100 * 10)
    assert value(model, "overtopping/a/seam_failure/0.8/extrapolated") == 1


def test_a_third_wall_elsewhere_holds_more_and_is_marked():
    model = compute(site(second_wall_height_m="2.6", second_wall_gap_m="8.5", third_wall="yes"))
    over, second = 0.25 * q(2, 10, 15) / q(4.8, 25, 30), 0.11 * 5.2 / 9.6
    assert value(model, "overtopping/a/seam_failure/1.0/escaped") == close(
        over * (1 - (0.5 * second + 0.11 - second) / 0.25)
    )
    assert value(model, "overtopping/a/seam_failure/1.0/extrapolated") == 1


def test_a_blank_bund_height_comes_from_the_capacity():
    model = compute(site(bund_height_m="", bund_area_m2="2000", design_volume_m3="4000"))
    assert value(model, "correlation/a/1.0/q") == close(q(2.2, 10, 15))
    assert "design capacity is used" in findings(model, "a")


@pytest.mark.parametrize(("height", "clamped"), [("20", 0), ("0.1", 1)])
def test_a_clamp_is_a_finding(height, clamped):
    model = compute(site(bund_height_m=height))
    assert value(model, "overtopping/a/unzipping/1.0/q") == clamped
    assert re.search(f"Q is clamped to {clamped} at fill [0-9., ]*1.0:", findings(model, "a"))


def test_a_blank_size_leaves_the_spill_not_assessed_and_the_frequency_standing():
    model = compute(site(bund_distance_m=""))
    assert value(model, "scenarios/a/best/tank_failure/unzipping/1.0/volume_m3") is None
    assert value(model, "scenarios/a/best/tank_failure/unzipping/1.0/per_year") > 0
    assert "bund_distance_m is blank" in findings(model, "a")


def test_a_site_s_own_reference_parameter_changes_that_site_alone(shipped):
    files = shipped_files()
    model = compute(files | {"parameters.csv": files["parameters.csv"] + "kept_unzipping,tpgpp,0.5,s\n"})
    assert value(model, "overtopping/tpgpp/unzipping/1.0/escaped") == close(0.5 * q(3.1, 16.5, 42) / q(4.8, 25, 30))
    other = "overtopping/aftf_existing/unzipping/1.0/escaped"
    assert value(model, other) == value(shipped, other)


def test_on_varied_sites_the_shares_sum_to_1_and_escape_never_falls_as_fill_rises(tmp_path):
    model = compute({path.name: path.read_bytes() for path in generate(tmp_path, 500, 20).iterdir()})
    table = model["overtopping"]
    shares = np.array([table.values(name) for name in ("kept_in_bund", "held_by_walls", "escaped")])
    assert shares.min() >= 0
    assert shares.sum(axis=0) == close(1)
    rows = table.frame.assign(escaped=shares[2]).sort_values("fill")
    assert rows.groupby(["site_id", "failure_mode"])["escaped"].diff().min() >= 0
    levels = model["fill_levels"]
    assert np.bincount(levels.frame["site_id"].cat.codes, levels.values("probability")) == close(1)
