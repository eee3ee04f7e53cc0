"""Berhane and Weissfeld's size study of the joint test, with strong dependence and power added."""

import itertools

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate
from scipy import special

import statsmodels_survflex as sf

UPPER = {0.3: 3.197, 0.5: 1.594}  # of the uniform censoring that censors this share
# Their sizes at a nominal 0.05, by (dependence, n): censoring .3 then .5, df 3 then 5, and knots.
PUBLISHED = {
    (0.5, 200): [38, 70, 112, 68, 129, 200, 51, 98, 163, 42, 80, 152],
    (0.5, 300): [55, 79, 84, 71, 89, 137, 51, 73, 120, 31, 46, 78],
    (1.0, 300): [62, 92, 140, 85, 119, 166, 85, 125, 171, 52, 78, 123],
    (1.0, 400): [37, 51, 61, 45, 66, 73, 25, 30, 49, 77, 86, 96],
}
EFFECTS = {"none": lambda x: 0 * x, "line": lambda x: 0.7 * x, "U": lambda x: 3 * (x - 0.5) ** 2}


def sample(rng, dependence, n, censoring, effect="none"):
    """Unit exponential margins, joined by Gumbel's copula or, for "gaussian", at correlation .9."""
    first, other = rng.random((2, n))
    if dependence == "gaussian":
        second = special.ndtr(0.9 * special.ndtri(first) + 0.19**0.5 * special.ndtri(other))
    else:
        a = dependence * (1 - 2 * first)
        second = 2 * other / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * other))
    x = np.tile(rng.random(n), 2)
    risk = np.exp(EFFECTS[effect](x) - EFFECTS[effect](x).mean())
    times = censor(rng, -np.log1p(-np.r_[first, second]) / risk, UPPER[censoring])
    return pd.DataFrame(
        {"id": np.tile(np.arange(n), 2), "k": np.repeat([1, 2], n), "x": x, **times}
    )


def pvalue(data, term):
    formula = f"Surv(time, status) ~ {term}"
    fits = {k: sf.PenalizedPHReg.from_formula(formula, own).fit() for k, own in data.groupby("k")}
    return sf.WLWResults(fits, "id").term_tests()["pvalue"].iloc[0]


def size(rng, dependence, n, censoring, df, knots):
    return {
        "p": pvalue(sample(rng, dependence, n, censoring), f"bs_pen(x, df={df}, knots={knots})")
    }


def power(rng, effect):
    data = sample(rng, "gaussian", 200, 0.3, effect)
    return {"linear WLW": pvalue(data, "x"), "bs_pen(x, df=4)": pvalue(data, "bs_pen(x)")}


if __name__ == "__main__":
    settings = options(__doc__, 2000)
    layouts = list(itertools.product([0.3, 0.5], [3, 5], [10, 15, 20]))
    found = simulate(size, [(*key, *layout) for key in PUBLISHED for layout in layouts], settings)
    sizes = {cell: (table["p"] < 0.05).mean() for cell, table in found.items()}
    rows = [
        dict(zip(["censoring", "df", "knots"], map(str, layout)))
        | {
            f"theta {theta}, n {n}": f"{sizes[(theta, n, *layout)]:.3f} ({theirs[k] / 1000:.3f})"
            for (theta, n), theirs in PUBLISHED.items()
        }
        for k, layout in enumerate(layouts)
    ]
    show(
        f"Size (published size); ours run from {min(sizes.values()):.4f} to "
        f"{max(sizes.values()):.4f}",
        rows,
    )
    rows = []
    for level in (0.01, 0.05, 0.1):
        own = [(table["p"] < level).mean() for table in found.values()]
        rows.append(
            {"nominal": str(level), "least": min(own), "mean": np.mean(own), "most": max(own)}
        )
    show("The 48 cells at three levels", rows)
    found = simulate(power, [(effect,) for effect in EFFECTS], settings)
    rows = [{"effect": cell[0], **(table < 0.05).mean()} for cell, table in found.items()]
    show("Rejections at 0.05 under a Gaussian copula of 0.9, n = 200", rows)
