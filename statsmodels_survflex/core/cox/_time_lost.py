"""The time lost before a horizon, which is the area above a survival curve, and its derivatives.

An increment of the baseline hazard at event time k shrinks all the area that lies after it, so the
derivative of the time lost in that increment is

    c_k = (the row's risk there) x (the area under the curve from k to the horizon).

Its gradient in the coefficients is sum c_k (z hazard_k - drift_k), as in _baseline.py, and its
derivative in the linear predictor is sum c_k hazard_k.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, scale_rows, sum_by
from ..risk_sets._times import beyond
from ._baseline import Baseline, Episodes, rows_of_subjects

_BLOCK_CELLS = 2**19  # subjects are taken in blocks of about this many rows times event times


class TimeLost(NamedTuple):
    """The time lost by a block of subjects, with its derivatives."""

    subjects: slice
    time_index: Array  # the numbers of the event times that concern these subjects
    lost: Array
    derivatives: Array  # c_k, (subjects, those event times)
    gradient: Array  # (subjects, coefficients)
    slope: Array  # the derivative in the linear predictor


class _Increments(NamedTuple):
    """The baseline's increments in some strata up to the horizon, in order of time."""

    time_index: Array  # in the whole baseline
    baseline: Baseline
    widths: Array  # the time from each increment to the next, or to the horizon
    exposure: Array  # hazard x basis, (event times, coefficients), or one column if none varies
    drift: Array  # (event times, coefficients)


def time_lost_by_block(
    baseline: Baseline, rows: Episodes, owner: Array, tau: float
) -> Iterator[TimeLost]:
    """Yield the time lost before `tau`, for one block of subjects after another.

    `owner` is the subject of each row, ascending from 0.
    """
    n_subjects = owner.max(initial=-1) + 1
    before_horizon = np.flatnonzero(~beyond(baseline.event_times.times, tau))
    before_horizon = before_horizon[
        np.argsort(baseline.event_times.times[before_horizon], kind="stable")
    ]
    cells_per_subject = len(before_horizon) * len(owner) // max(n_subjects, 1)

    previous_strata = None
    for subjects in blocks(n_subjects, cells_per_subject, _BLOCK_CELLS):
        their_rows = rows_of_subjects(owner, subjects)
        episodes = rows.take(their_rows)
        subject = owner[their_rows] - subjects.start
        block_size = subjects.stop - subjects.start
        one_row_each = block_size == len(subject)

        strata = [0] if episodes.strata is None else np.unique(episodes.strata).tolist()
        if strata != previous_strata:
            in_strata = np.isin(baseline.event_times.strata[before_horizon], strata)
            increments = _increments(baseline, before_horizon[in_strata], tau)
            previous_strata = strata
        hazard = increments.baseline.hazard

        row_risk = increments.baseline.hazard_derivatives(episodes)
        subject_risk = row_risk if one_row_each else sum_by(subject, block_size, row_risk)
        failure = -np.expm1(-np.cumsum(subject_risk * hazard, axis=1))
        area_after = np.cumsum(((1 - failure) * increments.widths)[:, ::-1], axis=1)[:, ::-1]

        derivatives = area_after * subject_risk
        row_derivatives = derivatives if one_row_each else area_after[subject] * row_risk
        covariates = episodes.covariates[:, baseline.layout.source]
        row_gradient = covariates * (row_derivatives @ increments.exposure)
        row_gradient -= row_derivatives @ increments.drift
        yield TimeLost(
            subjects=subjects,
            time_index=increments.time_index,
            lost=failure @ increments.widths,
            derivatives=derivatives,
            gradient=sum_by(subject, block_size, row_gradient),
            slope=derivatives @ hazard,
        )


def _increments(baseline: Baseline, time_index: Array, tau: float) -> _Increments:
    """Gather what the time lost needs at some event times, which are in order of time."""
    baseline = baseline.take(time_index)
    layout = baseline.layout
    times = baseline.event_times.times
    if layout.varying:
        exposure = scale_rows(baseline.hazard, layout.basis(times))
    else:
        exposure = baseline.hazard[:, None]
    return _Increments(
        time_index=time_index,
        baseline=baseline,
        widths=np.diff(times, append=tau),
        exposure=exposure,
        drift=layout.expand(baseline.drift, times),
    )
