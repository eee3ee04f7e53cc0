"""Bias and coverage of PseudoGEE with sampling weights, delayed entry and recurrent events."""

import numpy as np
import pandas as pd
from harness import options, show, simulate, warned
from scipy import stats

import statsmodels_survflex as sf

TIMES, EFFECT = [0.5, 1.0], -0.5


def covariates(rng, n, variant):
    x = rng.lognormal(0, 0.8, n) - 1 if variant == "skewed x" else rng.normal(size=n)
    g = np.arange(n) // 5
    arm = g % 2 if variant == "clusters of 5" else rng.integers(0, 2, n)
    return pd.DataFrame({"id": np.arange(n), "arm": arm, "x": x, "g": g})


def single(rng, design, variant, n):
    """Proportional hazards, so that the cloglog link is right."""
    data, more = covariates(rng, n, variant), {"estimand": "failure", "link": "cloglog"}
    score = rng.normal(size=n)
    if variant == "clusters of 5":
        score = (score + 0.5 * rng.normal(size=n)[data["g"]]) / 1.25**0.5
    time = -stats.norm.logcdf(score) / np.exp(EFFECT * data["arm"] + 0.3 * data["x"])
    end, start = rng.uniform(0, 4, n), np.zeros(n)
    if design == "delayed entry":
        reach = 1.0 if variant != "entry by arm" else np.where(data["arm"], 1.0, 0.4)
        start = rng.uniform(-0.1 if variant == "9% from the start" else -0.5, 1, n).clip(0) * reach
        end, more["entry"] = end + start, "start"
        more |= {"strata": "arm"} if variant == "entry by arm" else {}
    if variant == "heavy ties":
        time, end, start = np.ceil(time * 4) / 4, np.ceil(end * 4) / 4, np.floor(start * 4) / 4
    data = data.assign(start=start, time=np.minimum(time, end), event=1 * (time <= end))
    data = data[data["start"] < data["time"]]
    if design == "sampling weights":  # the chance depends on the outcome and on the arm
        chance = np.where((data["event"] == 1) & (data["arm"] == 1), 0.9, 0.4)
        data, more["weights"] = data.assign(w=1 / chance)[rng.random(len(data)) < chance], "w"
    return data, more


def recurrent(rng, variant, n):
    """Frail subjects have more events and die sooner; the mean counts are proportional."""
    data, frailty = covariates(rng, n, variant), rng.gamma(2, 0.5, n)
    frailty = frailty[data["g"]] if variant == "clusters of 5" else frailty
    death, end = rng.exponential(2 / frailty), rng.uniform(0, 4, n)
    rate = 2 * frailty * np.exp(EFFECT * data["arm"] + 0.3 * data["x"].clip(upper=4))
    data["x"] = data["x"].clip(upper=4)
    if variant == "heavy ties":
        death, end = np.ceil(death * 20) / 20, np.ceil(end * 20) / 20
    last = np.minimum(death, end).clip(max=1.1)
    owner = np.repeat(np.arange(n), rng.poisson(rate * last))
    rows = [
        data.iloc[owner].assign(time=rng.random(len(owner)) * last[owner], event=1),
        data.assign(time=last, event=2 * (death <= last)),
    ]
    data = pd.concat(rows).sort_values(["id", "time"])
    data["start"] = data.groupby("id")["time"].shift(fill_value=0.0)
    return data, {"estimand": "mean_count", "link": "log", "entry": "start", "subject": "id"}


def one(rng, design, variant, n):
    counts = design == "mean count"
    data, more = recurrent(rng, variant, n) if counts else single(rng, design, variant, n)
    more |= {"groups": "g"} if variant == "clusters of 5" else {}
    terms = "arm + bs_pen(x)" if variant == "bs_pen" else "arm + x"
    formula = f"Surv(time, event) ~ {terms}"
    try:
        res, warning = warned(
            lambda: sf.PseudoGEE.from_formula(formula, data, times=TIMES, **more).fit()
        )
    except ValueError:
        return {"warned": True}
    low, high = res.conf_int().loc["arm"]
    found = {"error": res.params["arm"] - EFFECT, "se": res.bse["arm"], "warned": warning}
    slope = res.contrast("x", [1], 0).iloc[0]
    found |= {"arm": low <= EFFECT <= high, "x": slope["lower"] <= np.exp(0.3) <= slope["upper"]}
    if counts:  # the groups of this test are alike
        del more["link"]
        alike = sf.survfit("Surv(time, event) ~ I(g % 4 < 2)", data, **more)
        found["size of survfit's test"] = alike.test().pvalue < 0.05
    return found


VARIANTS = [("plain", 200), ("plain", 1000), ("plain", 30_000)]
VARIANTS += [(variant, 1000) for variant in ("skewed x", "heavy ties", "clusters of 5", "bs_pen")]
CELLS = [(d, *v) for d in ("sampling weights", "delayed entry", "mean count") for v in VARIANTS]
CELLS += [("delayed entry", variant, 1000) for variant in ("entry by arm", "9% from the start")]

if __name__ == "__main__":
    rows = []
    for (design, variant, n), table in simulate(one, CELLS, options(__doc__, 1000), True).items():
        means = table.astype(float).mean()
        bias = {"bias / se": means.pop("error") / means.pop("se")}
        rows.append({"design": design, "variant": variant, "n": f"{n:,}", **bias, **means})
    show("bias of arm, and coverage", sorted(rows, key=lambda row: row["design"]))
