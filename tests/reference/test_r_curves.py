"""Curves, their tests and Fine-Gray fits against R. make_curves.R wrote the values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from complaints import regardless
from numpy.testing import assert_allclose

import statsmodels_survflex as sf

VALUES = json.loads((Path(__file__).parent / "curves.json").read_text())
ANY, CAUSE = "Surv(time, event > 0) ~ g", "Surv(time, event) ~ g"
EACH = pytest.mark.parametrize("name", VALUES)
LARGE = pytest.mark.parametrize("name", ["heavy", "fine"])


def read(name):
    return pd.DataFrame(VALUES[name]["data"]), VALUES[name]["at"], VALUES[name]


def agree(found, wanted, rtol=1e-7):
    found, wanted = np.asarray(found, float).T.ravel(), np.array(wanted, float).ravel()
    assert_allclose(found, wanted, rtol, 1e-10)


@EACH
def test_kaplan_meier_with_its_limits_quantiles_and_means(name):
    data, at, r = read(name)
    km = sf.survfit(ANY, data)
    table = km.table(at)
    table.loc[table["estimate"] == 1, ["lower", "upper"]] = np.nan  # as R has them on this scale
    agree(table[["at_risk", "estimate", "se", "lower", "upper"]], r["km"])
    for kind in ("log", "plain"):
        agree(km.table(at, conf_type=kind)[["lower", "upper"]], r[kind])
    agree(km.quantile([0.25, 0.5, 0.75])[["estimate", "lower", "upper"]], r["quantiles"])
    agree(km.rmst(max(at))[["estimate", "se"]], r["rmst"])
    agree(sf.survfit(ANY, data, "cumhaz").table(at)[["estimate", "se"]], r["cumhaz"])


@EACH
def test_the_log_rank_family(name):
    data, _, r = read(name)
    agree([sf.survfit(ANY, data).test(rho).statistic for rho in (0, 1, 0.5)], r["log_rank"])
    stratified = sf.survfit(ANY + " + strata(s)", data)
    agree([stratified.test(rho).statistic for rho in (0, 1)], r["stratified"])


@EACH
def test_incidence_and_grays_test(name):
    data, at, r = read(name)
    fits = [sf.survfit(CAUSE, data, "cuminc", cause) for cause in (1, 2)]
    agree(fits[0].table(at)[["estimate", "se"]], r["incidence"])
    agree([[fit.test(rho).statistic for fit in fits] for rho in (0, 1)], r["gray"])
    fits = [sf.survfit(CAUSE, data, "cuminc", cause, strata="s") for cause in (1, 2)]
    agree([fit.test().statistic for fit in fits], r["gray_stratified"])


@LARGE
def test_delayed_entry_weights_and_clusters(name):
    data, at, r = read(name)
    values = ["estimate", "se"]
    agree(sf.survfit(ANY, data, entry="entry").table(at)[values], r["late"])
    agree(sf.survfit(ANY, data, weights="w", groups="id").table(at)[values], r["robust"])
    both = sf.survfit(CAUSE, data, "cuminc", entry="entry", weights="w")
    agree(both.table(at)[values], r["late_incidence"])
    options = {"entry": "entry", "weights": "w", "groups": "id", "strata": "s"}
    agree(sf.survfit(ANY, data, **options).test().statistic, r["robust_score"])


@LARGE
def test_fine_gray_breaks_ties_as_finegray_does(name):
    data, _, r = read(name)
    agree(
        sf.FineGrayReg.from_formula("Surv(time, event) ~ x + g", data).fit().params, r["finegray"]
    )


def test_fine_gray_is_crr_without_ties():
    data, at, r = read("fine")
    fading = "tvc(x, degree=1, knots=0, lam=0, transform=np.log) + g"
    for key, terms, by in (
        ("plain", "x + g", None),
        ("by", "x + g", "s"),
        ("fading", fading, None),
    ):
        res = sf.FineGrayReg.from_formula(f"Surv(time, event) ~ {terms}", data, 1, 0, by).fit()
        own = slice(1, 2) if key == "fading" else slice(None)
        names = ["x", "g"][own]
        agree(res.params[names], r["crr"][key]["params"][own], 1e-6)
        # Ours is the exact derivative in the weights, as test_competing.py shows; crr's is near it.
        agree(res.bse[names], r["crr"][key]["se"][own], 0.01)
        if key == "plain":
            risk = regardless(lambda res=res: res.predict_cuminc({"x": 1, "g": 2}, at))
            agree(risk["estimate"], r["crr"]["risk"], 1e-6)
