from math import exp, log

import pytest

from support import cli, close

ESCAPED = "overtopping/a/unzipping/1.0/escaped"
Q_OF_THE_MODEL = 0.044 - 0.264 * log(4.8 / 25) - 0.116 * log(30 / 25)


def solve(db, *arguments):
    return cli("solve", *arguments, "--db", db, "--json")


def height_for(escaped):
    """Equation A, solved for h by hand."""
    return 10 * exp((0.044 - 0.116 * log(1.5) - escaped / 0.27 * Q_OF_THE_MODEL) / 0.264)


@pytest.mark.parametrize("more", [[], ["--between", "300 cm", "8"]])
def test_the_bund_height_at_which_a_tenth_escapes(farm_db, more):
    result = solve(farm_db, "sites/a/bund_height_m", "--for", f"{ESCAPED}=10%", *more)
    assert (result.code, result.json["value"]) == (0, close(height_for(0.1), 1e-8))


def test_of_the_heights_at_which_nothing_escapes_the_least_is_given(farm_db):
    assert solve(farm_db, "sites/a/bund_height_m", "--for", f"{ESCAPED}=0").json["value"] == close(height_for(0), 1e-7)


def test_the_experience_at_which_a_criterion_s_ratio_is_1(farm_db):
    ratio = "compliance/a/best/hong_kong_individual/ratio"
    now = cli("explain", ratio, "--depth", 0, "--db", farm_db, "--json").json["value"]
    assert solve(farm_db, "estimates/best/tank_years", "--for", f"{ratio}=1").json["value"] == close(1e5 * now, 1e-7)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["sites/a/bund_height_m", "--for", f"{ESCAPED}=0.1", "--between", "1,2"], "none", "never reaches 0.1"),
        (["sites/b/bund_height_m", "--for", f"{ESCAPED}=0.1"], "independent", "does not depend on"),
        (
            ["sites/a/tank_count", "--for", "two_tank_failure/a/per_year=2e-10"],
            "jump",
            "between sites/a/tank_count = 3 and 4",
        ),
        (
            [
                "sites/a/flash_point_c",
                "--for",
                "incident_counts/a/applicable=1.5",
                "--between",
                "29.9999999",
                "30.0000001",
            ],
            "jump",
            "from 2 to 1.2, at",
        ),
    ],
)
def test_without_a_solution_it_says_why_and_exits_with_1(farm_db, arguments, status, words):
    result = solve(farm_db, *arguments)
    assert (result.code, result.json["status"], result.json["value"]) == (1, status, None)
    assert words in result.json["message"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([ESCAPED, "--for", f"{ESCAPED}=0.1"], "adopted.csv"),
        (["sites/a/bund_height_m", "--for", "overtopping/a/unzip/1.0/escaped=0.1"], ESCAPED),
        (["sites/a/substance", "--for", f"{ESCAPED}=0.1"], "is not a number"),
        (["sites/a/bund_area_m2", "--for", f"{ESCAPED}=0.5"], "--between"),
    ],
)
def test_bad_input_is_refused(farm_db, arguments, message):
    result = solve(farm_db, *arguments)
    assert (result.code, message in result.err) == (2, True), result.err
