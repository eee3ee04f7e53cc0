"""How often each test rejects a true null at 0.05, and the fault that it is for; n = 300."""

import numpy as np
import pandas as pd
from harness import censor, event_times, options, show, simulate

import statsmodels_survflex as sf

N = 300
# The log hazard ratio of x, which is uniform on (-1, 1), at time t.
TRUTHS = {
    "none": lambda x, t: 0 * x * t,
    "line": lambda x, t: 0.5 * x + 0 * t,
    "parabola": lambda x, t: 0.5 * x + 1.2 * x**2 + 0 * t,
    "cubic": lambda x, t: 2.5 * x**3 - 1.2 * x + 0 * t,
    "wave": lambda x, t: 0.6 * np.cos(2 * np.pi * x) + 0 * t,
    "threshold": lambda x, t: 2.5 * (x > 0.5) + 0 * t,
    "fading": lambda x, t: x * (1.3 - 1.0 * t),
    "hump": lambda x, t: x * 1.5 * np.exp(-(((t - 0.5) / 0.3) ** 2)),
}


def fit(data, term, **options):
    return sf.TVCPHReg.from_formula(f"Surv(time, status) ~ {term} + z", data[data["k"] == 0]).fit(
        **options
    )


def swapped(data, term):
    return sf.TVCPHReg.from_formula(f"Surv(time, status) ~ x + {term}", data[data["k"] == 0]).fit()


def joint(data, term):
    return sf.wlw(f"Surv(time, status) ~ {term} + z", data, "k", "id")


def pseudo(data, term):
    formula, first = f"Surv(time, status) ~ {term} + z", data[data["k"] == 0]
    return sf.PseudoGEE.from_formula(formula, first, "failure", [0.2, 0.5, 1.0], "cloglog").fit()


def last(table):
    return table["pvalue"].iloc[-1]


def at_chosen_df(criterion):
    """Fits whose tests treat the smoothness that the data chose as if it had been fixed."""

    def refit(data, term):
        lam = fit(data, term, criterion=criterion).lambdas.item()
        return fit(data, term.replace("df='auto'", f"lam={lam}"))

    return refit


def term_test(term, test, model=fit):
    return lambda d: (
        model(d, term)
        .term_tests()
        .drop("z", errors="ignore")
        .xs(test, level="test")["pvalue"]
        .iloc[0]
    )


def degree_test(term, degree, model=fit):
    return lambda d: model(d, term).degree_tests("x").loc[degree, "pvalue"]


def monotone(term, direction, model=fit):
    return lambda d: model(d, term).monotone_test("x", direction, n_sim=399).pvalue


def residual_test(term, test):
    return lambda d: fit(d, term).residual_test(199).loc[(term, test), "pvalue"]


