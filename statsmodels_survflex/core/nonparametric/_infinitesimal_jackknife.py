"""Pseudo-observations under sampling weights, and the weights that undo delayed entry."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, sum_by
from ..risk_sets._times import time_order
from ._jackknife import Jackknife
from ._product_limit import ProductLimit


def infinitesimal(
    time: Array, status: Array, weights: Array, times: Array, lost: bool
) -> Jackknife:
    """As `jackknife`: the estimate plus the total weight times its derivative in the row's."""
    order, ordered, _ = time_order(time, status == 0)
    own = status[order]
    counted = own == 1
    curve = ProductLimit(
        ordered, counted, counted if own.dtype == bool else own > 0, None, weights[order]
    )
    estimate, pseudo = np.empty(len(times)), np.empty((len(times), len(time)))
    for j in range(len(times)):
        loads = curve.loads(times[[j]], lost)[:, 0]
        estimate[j] = curve.mass @ loads
        pseudo[j, order] = estimate[j] + curve.influence(loads * weights.sum())
    return Jackknife(estimate, pseudo)


def infinitesimal_count(curve: ProductLimit, subject: Array, total: float, times: Array) -> Array:
    """Likewise for a mean count, (times, subjects); `total` is the subjects' weight."""
    loads = curve.loads(times, False)
    slopes = sum_by(subject, subject.max() + 1, curve.influence(loads * total))
    return np.add(slopes.T, (curve.mass @ loads)[:, None], order="C")


def entry_weights(entry: Array, time: Array, weights: Array | None) -> tuple[Array, ProductLimit]:
    """R(T-) / Y(T) for each row, scaled to be 1 at the last exit; and R, the curve of all exits.

    That is one over the chance of having entered by T. It is zero after R has reached zero.
    """
    order, ordered, every = time_order(time, np.ones(len(time), bool))
    exits = ProductLimit(
        ordered, every, every, entry[order], None if weights is None else weights[order]
    )
    share, out = exits.survival[:-1] / exits.at_risk, np.empty(len(time))
    out[order] = (share / (share[-1] or 1))[exits.spans.last - 1]
    return out, exits
