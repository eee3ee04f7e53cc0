"""Subgroups that overlap the model's own terms, that have few clusters, or that are pooled."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from complaints import load, quiet
from numpy.testing import assert_allclose

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import FewClustersWarning


def cox(formula, data, **options):
    return sf.PenalizedPHReg.from_formula(formula, data, **options).fit()


def deaths_by_stage():
    colon = load("colon").query("etype == 2").dropna(subset="nodes")
    stage = np.digitize(colon["nodes"], [2, 4, 8])
    return colon.assign(stage=stage, late=stage >= 2, clinic=colon["id"] % 40)


def by_hand(colon, by, stratified):
    """The hazard ratio in each level of `by`, with an effect or a baseline for each stage."""
    columns = pd.get_dummies(colon[by], dtype=float).mul(colon["lev5fu"], axis=0).to_numpy()
    n_levels = columns.shape[1]
    if not stratified:
        columns = np.c_[columns, pd.get_dummies(colon["stage"], drop_first=True, dtype=float)]
    strata = colon["stage"].to_numpy() if stratified else None
    model = sm.PHReg(colon["time"].to_numpy(), columns, colon["status"].to_numpy(), strata=strata)
    return np.exp(model.fit().params[:n_levels])


@pytest.mark.parametrize("arm", ["lev5fu", "C(lev5fu)"])
@pytest.mark.parametrize(
    ("term", "by"),
    [("C(stage)", "late"), ("strata(stage)", "late"), ("late", "stage"), ("I(late * 2)", "stage")],
)
def test_subgroups_may_merge_or_split_the_levels_of_a_term(arm, term, by):
    colon = deaths_by_stage()
    res = cox(f"Surv(time, status) ~ {arm} + {term}", colon)
    table = quiet(lambda: res.subgroups("lev5fu", by))
    assert_allclose(table["estimate"], by_hand(colon, by, "strata" in term), 1e-5)


def test_a_subgroup_of_two_clusters_is_named():
    colon = deaths_by_stage()
    colon["region"] = np.where(colon["clinic"] < 2, "islands", "mainland")
    res = cox("Surv(time, status) ~ lev5fu + age", colon, groups="clinic")
    quiet(lambda: res.subgroups("lev5fu", "sex"))
    with pytest.warns(FewClustersWarning) as caught:
        res.subgroups("lev5fu", "region")
    assert any(
        "region has under 10 clusters at the level 'islands'" in str(w.message) for w in caught
    )


@pytest.mark.parametrize(
    ("options", "n", "word"), [({"subject": "id"}, 87, "subjects"), ({"groups": "id"}, 143, "rows")]
)
def test_a_forest_calls_the_size_of_a_subgroup_by_its_name(options, n, word):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    res = cox("Surv(start, stop, event) ~ transplant + age", load("heart"), **options)
    table = res.subgroups("transplant", "surgery")
    assert (table["n"][0], table["events"][0]) == (n, 66)
    figure = res.plot_forest(table)
    assert f"events/{word}" in figure.axes[0].get_xlabel().replace("\n", " ")
    pyplot.close(figure)


def test_pooled_subgroups_are_the_pooled_fits_with_the_interaction():
    colon = deaths_by_stage()
    rng = np.random.default_rng(0)
    tables = [colon.assign(sex=colon["sex"] ^ (rng.random(len(colon)) < 0.1)) for _ in range(4)]
    pooled = sf.pool([cox("Surv(time, status) ~ lev5fu + age", table) for table in tables])
    table = quiet(lambda: pooled.subgroups("lev5fu", "sex"))

    crossed = sf.pool([cox("Surv(time, status) ~ lev5fu * sex + age", table) for table in tables])
    columns = ["estimate", "lower", "upper"]
    assert_allclose(table[columns], crossed.contrast("lev5fu")[columns], 1e-6)
    pvalue = crossed.term_tests().loc[("lev5fu:sex", "overall"), "pvalue"]
    assert_allclose(table["interaction_pvalue"], pvalue, 1e-6)
    assert table["n"][1] == round(np.mean([table["sex"].sum() for table in tables]))
