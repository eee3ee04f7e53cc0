"""Observed against predicted risk: in groups, as a slope or a curve, and as net benefit.

The slope and the curve regress pseudo-observations on x = cloglog(risk), with the cloglog link.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array, quantile_groups, weighted_quantiles
from ...core._layout import Layout
from ...core.fitting._estimating import Equations
from ...core.fitting._solver import Problem
from ...core.nonparametric._infinitesimal_jackknife import infinitesimal_jackknife
from ...core.nonparametric._jackknife import jackknife
from ...core.nonparametric._product_limit import ProductLimit
from ...core.risk_sets._times import count_up_to
from ...estimation._corrections import with_allowance
from ...estimation._estimating_equations import flag_saturated, solve_independent
from ...estimation._solution import found_terms
from ...formula._messages import held_warnings, listing, warn, whole_number
from ...formula.design._builder import build_design
from ...formula.parsing._from_arrays import from_arrays
from ...formula.sample._reading import read_sample
from ...formula.tables._columns import finite_numbers
from ...formula.tables._table import Table
from ...inference._fit import Fit
from ...inference._intervals import confidence_interval
from ...inference._links import MeanLink
from ...inference._quantity import Quantity
from ...inference._scales import LinearPredictor, Probability
from ._scored_risks import ScoredRisks

_LINK = MeanLink("cloglog", False)


def _linked(risk: Array) -> Array:
    return _LINK(risk.clip(1e-6, 1 - 1e-12))


def _regression(scored: ScoredRisks, j: int, columns: Array, penalties: tuple = ()) -> tuple:
    """The solution, and its estimate with the sandwich's meat. The first column is constant."""
    method: Any = (
        infinitesimal_jackknife if scored.sampling and scored.weights is not None else jackknife
    )
    found = method(scored.time, scored.status, scored.weights, scored.times[[j]], False)
    size, weights = columns.shape[1], 1.0 if scored.weights is None else scored.weights
    layout, start, clusters = Layout(np.arange(size)), np.zeros(size), scored.clusters()
    equations = Equations(layout, columns, np.ones((1, size)), found.pseudo, _LINK, 0.0, weights)
    spread, start[0] = (
        float(np.sum(found.pseudo.var() * weights * columns[:, 0])),
        _LINK(found.estimate)[0],
    )
    problem = Problem(
        equations, penalties, ("risk",) * size, spread, spread / len(columns), 1000, 1e-7
    )
    # From a flat line, a few cases with a risk of 0 can lead to a false minimum.
    ideal = np.linalg.lstsq(columns.T @ columns, columns.T @ _linked(scored.risks[j]), None)[0]
    _, solution, initial = solve_independent(problem, equations, clusters, start, ideal, "reml")
    scores = clusters.sums(equations.scores(solution.params))
    solution = flag_saturated(solution, initial)
    return solution, replace(solution.estimate(scores.T @ scores), arbitrary_scale=True)


def slope(scored: ScoredRisks, j: int) -> tuple[float, float]:
    """With its standard error."""
    x, fault = _linked(scored.risks[j]), "all are predicted the same risk"
    if np.ptp(x) > 1e-9:
        solution, found = _regression(scored, j, np.column_stack([x**0, x - np.median(x)]))
        if solution.converged:
            return found.params[1], np.sqrt(found.sandwich(found.meat)[1, 1])
        fault = "it runs to infinity, as when the risks separate the outcomes"
    warn(f"There is no calibration slope at time {scored.times[j]:g}: {fault}.")
    return np.nan, np.nan


def curve(scored: ScoredRisks, j: int, alpha: float) -> pd.DataFrame:
    """Over the middle 98% of the risks, with 3 df; a straight line if they take few values."""
    x, distinct = _linked(scored.risks[j]), len(np.unique(scored.risks[j]))
    if distinct < 2:
        raise ValueError("All are predicted the same risk, so there is no calibration curve.")
    flexible = {"risk": 3} if distinct > 10 and scored.each[j].cases.sum() > 10 else None
    roles = {"status": scored.status > 0, "weights": scored.weights}
    formula = from_arrays(scored.time, pd.DataFrame({"risk": x}), flexible, None, **roles)
    design, values = build_design(formula, read_sample(formula), scored.times[[j]])
    columns = design.covariates(values, np.arange(len(x)))
    centre = np.r_[0, np.average(columns, 0, scored.weights)[1:]]
    penalties = tuple(own.penalty for own in design.curves)
    solution, found = _regression(scored, j, columns - centre, penalties)
    if not solution.converged:
        raise ValueError(
            f"The calibration curve at time {scored.times[j]:g} does not converge, as when the "
            "risks separate the outcomes. Use calibration(), in groups."
        )
    sizes = {"nobs": len(x), "df_model": 0.0, "df_resid": 0.0, "converged": True}
    fit = Fit(
        estimate=found,
        cov=found.sandwich(found.meat),
        cov_type="robust",
        terms=found_terms(design, solution),
        names=design.names,
        references=(),
        **sizes,  # type: ignore[arg-type]
    )
    low, high = weighted_quantiles(scored.risks[j], scored.weights, np.array([0.01, 0.99]))
    at = np.linspace(low, high, 100)
    with held_warnings():  # the ends may be beyond the range by a rounding error
        rows = design.read(Table.of({"risk": _linked(at)})) - centre
    fit = with_allowance(fit, True, check=False)
    eta = Quantity.linear(rows, fit.estimate.params)
    interval = confidence_interval(eta, fit, alpha, LinearPredictor(_LINK))
    return pd.DataFrame({"time": scored.times[j], "predicted": at, **interval.columns()})


