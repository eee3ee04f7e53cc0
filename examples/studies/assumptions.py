"""When censoring depends on the covariates, or hazards cross, is the user told, and mended?"""

import functools

import numpy as np
import pandas as pd
from harness import event_times, options, show, simulate, warned
from scipy import stats

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import CensoringWarning, ModelWarning

HORIZON = 3.0
LARGE_SAMPLE = 1_000_000  # from which the true values are taken


# A registry. The risk of the cause depends on the marker alone, as Fine and Gray's model has it.


def registry(rng, n, censoring, shape):
    year = rng.uniform(0, 12, n)
    marker = rng.lognormal(sigma=0.8, size=n) if shape == "skewed" else rng.normal(size=n)
    family = np.arange(n) // 4
    if shape == "families":
        year = year[family]
    ratio = np.exp(0.35 * np.minimum(marker, 6))
    drawn = rng.random(n)
    has_cause = drawn < 1 - 0.65**ratio
    share = np.where(has_cause, (1 - (1 - drawn) ** (1 / ratio)) / 0.35, 0)
    time = np.where(has_cause, -4 * np.log1p(-share), rng.exponential(3, n))
    end = {
        "independent": rng.uniform(1, 13, n)[family if shape == "families" else slice(None)],
        "closing date": 13 - year,
        "loss by marker": np.minimum(rng.exponential(9 * np.exp(-0.8 * np.minimum(marker, 2))), 13),
    }[censoring]
    if shape == "whole years":
        time, end = np.ceil(time), np.ceil(end)
    observed = np.minimum(time, end)
    return pd.DataFrame(
        {
            "time": np.ceil(observed) if shape == "rounded up" else observed,
            "status": (time <= end) * np.where(has_cause, 1, 2),
            "year": year,
            "marker": marker,
            "site": rng.integers(0, 12, n),
            "family": family,
        }
    )


def registry_formula(shape):
    extra = {"families": " + cluster(family)", "12 sites": " + C(site)"}.get(shape, "")
    return "Surv(time, status) ~ year + marker" + extra


def fine_gray(rng, censoring, shape, n):
    data = registry(rng, n, censoring, shape)
    model = functools.partial(sf.FineGrayReg.from_formula, registry_formula(shape), data)
    plain, warning = warned(model().fit, CensoringWarning)
    mended = model(censoring="~ year + marker").fit()
    false_finding = plain.pvalues["year"] < 0.05
    return {
        "warns": warning,
        "finds the year": false_finding,
        "in silence": false_finding and not warning,
        "with censoring=": mended.pvalues["year"] < 0.05,
    }


@functools.cache
def true_risk_slope():
    """The coefficient of the marker in a straight line through the uncensored outcomes."""
    data = registry(np.random.default_rng(0), LARGE_SAMPLE, "closing date", "normal")
    data = data[data["year"] < 13 - HORIZON]
    return np.polyfit(data["marker"], (data["status"] == 1) & (data["time"] <= HORIZON), 1)[0]


def pseudo(rng, censoring, shape, n):
    data = registry(rng, n, censoring, shape)
    formula = registry_formula(shape)
    model = functools.partial(sf.PseudoGEE.from_formula, formula, data, "cuminc", HORIZON)
    plain, warning = warned(model().fit, CensoringWarning)
    if shape != "normal":
        return {"warns": warning}
    mended = model(censoring="~ marker").fit()
    misses = [
        not fit.conf_int().loc["marker", 0] <= true_risk_slope() <= fit.conf_int().loc["marker", 1]
        for fit in (plain, mended)
    ]
    return {
        "warns": warning,
        "misses": misses[0],
        "in silence": misses[0] and not warning,
        "with censoring=": misses[1],
    }


# A validation cohort, whose patients at high risk may leave early.

SCORES = ["auc", "brier", "observed_expected", "slope"]


def cohort(rng, n, loss, shape):
    age = rng.uniform(-1.7, 1.7, n)
    marker = rng.lognormal(sigma=0.6, size=n) - 1.2 if shape == "skewed" else rng.normal(size=n)
    rate = 0.12 * np.exp(0.7 * age + 0.6 * marker)
    time = rng.exponential(1 / rate)
    end = rng.exponential(7 * np.exp(-loss * (age + 0.3 * marker)))
    if shape == "whole years":
        time, end = np.ceil(time), np.ceil(end)
    return pd.DataFrame(
        {
            "time": np.minimum(time, end),
            "status": (time <= end) * 1,
            "uncensored": time,
            "age": age,
            "marker": marker,
            "risk": -np.expm1(-rate * HORIZON),
        }
    )


