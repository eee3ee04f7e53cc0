"""Gray's test and ph_test under each transform, against effects that change in four ways."""

import numpy as np
import pandas as pd
from harness import censor, event_times, options, show, simulate

import statsmodels_survflex as sf

N = 300
EFFECTS = {
    "constant": lambda t: 0.5 + 0 * t,
    "fading": lambda t: 0.9 * np.exp(-2 * t),
    "crossing": lambda t: 0.4 - 0.5 * np.minimum(t, 1.6),
    "rise and fall": lambda t: 0.7 * np.exp(-(((t - 0.5) / 0.3) ** 2)),
}


def one(rng, effect):
    x = rng.normal(size=N)
    time = event_times(rng.exponential(size=N), lambda t: np.outer(x, EFFECTS[effect](t)))
    data, out = pd.DataFrame({"x": x, **censor(rng, time, 3.2)}), {}
    for df in (2, 4):
        res = sf.TVCPHReg.from_formula(f"Surv(time, status) ~ tvc(x, df={df})", data).fit()
        out[f"Gray, df {df}"] = res.term_tests()["pvalue"].iloc[1]
    res = sf.PenalizedPHReg.from_formula("Surv(time, status) ~ x", data).fit()
    return out | {
        name: res.ph_test(name).loc["x", "pvalue"] for name in ("km", "rank", "identity", "log")
    }


if __name__ == "__main__":
    found = simulate(one, [(effect,) for effect in EFFECTS], options(__doc__, 1000))
    show(
        "Rejections at 0.05",
        [{"effect": cell[0], **(table < 0.05).mean()} for cell, table in found.items()],
    )
