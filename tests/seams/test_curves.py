"""Curves read subjects, clusters and weights as the models do, and count under true names."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, outcome, quiet, regardless
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import statsmodels_survflex as sf
from statsmodels_survflex.storage._wrapper import unwrap, wrap
from statsmodels_survflex.warnings import FewClustersWarning, FewEventsWarning, WeightsWarning

ESTIMANDS = ["survival", "failure", "cumhaz", "cuminc", "mean_count"]
COUNTS = ["n_rows", "n_subjects", "n_events", "n_clusters", "time_at_risk"]
TIMES = [0.8, 1.2]
BY_TRANSPLANT = "Surv(start, stop, event) ~ transplant"


def cohort(n=120, seed=0):
    """Return two rows for each subject, with tied times and two causes."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(
        {
            "id": np.arange(n),
            "arm": np.resize(["east", "north", "west"], n),
            "centre": np.arange(n) % 40,
            "copies": rng.integers(1, 4, n),
            "weight": rng.uniform(0.5, 3, n),
            "stop": np.round(0.2 + rng.exponential(size=n), 1),
            "event": rng.choice(3, n, p=[0.3, 0.5, 0.2]),
        }
    )
    people.loc[people["stop"] > 2, "event"] = 0
    rows = [people.assign(start=0.0, stop=0.1, event=0), people.assign(start=0.1)]
    return pd.concat(rows).sort_values(["id", "start"], ignore_index=True)


DATA = cohort()


def fit(data, estimand, **options):
    status = "event" if estimand in ("cuminc", "mean_count") else "event == 1"
    options = {"subject": "id"} | options
    return sf.survfit(f"Surv(start, stop, {status}) ~ arm", data, estimand, **options)


def counts(res):
    return [getattr(res, name) for name in COUNTS]


def column(res, heading):
    """Return a column of counts from the summary's table, or None if it has no such heading."""
    lines = [line.split() for line in res.summary().as_text().splitlines()]
    start = next(i for i, words in enumerate(lines) if "Events" in words and "high" in words)
    if heading not in lines[start]:
        return None
    body = lines[start + 1 : start + 1 + len(unwrap(res).levels)]
    return [int(words[lines[start].index(heading)]) for words in body]


def assert_same_answers(first, second):
    assert_frame_equal(first.table(), second.table())
    assert_frame_equal(first.compare(TIMES), second.compare(TIMES))
    assert_frame_equal(first.test().table, second.test().table)
    assert_allclose(first.test().statistic, second.test().statistic)
    if first.estimand != "cumhaz":
        assert_frame_equal(first.rmst(1), second.rmst(1))
    assert counts(first) == pytest.approx(counts(second))
    for heading in ("Rows", "Subjects", "Events"):
        assert column(first, heading) == column(second, heading)


def repeated(data):
    rows = data.loc[data.index.repeat(data["copies"])]
    return rows.assign(id=rows["id"] * 10 + rows.groupby(level=0).cumcount().to_numpy())


# Subjects, clusters and weights


@pytest.mark.parametrize("options", [{}, {"groups": "centre"}, {"given": 0.3}], ids=str)
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_frequencies_are_repeated_rows(estimand, options):
    counted = fit(DATA, estimand, weights="copies", weight_type="frequency", **options)
    assert_same_answers(counted, fit(repeated(DATA), estimand, **options))


def test_frequencies_are_repeated_rows_where_only_the_clusters_are_named():
    data = DATA.assign(family=DATA["id"])
    options = {"subject": None, "groups": "family"}
    counted = fit(data, "cuminc", weights="copies", weight_type="frequency", **options)
    assert_same_answers(counted, fit(repeated(data), "cuminc", **options))


