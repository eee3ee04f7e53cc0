"""Subjects, landmarks, weights and several outcomes mean in validation what they mean in a fit."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import statsmodels_survflex as sf
from statsmodels_survflex.storage._wrapper import unwrap, wrap
from statsmodels_survflex.warnings import DroppedRowsWarning, SubjectsWarning, WeightsWarning
from tests.complaints import complaint, load, quiet, regardless

HORIZON = 2500
PBC = load("pbc").assign(
    risk=lambda data: data["bili"] / (data["bili"] + 4),
    copies=lambda data: 1 + data["id"] % 3,
    centre=lambda data: data["id"] % 60,
)
COLON = load("colon").query("id <= 300").reset_index(drop=True)


def split(data, cuts=(1000, 2000, 3000, 4000)):
    """The follow-up cut into periods, which are stacked one after another."""
    periods = []
    for start, stop in zip([0, *cuts], [*cuts, np.inf]):
        rows = data[data["time"] > start]
        status = rows["status"].where(rows["time"] <= stop, 0)
        periods.append(rows.assign(start=start, stop=np.minimum(rows["time"], stop), status=status))
    return pd.concat(periods, ignore_index=True)


ROWS = split(PBC)


def cox(times, data, **options):
    return sf.PenalizedPHReg.from_formula(
        f"Surv({times}, status == 2) ~ age + bili", data, **options
    ).fit()


def cause_specific(times, data, **options):
    return sf.cause_specific(f"Surv({times}, status) ~ age + bili", data, **options)


def fine_gray(times, data, **options):
    formula = f"Surv({times}, status) ~ age + bili"
    return sf.FineGrayReg.from_formula(formula, data, cause=2, **options).fit()


def validate(results, data=None, **options):
    if hasattr(results, "margins"):
        options["cause"] = 2
    return results.validate(data, HORIZON, folds=3, **options)


def score_rows(rows, **options):
    return sf.validate_risks(
        "Surv(start, stop, status)", rows, "risk", HORIZON, cause=2, subject="id", **options
    )


def score_subjects(data, **options):
    return sf.validate_risks("Surv(time, status)", data, "risk", HORIZON, cause=2, **options)


def assert_same_scores(actual, expected):
    assert_allclose(actual.table(), expected.table(), rtol=1e-6)


def words(validation):
    return " ".join(str(validation.summary()).split())


# Subjects


@pytest.mark.parametrize("model", [cox, cause_specific, fine_gray])
@pytest.mark.parametrize(
    "options",
    [{}, {"given": 1200}, {"groups": "centre"}, {"weights": "copies", "weight_type": "frequency"}],
    ids=lambda options: "-".join(options),
)
def test_splitting_follow_up_changes_no_score(model, options):
    whole = model("time", PBC, **options)
    in_rows = model("start, stop", ROWS, subject="id", **options)
    assert_same_scores(quiet(lambda: validate(in_rows, ROWS)), validate(whole, PBC))
    assert_same_scores(quiet(lambda: validate(in_rows)), validate(whole))


def test_subjects_may_be_named_only_at_validation():
    in_rows = regardless(lambda: cox("start, stop", ROWS))
    whole = cox("time", PBC)
    by_array = validate(in_rows, ROWS, subject=ROWS["id"].to_numpy())
    assert_same_scores(by_array, validate(whole, PBC))
    assert_same_scores(validate(in_rows, subject="id"), validate(whole))


@pytest.mark.parametrize("data", [ROWS, None], ids=["new data", "cross-validation"])
def test_split_rows_with_no_subject_bring_a_message_that_points_to_subject(data):
    results = regardless(lambda: cox("start, stop", ROWS))
    complaint(lambda: validate(results, data), "subject=")
    complaint(lambda: validate(results, data, given=500), "subject=")


def test_only_a_subjects_first_row_needs_its_covariates():
    results = cox("start, stop", ROWS, subject="id")
    has_bili = (ROWS["start"] == 0) & (ROWS["id"] > 5)
    at_baseline = ROWS.assign(bili=ROWS["bili"].where(has_bili)).sample(frac=1, random_state=0)
    validation = quiet(lambda: validate(results, at_baseline))
    assert_same_scores(validation, validate(cox("time", PBC), PBC.query("id > 5")))
    assert "scored once" in words(validation)
    assert "missing value in that row: 5." in words(validation)


def test_cross_validation_keeps_the_outcomes_of_rows_that_the_fit_dropped():
    is_lost = (ROWS["start"] > 0) & (ROWS["id"] % 4 == 0)
    results = cox("start, stop", ROWS.assign(bili=ROWS["bili"].mask(is_lost)), subject="id")
    validation = quiet(lambda: validate(results))
    assert validation.n_events == np.sum(PBC["status"] == 2)
    assert validation.time_at_risk == PBC["time"].sum()


def test_after_a_landmark_a_subject_has_the_risk_of_the_row_then_in_force():
    rows = ROWS.assign(risk=ROWS["risk"].where(ROWS["start"] == 1000))
    assert_same_scores(score_rows(rows, given=1000), score_subjects(PBC, given=1000))


def test_follow_up_ends_at_the_first_event():
    later = ROWS.query("status == 2").assign(start=lambda d: d["stop"], stop=9000, status=0)
    validation = score_rows(pd.concat([ROWS, later], ignore_index=True))
    assert_same_scores(validation, score_subjects(PBC))
    assert validation.n_rows == len(ROWS)


def test_faults_in_a_subjects_rows_are_named():
    complaint(lambda: score_rows(ROWS.assign(start=0)), "overlap")
    complaint(lambda: score_subjects(pd.concat([PBC, PBC]), subject="id"), "overlap")
    with pytest.warns(SubjectsWarning, match="gap"):
        score_rows(ROWS.query("start != 1000"))
    with pytest.warns(DroppedRowsWarning, match="part of its follow-up"):
        score_rows(ROWS.assign(status=ROWS["status"].mask(ROWS["start"] == 4000)))


# Landmarks and weights


@pytest.mark.parametrize("model", [cox, cause_specific, fine_gray])
def test_the_landmark_of_a_fit_is_that_of_its_validation(model):
    results = model("time", PBC, given=1000)
    estimand, cause = ("failure", None) if model is cox else ("cuminc", 2)
    risks = regardless(
        lambda: results.predict_estimand(PBC, estimand=estimand, cause=cause, times=HORIZON)
    )
    outcome = "Surv(time, (status == 2) * 2)" if model is cox else "Surv(time, status)"
    survivors = PBC["time"] > 1000
    expected = sf.validate_risks(
        outcome, PBC, risks["estimate"].to_numpy(), HORIZON, cause=2, subset=survivors
    )
    assert_same_scores(validate(results, PBC), expected)
    assert validate(results).n_subjects == survivors.sum()


def test_whole_weights_of_no_declared_type_bring_a_warning_that_says_how_they_are_read():
    with pytest.warns(WeightsWarning, match="read as frequencies"):
        score_subjects(PBC, weights="copies")
    with pytest.warns(WeightsWarning, match="read as sampling weights"):
        score_subjects(PBC, weights="copies", groups="centre")
    with pytest.warns(WeightsWarning, match="read as frequencies"):
        validate(cox("time", PBC), PBC, weights="copies")
    quiet(lambda: score_subjects(PBC, weights=PBC["copies"] / 2))


@pytest.mark.parametrize("groups", [None, "centre"])
@pytest.mark.parametrize("kind", ["frequency", "sampling"])
def test_the_weights_of_a_fit_are_read_as_the_fit_read_them(kind, groups):
    results = cox("time", PBC, weights="copies", weight_type=kind, groups=groups)
    expected = validate(results, PBC, weights="copies", weight_type=kind)
    for options in ({}, {"weights": "copies"}):
        validation = quiet(lambda options=options: validate(results, PBC, **options))
        assert_same_scores(validation, expected)
        assert validation.n_subjects == results.n_subjects
    assert_same_scores(validate(results, weights="copies"), validate(results))


# Counts


def counts(results):
    names = ["n_rows", "n_subjects", "n_events", "n_clusters", "time_at_risk"]
    return [getattr(results, name) for name in names]


def test_the_counts_repeat_frequencies_and_run_from_the_landmark():
    validation = score_rows(ROWS, weights="copies", weight_type="frequency", given=1500)
    scored = PBC.query("time > 1500")
    n_rows = ROWS.query("stop > 1500")["copies"].sum()
    n_subjects = scored["copies"].sum()
    n_events = scored.query("status == 2")["copies"].sum()
    time_at_risk = scored["copies"] @ (scored["time"] - 1500)
    assert counts(validation) == [n_rows, n_subjects, n_events, None, time_at_risk]
    assert f"Rows: {n_rows:,}" in words(validation)
    assert f"Subjects: {n_subjects}" in words(validation)


def test_an_older_file_gives_the_counts_that_it_can():
    def without_counts(validation):
        return wrap(sf.ValidationResults, replace(unwrap(validation), stored_counts=None))

    validation = score_subjects(PBC, groups="centre")
    assert counts(without_counts(validation)) == [418, 418, 161, 60, PBC["time"].sum()]
    assert without_counts(score_subjects(PBC, given=1000)).time_at_risk is None


# Several outcomes

FORMULA = "Surv(time, status) ~ age + lev5fu"


@pytest.fixture(scope="module")
def joint():
    return sf.wlw(FORMULA, COLON, "etype", subject="id")


@pytest.mark.parametrize("data", [COLON, None], ids=["new data", "cross-validation"])
def test_each_outcome_is_scored_as_its_own_fit_would_be(joint, data):
    validation = quiet(lambda: joint.validate(data, [500, 1500], folds=3))
    assert validation.table().index.names == ["outcome", "metric", "time"]
    for outcome, rows in COLON.groupby("etype"):
        alone = sf.PenalizedPHReg.from_formula(FORMULA, rows).fit()
        expected = alone.validate(None if data is None else rows, [500, 1500], folds=3)
        assert_same_scores(validation[outcome], expected)
        assert_allclose(validation.table().loc[outcome], expected.table(), rtol=1e-6)
        assert validation.n_events[outcome] == rows["status"].sum()
        assert validation.time_at_risk[outcome] == rows["time"].sum()
    assert (validation.n_rows, validation.n_subjects) == (600, 300)


def test_the_validation_of_several_outcomes_is_tabulated_drawn_and_saved(joint):
    validation = joint.validate(COLON, [500, 1500])
    for method in ("calibration", "calibration_curve", "net_benefit"):
        table = getattr(validation, method)()
        assert table.columns[0] == "outcome"
        second = table.query("outcome == 2").drop(columns="outcome").reset_index(drop=True)
        assert_frame_equal(second, getattr(validation[2], method)())
    for plot in (validation.plot_calibration, validation.plot_decision_curve):
        figure = plot(labels={("outcome", 2): "Death"})
        assert [axes.get_title() for axes in figure.axes] == ["outcome = 1"] * 2 + ["Death"] * 2
        pyplot.close(figure)
    summary = str(validation.summary())
    assert "Outcome 2" in summary
    assert max(map(len, summary.splitlines())) <= 80
    assert str(pickle.loads(pickle.dumps(validation)).summary()) == summary
    with pytest.raises(KeyError, match="no outcome 3"):
        validation[3]


def test_an_array_beside_a_long_table_is_cut_with_its_rows(joint):
    weighted = COLON.assign(weight=0.5 + COLON["age"] / 50).set_index("id", drop=False)
    by_array = joint.validate(weighted, 1500, weights=weighted["weight"].to_numpy())
    assert_same_scores(by_array, joint.validate(weighted, 1500, weights="weight"))


def test_the_histogram_of_an_outcomes_risks_is_weighted(joint):
    validation = joint.validate(COLON, 1500, weights=0.5 + (COLON["age"] / 50) ** 4)
    together, alone = validation.plot_calibration(), validation[2].plot_calibration()
    heights = [figure.axes[-1].patches[-1].get_data().values for figure in (together, alone)]
    pyplot.close(together)
    pyplot.close(alone)
    assert_allclose(*heights, atol=1e-3)


def test_outcomes_that_share_a_response_need_the_column_that_tells_them_apart(joint):
    deaths = COLON.query("etype == 2").drop(columns="etype")
    complaint(lambda: joint.validate(deaths, 1500), "same response", "outcome=")


def test_outcomes_with_responses_of_their_own_are_scored_on_a_wide_table():
    fits = {
        name: sf.PenalizedPHReg.from_formula(f"Surv(time, {event}) ~ bili", PBC).fit()
        for name, event in {"death": "status == 2", "either": "status > 0"}.items()
    }
    validation = sf.WLWResults(fits, groups="id").validate(PBC, HORIZON)
    for name, fit in fits.items():
        assert_same_scores(validation[name], fit.validate(PBC, HORIZON))


def test_cross_validation_runs_when_joblib_is_set_to_multiprocessing():
    joblib = pytest.importorskip("joblib")
    results = cox("time", PBC)
    with joblib.parallel_config(backend="multiprocessing"):
        in_parallel = validate(results, n_jobs=2)
    assert_same_scores(in_parallel, validate(results))
