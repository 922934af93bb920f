from math import log

from scipy.stats import chi2, gamma

from support import MINIMAL, close, compute, edited, findings, refusal, shipped_files, value


def test_the_estimates_add_n_to_the_allowance(shipped):
    assert value(shipped, "frequency/tpgpp/lower/per_tank_year") == close((5 - log(0.9)) / (6e6 * 77))
    assert value(shipped, "frequency/tpgpp/upper/per_site_year") == close(3 * (5 + 0.2 * 6) / (2.4e6 * 30))


def test_the_upper_estimate_has_a_floor():
    assert value(compute(MINIMAL), "frequency/a/upper/incidents") == close(1 + log(2))


def test_incidents_that_predate_the_experience_are_reported(shipped):
    assert "The best and upper estimates count 2 of 11 incidents that predate their 30 years" in findings(shipped)


def test_the_observed_share_stands_beside_the_even_split(shipped):
    assert value(shipped, "failure_modes/paff_final/seam_failure/share") == 0.5
    assert value(shipped, "failure_modes/paff_final/seam_failure/observed_share") == close(5 / 11)


def test_two_tanks_are_flagged_as_screened_out_and_kept(shipped):
    assert value(shipped, "two_tank_failure/tpgpp/per_year") == close(3 * 2 * 5e-6**2)
    assert value(shipped, "two_tank_failure/tpgpp/screened_out") == 1
    assert value(shipped, "two_tank_failure/paff_final/screened_out") == 0


def test_a_blank_tank_count_leaves_the_site_s_frequency_not_assessed():
    model = compute(MINIMAL | {"sites.csv": edited(MINIMAL["sites.csv"], "a", tank_count="")})
    assert value(model, "frequency/a/best/per_tank_year") > 0
    assert value(model, "frequency/a/best/per_site_year") is None
    assert "tank_count is blank" in findings(model, "a")


def test_one_event_in_4_89_years():
    model = compute(MINIMAL | {"estimates.csv": "estimate,tank_years\nbest,4.89\n"})
    names = ("exact_p05", "exact_p95", "jeffreys_mean", "jeffreys_p05", "jeffreys_p95")
    assert [float(f"{value(model, f'rate_intervals/a/best/{name}'):.2g}") for name in names] == [
        0.010,
        0.97,
        0.31,
        0.036,
        0.80,
    ]


def test_with_no_event_the_exact_interval_starts_at_zero(shipped):
    assert value(shipped, "rate_intervals/paff_final/best/exact_p05") == 0
    assert value(shipped, "rate_intervals/paff_final/best/exact_p95") == close(chi2.ppf(0.95, 2) / (2 * 72e6))


def test_a_gamma_prior_is_updated():
    prior = "name,value\nprior_shape,2\nprior_tank_years,100\n"
    model = compute(MINIMAL | {"estimates.csv": "estimate,tank_years\nbest,50\n", "parameters.csv": prior})
    assert value(model, "rate_intervals/a/best/posterior_mean") == close(3 / 150)
    assert value(model, "rate_intervals/a/best/posterior_p95") == close(gamma.ppf(0.95, 3, scale=1 / 150))


def test_a_site_s_parameter_beats_the_study_s_which_beats_the_default():
    files = shipped_files()
    model = compute(
        files | {"parameters.csv": files["parameters.csv"] + "best_reduction,,1,s\nbest_reduction,tpgpp,4,s\n"}
    )
    assert value(model, "frequency/paff_final/best/incidents") == close(log(2))
    assert value(model, "frequency/tpgpp/best/incidents") == close(5 + log(2) / 4)
    assert "best_reduction = " not in findings(model)
    assert "best_confidence = 0.5" in findings(model)


def test_everything_downstream_uses_an_adopted_value():
    model = compute(
        MINIMAL | {"adopted.csv": "quantity_id,value,reason\nfrequency/a/best/per_tank_year,5e-9,Borrowed\n"}
    )
    assert value(model, "frequency/a/best/per_site_year") == close(1e-8)
    assert value(model, "event_frequencies/a/best/CE10/per_year") == close(1e-8)
    assert value(model, "frequency/a/best/per_tank_year.computed") == close((1 + log(2) / 2) / 72e6)


def test_an_adopted_value_that_replaces_nothing_is_refused():
    message = refusal(MINIMAL | {"adopted.csv": "quantity_id,value,reason\nfrequency/a/bets/per_tank_year,1,r\n"})
    assert "adopted.csv, line 2, column quantity_id" in message
    assert "Did you mean 'frequency/a/best/per_tank_year'?" in message


def test_an_adopted_value_out_of_range_is_refused():
    adopted = "quantity_id,value,reason\novertopping/a/unzipping/1.0/escaped,18.37,r\n"
    assert "line 2, column value: '18.37' is out of range" in refusal(MINIMAL | {"adopted.csv": adopted})


def test_an_adopted_value_that_feeds_nothing_is_reported():
    rows = "two_tank_failure/a/per_year,1,r\novertopping/a/unzipping/1.0/pool_radius_m,1,r\n"
    rows += "scenarios/a/best/tank_failure/unzipping/0.8/pool_radius_m,1,r\n"
    found = findings(compute(MINIMAL | {"adopted.csv": "quantity_id,value,reason\n" + rows}))
    assert found.count("No other result rests on") == found.count("rests on the adopted scenarios/") == 1
