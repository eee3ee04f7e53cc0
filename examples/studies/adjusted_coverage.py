"""Do the limits of `adjusted` cover the population's values, when covariates are strong?"""

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate
from scipy import stats

import statsmodels_survflex as sf

TIME, EFFECT, GRID = 0.7, -0.7, (np.arange(4000) + 0.5) / 4000
LAWS = {"normal": (stats.norm(), 2.0), "lognormal": (stats.lognorm(0.7, loc=-1), 1.5)}
QUESTIONS = {
    "survival": {},
    "difference": {"ref": 0},
    "risk ratio": {"ref": 0, "estimand": "failure", "scale": "ratio"},
    "time gained": {"ref": 0, "estimand": "rmst"},
    "survival, fixed": {"covariates": "fixed"},
}


def truths(x, start):
    """The hazard is constant, so `start` only shortens the time."""
    law, slope = LAWS[x]
    rates = np.exp(np.minimum(slope * law.ppf(GRID), 50) + np.array([[0], [EFFECT]]))
    risks = -np.expm1(-rates * (TIME - start))
    risk, mean = risks.mean(axis=1), (risks / rates).mean(axis=1)
    found = [1 - risk[1], risk[0] - risk[1], risk[1] / risk[0], mean[1] - mean[0], 1 - risk[1]]
    return dict(zip(QUESTIONS, found))


def one(rng, design, x, n):
    (law, slope), group = LAWS[x], np.arange(n) // 5
    score = rng.normal(size=n)
    if design == "clusters of 5":
        score = (score + rng.normal(size=n)[group]) / np.sqrt(2)
    z = law.ppf(stats.norm.cdf(score))
    arm = 1 * (rng.random(n) < stats.norm.cdf(0.5 * score))  # confounded
    time = rng.exponential(size=n) / np.exp(slope * z + EFFECT * arm)
    data = pd.DataFrame(censor(rng, time, 3) | {"z": z, "arm": arm, "g": group})
    formula, more = "Surv(time, status) ~ arm + z", {"times": TIME, "estimand": "survival"}
    if design == "delayed entry":  # the hazard has no memory, so all may start from their entry
        entry = rng.uniform(-0.5, 0.5, n).clip(0)
        data = data.assign(entry=entry, time=data["time"] + entry + 1e-6)
        formula, more["given"] = formula.replace("time", "entry, time"), 0.2
    if design == "PseudoGEE":
        res = sf.PseudoGEE.from_formula(formula, data, "failure", TIME, "cloglog").fit()
    else:
        formula += " + cluster(g)" * (design == "clusters of 5")
        formula = formula.replace("+ z", "+ bs_pen(z)") if design == "bs_pen" else formula
        formula = formula.replace("arm", "tvc(arm)") if design == "tvc" else formula
        res = sf.TVCPHReg.from_formula(formula, data).fit()
    found = {}
    for name, truth in truths(x, more.get("given", 0)).items():
        if design != "PseudoGEE" or name != "time gained":
            row = res.adjusted("arm", [1], **more | QUESTIONS[name]).iloc[0]
            found[name] = row["lower"] <= truth <= row["upper"]
    return found


CELLS = [("Cox", x, n) for x in LAWS for n in (100, 1000)] + [("Cox", "normal", 10_000)]
CELLS += [
    (design, "normal", 500)
    for design in ("bs_pen", "tvc", "clusters of 5", "delayed entry", "PseudoGEE")
]

if __name__ == "__main__":
    found = simulate(one, CELLS, options(__doc__, 1000))
    keys = [dict(zip(["design", "z", "n"], map(str, cell))) for cell in found]
    show("coverage", [key | dict(table.mean()) for key, table in zip(keys, found.values())])