def test_many_groups_with_frequencies_are_not_taken_for_a_measurement():
    data = pd.DataFrame({"site": np.arange(75) % 25, "time": np.arange(1, 76), "copies": 20})
    formula = "Surv(time, time > 0) ~ site"
    assert sf.survfit(formula, data, weights="copies", weight_type="frequency").n_rows == 1500


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_nothing_depends_on_the_scale_of_sampling_weights(estimand, factor):
    options = {"weights": "weight", "weight_type": "sampling"}
    scaled = fit(DATA.assign(weight=DATA["weight"] * factor), estimand, **options)
    assert_same_answers(scaled, fit(DATA, estimand, **options))
    assert counts(scaled)[:4] == [240, 120, DATA["event"].eq(1).sum(), 120]
    assert column(scaled, "Subjects") == [40, 40, 40]


@pytest.mark.parametrize("options", [{}, {"subject": None, "groups": "centre"}], ids=str)
@pytest.mark.parametrize("estimand", ["survival", "cumhaz", "cuminc"])
def test_nothing_depends_on_the_order_of_rows(estimand, options):
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_same_answers(fit(DATA, estimand, **options), fit(shuffled, estimand, **options))


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_whole_weights_of_no_declared_type_say_how_they_were_read(estimand):
    with pytest.warns(WeightsWarning, match="read as frequencies"):
        fit(DATA, estimand, weights="copies")
    with pytest.warns(WeightsWarning, match="read as sampling weights"):
        fit(DATA, estimand, weights="copies", groups="centre")
    quiet(lambda: fit(DATA, estimand, weights="copies", weight_type="frequency"))
    quiet(lambda: fit(DATA, estimand, weights="weight"))


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_overlapping_rows_of_a_subject_are_refused(estimand):
    with pytest.raises(ValueError, match="subject 0, 1.* overlap"):
        fit(DATA.assign(start=0.0), estimand)


