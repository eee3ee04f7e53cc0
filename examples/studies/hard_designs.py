"""Do limits and tests hold their level with skewed covariates, large cohorts and few clusters?"""

import numpy as np
import pandas as pd
from harness import censor, options, show, simulate, warned
from scipy import special, stats

import statsmodels_survflex as sf

Y, LEVELS = "Surv(time, status) ~ ", np.arange(0.025, 1, 0.05)
SHAPES = {  # the distribution of x, and its log hazard ratio
    "line": (stats.norm(), lambda x: 0.5 * x),
    "threshold": (stats.norm(), lambda x: np.maximum(x - 0.5, 0)),
    "log of a lognormal": (stats.lognorm(1), lambda x: 0.7 * np.log(x)),
    "wave": (stats.uniform(0, 1), lambda x: 0.6 * np.sin(3 * np.pi * x)),
    "plateau of a gamma": (stats.gamma(1.5), lambda x: 1.5 * x / (x + 0.5) - 1),
    "V of a t(4)": (stats.t(4), lambda x: 0.5 * np.abs(x) - 0.5),
}
LAWS = {"lognormal": np.exp, "normal": np.positive, "chi-square(1)": np.square}


def sample(rng, eta, unit=None, follow_up=3.0, **columns):
    """The hazard is exp(eta), and censoring is uniform."""
    unit = rng.exponential(size=len(eta)) if unit is None else unit
    return pd.DataFrame(censor(rng, unit / np.exp(eta), follow_up) | columns)


def dependent_units(rng, group, variance):
    """Unit exponentials that share a gamma frailty; their margins stay exact."""
    frailty = rng.gamma(1 / variance, size=group.max() + 1)[group]
    return np.log1p(rng.exponential(size=len(group)) / frailty) / variance


def cox(terms, data, **fit):
    return sf.TVCPHReg.from_formula(Y + terms, data).fit(**fit)


def gee(terms, data, times=0.7, link="identity", **fit):
    return sf.PseudoGEE.from_formula(Y + terms, data, "failure", times, link).fit(**fit)


def covers(table, truth):
    return ((table["lower"] <= truth + 1e-12) & (truth <= table["upper"] + 1e-12)).to_numpy()


def width(table):
    return (table["upper"] - table["lower"]).to_numpy()


def band(rng, shape, n, model):
    law, effect = SHAPES[shape]
    x, at, ref = law.ppf(rng.random(n)), law.ppf(LEVELS), law.median()
    group = np.arange(n) // 10
    unit = dependent_units(rng, group, 0.5) if model == "clusters of 10" else None
    data = sample(rng, effect(x), unit, x=x, g=group)
    if model == "monthly ties":
        data["time"] = np.ceil(data["time"] * 12)

    def fit(**options):
        if model == "PseudoGEE":
            return gee("bs_pen(x)", data, [0.3, 0.7], "cloglog", **options)
        terms = "bs_pen(x, df='auto')" if model == "df auto" else "bs_pen(x)"
        terms += " + cluster(g)" * (unit is not None)
        return sf.PenalizedPHReg.from_formula(Y + terms, data, ties="efron").fit(**options)

    (res, warning), truth = warned(fit), effect(at) - effect(ref)
    wide, plain = (own.term_effect("x", at, ref) for own in (res, fit(bias_aware=False)))
    whole = res.term_effect("x", ref=ref, simultaneous=True).query(f"{at[0]} <= at <= {at[-1]}")
    width_ratios = width(wide) / width(plain)
    return {
        "without": covers(plain, truth).mean(),
        "covers": covers(wide, truth).mean(),
        "simultaneous": covers(whole, effect(whole["at"]) - effect(ref)).all(),
        "width": width_ratios.mean(),
        "widest": width_ratios.max(),
        "warns": warning,
    } | dict(enumerate(covers(wide, truth)))


