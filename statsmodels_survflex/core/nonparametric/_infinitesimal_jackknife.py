"""Pseudo-observations under sampling weights, and the sampling weights that undo delayed entry.

A sampling weight is not a number of subjects, so no single subject can be left out. A
pseudo-observation is then the estimate, plus the total weight times the estimate's derivative in
the subject's weight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, sum_by
from ..risk_sets._times import time_order
from ._jackknife import Jackknife
from ._product_limit import ProductLimit


class EntryWeights(NamedTuple):
    """A weight for each row, and the product-limit curve of all exits from which it comes."""

    weights: Array
    exits: ProductLimit


def infinitesimal_jackknife(
    time: Array, status: Array, weights: Array, times: Array, lost: bool
) -> Jackknife:
    """Return the infinitesimal jackknife of the cumulative incidence at `times`.

    The arguments are those of the exact `jackknife`, except that `weights` are sampling weights.
    """
    order, sorted_time, _ = time_order(time, status == 0)
    sorted_status = status[order]
    counted = sorted_status == 1
    has_one_cause = status.dtype == bool
    ends = counted if has_one_cause else sorted_status > 0
    curve = ProductLimit(sorted_time, counted, ends, weights=weights[order])

    estimate = np.empty(len(times))
    pseudo = np.empty((len(times), len(time)))
    for j in range(len(times)):
        coefficients = curve.mass_coefficients(times[[j]], area=lost)[:, 0]
        estimate[j] = curve.mass @ coefficients
        pseudo[j, order] = estimate[j] + curve.influence(coefficients * weights.sum())
    return Jackknife(estimate, pseudo)


def infinitesimal_mean_count(
    curve: ProductLimit, subject: Array, total_weight: float, times: Array
) -> Array:
    """Return the infinitesimal pseudo-observations of a mean count: (times, subjects).

    `subject` numbers the subject of each row, and `total_weight` is that of all subjects.
    """
    coefficients = curve.mass_coefficients(times, area=False)
    influence = sum_by(subject, subject.max() + 1, curve.influence(coefficients * total_weight))
    estimate = curve.mass @ coefficients
    return np.add(influence.T, estimate[:, None], order="C")


def entry_weights(entry: Array, time: Array, weights: Array | None) -> EntryWeights:
    """Return weights that are one over each row's chance of having entered by its exit time T.

    With R the product-limit curve of all exits and Y the weight at risk, that is R(T-) / Y(T),
    scaled to be 1 at the last exit. It is zero after R has reached zero.
    """
    order, sorted_time, every_row = time_order(time, np.ones(len(time), bool))
    exits = ProductLimit(
        sorted_time,
        counted=every_row,
        ends=every_row,
        entry=entry[order],
        weights=None if weights is None else weights[order],
    )
    weight_at_exit = exits.survival[:-1] / exits.at_risk
    if weight_at_exit[-1] != 0:
        weight_at_exit /= weight_at_exit[-1]
    row_weights = np.empty(len(time))
    row_weights[order] = weight_at_exit[exits.spans.last - 1]
    return EntryWeights(row_weights, exits)
