"""Sampling weights, delayed entry and mean counts against brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, quiet, regardless
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.genmod.cov_struct import Exchangeable
from support import competing, direct_curve, recurrent

import statsmodels_survflex as sf

AT, SEEDS, TIES = np.array([0.4, 0.8]), st.integers(0, 10**6), st.sampled_from([None, 5])
SINGLE = ["survival", "failure", "cuminc", "rmst", "time_lost", "conditional_mean"]
COUNT = {"estimand": "mean_count", "entry": "start", "subject": "id"}


def model(data, estimand="failure", terms="a", times=AT, **options):
    status = "event" if estimand in ("cuminc", "time_lost", "mean_count") else "event > 0"
    return sf.PseudoGEE.from_formula(
        f"Surv(time, {status}) ~ {terms}", data, estimand, times, **options
    )


def estimate(data, w, estimand, entry=None):
    one, some = data["event"] == 1, data["event"] > 0
    flags = {"cuminc": (one, some), "time_lost": (one, some), "mean_count": (one, some & ~one)}
    risk, lost = (
        direct_curve(data, w, AT, *flags.get(estimand, (some, some)), entry, area)
        for area in (0, 1)
    )
    if estimand == "conditional_mean":
        return AT - lost / risk
    return {"survival": 1 - risk, "rmst": AT - lost, "time_lost": lost}.get(estimand, risk)


def derivatives(function, w, owner):
    """The estimate plus the subjects' total weight times its derivative in each one's."""
    each, total = np.unique(owner), w[np.unique(owner, return_index=True)[1]].sum()
    slopes = [
        (function(w + 1e-5 * (owner == k)) - function(w - 1e-5 * (owner == k))) / 2e-5 for k in each
    ]
    return function(w) + total * np.array(slopes)


def followed(data):
    return data["time"].max() > AT[-1] and np.sum((data["event"] == 1) & (data["time"] < AT[0])) > 1


@given(SEEDS, TIES, st.sampled_from(SINGLE))
def test_sampling_weights_take_the_derivative(seed, ties, estimand):
    data = competing(25, seed, ties)
    assume(followed(data))
    wanted = derivatives(
        lambda w: estimate(data, w, estimand), data["ipw"].to_numpy(), np.arange(25)
    )
    found = regardless(lambda: model(data, estimand, weights="ipw"))
    assert_allclose(found.endog, wanted.ravel(), 1e-6, 1e-7)


@given(SEEDS, TIES, st.sampled_from(SINGLE), st.booleans())
def test_delayed_entry_is_a_weighted_sample_with_the_same_curve(seed, ties, estimand, weighted):
    whole = competing(45, seed, ties)
    data = whole[(whole["time"] > 0.1) & (whole["start"] < AT[-1])]
    data = data.assign(start=data["start"].clip(0.1), cut=data["time"].clip(upper=AT[-1]))
    assume(followed(data) and data["start"].max() > 0.1)
    start, cut = data[["start", "cut"]].T.to_numpy()
    own, w, free = data["ipw"].to_numpy() ** weighted, np.zeros(len(data)), 1.0
    for now in np.unique(cut):
        w += (cut == now) * own * free / own[(start < now) & (now <= cut)].sum()
        free = 1 - w.sum()
    assume(w.min() > 1e-9)
    w *= len(w)
    assert_allclose(estimate(data, w, estimand), estimate(data, own, estimand, "start"))
    options = {"entry": "start", "given": 0.1, "weights": "ipw" if weighted else None}
    found = regardless(lambda: model(whole, estimand, **options))
    wanted = derivatives(lambda w: estimate(data, w, estimand), w, np.arange(len(w)))
    assert_allclose(found.weights[::2], w)
    assert_allclose(found.endog, wanted.ravel(), 1e-6, 1e-7)


@given(SEEDS, TIES, st.sampled_from([None, "w", "ipw"]))
def test_the_mean_count_is_the_jackknife_over_subjects(seed, ties, weights):
    data = recurrent(14, seed, ties).sample(frac=1, random_state=seed)
    assume(followed(data))
    ids, w = data["id"].to_numpy(), data[weights].to_numpy(float) if weights else np.ones(len(data))

    def function(w):
        return estimate(data, w, "mean_count", "start")

    if weights == "ipw":
        wanted = derivatives(function, w, ids)
    else:
        n = w[data["start"] == 0].sum()
        wanted = np.array([n * function(w) - (n - 1) * function(w - (ids == k)) for k in range(14)])
    found = regardless(lambda: model(data, **COUNT, weights=weights)).pseudo_data
    assert_allclose(found.sort_values(["id", "time"])["pseudo"], wanted.ravel(), 1e-6, 1e-7)


def test_the_functions_take_sampling_weights_of_any_scale():
    data = competing(80)
    calls = {
        "survival": lambda **k: sf.pseudo_survival(data["time"], data["status"], AT, **k),
        "rmst": lambda **k: sf.pseudo_rmst(data["time"], data["status"], AT, **k),
        "cuminc": lambda **k: sf.pseudo_cuminc(data["time"], data["event"], AT, **k),
        "time_lost": lambda **k: sf.pseudo_time_lost(data["time"], data["event"], AT, **k),
    }
    for estimand, call in calls.items():
        found = call(weights=data["w"], weight_type="sampling", strata=data["a"])
        assert_allclose(found, call(weights=data["w"] / 7, strata=data["a"]), atol=1e-12)
        wanted = model(data, estimand, weights=data["w"] * 1e3 / 7, strata="a").endog
        assert_allclose(found.to_numpy().ravel(), wanted, atol=1e-12)
        complaint(
            lambda call=call: call(weights=data["ipw"], weight_type="frequency"), "fractional"
        )


def numbers(data, cov_type="robust", **options):
    res = model(data, terms="tvc(a) + bs_pen(x, df=3)", link="log", **options).fit(cov_type)
    res = pickle.loads(pickle.dumps(res))
    tables = [
        res.term_tests(),
        res.contrast("x", [0.5], 0),
        res.adjusted("a", 1, ref=0, scale="ratio"),
    ]
    tables += [res.adjusted("a"), res.predict_estimand({"a": 1, "x": 0})]
    found = np.concatenate([own.select_dtypes("number").to_numpy(float).ravel() for own in tables])
    assert np.isfinite(found).all() and str(res.summary())
    return found


DESIGNS = {
    "plain": (competing(150, 1), {}),
    "entry": (competing(150, 1), {"entry": "start", "given": 0.05}),
    "count": (recurrent(90, 1), COUNT),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("cov_type", ["robust", "stata", "jackknife"])
def test_frequencies_are_repeated_subjects_and_sampling_weights_have_no_scale(design, cov_type):
    data, options = DESIGNS[design]
    repeated = data.loc[data.index.repeat(data["w"])]
    repeated = repeated.assign(id=repeated["id"] * 10 + repeated.groupby(level=0).cumcount())
    found = quiet(lambda: numbers(data, cov_type, **options, weights="w", weight_type="frequency"))
    assert_allclose(found, numbers(repeated, cov_type, **options), 1e-4, 1e-9)
    options = options | {"groups": data["id"] // 2 if cov_type == "robust" else None}
    found = numbers(data, cov_type, **options, weights="w", weight_type="sampling")
    assert_allclose(found, numbers(data, cov_type, **options, weights=data["w"] / 7e4), 1e-6, 1e-9)


def test_in_a_saturated_model_with_strata_the_means_are_the_curves():
    for data, options in DESIGNS.values():
        options = {"estimand": "cuminc", "weights": "ipw"} | options
        res = model(data, terms="tvc(a)", strata="a", **options).fit()
        curves = sf.survfit("Surv(time, event) ~ a", data, **options).table(AT)
        assert_allclose(res.adjusted("a")["estimate"], curves["estimate"])
        assert_allclose(res.adjusted("a")["se"], curves["se"], 0.1 if "given" in options else 1e-6)


def test_entry_before_given_keeps_the_exact_jackknife():
    data = competing(90)
    late = model(
        data.assign(start=data["time"].clip(upper=0.2) * data["ipw"] / 4), entry="start", given=0.2
    )
    for other in (model(data[data["time"] > 0.2]), model(data, given=0.2)):
        assert_allclose(late.fit().bse, other.fit().bse)
    assert late.fit().adjusted("a", given=0.2).attrs["given"] == 0.2


def test_a_model_of_censoring_takes_sampling_weights():
    data = competing(400, 2)
    plain, ones = (model(data, censoring="~ z", **k) for k in ({}, {"weights": np.full(400, 0.5)}))
    assert_allclose(plain.endog, ones.endog, atol=1e-9)
    counted, sampled = (model(data, censoring="~ z", weights=data["w"] / k) for k in (1, 7))
    assert_allclose(counted.endog, sampled.endog, atol=0.01)  # Efron's rule parts tied copies


def test_early_entrants_who_carry_the_weights_are_named():
    pbc = load("pbc").eval("exit = age + time / 365.25")

    def fit(**options):
        return sf.PseudoGEE.from_formula(
            "Surv(age, exit, status == 2) ~ edema", pbc, times=60, **options
        )

    complaint(fit, "No one is at risk before time 26", "given=")
    complaint(lambda: fit(given=28), "early entrants", "given=")
    assert "weighted for delayed entry" in str(quiet(lambda: fit(given=45).fit()).summary())
    complaint(lambda: fit(given=60), "after given=60")
    alone = pd.concat(
        [
            competing(60).assign(start=lambda d: 0.01 + 0 * d["x"]).query("time > 0.01"),
            competing(9)[:1].assign(start=0, time=0.005),
        ]
    )
    complaint(lambda: model(alone, entry="start"), "just after time 0.005", "given=")


@pytest.mark.parametrize("options", [{}, {"groups": "id"}])
def test_several_rows_for_an_unnamed_subject_are_refused(options):
    with pytest.raises(ValueError, match="several rows.*Keep one row"):
        sf.PseudoGEE.from_formula(
            "Surv(start, stop, event) ~ age", load("heart"), times=100, **options
        )
    shuffled = load("heart").sample(frac=1, random_state=0)
    complaint(
        lambda: sf.PseudoGEE.from_formula(
            "Surv(start, stop, event) ~ age", shuffled, times=100, **options
        ),
        "several rows",
    )


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"start": 0.0}, {}, r"subject \d.* overlap"),
        ({"start": lambda d: d["start"] * 1.0001}, {}, r"gap between the rows of subject \d"),
        (
            {"event": lambda d: d["event"].replace(1, 2).where(d.index % 2 == 0, d["event"])},
            {},
            r"after the death.* subject \d",
        ),
        ({"a": lambda d: d.index % 2}, {}, r"a changes within subject \d"),
        ({"w": lambda d: 1 + d.index % 2}, {"weights": "w"}, r"w changes within subject \d"),
        (
            {"start": lambda d: d["start"].clip(1e-4 * (d["id"] == 3))},
            {},
            "starts late.* subject 3",
        ),
        ({}, {"censoring": "~ x"}, "no valid method"),
        ({}, {"subject": None}, "subject="),
        ({}, {"link": "cloglog"}, "for probabilities"),
        ({}, {"times": 99}, "past the last follow-up"),
        ({}, {"weights": "ipw", "cov_struct": Exchangeable()}, "independence"),
    ],
)
def test_what_a_mean_count_cannot_take_is_refused_with_the_reason(change, options, words):
    with pytest.raises(ValueError, match=words):
        model(recurrent().assign(**change), **COUNT | options)


def test_subgroups_count_subjects_and_their_events():
    data = recurrent(120, 3).assign(old=lambda d: d["x"] > 0)
    table = model(data, **COUNT, link="log").fit().subgroups("a", "old")
    assert table["n"].sum() == 120
    assert table["events"].sum() == np.sum((data["event"] == 1) & (data["time"] <= AT[-1]))


def test_a_group_with_no_one_at_risk_at_the_start_is_named():
    data = competing(600).assign(start=lambda d: 0.2 * d["a"]).query("start < time")
    complaint(lambda: model(data, entry="start"), "Where a is 1", "strata=")
    complaint(lambda: model(data, entry="start", strata="a"), "before time 0.2 in stratum 1")
    complaint(lambda: sf.survfit("Surv(start, time, status) ~ a", data), "0.2 in group 1", "given=")
    quiet(lambda: model(data, entry="start", given=0.2))


def test_an_average_counts_each_subject_once():
    data = recurrent(80)
    res = model(data, **COUNT, terms="a + x", link="log").fit()
    assert_allclose(res.adjusted("a", data=data)["estimate"], res.adjusted("a")["estimate"])
