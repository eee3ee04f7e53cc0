"""The residuals of a Cox fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..core._arrays import Array, by_row
from ..core._process import Process
from ..core._working import projected_residuals, recursive_residuals
from ..formula._columns import numbers
from ..formula._messages import one_of, rows

if TYPE_CHECKING:
    from ._results import PenalizedPHRegResults

KINDS = (
    "martingale",
    "deviance",
    "score",
    "schoenfeld",
    "scaled_schoenfeld",
    "dfbeta",
    "projected",
    "recursive",
)
_MOST_SECOND_ORDER = 30


def residuals(res: "PenalizedPHRegResults", kind: str, order_by: Any) -> Any:
    kind, cox, estimate = one_of("kind", kind, KINDS), res.model._cox, res._estimate
    if order_by is not None and kind != "recursive":
        raise ValueError("order_by is for kind='recursive' only.")
    process = cox.process(estimate.params)
    like = cox.likelihood
    index = res.model._sample.table.index
    if kind in ("schoenfeld", "scaled_schoenfeld"):
        position = cox.order[like.sets.failed]
        order = np.argsort(position)
        values, index = process.schoenfeld()[order], index[position[order]]
        if kind == "scaled_schoenfeld":
            values = values @ (res._events * estimate.bread) + estimate.params
    else:
        values = cox.in_caller_order(_by_row(res, process, kind, order_by))
    if not res._labelled:
        return values
    if values.ndim == 1:
        return pd.Series(values, index, name=kind, copy=False)
    return pd.DataFrame(values, index, res._names, copy=False)


def _by_row(res: "PenalizedPHRegResults", process: Process, kind: str, order_by: Any) -> Array:
    like = process.likelihood
    if kind == "score":
        return process.scores()
    if kind == "dfbeta":
        return by_row(like.case_weights, process.scores()) @ res._estimate.bread
    martingale = process.martingale()
    if kind == "deviance":
        deviance = -2 * (martingale + special.xlogy(like.status, process.expected))
        return np.sign(martingale) * np.sqrt(np.maximum(deviance, 0))
    if kind == "projected":
        return projected_residuals(process, _second_order(res))
    if kind == "recursive":
        penalty = np.where(res._estimate.active, res._estimate.penalty.diagonal(), np.inf)
        penalty = penalty[np.unique(like.layout.source, return_index=True)[1]]
        return recursive_residuals(process, _order(res, order_by), penalty)
    return martingale


def average_effects(res: "PenalizedPHRegResults") -> Array:
    """Each covariate's coefficient, averaged over the events if it varies."""
    like = res.model._cox.likelihood
    if not like.layout.varying:
        return res._estimate.params
    basis = like.step_weights @ like.layout.basis(like.step_times) / like.step_weights.sum()
    return like.layout.effects(res._estimate.params, basis[None])[:, 0]


def risk_score(res: "PenalizedPHRegResults") -> Array:
    like = res.model._cox.likelihood
    score = np.einsum("ij,j->i", like.covariates, average_effects(res))  # keeps equal rows tied
    return score if like.offset is None else score + like.offset


def _second_order(res: "PenalizedPHRegResults") -> Array:
    """The directions whose products are projected out: plain columns and fitted curves."""
    source, effects = res.model._design.layout.source, average_effects(res)
    parts = [
        p
        for t in res._terms
        for p in ([c.columns for c in t.curves] or t.columns[:, None].tolist())
    ]
    if len(parts) > _MOST_SECOND_ORDER:
        parts = [term.columns for term in res._terms]
    out = np.zeros((len(effects), len(parts)))
    for j, part in enumerate(parts):
        own = np.unique(source[part])
        out[own, j] = effects[own] if len(own) > 1 else 1
    return out


def _order(res: "PenalizedPHRegResults", order_by: Any) -> Array:
    cox = res.model._cox
    if order_by is None:
        key = risk_score(res)
    else:
        table, name = res.model._sample.table.with_argument(order_by, "order_by")
        if not table.complete([name]).all():
            raise ValueError(
                f"order_by is missing in {rows(np.sum(~table.complete([name])))} of the fit."
            )
        key = numbers(table.columns([name])[name], "order_by")[cox.order]
    return np.lexsort([cox.order, key])  # ties keep the caller's order, not that of the times
