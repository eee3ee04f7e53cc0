"""Do predicted incidences cover the truth, and do the tests keep their size, in hard designs?"""

import numpy as np
import pandas as pd
from harness import options, show, simulate
from scipy import stats

import statsmodels_survflex as sf

Y, TIMES, SHARE = "Surv(time, event) ~ ", np.array([0.4, 1.2]), 0.45
NEW = pd.DataFrame({"x": [0.0, 0.8], "arm": [0, 1], "u": 0.0})


def covariates(rng, design, n):
    x = rng.lognormal(size=n) - 1 if design == "lognormal x" else rng.normal(size=n)
    g = np.arange(n) % (15 if design == "15 clusters" else n // 5)
    arm = g % 2 if "clusters" in design else rng.integers(0, 2, n)
    return pd.DataFrame({"x": x, "arm": arm, "u": rng.normal(size=n), "g": g})


def uniforms(rng, design, data):
    """Alike within a cluster, and uniform in each row."""
    own, shared = rng.normal(size=len(data)), rng.normal(size=len(data))[data["g"]]
    return stats.norm.cdf(0.9 * own + 0.19**0.5 * shared if "clusters" in design else own)


def observed(rng, design, data, time, cause):
    """The table, and the options that its design calls for."""
    n, more = len(data), {}
    end = rng.uniform(0, 3.5, n)
    if design == "censored by arm":
        end = end * np.where(data["arm"], 0.6, 1.5)
    if design == "heavy ties":
        time, end = np.ceil(time * 20) / 20, np.ceil(end * 20) / 20
    data = data.assign(time=np.minimum(time, end), event=cause * (time <= end))
    if design == "delayed entry":
        data["start"], more["entry"] = rng.uniform(-0.5, 1, n).clip(0), "start"
        data = data[data["start"] < data["time"]]
    if design == "sampling weights":  # those with no event are sampled less
        chance = np.where(data["event"] > 0, 0.9, 0.35)
        data, more["weights"] = data.assign(w=1 / chance)[rng.random(n) < chance], "w"
    return data, more | ({"groups": "g"} if "clusters" in design else {})


def covered(table, truth):
    return np.mean((table["lower"] <= truth.ravel()) & (truth.ravel() <= table["upper"]))


def relative(rows, arm=-0.5, x=0.4):
    return np.exp(arm * rows["arm"] + x * rows["x"]).to_numpy()


def fine_gray(rng, design, n):
    data = covariates(rng, design, n)
    level = -np.expm1(np.log1p(-uniforms(rng, design, data)) / relative(data)) / SHARE
    time = np.where(level < 1, -np.log1p(-level * (level < 1)), rng.exponential(size=n))
    data, more = observed(rng, design, data, time, 2 - (level < 1))
    more |= {"censoring_strata": "arm"} if design == "censored by arm" else {}
    cov_type = "jackknife" if design == "15 clusters" else None
    truth = 1 - (1 + SHARE * np.expm1(-TIMES)) ** relative(NEW)[:, None]
    plain, curved, fading = (
        sf.FineGrayReg.from_formula(Y + terms, data, **more).fit(cov_type=cov_type)
        for terms in ("arm + x", "arm + bs_pen(x) + bs_pen(u)", "tvc(arm) + x")
    )
    tests = curved.term_tests()["pvalue"] < 0.05
    return {
        "risk": covered(plain.predict_cuminc(NEW, TIMES), truth),
        "risk, bs_pen": covered(curved.predict_cuminc(NEW, TIMES), truth),
        "overall": tests["bs_pen(u)", "overall"],
        "nonlinear": tests["bs_pen(x)", "nonlinear"],
        "nonproportional": fading.term_tests()["pvalue"]["tvc(arm)", "nonproportional"] < 0.05,
        "ph_test": plain.ph_test()["pvalue"]["overall"] < 0.05,
    }


def cause_specific(rng, design, n):
    def rates(rows):
        return 0.5 * relative(rows), 0.4 * relative(rows, 0.3, -0.2)

    def risks(rows):
        first, second = (own[:, None] for own in rates(rows))
        return first / (first + second) * -np.expm1(-(first + second) * TIMES)

    data = covariates(rng, design, n)
    first, second = rates(data)
    time = -np.log(uniforms(rng, design, data)) / (first + second)
    data, more = observed(rng, design, data, time, 2 - (rng.random(n) < first / (first + second)))
    more |= {"cov_type": "jackknife"} if design == "15 clusters" else {}
    plain, curved = (sf.cause_specific(Y + t, data, **more) for t in ("arm + x", "arm + bs_pen(x)"))
    x = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    everyone = pd.DataFrame({"x": np.exp(x) - 1 if design == "lognormal x" else x})
    apart = np.subtract(*(risks(everyone.assign(arm=arm)).mean(axis=0) for arm in (1, 0)))
    found = {
        "risk": covered(plain.predict_cuminc(NEW, TIMES), risks(NEW)),
        "risk, bs_pen": covered(curved.predict_cuminc(NEW, TIMES), risks(NEW)),
    }
    if design != "delayed entry":  # those who enter are not the population
        found["adjusted difference"] = covered(
            plain.adjusted("arm", [1], None, TIMES, 0, cause=1), apart
        )
    return found


def curves(rng, design, n):
    """The arms have one incidence of cause 1, but not of cause 2."""
    data = covariates(rng, design, n)
    level = uniforms(rng, design, data) / SHARE
    other = rng.exponential(size=n) * np.where(data["arm"], 0.5, 1.5)
    time = np.where(level < 1, -np.log1p(-level * (level < 1)), other)
    data, more = observed(rng, design, data, time, 2 - (level < 1))
    incidence = sf.survfit(Y + "arm", data, "cuminc", **more)
    alike = sf.survfit("Surv(time, event > 0) ~ I(g % 4 < 2)", data, **more)
    free = [1 + SHARE * np.expm1(-TIMES) + (1 - SHARE) * np.expm1(-TIMES / s) for s in (1.5, 0.5)]
    survival = sf.survfit("Surv(time, event > 0) ~ arm", data, **more).table(TIMES)
    return {
        "survival": covered(survival, np.array(free)),
        "incidence": covered(incidence.table(TIMES), np.tile(-SHARE * np.expm1(-TIMES), 2)),
        "time lost, difference": covered(incidence.compare(tau=1.2), np.zeros(1)),
        "log-rank": alike.test().pvalue < 0.05,
        "Gray": incidence.test().pvalue < 0.05,
    }


DESIGNS = ["lognormal x", "heavy ties", "censored by arm", "delayed entry", "sampling weights"]
CELLS = [("plain", 100), ("plain", 500), ("plain", 30_000)]
CELLS += [(design, 600) for design in [*DESIGNS, "clusters of 5", "15 clusters"]]
PARTS = {"fine_gray": fine_gray, "cause_specific": cause_specific, "curves": curves}

if __name__ == "__main__":
    settings = options(__doc__, 1000, PARTS)
    for name in settings.only:
        cells = [c for c in CELLS if name != "curves" or c[0] not in ("lognormal x", "15 clusters")]
        found = simulate(PARTS[name], cells, settings, fewer=True)
        show(name, [{"design": d, "n": f"{n:,}", **t.mean()} for (d, n), t in found.items()])
