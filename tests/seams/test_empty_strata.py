"""A stratum or a level with no events gives no confident number in silence."""

import numpy as np
import pytest
from complaints import complaint, cox, load, pseudo, quiet

import statsmodels_survflex as sf

STRATIFIED = "Surv(time, status) ~ age + strata(ward)"


def three_wards():
    """lung, where no one dies among the 13 patients of the west ward."""
    lung = load("lung")
    lung["ward"] = np.where(lung.index % 2, "north", "south")
    lung.loc[lung.index[lung["status"] == 0][::5], "ward"] = "west"
    return lung


def fine_gray(formula, data):
    return sf.FineGrayReg.from_formula(formula, data).fit()


@pytest.mark.parametrize("fit", [cox, fine_gray, sf.cause_specific])
def test_a_prediction_in_a_stratum_with_no_events_names_it(fit):
    res = fit(STRATIFIED, three_wards())
    quiet(lambda: res.predict_estimand({"age": 60, "ward": "north"}, times=365))
    quiet(lambda: res.adjusted("age", 60, times=365))  # the ward is a small part of the average
    for call in (
        lambda: res.predict_estimand({"age": 60, "ward": "west"}, times=365),
        lambda: res.adjusted("ward", ref="north", times=365),
    ):
        complaint(call, "stratum 'west' has no events")


def test_only_the_causes_that_are_counted_need_events():
    res = sf.cause_specific("Surv(time, status) ~ age + strata(edema)", load("pbc"))
    patient = {"age": 50, "edema": 1.0}  # no one like this had a transplant, which is cause 1
    complaint(lambda: res.predict_cuminc(patient, 1500, cause=1), "has no events")
    quiet(lambda: res.predict_cuminc(patient, 1500, cause=2))
    quiet(lambda: res.predict_survival(patient, 1500))


@pytest.mark.parametrize("estimand", ["failure", "rmst"])
def test_the_identity_link_names_a_level_with_no_events(estimand):
    complaint(lambda: pseudo("Surv(time, status) ~ ward", three_wards(), estimand, 365), "'west'")


def test_the_jackknife_blames_an_empty_reference_level_and_not_collinearity():
    lung = three_wards().replace({"ward": {"west": "east"}})
    lung["clinic"] = lung.index % 20

    def fit():
        return cox("Surv(time, status) ~ ward", lung, groups="clinic", cov_type="jackknife")

    complaint(fit, "jackknife' needs finite estimates", "no events")
