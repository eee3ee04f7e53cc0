"""The residuals of a Cox fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ....core._arrays import Array, scale_rows
from ....core.cox._counting_process import CountingProcess
from ....core.cox._working_residuals import projected_residuals, recursive_residuals
from ....formula._messages import one_of, rows
from ....formula.tables._columns import finite_numbers
from .._fit import CoxFit
from ._pseudo_residuals import pseudo_residuals

KINDS = ["martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "dfbeta"]
KINDS += ["projected", "recursive", "pseudo"]
_MOST_SECOND_ORDER = 30


def residuals(fit: CoxFit, kind: str, order_by: Any, times: Any) -> Any:
    kind, cox, estimate = one_of("kind", kind, KINDS), fit.spec.data, fit.estimate
    if order_by is not None and kind != "recursive":
        raise ValueError("order_by is for kind='recursive' only.")
    if times is not None and kind != "pseudo":
        raise ValueError("times is for kind='pseudo' only.")
    process = cox.process(estimate.params)
    like = cox.likelihood
    index = fit.spec.sample.table.index
    columns: Any = fit.names
    if kind == "pseudo":
        columns, _, values = pseudo_residuals(fit, times)
        values = values.T
    elif kind in ("schoenfeld", "scaled_schoenfeld"):
        position = cox.order[like.sets.failed]
        order = np.argsort(position)
        values, index = process.schoenfeld()[order], index[position[order]]
        if kind == "scaled_schoenfeld":
            values = values @ (fit.weighted_events * estimate.bread) + estimate.params
    else:
        values = cox.in_caller_order(_by_row(fit, process, kind, order_by))
    if not fit.labelled:
        return values
    if values.ndim == 1:
        return pd.Series(values, index, name=kind, copy=False)
    return pd.DataFrame(values, index, columns, copy=False)


def _by_row(fit: CoxFit, process: CountingProcess, kind: str, order_by: Any) -> Array:
    like = process.likelihood
    if kind == "score":
        return process.scores()
    if kind == "dfbeta":
        return scale_rows(like.case_weights, process.scores()) @ fit.estimate.bread
    martingale = process.martingale()
    if kind == "deviance":
        deviance = -2 * (martingale + special.xlogy(like.status, process.expected))
        return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))
    if kind == "projected":
        return projected_residuals(process, _second_order(fit))
    if kind == "recursive":
        penalty = np.where(fit.estimate.active, fit.estimate.penalty.diagonal(), np.inf)
        penalty = penalty[np.unique(like.layout.source, return_index=True)[1]]
        return recursive_residuals(process, _order(fit, order_by), penalty)
    return martingale


def average_effects(fit: CoxFit) -> Array:
    """Each covariate's coefficient, averaged over the events if it varies."""
    like = fit.spec.data.likelihood
    if not like.layout.varying:
        return fit.estimate.params
    basis = like.step_weights @ like.layout.basis(like.step_times) / like.step_weights.sum()
    return like.layout.effects(fit.estimate.params, basis[None])[:, 0]


def risk_score(fit: CoxFit) -> Array:
    like = fit.spec.data.likelihood
    score = np.einsum("ij,j->i", like.covariates, average_effects(fit))  # keeps equal rows tied
    return score if like.offset is None else score + like.offset


def _second_order(fit: CoxFit) -> Array:
    """The directions whose products are projected out: plain columns and fitted curves."""
    source, effects = fit.spec.design.layout.source, average_effects(fit)
    parts = [
        p for t in fit.terms for p in ([c.columns for c in t.curves] or t.columns[:, None].tolist())
    ]
    if len(parts) > _MOST_SECOND_ORDER:
        parts = [term.columns for term in fit.terms]
    out = np.zeros((len(effects), len(parts)))
    for j, part in enumerate(parts):
        own = np.unique(source[part])
        out[own, j] = effects[own] if len(own) > 1 else 1
    return out


def _order(fit: CoxFit, order_by: Any) -> Array:
    cox = fit.spec.data
    if order_by is None:
        key = risk_score(fit)
    else:
        table, name = fit.spec.sample.table.with_argument(order_by, "order_by")
        if not table.complete([name]).all():
            raise ValueError(
                f"order_by is missing in {rows(np.sum(~table.complete([name])))} of the fit."
            )
        key = finite_numbers(table.columns([name])[name], "order_by")[cox.order]
    return np.lexsort([cox.order, key])  # ties keep the caller's order, not that of the times
