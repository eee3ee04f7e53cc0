"""Pseudo-observations against a brute-force jackknife."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import statsmodels_survflex as sf


def estimates(time, event, tau):
    """Survival, incidence of cause 1, restricted mean and time lost, one event time at a time."""
    survival, incidence, lived, lost = np.array([1, 0, tau, 0], np.longdouble)
    for now in np.unique(time[(event > 0) & (time <= tau)]):
        at_risk = np.sum(time >= now)
        any_cause, cause = (
            survival * np.sum((time == now) & own) / at_risk for own in (event > 0, event == 1)
        )
        survival, incidence = survival - any_cause, incidence + cause
        lived, lost = lived - any_cause * (tau - now), lost + cause * (tau - now)
    conditional = (lived - tau * survival) / (1 - survival) if survival < 1 else np.nan
    return np.array([survival, incidence, lived, lost, conditional])


def brute_force(time, event, tau, rows):
    n, whole = len(time), estimates(time, event, tau)
    return np.array(
        [
            n * whole - (n - 1) * estimates(np.delete(time, i), np.delete(event, i), tau)
            for i in rows
        ],
        float,
    )


def ours(time, event, tau, **options):
    return np.hstack(
        [
            sf.pseudo_survival(time, event > 0, tau, **options),
            sf.pseudo_cuminc(time, event, tau, **options),
            sf.pseudo_rmst(time, event > 0, tau, **options),
            sf.pseudo_time_lost(time, event, tau, **options),
        ]
    )


ROW = st.tuples(st.integers(0, 6), st.integers(0, 2), st.integers(1, 3), st.integers(0, 1))


@given(
    st.lists(ROW, min_size=1, max_size=14),
    st.sampled_from([0, 1, 2.5, 4, 6, 9]),
    st.booleans(),
    st.booleans(),
)
@example(
    [(1, 1, 1, 0), (2, 0, 1, 0), (4, 1, 1, 0)], 9, False, False
)  # a risk set of one, who fails
@example([(1, 1, 1, 0), (2, 1, 1, 0), (4, 0, 1, 0)], 4, False, False)  # and who is censored
@example([(1, 1, 1, 0), (4, 2, 1, 0), (4, 0, 1, 0)], 4, False, False)
@example([(1, 0, 2, 0), (4, 1, 3, 0)], 9, True, False)
def test_the_jackknife_is_exact(rows, tau, weighted, stratified):
    time, event, weights, strata = np.array(rows).T
    weights, strata = weights if weighted else 0 * time + 1, strata * stratified
    assume((event == 1).any())
    want = np.empty((len(time), 5))
    for own in (strata == level for level in set(strata)):
        assume(tau <= time[own].max() or event[own][time[own] == time[own].max()].all())
        want[own] = brute_force(
            time[own].repeat(weights[own]),
            event[own].repeat(weights[own]),
            tau,
            np.cumsum(weights[own]) - 1,
        )
    options = {"weights": weights if weighted else None, "strata": strata if stratified else None}
    assert_allclose(ours(time, event, tau, **options), want[:, :4], atol=1e-9, rtol=0)
    if np.isfinite(want).all():
        assert_allclose(
            sf.pseudo_rmst(time, event > 0, tau, conditional=True, **options),
            want[:, 4:],
            atol=1e-9,
            rtol=0,
        )


def test_many_rows_keep_their_digits():
    rng = np.random.default_rng(0)
    time, event = rng.exponential(size=30000).round(2), rng.integers(0, 3, 30000)
    rows = np.argsort(time)[[5, 8191, 8192, 20000, 29000]]
    assert_allclose(
        ours(time, event, 1.5)[rows], brute_force(time, event, 1.5, rows)[:, :4], atol=1e-9, rtol=0
    )


def test_without_censoring_they_are_the_outcomes():
    time = np.random.default_rng(0).exponential(size=10**5)
    assert_allclose(
        sf.pseudo_survival(time, np.ones(10**5), [2, 0.5]), time[:, None] > [2, 0.5], atol=1e-9
    )


def test_the_table_keeps_the_index_and_the_order_of_times(bmt):
    data = bmt.set_axis(bmt.index // 2).astype({"tdfs": "Float64"})
    data.iloc[3, 0] = pd.NA
    got = sf.pseudo_survival(data["tdfs"], data["dfs"], [530, 50], failure=True)
    assert (
        got.index.equals(data.index)
        and got.columns.tolist() == [530, 50]
        and got.iloc[3].isna().all()
    )
    assert_allclose(
        got.dropna(),
        1 - sf.pseudo_survival(*bmt.drop(3)[["tdfs", "dfs"]].to_numpy().T, [530, 50]),
        atol=1e-14,
    )


def test_times_that_differ_by_rounding_are_tied():
    status = [1, 0, 1, 1, 0]
    assert_allclose(
        sf.pseudo_survival([0.1, 0.3, 0.1 + 0.2, 0.5, 1], status, [0.3, 0.5]),
        sf.pseudo_survival([1, 3, 3, 5, 10], status, [3, 5]),
    )


@pytest.mark.parametrize("labels", [[0, 1, 3], ["none", "relapse", "death"], [9, 0, 1]])
@pytest.mark.parametrize("wrap", [pd.Series, pd.Categorical])
def test_only_the_censoring_code_is_censoring(bmt, labels, wrap):
    event = wrap(np.array(labels)[bmt["event"]])
    got = sf.pseudo_cuminc(bmt["tdfs"], event, 400, cause=labels[2], censored=labels[0])
    assert_allclose(got, sf.pseudo_cuminc(bmt["tdfs"], bmt["event"], 400, cause=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": 3}, "cause=3 never occurs"),
        ({"censored": "none"}, "censored='none' is not among"),
        ({"times": 3000}, "last follow-up, 2640"),
        ({"times": 2300, "strata": "disease"}, "stratum 1, 2081"),
        ({"times": -1}, "times is negative"),
        ({"weights": np.full(137, 0.5), "weight_type": "frequency"}, "whole numbers"),
        ({"entry": np.zeros(137)}, "biased"),
    ],
)
def test_bad_requests_are_named(bmt, options, message):
    options = {"times": 100} | {k: bmt[v] if k == "strata" else v for k, v in options.items()}
    with pytest.raises(ValueError, match=message):
        sf.pseudo_cuminc(bmt["tdfs"], bmt["event"], **options)
