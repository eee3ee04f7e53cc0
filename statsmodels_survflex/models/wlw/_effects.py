"""A term's effect in each outcome, found by name, and the effects pooled over the outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.fitting._estimate import Estimate
from ...formula._messages import listing
from ...formula.design._terms import Term, find_term
from ...formula.tables._columns import finite_numbers
from ...inference._hypotheses import at_fixed_df
from ...inference._intervals import confidence_interval, pvalues
from ...inference._quantity import Quantity
from ...inference._scales import effect_scale
from ...inference._spec import ROWS_REMOVED
from ...postestimation._term_effects import (
    curve_contrasts,
    curve_table,
    default_points,
    read_points,
    stacked,
)
from . import _across_outcomes
from ._fit import JointFit


def _components(fit: JointFit, part: Term) -> list[str]:
    return [c.level for c in part.curves] or [fit.keys[j][1] for j in part.columns]


def comparable(fit: JointFit, term: Term) -> bool:
    parts = fit.parts[term.label].values()
    return len({(*_components(fit, part), part.meaning) for part in parts}) == 1


def runaway(fit: JointFit, term: Term) -> list:
    """The outcomes in which a coefficient of the term is infinite. Its robust error is tiny."""
    return list(dict.fromkeys(fit.keys[j][0] for j in fit.infinite if j in term.columns))


def find(fit: JointFit, name: str, least: int = 1) -> tuple[Term, list, list[str]]:
    """The term, its outcomes, and the components meant: all, or the one column named."""
    owner = {fit.keys[j][1]: term for term in fit.terms if not term.curves for j in term.columns}
    term = owner.get(name) or find_term(fit.terms, name)
    parts = fit.parts[term.label]
    if len(parts) < least:
        raise ValueError(
            f"{term.label} is in outcome {listing(parts)} only; comparing needs two outcomes."
        )
    if not comparable(fit, term):
        raise ValueError(
            f"{term.label} has different levels, contrasts or scaling in different outcomes, "
            "so its effects are not comparable. Merge the levels that an outcome lacks, "
            "compute a scaled column first, and write the term the same way for each."
        )
    if runaway(fit, term):
        raise ValueError(
            f"{term.label} runs to infinity in outcome {listing(runaway(fit, term))}, so it "
            "cannot be pooled or compared. Leave that outcome out, or merge the empty level."
        )
    first = next(iter(parts.values()))
    return term, list(parts), [name] if name in owner else _components(fit, first)


def _columns(fit: JointFit, outcomes: list, names: list[str]) -> Array:
    return np.eye(len(fit.keys))[[[fit.keys.index((k, name)) for name in names] for k in outcomes]]


def shapes(fit: JointFit, name: str, least: int) -> tuple[Term, list, list[str], Array, Estimate]:
    """An effect in few enough components to compare, and the estimate to compare it on."""
    term, outcomes, names = find(fit, name, least)
    if not term.curves:
        return term, outcomes, names, _columns(fit, outcomes, names), fit.estimate
    estimate = at_fixed_df(fit, term)
    levels = ([curve for curve in term.curves if curve.level == level] for level in names)
    found = [_across_outcomes.leading_shapes(estimate, curves) for curves in levels]
    effect, spared = (np.concatenate(part, axis=1) for part in zip(*found))
    return term, outcomes, names, effect, estimate.without_penalty_on(spared)


def _merged(
    fit: JointFit, name: str, weights: Any, at: Any, ref: Any
) -> tuple[Term, Any, list[tuple[Any, Array]]]:
    """The points, and for each level the contrasts of the common or the weighted effect."""
    term, outcomes, names = find(fit, name)
    given = None if weights is None else by_outcome(fit, weights, outcomes, "weights")

    def merge(effect: Array) -> Array:
        return (
            _across_outcomes.pooled(effect, fit.cov)
            if given is None
            else np.tensordot(given, effect, 1)
        )

    if not term.curves:
        return term, names, [(None, merge(_columns(fit, outcomes, names)))]
    at = default_points(term.curves, shared=True) if at is None else read_points(term, at, "at")
    merged = []
    for level in names:
        curves = [fit.centred(term, curve) for curve in term.curves if curve.level == level]
        effect = np.array(curve_contrasts(term, curves, at, ref, len(fit.cov)))
        merged.append((replace(curves[0], outcome=None), merge(effect)))
    return term, at, merged


def by_outcome(fit: JointFit, values: Any, outcomes: list, name: str) -> Array:
    if isinstance(values, Mapping | pd.Series):
        values = dict(values)
        if not values.keys() >= set(outcomes) or not values.keys() <= fit.margins.keys():
            raise ValueError(
                f"{name} must have the keys {listing(outcomes, 20)}; got {listing(values)}."
            )
        values = [values[outcome] for outcome in outcomes]
    if np.shape(values) != (len(outcomes),):
        raise ValueError(
            f"{name} must have one number for each of the outcomes {listing(outcomes, 20)}."
        )
    return finite_numbers(values, name)


def merged_table(
    fit: JointFit, name: str, weights: Any, at: Any, ref: Any, alpha: float, exp: bool
) -> pd.DataFrame:
    term, at, merged = _merged(fit, name, weights, at, ref)
    if term.curves:
        tables = [curve_table(fit, at, rows, alpha, exp) for _, rows in merged]
        return stacked(tables, [curve for curve, _ in merged])
    effect = Quantity.linear(merged[0][1], fit.estimate.params)
    table = confidence_interval(effect, fit, alpha, effect_scale(exp)).columns("effect") | {
        "pvalue": pvalues(effect, fit)
    }
    return pd.DataFrame(table, pd.Index(at, name="name"))


def influence(fit: JointFit, term: str, at: Any, ref: Any) -> pd.DataFrame:
    if fit.subjects is None:
        raise ValueError(ROWS_REMOVED)
    curves = find(fit, term)[0].curves
    if curves and at is None:
        at = np.quantile(default_points(curves, shared=True), [0.1, 0.3, 0.5, 0.7, 0.9])
    _, at, merged = _merged(fit, term, None, at, ref)
    ids, scores = fit.subjects
    pulls = np.hstack(scores) @ (fit.estimate.bread @ np.vstack([rows for _, rows in merged]).T)
    columns = (
        at if len(merged) == 1 else pd.MultiIndex.from_product([[c.level for c, _ in merged], at])
    )
    return pd.DataFrame(pulls, pd.Index(ids, name="subject"), columns)
