"""Small, nasty tables end in finite numbers, a warning that names the cause, or our own error."""

import traceback
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import statsmodels_survflex as sf

TERMS = [
    "x",
    "x + z",
    "g + x",
    "bs_pen(x, df=2)",
    "bs_pen(x)",
    "poly_pen(x, df=2)",
    "bs_pen(x, df='auto')",
    "bs_pen(x, lam=0, knots=1)",
    "bs_pen(x, df=2):g",
    "x + strata(g)",
]
VARYING = [
    "tvc(x)",
    "tvc(x, df=2)",
    "tvc(g, df=2)",
    "tvc(x, degree=3, df=3)",
    "tvc(x, df='auto') + z",
    "tvc(x, basis='poly', df=2)",
]


@st.composite
def tables(draw):
    n, rng = draw(st.integers(1, 40)), np.random.default_rng(draw(st.integers(0, 10**6)))
    time = rng.exponential(size=n).round(draw(st.sampled_from([0, 1, 9])))
    shapes = [
        rng.normal(size=n),
        rng.integers(0, 4, n),
        rng.lognormal(0, 5, n),
        time,
        np.r_[1e8, rng.random(n - 1)],
        1e-9 * rng.random(n),
    ]
    return pd.DataFrame(
        {
            "time": time,
            "start": time * rng.random(n) * draw(st.booleans()),
            "status": rng.random(n) < draw(st.sampled_from([0.15, 0.7, 1])),
            "x": np.where(rng.random(n) < 0.05, np.nan, draw(st.sampled_from(shapes))),
            "z": draw(st.sampled_from(shapes)),
            "g": rng.choice(list("aabc"), n),
            "w": rng.choice([0, 1, 1, 50], n),
            "id": rng.integers(0, n, n),
            "k": np.arange(n) % 2,
        }
    )


@contextmanager
def clear_outcome():
    """Yields a check that each result is finite unless a warning has explained why not."""
    with warnings.catch_warnings(record=True) as caught:
        for category in (ConvergenceWarning, ValueWarning):
            warnings.simplefilter("always", category)

        def check(*results):
            assert caught or all(np.isfinite(np.asarray(r, float)).all() for r in results)

        try:
            yield check
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if "statsmodels_survflex" not in last.filename or not last.line.startswith("raise"):
                raise


def inspect(res, check):
    check(res.params, res.bse, res.term_tests())
    assert str(res.summary())


@pytest.mark.parametrize("terms", [TERMS, VARYING], ids=["penalized", "tvc"])
@given(
    data=tables(),
    choice=st.data(),
    entry=st.booleans(),
    weights=st.sampled_from([None, "w"]),
    groups=st.sampled_from([None, "id"]),
)
def test_cox_models(terms, data, choice, entry, weights, groups):
    formula = f"Surv({'start, ' * entry}time, status) ~ {choice.draw(st.sampled_from(terms))}"
    with clear_outcome() as check:
        res = sf.TVCPHReg.from_formula(formula, data, weights=weights, ties="efron").fit(groups)
        inspect(res, check)
        check(
            res.predict_survival(data.dropna()[:2], data["time"].median()),
            res.resid("deviance"),
            res.resid("dfbeta"),
        )
        if res.converged:
            method = choice.draw(
                st.sampled_from(["concordance", "ph_test", "residual_test", "gof_test"])
            )
            found = getattr(res, method)()
            check(getattr(found, "statistic", found), res.resid("projected"))


@given(tables(), st.sampled_from(TERMS + VARYING))
def test_joint_fits(data, terms):
    with clear_outcome() as check:
        joint = sf.wlw(
            f"Surv(time, status) ~ {terms}",
            pd.concat([data.assign(k=2), data.assign(k=3, time=data["time"] + data["start"])]),
            "k",
            "id",
        )
        inspect(joint, check)
        term = joint.term_tests().index[0][0]
        check(
            joint.common_effect(term)["se"],
            joint.equality_test(term).pvalue,
            joint.trend_test(term).pvalue,
        )


@given(
    tables(),
    st.sampled_from(TERMS + VARYING[:2]),
    st.sampled_from(["survival", "cuminc", "rmst", "conditional_mean"]),
    st.sampled_from(["identity", "log", "cloglog", "logit"]),
    st.sampled_from([None, None, "~ z"]),
    st.sampled_from(["robust", "stata"]),
)
def test_pseudo_observations(data, terms, estimand, link, censoring, cov_type):
    times = data["time"].quantile([0.4, 0.6, 0.8])
    with clear_outcome() as check:
        res = sf.PseudoGEE.from_formula(
            f"Surv(time, status) ~ {terms}", data, estimand, times, link, censoring=censoring
        ).fit(cov_type)
        inspect(res, check)
        check(res.predict_estimand(data.dropna()))