def varying(rng, effect, n):
    """The treated arm's cumulative hazard is a power of time."""
    power, at = (
        {"constant": 1, "delayed": 2, "fading": 0.6}[effect],
        np.array([0.25, 0.5, 0.75, 1.2]),
    )
    x, unit = np.arange(n) % 2, rng.exponential(size=n)
    data = sample(rng, 0 * x, np.where(x, unit ** (1 / power), unit), x=x)
    tables = [
        cox("tvc(x)", data, bias_aware=on).predict_survival({"x": 1}, at) for on in (True, False)
    ]
    wide, plain = (covers(table, np.exp(-(at**power))) for table in tables)
    out = {"width": np.mean(width(tables[0]) / width(tables[1]))}
    return out | dict(enumerate(wide)) | {f"without {k}": own for k, own in enumerate(plain)}


def confounder(rng, n):
    z = rng.normal(size=n)
    data = sample(rng, 0.7 * z, x=np.exp(z), arm=rng.random(n) < special.expit(1.5 * z))
    res, warning = warned(lambda: cox("arm + bs_pen(x)", data))
    rejects = res.pvalues.iloc[0] < 0.05
    auto = cox("arm + bs_pen(x, df='auto')", data).pvalues.iloc[0] < 0.05
    return {"rejects": rejects, "in silence": rejects and not warning, "with df auto": auto}


def curves(rng, count, size, variance, cov_type):
    group, x = np.arange(count * size) // size, rng.normal(size=count * size)
    data = sample(rng, 0.5 * x, dependent_units(rng, group, variance), x=x, g=group)
    res, new = cox("x + cluster(g)", data, cov_type=cov_type), pd.DataFrame({"x": [0, 1]})
    rate = np.exp(0.5 * new["x"])
    out = {"survival": covers(res.predict_survival(new, 0.7), np.exp(-0.7 * rate)).mean()}
    out["mean time"] = covers(res.predict_rmst(new, 1), -np.expm1(-rate) / rate).mean()
    res.remove_data()
    return out | {"model-based": covers(res.predict_survival(new, 0.7), np.exp(-0.7 * rate)).mean()}


def clusters(rng, count, sizes, effect):
    """A treatment given to whole clusters; a factor of four levels varies within them."""
    uneven = 5 + np.round(rng.gamma(1.4, 25 / 1.4, count)).astype(int)
    group = np.repeat(np.arange(count), uneven if sizes == "uneven" else 30)
    x, arm, u = rng.normal(size=len(group)), group % 2, rng.random(len(group))
    unit = dependent_units(rng, group, 0.25)
    data = sample(
        rng, 0.5 * x + effect * arm, unit, x=x, arm=arm, g=group, u=u, f=(4 * u).astype(int)
    )
    out = {}
    for name, fit in ("Cox", cox), ("GEE", gee):
        plain, warning = warned(lambda fit=fit: fit("arm + x + cluster(g)", data))
        out[f"{name}, robust"], out[f"{name} warns"] = plain.pvalues["arm"], warning
        out[f"{name}, jackknife"] = plain.model.fit(cov_type="jackknife").pvalues["arm"]
    for name, term in ("3 df", "C(f)"), ("curve", "bs_pen(u)"):
        tests = cox(f"x + {term} + cluster(g)", data, cov_type="jackknife").term_tests()
        out[f"Cox, jackknife, {name}"] = tests.loc[(term, "overall"), "pvalue"]
    return out


def robust(rng, design, law, effect):
    n, size = (1500, 30) if design == "50 clusters" else (100 if "100" in design else 300, 1)
    group, z = np.arange(n) // size, rng.normal(size=n // size).repeat(size)
    unit = dependent_units(rng, group, 0.25)
    data = sample(rng, effect * (z**2 - 1), unit, x=LAWS[law](z), g=group)
    terms = ("tvc(x)" if "tvc" in design else "bs_pen(x)") + " + cluster(g)"
    tests = (gee if design == "PseudoGEE" else cox)(terms, data).term_tests()["pvalue"]
    return dict(zip(["overall", "shape"], tests))


