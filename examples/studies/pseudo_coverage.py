"""Bias and coverage of PseudoGEE for each estimand, also when censoring depends on covariates."""

import numpy as np
import pandas as pd
from harness import options, show, simulate

import statsmodels_survflex as sf

N, TAU = 300, 1.0
ESTIMANDS = ["survival", "failure", "cuminc", "rmst", "conditional_mean", "time_lost"]


def hazards(x, z):
    return 0.6 * np.exp(0.5 * x + 0.8 * z), 0.3 + 0 * z


def truth(estimand, x):
    """The estimand in one arm, averaged over a standard normal z."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    first, second = hazards(x, z)
    total, weights = first + second, weights / weights.sum()
    risk, lived = -np.expm1(-total * TAU), -np.expm1(-total * TAU) / total
    return {
        "survival": 1 - weights @ risk,
        "failure": weights @ risk,
        "cuminc": weights @ (risk * first / total),
        "rmst": weights @ lived,
        "conditional_mean": TAU - (TAU - weights @ lived) / (weights @ risk),
        "time_lost": weights @ ((TAU - lived) * first / total),
    }[estimand]


def target(estimand):
    return truth(estimand, 1) - truth(estimand, 0)


def one(rng, dependent):
    x, z = rng.integers(0, 2, N), rng.normal(size=N)
    first, second = (rng.exponential(1 / h) for h in hazards(x, z))
    end = rng.exponential(size=N) / (0.3 * np.exp(1.0 * x + 0.6 * z) if dependent else 0.5)
    time = np.minimum.reduce([first, second, end])
    data = pd.DataFrame(
        {"time": time, "event": np.select([time == first, time == second], [1, 2]), "x": x, "z": z}
    )
    out = {}
    for estimand in ESTIMANDS:
        status = "event" if estimand in ("cuminc", "time_lost") else "event > 0"
        for censoring in (None, "~ x + z") if dependent else (None,):
            model = sf.PseudoGEE.from_formula(
                f"Surv(time, {status}) ~ x", data, estimand, TAU, censoring=censoring
            )
            row, name = model.fit().effect_table().loc["x"], "weighted" if censoring else "plain"
            out[estimand, name, "bias"] = row["estimate"] - target(estimand)
            out[estimand, name, "coverage"] = row["lower"] <= target(estimand) <= row["upper"]
    return out


if __name__ == "__main__":
    found = simulate(one, [(False,), (True,)], options(__doc__, 2000))
    rows = {estimand: {"estimand": estimand, "effect": target(estimand)} for estimand in ESTIMANDS}
    for (dependent,), table in found.items():
        for estimand, name in dict.fromkeys(key[:2] for key in table):
            bias, coverage = (table[estimand, name, what].mean() for what in ("bias", "coverage"))
            rows[estimand][f"dependent, {name}" if dependent else "independent"] = (
                f"{bias:+.4f}, {coverage:.3f}"
            )
    show("Bias and coverage of 95% limits, by kind of censoring", list(rows.values()))
