"""Contrasts and subgroups, against R's values, rows built by hand and invariances."""

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, quiet, regardless
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import cox, simulated

import statsmodels_survflex as sf

FIGURES = ["estimate", "lower", "upper"]


def test_a_factor_at_values_of_its_modifier_agrees_with_r():
    res = cox("C(celltype) * karno + age", load("veteran")).fit()
    found = res.contrast("celltype", "smallcell", "large", {"karno": [30, 60, 90]})
    expected = [
        [0.86980308309, 0.27967153165, 2.7051641577],
        [1.5606188396, 0.92665988351, 2.6282902775],
        [2.8000948833, 0.93938566155, 8.346445636],
    ]
    assert_allclose(found[FIGURES], expected, 1e-5)
    assert list(found) == ["value", "karno", "estimate", "se", "lower", "upper", "pvalue"]


def test_a_curve_in_log_x_is_read_in_the_units_of_x():
    term = "bs_pen(np.log(bili), lam=5, knots=[-0.5, 0, 0.7, 1.5, 2.3], bounds=[-1.25, 3.4])"
    res = cox(term, load("pbc"), "Surv(time, death)").fit(bias_aware=False)
    expected = [
        [0.44084651521, 0.29583714895, 0.65693456912],
        [10.054877163, 6.705868055, 15.0764306624],
    ]
    assert_allclose(res.contrast("bili", [0.5, 10], 1)[FIGURES], expected, 1e-5)


def test_a_fading_effect_agrees_with_r_and_returns_its_times():
    res = cox("tvc(karno, lam=0, degree=1, knots=0, transform=np.log)", load("veteran")).fit()
    expected = [
        [0.59176771243, 0.50430753686, 0.69439578012],
        [0.92943111962, 0.7712050128, 1.1201200612],
    ]
    assert_allclose(res.contrast("karno", 70, 60, times=[10, 300])[FIGURES], expected, 1e-5)
    assert res.contrast("karno", 70, 60)["time"].nunique() > 10


@given(st.floats(-50, 90), st.sampled_from([1, 2]))
def test_treatment_at_seventy_ignores_centring_and_the_reference_level(centre, level):
    data = load("veteran")
    plain = cox("trt2 * age", data.assign(trt2=data["trt"] - 1)).fit()
    row = np.array([1, 0, 70])
    value, se = row @ plain.params, np.sqrt(row @ plain.cov_params() @ row)
    res = cox(f"C(trt, Treatment({level})) * I(age - {centre})", data).fit()
    found = res.contrast("trt", 2, 1, at={"age": 70})[FIGURES].iloc[0]
    assert_allclose(np.log(found), value + np.array([0, -1.959964, 1.959964]) * se, atol=1e-6)


def test_what_is_not_given_is_asked_for_or_returned_whole():
    data = load("veteran")
    res = cox("C(trt) * age + C(trt) * celltype", data).fit()
    complaint(lambda: res.contrast("trt"), "depends on age", "at=")
    complaint(lambda: res.contrast("age", 70), "ref=")
    complaint(lambda: res.contrast("C(trt)"), "variable", "'trt'")
    complaint(lambda: res.contrast("trt", 3, at={"age": 60}), "trt", "3")
    complaint(lambda: res.contrast("trt", at={"age": 60, "karno": 1}), "karno")
    assert set(res.contrast("trt", at={"age": 60})["celltype"]) == set(data["celltype"])
    stratified = cox("age + strata(trt)", data).fit()
    complaint(lambda: stratified.contrast("trt"), "strata", "adjusted")


def test_an_identity_link_gives_differences(bmt):
    res = sf.PseudoGEE.from_formula("Surv(tdfs, dfs) ~ age + I(age**2)", bmt, "rmst", 900).fit()
    expected = res.params["age"] * 20 + res.params["I(age ** 2)"] * (40**2 - 20**2)
    assert_allclose(res.contrast("age", 40, 20)["estimate"], expected)


def test_subgroups_count_rows_and_events_and_name_an_empty_level():
    data = simulated(400).assign(arm=lambda d: 1 * (d["off"] > 0))
    found = cox("arm + z", data).fit().subgroups("arm", ["g", "s"])
    counts = pd.concat([data.groupby(by)["status"].agg(["size", "sum"]) for by in "gs"])
    assert_allclose(found[["n", "events"]], counts)
    data.loc[(data["g"] == "c") & (data["arm"] == 1), "status"] = 0
    with pytest.warns(UserWarning, match="too few events at the level 'c'"):
        found = cox("arm + z", data).fit().subgroups("arm", "g")
    assert list(found["estimate"].isna()) == [False, False, True]


def test_joint_subgroups_are_by_outcome():
    colon = load("colon")
    joint = sf.wlw("Surv(time, status) ~ lev5fu + age", colon, "etype", "id")
    found = joint.subgroups("lev5fu", "sex")
    alone = cox("lev5fu + age + cluster(id)", colon[colon["etype"] == 2]).fit()
    expected = alone.subgroups("lev5fu", "sex")[FIGURES]
    assert_allclose(found.loc[found["outcome"] == 2, FIGURES], expected, 1e-6)


def test_a_slope_needs_no_events_at_each_of_its_few_values():
    res = cox("ph_ecog + age", load("lung")).fit()  # no woman has a score of 3
    found = quiet(lambda: res.subgroups("ph_ecog", "sex", values=1))
    by_hand = cox("C(sex) + C(sex):ph_ecog + age", load("lung")).fit().effect_table()
    assert_allclose(found[FIGURES], by_hand.filter(like=":ph_ecog", axis=0)[FIGURES], 1e-6)


def test_a_contrast_on_an_infinite_coefficient_has_no_limits():
    data = simulated().assign(status=lambda d: d["status"] * (d["g"] != "c"))
    res = regardless(cox("g + z", data).fit)
    with pytest.warns(UserWarning, match="infinite"):
        assert list(res.contrast("g")["upper"].isna()) == [False, True]