def curve_if_any(scored: ScoredRisks, j: int, alpha: float, smooth: bool) -> pd.DataFrame | None:
    """For a figure, whose groups stand without it."""
    try:
        return curve(scored, j, alpha) if smooth else None
    except ValueError as error:
        warn(str(error))
        return None


def _incidence(scored: ScoredRisks, rows: Array) -> ProductLimit:
    status, weights = scored.status[rows], None if scored.weights is None else scored.weights[rows]
    return ProductLimit(scored.time[rows], status == 1, status > 0, None, weights)


def groups(scored: ScoredRisks, j: int, count: Any, alpha: float) -> pd.DataFrame:
    """By default ten groups, or fewer, so that each has about ten cases."""
    risk, at, found = scored.risks[j], scored.times[[j]], []
    weights = scored.each[j].weights
    counts = np.ones(len(risk)) if scored.sampling else weights
    count = int(np.clip(counts @ scored.each[j].cases // 10, 2, 10)) if count is None else count
    values, group = np.unique(risk, return_inverse=True)
    if len(values) > whole_number("n_groups", count, 1):
        group = quantile_groups(risk, scored.weights, count)
    for rows in (np.flatnonzero(group == k) for k in range(group.max() + 1)):
        own = _incidence(scored, rows)
        loads = own.mass_coefficients(at, False)
        pulls = scored.clusters(rows).sums(own.influence(loads))
        observed = np.r_[np.minimum(own.mass @ loads, 1), np.linalg.norm(pulls)]
        observed[own.is_past_follow_up(at).repeat(2)] = np.nan
        found.append([counts[rows].sum(), np.average(risk[rows], weights=weights[rows]), *observed])
    n, predicted, estimate, se = np.transpose(found)
    if np.isnan(estimate).any():
        short = np.flatnonzero(np.isnan(estimate))
        warn(
            f"No one in risk group {listing(short + 1)} is followed to time {at[0]:g}, so the "
            "observed risk there is NaN. Choose an earlier horizon, or fewer groups."
        )
    observed_risk = Quantity.with_standard_error(estimate, se)
    interval = confidence_interval(observed_risk, None, alpha, Probability())
    keys = {
        "time": at[0],
        "group": np.arange(len(n)) + 1,
        "n": n.astype(int),
        "predicted": predicted,
    }
    return pd.DataFrame(keys | interval.columns())


def net_benefit(scored: ScoredRisks, j: int, thresholds: Any) -> pd.DataFrame:
    """Vickers's: true less weighted false positives, from the incidence in those treated."""
    risk, at, weights = scored.risks[j], scored.times[[j]], scored.each[j].weights
    if thresholds is None:
        top = max(
            weighted_quantiles(risk, scored.weights, np.array([0.98]))[0],
            scored.each[j].observed[0],
        )
        thresholds = np.linspace(0, min(1.05 * top, 0.95), 61)[1:]
    cuts = finite_numbers(np.atleast_1d(thresholds), "thresholds")
    if not len(cuts) or cuts.min() < 0 or cuts.max() >= 1:
        raise ValueError("thresholds must be risks from 0 up to, but not, 1.")

    def treating(rows: Array, cut: Any) -> Any:
        if not len(rows):
            return 0.0
        own = _incidence(scored, rows)
        observed = (
            np.nan if own.is_past_follow_up(at)[0] else own.curve[count_up_to(own.times, at)[0]]
        )
        return weights[rows].sum() / weights.sum() * (observed - (1 - observed) * cut / (1 - cut))

    table = {"time": at[0], "threshold": cuts}
    table["model"] = [treating(np.flatnonzero(risk >= cut), cut) for cut in cuts]
    return pd.DataFrame(table | {"all": treating(np.arange(len(risk)), cuts), "none": 0.0})