SMOOTH, AUTO, POLY, TVC = "bs_pen(x)", "bs_pen(x, df='auto')", "poly_pen(x)", "tvc(x)"
# name: the p-value, the null, the alternative. "a/b" gives the two outcomes different truths.
TESTS = {
    "overall, bs_pen": (term_test(SMOOTH, "overall"), "none", "line"),
    "nonlinear, bs_pen": (term_test(SMOOTH, "nonlinear"), "line", "parabola"),
    "nonlinear, poly_pen": (term_test(POLY, "nonlinear"), "line", "parabola"),
    "overall, df auto": (term_test(AUTO, "overall"), "none", "line"),
    "nonlinear, df auto": (term_test(AUTO, "nonlinear"), "line", "parabola"),
    "not offered: overall at REML's df": (
        term_test(AUTO, "overall", at_chosen_df("reml")),
        "none",
        "line",
    ),
    "not offered: nonlinear at REML's df": (
        term_test(AUTO, "nonlinear", at_chosen_df("reml")),
        "line",
        "parabola",
    ),
    "not offered: overall at AIC's df": (
        term_test(AUTO, "overall", at_chosen_df("aic")),
        "none",
        "line",
    ),
    "nonproportional, tvc": (term_test(TVC, "nonproportional"), "line", "fading"),
    "nonproportional, tvc poly": (
        term_test("tvc(x, basis='poly')", "nonproportional"),
        "line",
        "fading",
    ),
    "nonproportional, df auto": (
        term_test("tvc(x, df='auto')", "nonproportional"),
        "line",
        "fading",
    ),
    "degree 2, bs_pen": (degree_test(SMOOTH, 2), "parabola", "cubic"),
    "degree 3, bs_pen": (degree_test(SMOOTH, 3), "cubic", "wave"),
    "degree 2, poly_pen": (degree_test(POLY, 2), "parabola", "cubic"),
    "degree 3, poly_pen": (degree_test(POLY, 3), "cubic", "wave"),
    "degree 1, tvc": (degree_test(TVC, 1), "fading", "hump"),
    "monotone, bs_pen": (monotone(SMOOTH, "increasing"), "none", "line"),
    "monotone, tvc": (monotone(TVC, "decreasing"), "line", "fading"),
    "ph_test, plain": (lambda d: last(fit(d, "x").ph_test()), "line", "fading"),
    "ph_test, bs_pen": (
        lambda d: fit(d, SMOOTH).ph_test().loc[SMOOTH, "pvalue"],
        "parabola",
        "fading",
    ),
    "ph_test, robust": (lambda d: last(fit(d, "x").ph_test(robust=True)), "line", "fading"),
    "gof_test, plain": (lambda d: fit(d, "x").gof_test().pvalue, "line", "threshold"),
    "gof_test, bs_pen": (
        lambda d: fit(d, "bs_pen(x, df=3)").gof_test().pvalue,
        "line",
        "threshold",
    ),
    "gof_test, tvc": (lambda d: fit(d, TVC).gof_test().pvalue, "fading", "threshold"),
    "residual_test form, plain": (residual_test("x", "form"), "line", "parabola"),
    "residual_test form, bs_pen": (residual_test(SMOOTH, "form"), "line", "threshold"),
    "residual_test form, tvc": (residual_test(TVC, "form"), "fading", "parabola"),
    "residual_test proportional, plain": (residual_test("x", "proportional"), "line", "fading"),
    "residual_test proportional, bs_pen": (
        residual_test(SMOOTH, "proportional"),
        "parabola",
        "fading",
    ),
    "compare_lr_test": (
        lambda d: fit(d, SMOOTH).compare_lr_test(fit(d, "x")).pvalue,
        "line",
        "parabola",
    ),
    "joint degree 2": (degree_test(SMOOTH, 2, joint), "parabola", "cubic"),
    "joint monotone": (monotone(SMOOTH, "increasing", joint), "none", "line"),
    "equality_test, plain": (
        lambda d: joint(d, "x").equality_test("x").pvalue,
        "line",
        "line/none",
    ),
    "equality_test, bs_pen": (
        lambda d: joint(d, SMOOTH).equality_test("x").pvalue,
        "parabola",
        "parabola/line",
    ),
    "equality_test, tvc": (
        lambda d: joint(d, TVC).equality_test("x").pvalue,
        "fading",
        "fading/line",
    ),
    "trend_test, plain": (lambda d: joint(d, "x").trend_test("x").pvalue, "line", "line/none"),
    "sequential_test, plain": (
        lambda d: joint(d, "x").sequential_test("x")["adjusted_pvalue"].min(),
        "none",
        "line/none",
    ),
    "sequential_test, bs_pen": (
        lambda d: joint(d, SMOOTH).sequential_test("x")["adjusted_pvalue"].min(),
        "none",
        "parabola/none",
    ),
    "joint_test, two curves": (
        lambda d: fit(d, "bs_pen(x) + bs_pen(np.sin(id))").joint_test().pvalue,
        "line",
        "parabola",
    ),
    "ph_test, beside tvc": (
        lambda d: swapped(d, "tvc(z)").ph_test().loc["x", "pvalue"],
        "line",
        "fading",
    ),
    "gof_test, robust": (
        lambda d: fit(d, "x", cov_type="robust").gof_test().pvalue,
        "line",
        "threshold",
    ),
    "PseudoGEE degree 2": (degree_test(SMOOTH, 2, pseudo), "parabola", "cubic"),
    "PseudoGEE monotone": (monotone(SMOOTH, "increasing", pseudo), "none", "line"),
    "PseudoGEE nonlinear": (term_test(SMOOTH, "nonlinear", pseudo), "line", "parabola"),
    "PseudoGEE nonlinear, df auto": (term_test(AUTO, "nonlinear", pseudo), "line", "parabola"),
    "PseudoGEE nonproportional": (term_test(TVC, "nonproportional", pseudo), "line", "fading"),
}


def one(rng, name, truth):
    """Two outcomes share x, z and part of their randomness; the second is censored more."""
    x, z, tables = rng.uniform(-1, 1, N), rng.normal(size=N), []
    drawn = rng.exponential(size=(2, N))
    drawn[1] = np.where(rng.random(N) < 0.5, drawn[0], drawn[1])
    for k, own in enumerate((truth.split("/") * 2)[:2]):
        time = event_times(
            drawn[k], lambda t, own=own: TRUTHS[own](x[:, None], t) + 0.3 * z[:, None]
        )
        tables.append(
            pd.DataFrame(
                {"id": np.arange(N), "k": k, "x": x, "z": z, **censor(rng, time, (3.2, 2.0)[k])}
            )
        )
    return {"p": TESTS[name][0](pd.concat(tables, ignore_index=True))}


if __name__ == "__main__":
    settings = options(__doc__, 1000)
    nulls = simulate(one, [(name, test[1]) for name, test in TESTS.items()], settings)
    settings.samples = max(settings.samples // 5, 1)
    faults = simulate(one, [(name, test[2]) for name, test in TESTS.items()], settings)
    rows = [
        {"test": name, "null": null}
        | {f"size at {a}": (nulls[name, null]["p"] <= a).mean() for a in (0.01, 0.05, 0.1)}
        | {"fault": fault, "power": f"{(faults[name, fault]['p'] <= 0.05).mean():.2f}"}
        for name, (_, null, fault) in TESTS.items()
    ]
    show("Rejections; power is at 0.05, from a fifth as many samples", rows)
