"""A result that rests on an infinite coefficient says so, and the other results stand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, cox, load, pseudo, quiet, regardless
from numpy.testing import assert_allclose

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import InfiniteCoefficientWarning

FORMULA = "Surv(time, status) ~ ward + age"
UNCERTAINTY = ["se", "lower", "upper"]


def three_wards(empty):
    """lung, where no one dies among the 13 patients of the ward `empty`."""
    lung = load("lung").assign(id=lambda d: d.index)
    lung["ward"] = np.where(lung.index % 2, "north", "south")
    lung.loc[lung.index[lung["status"] == 0][::5], "ward"] = empty
    return lung


def with_causes(data):
    return data.assign(status=data["status"] * (1 + (data["id"] % 3 == 0)))


MODELS = {
    "cox": lambda data: cox(FORMULA, data),
    "robust": lambda data: cox(FORMULA, data, groups="id"),
    "weighted": lambda data: cox(FORMULA, data, np.full(len(data), 1e6 + 0.5), groups="id"),
    "fine-gray": lambda data: sf.FineGrayReg.from_formula(FORMULA, with_causes(data), 1).fit(),
    "cause-specific": lambda data: sf.cause_specific(FORMULA, with_causes(data)),
}
each_model = pytest.mark.parametrize("fit", MODELS.values(), ids=MODELS)
each_empty_ward = pytest.mark.parametrize("empty", ["west", "east"])  # east is the reference


def told(call, level):
    with pytest.warns(InfiniteCoefficientWarning, match=f"no events at the level '{level}'"):
        return call()


def predict(res, ward):
    method = getattr(res, "predict_cuminc", None) or res.predict_survival
    return method(pd.DataFrame({"ward": [ward], "age": 60}), 365)


@each_model
@each_empty_ward
def test_only_what_rests_on_the_empty_level_has_no_interval(fit, empty):
    res = regardless(lambda: fit(three_wards(empty)))
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    table = told(res.effect_table, empty)
    is_infinite = [(empty == "east" and "ward" in str(n)) or "west" in str(n) for n in table.index]
    for column in [*UNCERTAINTY, "pvalue"]:
        assert list(table[column].isna()) == is_infinite
    for read in (lambda: res.bse, lambda: res.pvalues, lambda: res.conf_int().iloc[:, 0]):
        assert list(told(read, empty).isna()) == is_infinite
    assert list(told(res.term_tests, empty)["pvalue"].isna()) == [True, False]
    assert f"'{empty}'" in str(regardless(res.summary))


@each_model
@each_empty_ward
def test_the_other_levels_are_as_if_the_empty_one_were_not_there(fit, empty):
    data = three_wards(empty)
    res = regardless(lambda: fit(data))
    # Fine and Gray's weights come from the censored rows, of which the empty ward has some.
    tolerance = 0.02 if fit is MODELS["fine-gray"] else 1e-4
    rest = regardless(lambda: fit(data[data["ward"] != empty]))
    for ask in (lambda r: r.contrast("ward", "south", "north"), lambda r: predict(r, "south")):
        assert_allclose(quiet(lambda: ask(res))[UNCERTAINTY], ask(rest)[UNCERTAINTY], tolerance)  # noqa: B023
    quiet(lambda: res.adjusted("ward", "south", ref="north", times=365))


@each_model
@each_empty_ward
def test_a_risk_in_the_empty_level_has_no_interval(fit, empty):
    res = regardless(lambda: fit(three_wards(empty)))
    for ask in (lambda: predict(res, empty), lambda: res.adjusted("ward", empty, times=365)):
        assert told(ask, empty)[UNCERTAINTY].isna().all(axis=None)


def test_the_only_coefficient_may_be_infinite():
    data = three_wards("west").replace({"ward": {"south": "north"}})
    res = told(lambda: cox("Surv(time, status) ~ ward", data, groups="id"), "west")
    table = told(lambda: res.adjusted("ward", times=365), "west")
    assert list(table["lower"].isna()) == [False, True]


def test_linear_hypotheses_are_tested_where_they_are_finite():
    data = three_wards("east")
    res = regardless(lambda: cox(FORMULA, data, groups="id"))
    rest = cox(FORMULA, data[data["ward"] != "east"], groups="id")
    for test in (res.t_test, res.wald_test, res.f_test):
        assert np.isnan(told(lambda: test("ward[T.south] = 0"), "east").pvalue)  # noqa: B023
    for test in (res.t_test, res.wald_test):
        assert_allclose(test("ward[T.south] = ward[T.north]").pvalue, rest.pvalues.iloc[0], 1e-3)
    both = told(lambda: res.t_test("ward[T.south] = 0, age = 0"), "east")
    assert list(np.isnan(both.conf_int()[:, 0])) == [True, False]
    told(res.cov_params, "east")
    quiet(lambda: res.cov_params(column="age"))


def test_the_ratio_of_two_empty_levels_is_unknown():
    data = three_wards("east")
    data.loc[data.index[data["ward"] == "east"][::2], "ward"] = "west"
    res = regardless(lambda: cox(FORMULA, data, groups="id"))
    assert np.isnan(regardless(lambda: res.pvalues)["ward[T.west]"])


def test_an_empty_reference_level_is_named():
    quiet(lambda: cox(FORMULA, three_wards("north")))
    complaint(lambda: cox(FORMULA, three_wards("east")), "^ward .*'east', which is the reference")


def test_an_empty_cell_of_an_interaction_is_named():
    data = load("lung")
    data["old"] = np.where(data["age"] > 70, "yes", "no")
    data["arm"] = np.where(data.index % 2, "a", "b")
    data.loc[(data["old"] == "yes") & (data["arm"] == "a"), "status"] = 0
    res = told(lambda: cox("Surv(time, status) ~ old * arm", data), "yes, a")
    assert list(told(lambda: res.contrast("arm"), "yes, a")["se"].isna()) == [False, True]


def test_a_joint_test_speaks_of_several_terms_in_the_plural():
    res = cox("Surv(time, status) ~ age + sex", load("lung"))
    complaint(lambda: res.joint_test(["age", "sex"]), "'age' and 'sex' have no nonlinear")


@each_model
@each_empty_ward
def test_a_difference_from_the_empty_level_has_no_interval(fit, empty):
    res = regardless(lambda: fit(three_wards(empty)))
    table = told(lambda: res.adjusted("ward", [empty, "south"], ref="north", times=365), empty)
    assert list(table["pvalue"].isna()) == [True, False]


EDGE_LINKS = [("survival", "cloglog"), ("survival", "logit"), ("failure", "log")]


@pytest.mark.parametrize(("estimand", "link"), EDGE_LINKS)
@each_empty_ward
def test_a_pseudo_regression_names_a_level_with_no_events(estimand, link, empty):
    data = three_wards(empty)
    complaint(lambda: pseudo(FORMULA, data, estimand, [200, 365], link=link), f"ward.*'{empty}'")
    quiet(lambda: pseudo(FORMULA, three_wards("north"), estimand, [200, 365], link=link))


@pytest.mark.parametrize(("estimand", "link"), EDGE_LINKS)
@each_empty_ward
def test_a_pseudo_regression_keeps_the_intervals_of_the_other_levels(estimand, link, empty):
    data = three_wards(empty)
    data.loc[data["ward"] == empty, "time"] = 900
    res = told(lambda: pseudo(FORMULA, data, estimand, [200, 365], link=link), empty)
    table = told(lambda: res.adjusted("ward", [empty, "south"], times=365), empty)
    assert list(table["se"].isna()) == [True, False]
    south = pd.DataFrame({"ward": ["south"], "age": 60})
    assert quiet(lambda: res.predict_estimand(south))["se"].between(0.01, 0.1).all()
