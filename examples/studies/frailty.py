"""Do a frailty model's intervals cover, for coefficients, the variance and survival?"""

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate, warned

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import FewClustersWarning

EFFECTS = pd.Series({"of a cluster": -0.3, "of a row": 0.3})
TIME = 1.0
NEW = {"urban": [0], "x": [1]}


def log_frailties(rng, dist, variance, size):
    if variance == 0:
        return np.zeros(size)
    if dist == "gamma":
        return np.log(rng.gamma(1 / variance, variance, size))
    return rng.normal(0, np.sqrt(variance), size)


def true_survival(dist, variance):
    hazard = TIME * np.exp(EFFECTS["of a row"])
    if dist == "gamma" and variance:
        return (1 + variance * hazard) ** (-1 / variance)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return np.average(np.exp(-hazard * np.exp(np.sqrt(variance) * nodes)), weights=weights)


def one(rng, dist, variance, size, design, n):
    cluster = np.arange(n) // size
    n_clusters = cluster.max() + 1
    x = rng.lognormal(sigma=0.8, size=n) - 1 if design == "skewed" else rng.normal(size=n)
    urban = rng.normal(size=n_clusters)[cluster]
    effect = np.column_stack([urban, x]) @ EFFECTS
    effect += log_frailties(rng, dist, variance, n_clusters)[cluster]
    data = pd.DataFrame(censor(rng, rng.exponential(np.exp(-effect)), 3))
    if design == "tied":
        data["time"] = np.ceil(data["time"] * 10) / 10
    formula = f"Surv(time, status) ~ urban + x + frailty(cluster, '{dist}')"
    model = sf.phreg(formula, data.assign(urban=urban, x=x, cluster=cluster), ties="efron")
    res, warning = warned(model.fit, FewClustersWarning)

    lower, upper = res.conf_int().to_numpy().T
    frailty = res.frailty_table().iloc[0]
    curve = res.predict_survival(NEW, TIME).iloc[0]
    survival = true_survival(dist, variance)
    return {
        **((lower <= EFFECTS) & (upper >= EFFECTS)),
        "variance": frailty["lower"] <= variance <= frailty["upper"],
        "survival": curve["lower"] <= survival <= curve["upper"],
        "hazard / truth": np.log(curve["survival"]) / np.log(survival),
        "rejects": frailty["pvalue"] < 0.05,
        "warns": warning,
    }


CELLS = [
    (dist, variance, size, "plain", 600)
    for dist in ("gamma", "gaussian")
    for variance in (0, 0.5)
    for size in (2, 10)
]
CELLS += [
    ("gamma", 0.5, 2, "plain", 100),
    ("gamma", 0.5, 10, "skewed", 600),
    ("gamma", 0.5, 10, "tied", 600),
    ("gamma", 0.3, 40, "plain", 600),
    ("gamma", 0.5, 10, "plain", 30_000),
]

if __name__ == "__main__":
    tables = simulate(one, CELLS, options(__doc__, 600), fewer=True)
    headings = ["frailty", "true variance", "cluster size", "design", "n"]
    rows = [
        dict(zip(headings, map(str, cell))) | dict(table.mean()) for cell, table in tables.items()
    ]
    show("coverage, and rejections of a variance of zero", rows)
