"""Averages over a population, against R's values, each row's own curve and finite differences."""

import numpy as np
import pytest
from complaints import complaint, load, quiet
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import cox, simulated

import statsmodels_survflex as sf


@pytest.mark.parametrize(
    ("options", "estimate", "se"),
    [
        ({}, 0.3346914699, 0.065479577448),
        ({"ref": 0}, -0.21084362111, 0.081693490209),
        ({"ref": 0, "estimand": "failure", "scale": "ratio"}, 1.4639381764, 0.21595566692),
        ({"ref": 0, "estimand": "rmst"}, -81.6939582247, 32.3804807672),
    ],
)
def test_standardised_risks_agree_with_r(bmt, options, estimate, se):
    res = cox("fab + age + disease", bmt, "Surv(tdfs, dfs)").fit(cov_type="robust")
    found = res.adjusted("fab", 1, times=530, **options)
    assert_allclose(found[["estimate", "se"]].iloc[0], [estimate, se], 1e-4)


@settings(max_examples=15)
@given(
    st.integers(0, 999), st.sampled_from(["z", "bs_pen(x) + I(4 * z)", "z + strata(s)", "tvc(w)"])
)
def test_the_average_is_that_of_each_row_alone(seed, terms):
    data = simulated(150, seed, ties=20).assign(arm=lambda d: 1 * (d["off"] > 0))
    res = cox(f"arm + {terms}", data).fit(bias_aware=False)
    treated = data.assign(arm=1)
    alone = [treated.iloc[k : k + 10] for k in range(0, len(data), 10)]  # too few to share nodes
    curves = [res.predict_survival(rows, 0.6, given=0.1)["survival"] for rows in alone]
    found = res.adjusted("arm", 1, times=0.6, given=0.1)["estimate"]
    assert_allclose(found, np.concatenate(curves).mean(), 1e-10)
    means = np.vstack([res.predict_rmst(rows, 0.6)[["estimate", "se"]] for rows in alone])
    assert_allclose(res.predict_rmst(treated, 0.6)[["estimate", "se"]], means, 1e-9, 1e-12)
    found = res.adjusted("arm", 1, times=0.6, estimand="rmst")["estimate"]
    assert_allclose(found, means[:, 0].mean(), 1e-10)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_a_robust_error_is_the_derivative_in_each_clusters_weight(estimand):
    data = simulated(90, ties=10).assign(arm=lambda d: 1 * (d["off"] > 0), id=np.arange(90) % 31)

    def found(weights):
        terms, y = "arm * z + strata(s) + cluster(id)", "Surv(start, time, status)"
        res = cox(terms, data, y, weights=weights).fit()
        return res.adjusted("arm", 1, times=0.8, ref=0, estimand=estimand, given=0.2).iloc[0]

    step, centre = 1e-6, found(data["ipw"])
    moved = [found(data["ipw"] * (1 + step * (data["id"] == k)))["estimate"] for k in range(31)]
    assert_allclose(centre["se"], np.linalg.norm(moved - centre["estimate"]) / step, 1e-4)


def test_a_ratio_has_log_limits_no_value_at_zero_risk_and_says_what_is_fixed(bmt):
    res = cox("fab + age", bmt, "Surv(tdfs, dfs)").fit()
    ask = {"times": [0.5, 530], "ref": 0, "estimand": "failure", "scale": "ratio"}
    found = quiet(lambda: res.adjusted("fab", 1, **ask))
    assert found.iloc[0][["estimate", "se", "lower", "upper"]].isna().all()
    assert_allclose(found["lower"][1] * found["upper"][1], found["estimate"][1] ** 2)
    fixed = res.adjusted("fab", 1, covariates="fixed", **ask)
    assert (found.attrs["covariates"], fixed.attrs["covariates"]) == ("sampled", "fixed")
    assert fixed["se"][1] < found["se"][1]


def test_fixed_covariates_give_adjusted_survival(bmt):
    res = cox("fab + age", bmt, "Surv(tdfs, dfs)").fit()
    found = res.adjusted("fab", times=[100, 530], ref=0, covariates="fixed")
    assert_allclose(found, res.adjusted_survival("fab", times=[100, 530], ref=0))


def test_a_product_moves_with_its_variable_only_in_the_formula():
    lung = load("lung").assign(product=lambda d: d["sex"] * d["age"])
    written, column = cox("sex * age", lung).fit(), cox("sex + age + product", lung).fit()
    by_hand = [
        column.predict_survival(lung.assign(sex=k, product=k * lung["age"]), 365)["survival"].mean()
        for k in (1, 2)
    ]
    assert_allclose(written.adjusted("sex", [1, 2], times=365)["estimate"], by_hand)
    assert by_hand[1] > by_hand[0]
    with pytest.warns(UserWarning, match="product.*formula"):
        assert column.adjusted("sex", 2, times=365, ref=1)["estimate"][0] < 0
    complaint(lambda: column.contrast("sex"), "product", "formula")


def test_spells_are_not_taken_for_subjects_in_silence():
    res = cox("age + transplant", load("heart"), "Surv(start, stop, event)").fit()
    complaint(lambda: res.adjusted("transplant", times=100), "data=")
    shuffled = load("heart").sample(frac=1, random_state=0)
    for terms in ("age", "age + cluster(id)"):
        res = cox(f"transplant + {terms}", shuffled, "Surv(start, stop, event)").fit()
        complaint(lambda res=res: res.adjusted("transplant", times=100), "data=")
    pbc = load("pbc").assign(exit=lambda d: d["age"] + d["time"] / 365.25)
    res = cox("edema + albumin", pbc, "Surv(age, exit, death)").fit()
    quiet(lambda: res.adjusted("edema", 1, times=65, given=45))


def test_a_linear_regression_on_pseudo_observations_averages_to_its_coefficient(bmt):
    res = sf.PseudoGEE.from_formula("Surv(tdfs, dfs) ~ fab + age", bmt, "failure", 530).fit()
    found = res.adjusted("fab", 1, ref=0, estimand="survival").iloc[0]
    assert_allclose([-found["estimate"], found["se"]], [res.params["fab"], res.bse["fab"]])
    res = sf.PseudoGEE.from_formula(
        "Surv(tdfs, dfs) ~ fab + age", bmt, "failure", 530, "logit"
    ).fit()
    expected = res.predict_estimand(bmt.assign(fab=1))["estimate"].mean()
    assert_allclose(res.adjusted("fab", 1)["estimate"], expected)
    complaint(lambda: res.adjusted("fab", times=100), "times", "530")
    complaint(lambda: res.adjusted("fab", estimand="rmst"), "'failure'")
