"""Valenta and Weissfeld's study of survival curves under hazards that are not proportional."""

import warnings

import numpy as np
import pandas as pd
from harness import options, show, simulate

import statsmodels_survflex as sf

CHANGES = np.array([0, 0.3, 0.8, 100])  # years
TIMES = np.r_[np.array([3, 7, 14, 30]) / 365.25, 0.5, 1, 1.5, 3]
LABELS = ["3 d", "7 d", "14 d", "30 d", "0.5 y", "1 y", "1.5 y", "3 y"]
LEVELS = np.array([0.99, 0.95, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05, 0.01])
MODELS = {"tvc": "tvc(a, df=4, knots=10) + tvc(b, df=4, knots=10)", "Cox": "a + b"}


def cumulative(hazards):
    return np.r_[0, np.cumsum(np.diff(CHANGES) * hazards)]


def true_time(hazards, cumulative_hazard):
    return np.interp(cumulative_hazard, cumulative(hazards), CHANGES)


def one(rng, hazards):
    groups = [hazards, hazards[::-1], (1, 1, 1)]
    time = np.concatenate([true_time(own, rng.exponential(size=50)) for own in groups])
    data = pd.DataFrame(
        {"time": time, "a": np.repeat([1, 0, 0], 50), "b": np.repeat([0, 1, 0], 50)}
    )
    new, out = pd.DataFrame({"a": [1, 0], "b": [0, 1]}), {}
    for name, terms in MODELS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            res = sf.TVCPHReg.from_formula(f"time ~ {terms}", data).fit()
        # No one is censored, so past the last death the curve is taken at that death.
        curves = res.predict_survival(new, np.minimum(TIMES, time.max()))
        quantiles = res.predict_quantile(new, 1 - LEVELS)
        for k, own in enumerate(groups[:2]):
            truth = np.exp(-np.interp(TIMES, CHANGES, cumulative(own)))
            curve = curves[curves["row"] == k]
            estimate = quantiles["estimate"][quantiles["row"] == k]
            out[own, name, "error"] = curve["survival"].to_numpy() - truth
            out[own, name, "covered"] = (
                (curve["lower"] <= truth) & (truth <= curve["upper"])
            ).to_numpy()
            out[own, name, "days"] = 365.25 * (
                estimate.to_numpy() - true_time(own, -np.log(LEVELS))
            )
    return out


if __name__ == "__main__":
    found = simulate(one, [((1.5, 1, 2),), ((2, 1, 0.5),)], options(__doc__, 1000))
    draws = {key: pd.DataFrame(table[key].tolist()) for table in found.values() for key in table}
    survival, quantiles = [], []
    for own in dict.fromkeys(key[0] for key in draws):
        truth = np.exp(-np.interp(TIMES, CHANGES, cumulative(own)))
        for j, label in enumerate(LABELS):
            row = {"hazards": own if j == 0 else "", "time": label, "true": truth[j]}
            for name in MODELS:
                row[f"{name} bias"] = f"{draws[own, name, 'error'][j].mean():+.4f}"
                row[f"{name} coverage"] = draws[own, name, "covered"][j].mean()
            survival.append(row)
        for name in MODELS:
            days = draws[own, name, "days"]
            cells = [
                f"{m:+.0f}" + (f" ({n:.0%})" if n < 0.995 else "")
                for m, n in zip(days.mean(), days.notna().mean())
            ]
            quantiles.append({"hazards": own, "model": name, **dict(zip(map(str, LEVELS), cells))})
    show("Survival", survival)
    show(
        "Mean error in days of the time at which survival is ... (share of samples that reach it)",
        quantiles,
    )
