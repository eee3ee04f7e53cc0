"""Score tests of a Cox fit, and its concordance.

Added columns have the score u at the fit, the information `own`, and `cross` with the fit's
columns. Refitting takes cross inverse(H) times the fit's score out of u, which leaves it the
variance own - cross inverse(H) cross', or, if robust, that of the clusters' net scores.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....core._arrays import Array, quantile_groups
from ....core.cox._counting_process import CountingProcess
from ....core.cox._likelihood import PartialLikelihood
from ....core.fitting._significance import wald_test
from ....core.metrics._concordance import concordance as harrell
from ....core.risk_sets._risk_sets import risk_sets
from ....formula._messages import one_of, whole_number
from ....formula.design._terms import Term
from ....inference._hypotheses import HypothesisTest, table_of
from .._fit import CoxFit
from ._residuals import risk_score


def directions(term: Term, params: Array) -> Array:
    """The rows along which a term is checked: each plain column, or each fitted curve."""
    if term.over_time:  # the first basis function is the constant
        return np.eye(len(params))[[curve.columns.start for curve in term.curves]]
    if term.curves:
        return np.vstack(
            [
                curve.fitted_contrasts(params[None, curve.columns], len(params))
                for curve in term.curves
            ]
        )
    return np.eye(len(params))[term.columns]


def _score_variance(
    fit: CoxFit, own: Array, cross: Array, scores: tuple[Array, Array] | None
) -> Array:
    """The variance of added columns' score, given their information and that shared with the fit.

    With `scores`, the rows' score residuals for the fit and the added columns, it is robust.
    """
    slope = fit.estimate.bread @ cross.T
    if scores is None:
        return own - cross @ slope
    net = fit.clusters.sums(scores[1] - scores[0] @ slope)
    return net.T @ net


def ph_test(fit: CoxFit, transform: Any, robust: bool | None) -> pd.DataFrame:
    robust = fit.robust or fit.sample.sampling_weights if robust is None else robust
    like, params = fit.spec.data.likelihood, fit.estimate.params
    rows = {term.label: directions(term, params) for term in fit.terms if not term.over_time}
    if not rows:
        raise ValueError("No term has a constant effect to test. For tvc terms see term_tests().")
    emphasis = _time_scale(like, transform)
    emphasis = emphasis - np.average(emphasis, weights=like.step_weights)
    if np.ptp(emphasis) == 0:
        raise ValueError("transform is the same at every event time, so there is no trend to test.")
    tested = np.vstack(list(rows.values()))
    first, second = like(params, emphasis), like(params, emphasis**2)
    process = CountingProcess(like, params)
    scores = (process.scores(), process.scores(emphasis) @ tested.T) if robust else None
    own = tested @ second.information @ tested.T
    score, cov = tested @ first.score, _score_variance(fit, own, tested @ first.information, scores)
    edges = np.cumsum([0, *map(len, rows.values())])
    parts = [*zip(rows, map(slice, edges[:-1], edges[1:])), ("overall", slice(None))]
    return table_of(
        {label: wald_test(score[part], cov[part, part]) for label, part in parts}, ["term"]
    )


def _time_scale(like: PartialLikelihood, transform: Any) -> Array:
    """g(t) at each step. The Kaplan-Meier curve and the ranks count weights, as repeated rows."""
    times, weights = like.step_times, like.case_weights
    if not callable(transform):
        kind = one_of("transform", transform, ("km", "identity", "log", "rank"))
        if kind == "rank":
            running = np.r_[0, np.cumsum(weights)]
            ends = [running[like.time.searchsorted(times, k)] for k in ("left", "right")]  # type: ignore[call-overload]
            return np.mean(ends, axis=0)
        if kind == "km":
            slots, sets = risk_sets(like.time, like.status, like.entry, None, False)
            deaths = np.bincount(sets.failed_time_index, weights[sets.failed])
            curve = np.cumprod(1 - deaths / sets.total(weights))
            return 1 - np.r_[1, curve][np.searchsorted(slots.times, times)]
        transform = np.log if kind == "log" else np.asarray
    with np.errstate(all="ignore"):
        values = np.asarray(transform(like.time.copy()), float)
    if values.shape != like.time.shape or not np.isfinite(values[like.status]).all():
        raise ValueError(
            "transform must give a finite number at each event time; with an event at 0, use 'km'."
        )
    return values[np.searchsorted(like.time, times)]


def gof_test(fit: CoxFit, n_groups: int | None) -> HypothesisTest:
    like, params, score = fit.spec.data.likelihood, fit.estimate.params, risk_score(fit)
    if n_groups is None:  # May and Hosmer's rule, which keeps the expected counts large enough
        events = len(like.sets.failed) if fit.sample.sampling_weights else fit.weighted_events
        n_groups = int(np.clip(events // 40, 2, 10))
    count = whole_number("n_groups", n_groups, 2)
    group = quantile_groups(score, like.weights, count)
    added, p, width = np.arange(group.max()), len(params), like.covariates.shape[1]
    layout = replace(like.layout, source=np.r_[like.layout.source, width + added])
    wider = replace(
        like, layout=layout, covariates=np.column_stack([like.covariates, group[:, None] == added])
    )
    process = CountingProcess(wider, np.r_[params, 0.0 * added])
    at = wider(process.params)
    own, cross = at.information[p:, p:], at.information[p:, :p]
    scores = (
        tuple(np.hsplit(process.scores(), [p]))
        if fit.robust or fit.sample.sampling_weights
        else None
    )
    test = wald_test(at.score[p:], _score_variance(fit, own, cross, scores), 1e3 * at.magnitude[p:])  # type: ignore[arg-type]
    if test.df == 0:
        raise ValueError(
            "The model already fits each risk group exactly, so there is nothing to test. "
            "Raise n_groups."
        )
    counts = {"rows": 1.0, "observed": like.status, "expected": process.expected}
    table = pd.DataFrame(
        {name: np.bincount(group, like.case_weights * v) for name, v in counts.items()}
    )
    table.index = pd.RangeIndex(1, len(table) + 1, name="risk group")
    return HypothesisTest("each risk group has the events that the model expects", *test, table)


def concordance(fit: CoxFit) -> pd.Series:
    like = fit.spec.data.likelihood
    estimate, influence = harrell(like, fit.estimate.params)
    variance = np.sum(fit.clusters.sums(influence) ** 2)
    return pd.Series({"estimate": estimate, "se": np.sqrt(variance)}, name="concordance")