def joint(rng, law, n, follow_up, effect):
    """Three outcomes with a shared frailty; an `effect` is a U, deeper in the first."""
    subject, k = np.tile(np.arange(n), 3), np.repeat(np.arange(3), n)
    z, unit = rng.normal(size=n)[subject], dependent_units(rng, subject, 1.0)
    eta = effect * (1 + 3 * (k == 0)) * (z**2 - 1)
    data = sample(rng, eta, unit, follow_up, x=LAWS[law](z), k=k, id=subject)
    res = sf.wlw(Y + "bs_pen(x)", data, "k", "id")
    tests = dict(zip(["overall", "nonlinear"], res.term_tests()["pvalue"]))
    return tests | {"equality": res.equality_test("x").pvalue}


def coverages(table):
    means = table.mean()
    named = {name: value for name, value in means.items() if isinstance(name, str)}
    worst = {"worst": means[[name not in named for name in means.index]].min()}
    plain = [named.pop(name) for name in list(named) if name.startswith("without ")]
    return ({"worst without": min(plain)} if plain else {}) | worst | named


def rejections(table):
    return {name: (p if p.dtype == bool else p < 0.05).mean() for name, p in table.items()}


def at_three_levels(table):
    levels = {
        name: [(p < level).mean() for level in (0.01, 0.05, 0.1)] for name, p in table.items()
    }
    return {name: " / ".join(f"{size:.3f}" for size in own) for name, own in levels.items()}


MAIN, OWN = list(SHAPES)[:3], list(SHAPES)[3:]
OTHERS = ["df auto", "clusters of 10", "monthly ties", "PseudoGEE"]
STUDIES = {  # the function, its arguments' names, their values, and the summary of a cell
    "bands": (band, "shape n model", [(s, n, "Cox") for s in MAIN for n in (300, 3000)], coverages),
    "more-bands": (
        band,
        "shape n model",
        [(shape, n, "Cox") for shape in MAIN for n in (100, 30000)]
        + [(shape, n, "Cox") for shape in OWN for n in (300, 3000)]
        + [(shape, 3000, model) for model in OTHERS for shape in MAIN],
        coverages,
    ),
    "varying": (
        varying,
        "effect n",
        [(effect, n) for effect in ("constant", "delayed", "fading") for n in (300, 3000)],
        coverages,
    ),
    "confounder": (confounder, "n", [(500,), (2000,), (5000,)], pd.DataFrame.mean),
    "curves": (
        curves,
        "clusters size frailty covariance",
        [(200, 2, 1.0, "robust"), (50, 20, 0.1, "robust"), (50, 20, 0.5, "robust")]
        + [(10, 30, 0.25, "jackknife")],
        pd.DataFrame.mean,
    ),
    "clusters": (
        clusters,
        "clusters sizes effect",
        [
            (5, "equal", 0),
            (10, "equal", 0),
            (20, "equal", 0),
            (10, "uneven", 0),
            (10, "equal", 0.8),
        ],
        rejections,
    ),
    "robust": (
        robust,
        "design x effect",
        [("50 clusters", "normal", 0)]
        + [(design, "lognormal", 0) for design in ("Cox", "PseudoGEE", "tvc", "Cox, 100 rows")]
        + [(design, "chi-square(1)", 0) for design in ("Cox", "PseudoGEE")]
        + [("Cox", "normal", 0), ("Cox", "normal", 0.15)],
        at_three_levels,
    ),
    "joint": (
        joint,
        "x subjects follow-up effect",
        [("lognormal", 250, 3, 0), ("lognormal", 250, 0.5, 0), ("lognormal", 1000, 3, 0)]
        + [("chi-square(1)", 250, 3, 0), ("normal", 100, 3, 0)]
        + [("normal", 250, 3, 0), ("normal", 250, 3, 0.05)],
        at_three_levels,
    ),
}

SHARE = {"more-bands": 5, "confounder": 2, "clusters": 2}  # the slow ones take fewer samples

if __name__ == "__main__":
    settings = options(__doc__, 1000, STUDIES)
    samples = settings.samples
    for name in settings.only:
        settings.samples = max(samples // SHARE.get(name, 1), 1)
        one, arguments, cells, summarise = STUDIES[name]
        rows = [
            dict(zip(arguments.split(), map(str, cell))) | dict(summarise(table))
            for cell, table in simulate(one, cells, settings).items()
        ]
        show(name, rows)
