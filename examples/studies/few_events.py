"""Do the tests of a curve keep their level with few events, and does the fit warn if not?"""

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate, warned

import statsmodels_survflex as sf

N_SUBJECTS = 200
FOLLOW_UP = 2.5  # the latest time of censoring
TIMES = [0.5, 1.0, 1.5, 2.0]  # of the pseudo-observations
HAZARDS = {20: 0.086, 40: 0.186, 80: 0.451}  # by the number of events that they give on average


def fit(model, term, data):
    formula = f"Surv(time, status) ~ {term}"
    if model == "PseudoGEE":
        return sf.PseudoGEE.from_formula(formula, data, "failure", TIMES).fit()
    return sf.phreg(formula, data).fit(cov_type="robust" if model == "Cox, robust" else "bayes")


def one(rng, model, term, events):
    """Neither variable has an effect."""
    time = rng.exponential(1 / HAZARDS[events], N_SUBJECTS)
    data = pd.DataFrame(censor(rng, time, FOLLOW_UP))
    data["x"] = rng.normal(size=N_SUBJECTS)
    data["arm"] = np.arange(N_SUBJECTS) % 2
    tests, warning = warned(lambda: fit(model, term, data).term_tests())
    overall, shape = tests["pvalue"] < 0.05
    return {
        "overall": overall,
        "shape": shape,
        "warns": warning,
        "overall, in silence": overall and not warning,
        "shape, in silence": shape and not warning,
    }


TERMS = ["tvc(x)", "tvc(arm)", "bs_pen(x)"]
CELLS = [("Cox, robust", term, events) for term in TERMS for events in HAZARDS]
CELLS += [(model, term, 20) for model in ("Cox, model-based", "PseudoGEE") for term in TERMS]

if __name__ == "__main__":
    tables = simulate(one, CELLS, options(__doc__, 1000))
    headings = ["model", "term", "events"]
    rows = [
        dict(zip(headings, map(str, cell))) | dict(table.mean()) for cell, table in tables.items()
    ]
    show("rejections of a true null hypothesis", rows)
