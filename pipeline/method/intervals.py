"""Statistical intervals for the failure frequency. All of this step is ours.

One event in 4.89 years has the exact interval (0.010, 0.97), and the Jeffreys one (0.036, 0.80).
"""

from pipeline.method.model import Model

RATE = "per tank-year"


def rate_intervals(model: Model) -> None:
    meaning = "Statistical intervals for the failure frequency, from n and the experience alone"
    table = model.table("rate_intervals", meaning, model.rows("frequency"), ["site_id", "estimate"])
    exact, jeffreys = ("[ours] exact Poisson (chi-square) interval", "[ours] Poisson count with the Jeffreys prior")
    gamma = "[ours] Poisson count with a gamma prior"
    prior = table.has("prior_shape") & table.has("prior_tank_years")
    half = table.has("prior_shape") ^ table.has("prior_tank_years")
    model.note("warning", "The prior is not used: it needs both prior_shape and prior_tank_years.", table, half)

    table.define(
        "exact_p05",
        "CASE WHEN applicable > 0 THEN GAMMA_QUANTILE(0.05, applicable) / tank_years ELSE 0 END",
        RATE,
        "Lower end of the exact 90% confidence interval",
        exact,
    )
    table.define(
        "exact_p95",
        "GAMMA_QUANTILE(0.95, applicable + 1) / tank_years",
        RATE,
        "Upper end of the exact 90% confidence interval",
        exact,
    )
    table.define("jeffreys_mean", "(applicable + 0.5) / tank_years", RATE, "Mean of the Jeffreys posterior", jeffreys)
    for column, level in (("p05", 0.05), ("p95", 0.95)):
        table.define(
            f"jeffreys_{column}",
            f"GAMMA_QUANTILE({level}, applicable + 0.5) / tank_years",
            RATE,
            f"{level:.0%} point of the Jeffreys posterior",
            jeffreys,
        )

    meaning = "Shape of the posterior: with the study's prior, or else with Jeffreys'"
    table.define("posterior_shape", "applicable + prior_shape", "incidents", meaning, gamma, where=prior)
    table.define("posterior_shape", "applicable + 0.5", "incidents", meaning, jeffreys)
    meaning = "Rate of the posterior: with the study's prior, or else with Jeffreys'"
    table.define("posterior_tank_years", "tank_years + prior_tank_years", "tank-years", meaning, gamma, where=prior)
    table.copy("posterior_tank_years", "frequency.tank_years", meaning)
    table.define(
        "posterior_mean",
        "posterior_shape / posterior_tank_years",
        RATE,
        "Mean of the posterior, where the study gives a prior",
        gamma,
        where=prior,
    )
    for column, level in (("p05", 0.05), ("p95", 0.95)):
        table.define(
            f"posterior_{column}",
            f"GAMMA_QUANTILE({level}, posterior_shape) / posterior_tank_years",
            RATE,
            f"{level:.0%} point of the posterior, where the study gives a prior",
            gamma,
            where=prior,
        )
