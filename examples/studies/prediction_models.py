"""Do pooled tests and bands hold with 30% of a covariate missing, and the scores' limits too?"""

import functools

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate

import statsmodels_survflex as sf

IMPUTATIONS, HORIZON, POINTS = 10, 0.7, np.array([-1.2, -0.6, 0.6, 1.2])


def matched(rng, x, predictors):
    """Predictive mean matching with five donors, as MICEData does it, without its overhead."""
    seen = np.flatnonzero(~np.isnan(x))
    drawn = rng.choice(seen, len(seen))
    fitted, perturbed = (
        predictors @ np.linalg.lstsq(predictors[k], x[k], None)[0] for k in (seen, drawn)
    )
    distance = np.abs(perturbed[np.isnan(x), None] - fitted[seen])
    donors, out = np.argpartition(distance, 5, axis=1)[:, :5], x.copy()
    out[np.isnan(x)] = x[seen[donors[np.arange(len(donors)), rng.integers(0, 5, len(donors))]]]
    return out


def pooling(rng, design, n):
    z = rng.normal(size=n)
    x = 0.5 * z + 0.75**0.5 * rng.normal(size=n)
    x, at = (
        (np.exp(0.7 * x) - 1, np.exp(0.7 * POINTS) - 1) if design == "lognormal x" else (x, POINTS)
    )

    def curve(x):
        return 0.0 * x if design == "no effect" else 0.4 * x + 0.15 * x**2 * (design == "curved")

    data = pd.DataFrame(censor(rng, rng.exponential(size=n) / np.exp(curve(x) + 0.3 * z), 3))
    hazard = sf.survfit("Surv(time, status) ~ 1", data, "cumhaz").table(data["time"])["estimate"]
    predictors = np.column_stack([np.ones(n), z, data["status"], hazard])
    x = np.where(rng.random(n) < 0.3 + 0.2 * np.tanh(z), np.nan, x)  # missing at random
    formula, fits = "Surv(time, status) ~ bs_pen(x) + z", []
    for _ in range(IMPUTATIONS):
        own = data.assign(z=z, x=matched(rng, x, predictors))
        if design == "PseudoGEE":
            fits.append(
                sf.PseudoGEE.from_formula(formula, own, "failure", [0.4, 1], "cloglog").fit()
            )
        else:
            kind = sf.FineGrayReg if design == "FineGrayReg" else sf.PenalizedPHReg
            fits.append(kind.from_formula(formula, own).fit())
    pooled = sf.pool(fits)
    band, tests = pooled.term_effect("x", at, 0), pooled.term_tests()["pvalue"]["bs_pen(x)"]
    low, high = pooled.conf_int().loc["z"]
    found = {"band": np.mean((band["lower"] <= curve(at)) & (curve(at) <= band["upper"]))}
    found |= {"z": low <= 0.3 <= high, "nonlinear": tests["nonlinear"] < 0.05}
    return found | ({"overall": tests["overall"] < 0.05} if design == "no effect" else {})


def cohort(rng, design, n):
    """The risks are somewhat too extreme. Clusters share part of their covariate and frailty."""
    x, g = rng.normal(size=n), np.arange(n) // 5
    x = np.exp(x) - 1 if design == "lognormal x" else x
    frailty = rng.normal(size=n)
    if design == "clusters of 5":
        x, frailty = (x + rng.normal(size=n)[g]) / 2**0.5, frailty[g]
    first = rng.exponential(size=n) / np.exp(0.8 * x + 0.5 * frailty - 0.5)
    other = rng.exponential(2, n) if design == "competing risks" else np.inf
    data = pd.DataFrame(censor(rng, np.minimum(first, other), 2.5))
    data["event"], data["g"] = data["status"] * np.where(first < other, 1, 2), g
    data["risk"], more = -np.expm1(-np.exp(x.clip(max=2.5) - 1)), {}
    if design == "sampling weights":
        chance = np.where(data["event"] > 0, 0.9, 0.35)
        data, more["weights"] = data.assign(w=1 / chance)[rng.random(n) < chance], "w"
    more |= {"groups": "g"} if design == "clusters of 5" else {}
    return sf.validate_risks("Surv(time, event)", data, "risk", HORIZON, **more).table()


@functools.cache
def truth(design, n):
    return cohort(np.random.default_rng(0), design, n)["estimate"]


def scores(rng, design, n, population=10**6):
    found, wanted = cohort(rng, design, n), truth(design, population)
    return dict(((found["lower"] <= wanted) & (wanted <= found["upper"])).droplevel("time"))


POOLED = [("no effect", 500), ("line", 150), ("line", 2000), ("lognormal x", 500), ("curved", 500)]
POOLED += [("FineGrayReg", 500), ("PseudoGEE", 500)]
SCORED = [("plain", 100), ("plain", 30_000), ("lognormal x", 600), ("competing risks", 600)]
SCORED += [("sampling weights", 600), ("clusters of 5", 600)]

if __name__ == "__main__":
    settings = options(__doc__, 500, ["pooling", "scores"])
    scored = functools.partial(scores, population=min(2000 * settings.samples, 10**6))
    for name in settings.only:
        one, cells = (pooling, POOLED) if name == "pooling" else (scored, SCORED)
        found = simulate(one, cells, settings, fewer=True)
        show(name, [{"design": d, "n": f"{n:,}", **t.mean()} for (d, n), t in found.items()])
