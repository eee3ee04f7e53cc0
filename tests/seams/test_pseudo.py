"""Subjects, landmarks, weights and counts mean the same for pseudo-observations as elsewhere."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from complaints import complaint, load, pseudo, quiet
from numpy.testing import assert_allclose

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import ModelWarning, SubjectsWarning, WeightsWarning

TIMES = [0.6, 0.9]
ESTIMANDS = ["survival", "failure", "cuminc", "rmst", "conditional_mean", "time_lost"]
FUNCTIONS = [sf.pseudo_survival, sf.pseudo_rmst, sf.pseudo_cuminc, sf.pseudo_time_lost]


def cohort(n=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.arange(n), "x": rng.normal(size=n), "arm": np.arange(n) % 2})
    event_time = rng.exponential(np.exp(-0.4 * data["x"]))
    censoring_time = rng.exponential(3, n)
    data["start"] = 0.0
    data["stop"] = np.minimum(event_time, censoring_time)
    data["dead"] = (event_time < censoring_time).astype(int)
    data["cause"] = data["dead"] * rng.choice([1, 1, 2], n)
    data["count"] = rng.integers(1, 4, n)
    data["family"] = data["id"] // 3
    return data


def split(data, cuts=(0.2, 0.7)):
    for cut in cuts:
        spans = (data["start"] < cut) & (cut < data["stop"])
        before = data[spans].assign(stop=cut, dead=0, cause=0)
        data = pd.concat([data[~spans], before, data[spans].assign(start=cut)])
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


def repeated(data):
    copies = data.loc[data.index.repeat(data["count"])]
    ids = 10 * copies["id"] + copies.groupby(level=0).cumcount()
    return copies.assign(id=ids).reset_index(drop=True)


def entering_late(data):
    start = np.random.default_rng(1).uniform(-1.2, 1.2, len(data)).clip(0)
    return data.assign(start=start).query("start < stop")


def fit(data, estimand="failure", terms="arm + bs_pen(x)", times="start, stop", **options):
    status = "cause" if estimand in ("cuminc", "time_lost", "mean_count") else "dead"
    return pseudo(f"Surv({times}, {status}) ~ {terms}", data, estimand, TIMES, **options)


def counts(res):
    return [res.n_rows, res.n_subjects, res.n_events, res.n_clusters, res.time_at_risk]


def assert_same_answers(actual, expected, adjusted=True):
    questions = [lambda res: res.params, lambda res: res.bse, lambda res: res.term_tests()]
    if adjusted:
        questions.append(lambda res: res.adjusted("arm", ref=0).select_dtypes(float))
    for ask in questions:
        assert_allclose(ask(actual), ask(expected), rtol=1e-6, atol=1e-10)


DATA = cohort()
SPLIT = split(DATA)
RECURRENT = SPLIT.assign(cause=np.where(SPLIT["dead"], 2, (SPLIT["stop"] == 0.2) * SPLIT["arm"]))
RECURRENT.loc[(RECURRENT["stop"] == 0.7) & (RECURRENT["x"] > 0), "cause"] = 1
RECURRENT.loc[(RECURRENT["stop"] == 0.2) & (RECURRENT["id"] % 3 == 0), "cause"] = 1


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"given": 0.3, "groups": "family"},
        {"weights": "count", "weight_type": "frequency", "strata": "arm"},
        {"censoring": "~ x", "given": 0.2},
    ],
)
def test_splitting_follow_up_changes_no_number(estimand, options):
    whole = fit(DATA, estimand, times="stop", **options)
    joined = quiet(lambda: fit(SPLIT, estimand, subject="id", **options))
    assert_same_answers(joined, whole, adjusted=estimand != "conditional_mean")
    assert (joined.n_subjects, joined.n_events) == (whole.n_subjects, whole.n_events)
    assert_allclose(joined.time_at_risk, whole.time_at_risk)
    summary = str(joined.summary())
    assert "rows are joined" in summary and "delayed entry" not in summary


def test_split_rows_may_enter_late_and_may_come_as_arrays():
    late = entering_late(DATA)
    rows = split(late)
    endog = sf.Surv(rows["start"], rows["stop"], rows["dead"])
    joined = sf.PseudoGEE(endog, rows[["arm", "x"]], "failure", TIMES, subject=rows["id"]).fit()
    assert_same_answers(joined, fit(late, terms="arm + x"))


def test_cross_validation_of_joined_rows_scores_the_last_outcome():
    rows = SPLIT.sort_values(["id", "start"])
    joined = fit(rows, terms="arm + x", subject="id")
    expected = fit(DATA, terms="arm + x", subject="id").validate(folds=3, rng=1).table()
    for res in (joined, pickle.loads(pickle.dumps(joined))):
        assert_allclose(res.validate(folds=3, rng=1).table(), expected)
    pd.testing.assert_frame_equal(joined.model.data.frame, rows)


def test_a_covariate_that_changes_is_named_and_taken_at_the_landmark():
    rows = SPLIT.assign(x=SPLIT["x"] + (SPLIT["start"] > 0) * (SPLIT["id"] % 5))
    with pytest.warns(SubjectsWarning, match=r"x changes within subject \d"):
        res = fit(rows, subject="id")
    assert_same_answers(res, fit(DATA))
    at_landmark = quiet(lambda: fit(rows, subject="id", given=0.2))
    assert_same_answers(at_landmark, fit(DATA.assign(x=DATA["x"] + DATA["id"] % 5), given=0.2))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"start": 0.0}, {}, r"subject \d.* overlap"),
        ({"start": SPLIT["start"] * 1.0001}, {}, r"gap between the rows of subject \d"),
        ({"dead": SPLIT.groupby("id")["dead"].transform("max")}, {"given": 0.3}, "after the event"),
        ({"w": 0.5 + SPLIT["start"]}, {"weights": "w"}, "w changes within"),
        ({"family": SPLIT.index % 50}, {"groups": "family"}, "family changes within"),
    ],
)
def test_rows_that_cannot_be_joined_are_refused(change, options, words):
    with pytest.raises(ValueError, match=words):
        fit(SPLIT.assign(**change), subject="id", **options)


def test_a_subject_who_loses_a_row_to_a_missing_value_is_named():
    rows = SPLIT.assign(x=SPLIT["x"].mask((SPLIT["start"] == 0.7) & (SPLIT["id"] < 20)))
    complaint(lambda: fit(rows, subject="id"), r"Some rows of subject \d")


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_functions_join_rows_and_take_a_landmark(function):
    survivors = DATA.query("stop > 0.3")
    expected = function(survivors["stop"], survivors["dead"], TIMES)
    landmarked = function(DATA["stop"], DATA["dead"], TIMES, given=0.3, groups=DATA["family"])
    pd.testing.assert_frame_equal(landmarked, expected.reindex(DATA.index))
    joined = function(
        SPLIT["stop"], SPLIT["dead"], TIMES, entry=SPLIT["start"], subject=SPLIT["id"], given=0.3
    ).dropna()
    assert (SPLIT.loc[joined.index, "start"] == 0.2).all()
    assert_allclose(joined.set_axis(SPLIT.loc[joined.index, "id"]).sort_index(), expected)
    late = entering_late(DATA)
    with pytest.raises(ValueError, match="delayed entry"):
        function(late["stop"], late["dead"], TIMES, entry=late["start"], subject=late["id"])
    with pytest.raises(ValueError, match="overlap"):
        function(SPLIT["stop"], SPLIT["dead"], TIMES, subject=SPLIT["id"])


@pytest.mark.parametrize(
    "call",
    [
        partial(fit, DATA, weights="count"),
        partial(fit, entering_late(DATA), weights="count"),
        partial(fit, RECURRENT, "mean_count", subject="id", weights="count"),
        partial(sf.pseudo_rmst, DATA["stop"], DATA["dead"], TIMES, weights=DATA["count"]),
    ],
)
def test_whole_weights_of_no_declared_type_bring_one_warning(call):
    with pytest.warns(WeightsWarning, match="read as frequencies") as caught:
        call()
    assert len(caught) == 1
    quiet(lambda: call(weight_type="frequency"))


DESIGNS = [
    (DATA, "rmst", {"censoring": "~ x"}),
    (DATA, "failure", {"terms": "arm + bs_pen(np.exp(x), df='auto')"}),
    (SPLIT, "cuminc", {"groups": "family", "given": 0.1}),
    (split(entering_late(DATA)), "survival", {}),
    (RECURRENT, "mean_count", {}),
]


@pytest.mark.parametrize(("rows", "estimand", "options"), DESIGNS)
def test_frequencies_are_repeated_rows(rows, estimand, options):
    counted = fit(rows, estimand, subject="id", weights="count", weight_type="frequency", **options)
    copied = fit(repeated(rows), estimand, subject="id", **options)
    assert_same_answers(counted, copied)
    assert_allclose(counts(counted), counts(copied))


@pytest.mark.parametrize(("rows", "estimand", "options"), DESIGNS)
def test_nothing_depends_on_the_scale_of_sampling_weights(rows, estimand, options):
    sampled = partial(fit, estimand=estimand, subject="id", weight_type="sampling", **options)
    small = sampled(rows, weights=rows["count"] / 700)
    large = sampled(rows, weights=rows["count"] * 1000)
    assert_same_answers(small, large)
    assert counts(small) == counts(large) == counts(fit(rows, estimand, subject="id", **options))


@pytest.mark.parametrize(
    ("rows", "estimand"), [(split(entering_late(DATA)), "cuminc"), (RECURRENT, "mean_count")]
)
def test_the_counts_are_of_the_rows_from_the_landmark_on(rows, estimand):
    res = fit(rows, estimand, subject="id", groups="family", given=0.1)
    used = rows.query("stop > 0.1")
    n_subjects = used["id"].nunique()
    time_at_risk = (used["stop"] - used["start"].clip(0.1)).sum()
    n_events = (used["cause"] == 1).sum()
    expected = [len(used), n_subjects, n_events, used["family"].nunique(), time_at_risk]
    assert_allclose(counts(res), expected)
    summary = " ".join(str(res.summary()).split())
    assert f"Rows: {len(used)} " in summary
    assert f"Subjects: {n_subjects} " in summary
    res.remove_data()
    assert_allclose(counts(res), expected)


def test_an_adjusted_mean_count_counts_each_subject_once():
    res = fit(RECURRENT, "mean_count", "arm + x", subject="id", link="log")
    expected = [
        res.predict(DATA.assign(arm=arm)).groupby("time").mean().to_numpy() for arm in (0, 1)
    ]
    for data in (None, RECURRENT):
        table = res.adjusted("arm", data=data).sort_values(["value", "time"])
        assert_allclose(table["estimate"], np.concatenate(expected))


def test_the_summary_repeats_frequencies_in_the_events_by_the_last_time():
    res = fit(DATA, times="stop", weights="count", weight_type="frequency")
    early_events = DATA.query("dead == 1 and stop <= 0.9")["count"].sum()
    summary = " ".join(str(res.summary()).split())
    assert f"Events by 0.9: {early_events} " in summary
    assert f"Subjects: {DATA['count'].sum()} " in summary


def test_the_frame_holds_the_rows_that_subset_names():
    veteran = load("veteran")
    labels = veteran.index[veteran["prior"] == 0]
    model = sf.PseudoGEE.from_formula("Surv(time, status) ~ age", veteran, times=90, subset=labels)
    pd.testing.assert_frame_equal(model.data.frame, veteran.loc[labels])


def stationary(times, grid=False):
    veteran = load("veteran").assign(months=lambda data: data["time"] / 30)
    structure = None if grid is None else sm.cov_struct.Stationary(max_lag=1, grid=grid)
    return pseudo("Surv(months, status) ~ karno", veteran, "failure", times, cov_struct=structure)


def test_off_the_grid_a_stationary_covariance_measures_lags_in_time():
    res = quiet(lambda: stationary([1, 2, 8]))
    long = res.model
    structure = sm.cov_struct.Stationary(max_lag=1, grid=False)
    gee = sm.GEE(long.endog, long.exog, long.groups, long.time.astype(int), cov_struct=structure)
    assert_allclose(res.params, gee.fit(ctol=1e-10).params, 1e-6)


def test_lags_that_a_stationary_covariance_cannot_use_bring_a_warning():
    with pytest.warns(ModelWarning, match="independence.*grid=True"):
        far_apart = stationary([1, 4, 8])
    assert_allclose(far_apart.params, stationary([1, 4, 8], grid=None).params)
    with pytest.warns(ModelWarning, match="whole numbers.*grid=True"):
        fractional = stationary([0.5, 2, 8])
    assert_allclose(fractional.params, stationary([0.5, 2, 8], grid=True).params, 1e-6)


def test_predict_takes_the_offset_that_its_refusal_asks_for():
    veteran = load("veteran")
    offset = np.log(veteran["karno"].to_numpy() / 60)
    res = pseudo("Surv(time, status) ~ trt", veteran, "rmst", 200, link="log", offset=offset)
    new = pd.DataFrame({"trt": [1, 2]})
    complaint(lambda: res.predict(new), "offset=")
    intercept, slope = res.params
    expected = np.exp(intercept + slope * new["trt"]) * [0.5, 1.5]
    new_offset = np.log([0.5, 1.5])
    assert_allclose(res.predict(new, offset=new_offset), expected)
    assert_allclose(res.predict([[1, 1], [1, 2]], transform=False, offset=new_offset), expected)
    assert_allclose(res.predict(offset=offset + np.log(2)), 2 * res.fittedvalues)


@pytest.mark.parametrize("name", ["survival", "cuminc", "rmst", "time_lost", "quantile"])
def test_a_refused_prediction_says_why_and_what_to_use(name):
    with pytest.raises(NotImplementedError, match="no whole curve.*predict_estimand"):
        getattr(fit(DATA), f"predict_{name}")