@pytest.mark.parametrize("estimand", ESTIMANDS[:4])
def test_a_subject_at_risk_in_two_strata_at_once_is_a_cluster(estimand):
    eyes = DATA[DATA["start"] > 0].assign(eye=lambda d: d["id"] % 2, id=lambda d: d["id"] // 2)
    by_subject = fit(eyes, estimand, strata="eye")
    by_cluster = fit(eyes, estimand, strata="eye", subject=None, groups="id")
    assert_frame_equal(by_subject.compare(TIMES), by_cluster.compare(TIMES))
    assert_allclose(by_subject.test().statistic, by_cluster.test().statistic)
    assert by_subject.n_subjects == by_subject.n_clusters == 60


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_the_subject_is_the_default_cluster(estimand):
    by_default = fit(DATA, estimand, weights="weight")
    assert_same_answers(by_default, fit(DATA, estimand, weights="weight", groups="id"))


def test_naming_the_subjects_keeps_greenwoods_variance_and_the_log_rank_test():
    people = DATA[DATA["start"] > 0]
    res = fit(DATA, "survival")
    east = people[people["arm"] == "east"]
    expected = SurvfuncRight(east["stop"], east["event"] == 1)
    assert_allclose(res.table().query("group == 'east'")["se"], expected.surv_prob_se)
    statistic, _ = survdiff(people["stop"], people["event"] == 1, people["arm"])
    assert_allclose(res.test().statistic, statistic)


# Counts


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_the_counts_run_from_the_landmark_and_outlive_saving(estimand):
    res = fit(DATA, estimand, groups="centre", given=0.3)
    res.remove_data()
    later = DATA[DATA["stop"] > 0.3]
    expected = [
        len(later),
        later["id"].nunique(),
        later["event"].eq(1).sum(),
        later["centre"].nunique(),
        (later["stop"] - 0.3).sum(),
    ]
    assert counts(pickle.loads(pickle.dumps(res))) == pytest.approx(expected)


def test_a_landmark_alone_leaves_the_subjects_known():
    lung = load("lung")
    later = lung[lung["time"] > 180]
    res = sf.survfit("Surv(time, status) ~ sex", lung, given=180)
    n = len(later)
    assert counts(res) == [n, n, later["status"].sum(), None, (later["time"] - 180).sum()]


def test_a_subject_who_changes_group_counts_in_both():
    res = quiet(lambda: sf.survfit(BY_TRANSPLANT, load("heart"), subject="id"))
    assert column(res, "Subjects") == [103, 69]
    assert counts(res)[:4] == [172, 103, 75, None]
    assert "counts in each" in res.summary().as_text()


@pytest.mark.parametrize("groups", [None, "id", "centre"])
def test_rows_and_clusters_are_not_called_subjects(groups):
    heart = load("heart").assign(centre=lambda d: d["id"] % 40)
    res = sf.survfit("Surv(start, stop, event) ~ 1", heart, groups=groups)
    assert res.n_subjects is None
    assert res.n_clusters == {None: None, "id": 103, "centre": 40}[groups]
    assert column(res, "Rows") == [172]
    assert "Subjects" not in res.summary().as_text()


@pytest.mark.parametrize(
    ("estimand", "groups", "n_subjects", "by_group"),
    [
        ("survival", None, 120, None),
        ("survival", "centre", None, None),
        ("cuminc", None, 120, [40, 40, 40]),
        ("mean_count", "centre", 120, [40, 40, 40]),
    ],
)
def test_an_older_fit_counts_the_subjects_that_it_can(estimand, groups, n_subjects, by_group):
    fit_without_codes = replace(unwrap(fit(DATA, estimand, groups=groups)), subjects=None)
    older = wrap(sf.SurvfitResults, fit_without_codes)
    assert older.n_subjects == n_subjects
    assert column(older, "Subjects") == by_group


# Groups that cannot give a standard error


@pytest.mark.parametrize("ref", ["north", "west"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_a_comparison_names_a_group_with_no_events(estimand, scale, ref):
    ordinary = fit(DATA, estimand)
    spared = fit(DATA.assign(event=DATA["event"].mask(DATA["arm"] == "west", 0)), estimand)
    for when in [{"times": [0, 1]}, {}] + [{"tau": 1}] * (estimand != "cumhaz"):
        quiet(lambda when=when: ordinary.compare(ref=ref, scale=scale, **when))
        with pytest.warns(FewEventsWarning, match="Group 'west' has no event"):
            spared.compare(ref=ref, scale=scale, **when)


def test_every_group_with_no_events_is_named():
    spared = fit(DATA.assign(event=DATA["event"].where(DATA["arm"] == "north", 0)), "survival")
    complaint(lambda: spared.compare(1), "'east'", "'west'")


@pytest.mark.parametrize("n_subjects", [1, 2])
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_a_comparison_names_a_group_of_one_or_two_subjects(estimand, n_subjects):
    early = DATA.query("event == 1 and stop <= 0.4")["id"][:n_subjects]
    data = DATA.assign(arm=DATA["arm"].mask(DATA["id"].isin(early), "south"))
    res = regardless(lambda: fit(data, estimand))
    complaint(lambda: res.compare(0.2), "Group 'south' has only one or two subjects")


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_a_group_of_two_clusters_is_named_by_the_fit_the_comparison_and_the_test(estimand):
    data = DATA.assign(centre=DATA["centre"].mask(DATA["arm"] == "west", DATA["id"] % 2))
    with pytest.warns(FewClustersWarning, match="curve of 'west'"):
        res = fit(data, estimand, groups="centre")
    for ask in (lambda: res.compare(1), lambda: res.compare(1, scale="ratio"), res.test):
        with pytest.warns(FewClustersWarning, match="'west' has only one or two clusters"):
            ask()


def test_a_comparison_names_a_group_in_which_all_have_had_the_event():
    res = sf.survfit("Surv(time, status) ~ trt", load("veteran"))
    assert not outcome(res.compare)[1]
    complaint(lambda: res.compare(600), "no one left event-free")
