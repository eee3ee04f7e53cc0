"""Do a weighted hazard ratio and a weighted difference in survival cover at their stated level?

Two covariates decide both the treatment and, strongly, the outcome. Each interval is found twice:
allowing for the estimation of the weights, and taking the same weights as known.
"""

from functools import cache

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate, warned
from scipy.special import softmax

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import WeightsWarning

FORMULA = "Surv(time, status) ~ C(arm)"
TIME = 0.7
EFFECT = -0.4  # on the log hazard, of each step in the treatment
POPULATION = 200_000
# By name: the number of arms, the law of x, and its effect on the log odds of each next arm.
DESIGNS = {
    "normal": (2, "normal", 0.6),
    "skewed": (2, "skewed", 0.6),
    "three arms": (3, "normal", 0.3),
    "poor overlap": (2, "normal", 2.5),
}
CELLS = [
    ("normal", "ate", 100),
    ("normal", "ate", 1000),
    ("normal", "ate", 30_000),
    ("normal", "att", 300),
    ("normal", "ato", 100),
    ("skewed", "ate", 300),
    ("skewed", "ato", 300),
    ("three arms", "ate", 300),
    ("three arms", "ato", 300),
    ("poor overlap", "ate", 1000),
    ("poor overlap", "ato", 1000),
]


def subjects(rng, design, n):
    """The covariates, each arm's probability, and the time to the event under each arm."""
    n_arms, law, slope = DESIGNS[design]
    x = rng.normal(size=n) if law == "normal" else (rng.gamma(2, size=n) - 2) / np.sqrt(2)
    z = rng.integers(0, 2, n)
    arms = np.arange(n_arms)
    probabilities = softmax(np.outer(slope * (x + z - 0.5), arms), axis=1)
    times = np.outer(rng.exponential(size=n) / np.exp(x + z - 0.5), np.exp(-EFFECT * arms))
    return pd.DataFrame({"x": x, "z": z}), probabilities, times


def estimates(data, weights):
    """The log hazard ratio and the difference in survival, of the last arm against the first."""
    res = sf.phreg(FORMULA, data, weights=weights).fit()
    difference = sf.survfit(FORMULA, data, weights=weights).compare(TIME).iloc[-1]
    return {
        "hazard ratio": (res.params.iloc[-1], *res.conf_int().iloc[-1]),
        "difference": tuple(difference[["estimate", "lower", "upper"]]),
    }


@cache
def truths(design, target):
    """From a large population in which everyone gets every treatment, tilted to the target."""
    rng = np.random.default_rng(0)
    _, probabilities, times = subjects(rng, design, POPULATION)
    tilt = {
        "ate": np.full(POPULATION, 0.5),
        "att": probabilities[:, 1],
        "ato": 1 / np.sum(1 / probabilities, axis=1),
    }[target]
    # Every arm has the same times of censoring, which spares the contrasts most of their noise.
    arms = [
        pd.DataFrame(censor(np.random.default_rng(1), time, 4)).assign(arm=arm, tilt=tilt)
        for arm, time in enumerate(times.T)
    ]
    population = pd.concat(arms, ignore_index=True)
    return {name: values[0] for name, values in estimates(population, "tilt").items()}


def one(rng, design, target, n):
    data, probabilities, times = subjects(rng, design, n)
    arm = np.argmax(np.log(probabilities) + rng.gumbel(size=times.shape), axis=1)
    data = data.assign(arm=arm, **censor(rng, times[np.arange(n), arm], 4))
    w, warning = warned(lambda: sf.propensity("arm ~ x + z", data, target), WeightsWarning)
    results = {"warned": warning}
    for kind, weights in {"": w, ", known": w.weights}.items():
        for name, (_, lower, upper) in estimates(data, weights).items():
            results[name + kind] = lower <= truths(design, target)[name] <= upper
    return results


if __name__ == "__main__":
    settings = options(__doc__, samples=2000)
    samples = simulate(one, CELLS, settings, fewer=True)
    rows = [
        dict(zip(["design", "target", "rows"], cell)) | table.mean().to_dict()
        for cell, table in samples.items()
    ]
    show("Coverage of 95% intervals, and the share of samples with a warning", rows)
