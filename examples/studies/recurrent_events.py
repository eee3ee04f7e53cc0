"""Recurrent events whose treatment effect changes with time: WLW and Andersen-Gill."""

import numpy as np
import pandas as pd
from harness import options, show, simulate

import statsmodels_survflex as sf

N = 300
# The log rate ratio before and after time 1; follow-up ends between 1.5 and 2.5.
EFFECTS = {"none": (0, 0), "constant": (-0.3, -0.3), "fading": (-0.6, 0), "crossing": (-0.5, 0.35)}


def one(rng, effect):
    x, end, frailty = np.arange(N) % 2, rng.uniform(1.5, 2.5, N), rng.gamma(4, 1 / 4, N)
    early, late = (frailty[:, None] * np.exp(b * x[:, None]) for b in EFFECTS[effect])
    arrivals = np.cumsum(rng.exponential(size=(N, 30)), axis=1)
    times = np.where(arrivals < early, arrivals / early, 1 + (arrivals - early) / late)
    long = pd.DataFrame(
        {
            "id": np.repeat(np.arange(N), 30),
            "number": np.tile(np.arange(30), N),
            "x": np.repeat(x, 30),
            "start": np.column_stack([np.zeros(N), times[:, :-1]]).ravel(),
            "stop": np.minimum(times, end[:, None]).ravel(),
            "status": (times <= end[:, None]).ravel(),
        }
    )
    out = {}
    for term in ("x", "tvc(x)"):
        joint = sf.wlw(f"Surv(stop, status) ~ {term}", long[long["number"] < 3], "number", "id")
        res = sf.TVCPHReg.from_formula(
            f"Surv(start, stop, status) ~ {term}", long[long["start"] < long["stop"]]
        ).fit("id")
        out[f"WLW, {term}"], out[f"AG, {term}"] = (
            r.term_tests()["pvalue"].iloc[0] < 0.05 for r in (joint, res)
        )
    out["AG estimate at 0.5"], out["at 1.6"] = res.term_effect("x", [0.5, 1.6])["effect"]
    return out


if __name__ == "__main__":
    found = simulate(one, [(effect,) for effect in EFFECTS], options(__doc__, 1000))
    rows = [
        {"effect": f"{name} {EFFECTS[name]}", **table.mean()} for (name,), table in found.items()
    ]
    show("Rejections of no effect at 0.05, and the mean of the time-varying estimate", rows)