@functools.cache
def true_scores(shape):
    data = cohort(np.random.default_rng(0), LARGE_SAMPLE, 0, shape)
    case = (data["uncensored"] <= HORIZON).to_numpy()
    ranks = stats.rankdata(data["risk"])
    auc = (ranks[case].mean() - (case.sum() + 1) / 2) / (~case).sum()
    return np.array([auc, np.mean(data["risk"] * (1 - data["risk"])), 1, 1])


def validation(rng, loss, shape, n):
    data = cohort(rng, n, loss, shape)
    scores = functools.partial(sf.validate_risks, "Surv(time, status)", data, "risk", HORIZON)
    plain, warning = warned(scores, CensoringWarning)

    def covers(validated):
        table = validated.table(SCORES)
        truth = true_scores(shape)
        return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()

    plain_covers = covers(plain)[0]
    mended = covers(scores(censoring="~ age + marker"))
    return {
        "warns": warning,
        "AUC covers": plain_covers,
        "misses in silence": not plain_covers and not warning,
        **{f"with censoring=: {name}": covered for name, covered in zip(SCORES, mended)},
    }


# A treatment that does harm early and good late.

EARLY = 0.5


def log_ratio(time, hazards):
    return 0.9 - 1.5 * np.minimum(time, 1.2) if hazards == "crossing" else np.full(len(time), -0.4)


@functools.cache
def true_difference(hazards):
    grid = (np.arange(2000) + 0.5) / 2000
    ratios = np.exp(0.5 * stats.norm.ppf(grid))
    treated = EARLY * np.exp(log_ratio(grid * EARLY, hazards)).mean()
    return np.mean(np.exp(-0.6 * treated * ratios) - np.exp(-0.6 * EARLY * ratios))


def crossing(rng, hazards, n):
    z = rng.normal(size=n)
    arm = 1 * (rng.random(n) < stats.norm.cdf(0.4 * z))
    time = event_times(
        rng.exponential(size=n),
        lambda t: np.log(0.6) + 0.5 * z[:, None] + arm[:, None] * log_ratio(t, hazards),
    )
    end = rng.uniform(1, 3, n)
    data = pd.DataFrame(
        {"time": np.minimum(time, end), "status": (time <= end) * 1, "arm": arm, "z": z}
    )

    def covers(term):
        fit = sf.TVCPHReg.from_formula(f"Surv(time, status) ~ {term} + z", data).fit()
        row = fit.adjusted("arm", [1], times=EARLY, ref=0).iloc[0]
        return row["lower"] <= true_difference(hazards) <= row["upper"]

    plain_covers, warning = warned(lambda: covers("arm"), ModelWarning)
    return {
        "warns": warning,
        "covers": plain_covers,
        "misses in silence": not plain_covers and not warning,
        "with tvc": covers("tvc(arm)"),
    }


SHAPES = ("skewed", "whole years", "families", "12 sites")
INDEPENDENT = [("independent", "normal", n) for n in (100, 1000, 30_000)]
INDEPENDENT += [("independent", shape, 300) for shape in SHAPES]
INDEPENDENT += [("independent", "rounded up", 30_000)]
PARTS = {
    "fine-gray": (
        fine_gray,
        ["censoring", "design", "n"],
        INDEPENDENT
        + [("closing date", "normal", n) for n in (100, 500, 3000, 30_000)]
        + [("closing date", shape, 1000) for shape in SHAPES],
    ),
    "pseudo": (
        pseudo,
        ["censoring", "design", "n"],
        INDEPENDENT + [("loss by marker", "normal", n) for n in (500, 3000, 30_000)],
    ),
    "validation": (
        validation,
        ["loss by risk", "design", "n"],
        [(0, "normal", n) for n in (100, 1000, 30_000)]
        + [(0, "skewed", 300), (0, "whole years", 300)]
        + [(0.8, "normal", n) for n in (300, 1000, 5000, 30_000)]
        + [(0.8, "skewed", 2000), (0.8, "whole years", 2000)],
    ),
    "crossing": (
        crossing,
        ["hazards", "n"],
        [("proportional", 500), ("crossing", 200), ("crossing", 1000)],
    ),
}

if __name__ == "__main__":
    settings = options(__doc__, 1000, PARTS)
    for part in settings.only:
        one, headings, cells = PARTS[part]
        tables = simulate(one, cells, settings, fewer=True)
        rows = [
            dict(zip(headings, map(str, cell))) | dict(table.mean())
            for cell, table in tables.items()
        ]
        show(part, rows)
