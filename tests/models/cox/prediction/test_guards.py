"""Ordinary mistakes, and numbers that the data cannot support, draw a complaint."""

import numpy as np
import pandas as pd
from complaints import complaint, cox, load, quiet, regardless
from numpy.testing import assert_allclose


def test_the_error_of_a_clustered_curve_ignores_the_scale_of_whole_weights():
    lung = load("lung").assign(id=lambda d: d.index)
    weights = np.where(lung.index % 4 == 0, 20, 5)
    errors = [
        cox("Surv(time, status) ~ sex + cluster(id)", lung, weights * scale)
        .predict_survival(pd.DataFrame({"sex": [1]}), 365)["se"]
        .iloc[0]
        for scale in (1, 10, 0.37)
    ]
    assert_allclose(errors, errors[0], 1e-6)
    # By refitting in R: 0.05316 from the infinitesimal jackknife, 0.05439 leaving one out.
    assert_allclose(errors[0], 0.0538, 0.04)


def test_the_error_of_a_cumulative_hazard_allows_for_clusters_in_the_baseline():
    res = regardless(lambda: cox("Surv(tstart, tstop, status) ~ treat + cluster(id)", load("cgd")))
    row = regardless(lambda: res.predict_survival(pd.DataFrame({"treat": [0]}), 300)).iloc[0]
    assert_allclose(row["cumhaz"], 0.87673517, 1e-6)
    # By refitting in R: 0.16215 from the infinitesimal jackknife, 0.16443 leaving one patient out.
    assert_allclose(row["se"] / row["survival"], 0.1633, 0.03)


def on_the_age_scale():
    pbc = load("pbc")
    return pbc.assign(exit=pbc["age"] + pbc["time"] / 365.25)[["age", "exit", "death", "bili"]]


def test_survival_to_an_age_before_any_entry_points_to_given():
    new = pd.DataFrame({"bili": [1.0]})
    quiet(lambda: cox("Surv(time, death) ~ bili", load("pbc")).predict_survival(new, 10))
    res = quiet(lambda: cox("Surv(age, exit, death) ~ bili", on_the_age_scale()))
    quiet(lambda: res.predict_survival(new, 60, given=50))
    complaint(lambda: res.predict_survival(new, 20), "given")  # the youngest enters at 26


def test_a_median_age_that_rests_on_one_early_entrant_points_to_given():
    # A child who dies alone in the risk set moves the median of 419 subjects from 55.7 to 12.2.
    data, new = on_the_age_scale(), pd.DataFrame({"bili": [1.0]})
    data.loc[len(data)] = [12.0, 12.2, 1, 1.0]

    def median(**options):
        return cox("Surv(age, exit, death) ~ bili", data).predict_quantile(new, **options)

    assert quiet(lambda: median(given=40))["estimate"].iloc[0] > 50
    complaint(median, "given")


def test_survival_from_recurrent_events_comes_with_a_warning():
    # With several events for each subject, exp(-cumhaz) is not the chance of having none.
    heart, cgd = load("heart"), load("cgd")
    one_event = "Surv(start, stop, event) ~ age + transplant + cluster(id)"
    quiet(lambda: cox(one_event, heart).predict_survival(heart[:1], 300))
    recurrent = "Surv(tstart, tstop, status) ~ treat + cluster(id)"
    complaint(
        lambda: cox(recurrent, cgd).predict_survival(cgd[:1], 300),
        "(?i)recurr|repeated|several events|more than one event",
    )


def test_recurrences_are_told_from_centres_with_or_without_groups():
    heart, cgd = load("heart").assign(centre=lambda d: d["id"] % 35), load("cgd")
    res = cox("Surv(start, stop, event) ~ age + cluster(centre)", heart)
    quiet(lambda: res.predict_rmst(heart[:1], 300))
    res = cox("Surv(tstart, tstop, status) ~ treat", cgd)
    for call in (res.predict_rmst, lambda rows, q: res.predict_quantile(rows, 0.1)):
        complaint(lambda call=call: call(cgd[:1], 300), "recurrent")
