"""Agreement with R. make_values.R wrote values.json."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_survflex as sf
from statsmodels_survflex.storage._wrapper import unwrap

VALUES = json.loads((Path(__file__).parent / "values.json").read_text())


def cases(kind):
    return pytest.mark.parametrize("case", VALUES[kind], ids=lambda case: case["name"])


def table(case):
    data = sf.datasets.load(case["table"])
    number = np.arange(1, len(data) + 1)
    return data.assign(w=1 + number % 3, off=number % 5 / 10)


def fit(case):
    return sf.TVCPHReg.from_formula(case["formula"], table(case), **case["options"]).fit(
        bias_aware=False
    )


def of(series, variable):
    (label,) = {name for name in series.index.get_level_values(0) if f"({variable}," in name}
    return series.loc[label]


@cases("gray")
def test_gray_models_agree_with_r(case):
    res = fit(case)
    assert res.converged
    # The oracle's robust tests make no allowance for leverage; test_levels.py checks that step.
    own = unwrap(res)
    res = type(res)(res.model, replace(own, estimate=replace(own.estimate, null_meat=None)))
    assert_allclose(res.llf, case["llf"], atol=1e-6, rtol=0)
    for term in case["terms"]:
        name = term["variable"]
        if "coef" in term:
            assert_allclose([res.params[name], res.bse[name]], [term["coef"], term["se"]], 1e-6)
            continue
        assert_allclose(
            [of(res.edf, name), of(res.lambdas, name)], [term["edf"], term["lam"]], 1e-6
        )
        curve = res.term_effect(name, term["at"], term["ref"])
        assert_allclose(curve[["effect", "se"]].T, [term["effect"], term["se"]], 1e-6)
        for test, want in term["tests"].items():
            got = of(res.term_tests(), name).loc[test]
            assert_allclose(got[["statistic", "df"]], [want["statistic"], want["df"]], 1e-6)
            assert_allclose(got["pvalue"], want["pvalue"], 1e-5, 2e-9)  # mgcv's error is absolute
    if case["martingale"]:
        assert_allclose(res.resid("martingale").iloc[:5], case["martingale"], 1e-6, 1e-9)
    if case["new"]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "age is outside|The baseline's part|.*recurrent")
            res.remove_data()  # which leaves the baseline the model-based error that R gives it
            curve = res.predict_survival(pd.DataFrame([case["new"]]), case["times"])
        assert_allclose(curve[["survival", "se", "lower", "upper"]], case["survival"], 1e-6)


@cases("plain")
def test_residuals_agree_with_r(case):
    res = fit(case)
    for kind, want in case["first_residuals"].items():
        assert_allclose(res.resid(kind).iloc[:4], want, 1e-6, 1e-9)
    assert_allclose((res.resid("schoenfeld") ** 2).sum(), case["squares"]["schoenfeld"], 1e-6)
    # R scales by the number of rows with an event; we count each of them by its weight.
    mean_weight = (
        1 if res.model.weights is None else res.model.weights[res.model.status == 1].mean()
    )
    scaled = (res.resid("scaled_schoenfeld") - res.params) / mean_weight + res.params
    assert_allclose((scaled**2).sum(), case["squares"]["scaled_schoenfeld"], 1e-6)


@cases("plain")
def test_ph_test_is_cox_zph(case):
    res = fit(case)
    for transform, want in case["ph_test"].items():
        # R's km and rank count rows; we count weights, as test_guards.py checks.
        if res.model.weights is None or transform not in ("km", "rank"):
            assert_allclose(res.ph_test(transform, robust=False), want, 1e-6)


@cases("plain")
def test_concordance_agrees_with_r(case):
    model = sf.TVCPHReg.from_formula(case["formula"], table(case), **case["options"])
    # R's standard error takes all weights as sampling weights, as our robust fit does.
    assert_allclose(model.fit(cov_type="robust").concordance(), case["concordance"], 1e-8)


@cases("wlw")
def test_joint_fits_agree_with_r(case):
    joint = sf.wlw(case["formula"], table(case), **case["options"])
    tests = joint.term_tests()["statistic"]
    for term in case["terms"]:
        name = term["variable"]
        if "statistics" in term:
            assert_allclose(of(tests, name), list(term["statistics"].values()), 1e-6)
            continue
        assert_allclose(joint.params.xs(name, level="name"), term["coef"], 1e-6)
        assert_allclose(joint.bse.xs(name, level="name"), term["se"], 1e-6)
        assert_allclose(joint.common_effect(name).loc[name, ["effect", "se"]], term["common"], 1e-6)
        assert_allclose(joint.equality_test(name).statistic, term["equality"], 1e-6)
        assert_allclose(tests[name, "overall"], term["wald"], 1e-6)


def test_pseudo_observations_agree_with_refits_in_r():
    want, bmt = VALUES["jackknife"], sf.datasets.load("bmt")
    time, event, times, tau = bmt["tdfs"], bmt["event"], want["times"], want["tau"]
    found = {
        "survival": sf.pseudo_survival(time, event > 0, times),
        "cuminc": sf.pseudo_cuminc(time, event, times, cause=2),
        "rmst": sf.pseudo_rmst(time, event > 0, tau),
        "conditional_mean": sf.pseudo_rmst(time, event > 0, tau, conditional=True),
        "time_lost": sf.pseudo_time_lost(time, event, tau, cause=2),
    }
    for name, values in found.items():
        assert_allclose(values.iloc[want["rows"]].squeeze(), want[name], 1e-9, 1e-10)
