"""Absolute risks from the hazards of several causes, with their derivatives.

A *step* here is an event time of any cause, or a run of close ones. At step k a row has the hazards
h_j = r_j hazard_j. Their sum is h, and c is their sum over the causes of interest. Those causes
gain the mass S(k-) psi c, where psi = (1 - exp(-h)) / h. A value at time t is the sum up to t of
phi_k mass_k, where phi_k is 1 for a risk and t - t_k for the time lost.

The value's derivative in the increment hazard_jk is

    D_jk = r_j [phi_k S(k-) (psi 1[j is of interest] + psi' c) - (the value's part after k)],

and its gradient in cause j's coefficients is sum_k D_jk (z hazard - drift), as in _baseline.py.

So that one running sum serves all the times, phi is kept as a sum of one or two *terms*, each a
factor by time multiplied by a factor by step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, divide_or_zero, scale_rows, sum_by
from ..risk_sets._times import beyond, count_up_to
from ._baseline import Baseline, Episodes
from ._time_intervals import number_knot_intervals, varying_coefficients

# A merged step spans at most one part in this many of the events, the cumulative hazard and time.
_MERGED_PARTS = 256

# Rows are taken in blocks that stay in the cache, unless they are too wide for several to fit.
_WIDEST_CACHED_ROW = 2**12
_CACHED_BLOCK_CELLS = 2**15
_WIDE_BLOCK_CELLS = 2**21

_TINY_HAZARD = 1e-200  # added to h, so that psi is 1 and not 0 / 0 where there is no hazard


class CauseSteps(NamedTuple):
    """One cause's baseline hazard in one stratum, summed within each step."""

    time_index: Array  # the numbers of the baseline's event times that are used
    step: Array  # of each of those event times
    hazard: Array
    effects: Array  # (covariates, steps), or one column if none varies
    exposure: Array  # the distinct columns of hazard x basis, (steps, columns)
    exposure_column: Array  # of each coefficient
    source: Array  # the covariate of each coefficient
    drift: Array  # (steps, coefficients)


@dataclass(frozen=True)
class IncidenceSteps:
    """The steps of all causes, for rows that share their strata, and the times to predict at."""

    causes: list[CauseSteps]
    of_interest: Sequence[bool]  # for each cause
    ends: Array  # the number of steps up to each time
    step_factors: Array  # phi's factors by step, (terms, steps)
    time_factors: Array  # phi's factors by time, (terms, times)

    @property
    def up_to_time(self) -> Array:
        """Whether each step is at or before each time, (steps, times)."""
        return np.arange(self.step_factors.shape[1])[:, None] < self.ends

    def sum_up_to_times(self, values: Array) -> Array:
        """Sum values along their last axis, which is that of the steps, up to each time."""
        return _running_at(np.cumsum(values, axis=-1), self.ends)

    def gradient(self, derivatives: Sequence[Array], covariate_gradient: Array) -> Array:
        """Return the values' gradient in all the causes' coefficients, (values, coefficients).

        `derivatives` has each cause's D, (steps, values).
        `covariate_gradient` is the part that has the covariates, sum_k D z hazard.
        """
        drifts = [
            cause_derivatives.T @ cause.drift
            for cause_derivatives, cause in zip(derivatives, self.causes)
        ]
        return covariate_gradient - np.hstack(drifts)


def _running_at(running: Array, ends: Array) -> Array:
    """Return running sums after `ends` elements of their last axis, which is zero after none."""
    return running[..., ends - 1] * (ends > 0)


def incidence_steps(
    baselines: Sequence[Baseline],
    strata: Sequence[int],
    of_interest: Sequence[bool],
    start: float,
    grid: Array,
    area: bool,
    merge: bool,
) -> IncidenceSteps:
    """Lay out the steps after `start`, for predictions at the sorted times of `grid`.

    Each cause has a stratum in `strata` and a flag in `of_interest`. The values are risks or, with
    `area`, times lost. With `merge`, runs of close event times are one step, so that a row costs
    little. What is lost then is the order of the causes within a run.
    """
    time_indices = [
        np.flatnonzero(
            (baseline.event_times.strata == stratum) & beyond(baseline.event_times.times, start)
        )
        for baseline, stratum in zip(baselines, strata)
    ]
    cause_times = [
        baseline.event_times.times[index] for baseline, index in zip(baselines, time_indices)
    ]
    times = np.unique(np.concatenate([grid[-1:], *cause_times]))
    positions = [np.searchsorted(times, event_times) for event_times in cause_times]

    if merge:
        total_hazard = np.zeros(len(times))
        for baseline, time_index, position in zip(baselines, time_indices, positions):
            total_hazard += sum_by(position, len(times), baseline.hazard[time_index])
        step = _merged_steps(baselines, times, total_hazard, grid)
    else:
        step = np.arange(len(times))
    ends = _running_at(step + 1, count_up_to(times, grid))
    n_steps = max(ends[-1], 1)

    causes = []
    for baseline, time_index, position in zip(baselines, time_indices, positions):
        needed = step[position] < n_steps
        causes.append(_cause_by_step(baseline, time_index[needed], step[position[needed]], n_steps))

    if area:  # phi = t * 1 + (-1) * t_k
        step_times = (sum_by(step, step[-1] + 1, times) / np.bincount(step))[:n_steps]
        phi_by_step = np.array([np.ones_like(step_times), step_times])
        phi_by_time = np.array([grid, -np.ones_like(grid)])
    else:
        phi_by_step = np.ones((1, n_steps))
        phi_by_time = np.ones((1, len(grid)))
    return IncidenceSteps(causes, of_interest, ends, phi_by_step, phi_by_time)


def _merged_steps(
    baselines: Sequence[Baseline], times: Array, total_hazard: Array, grid: Array
) -> Array:
    """Return the step of each of the sorted `times`, with runs of close times merged.

    A run ends at each time of `grid` and at each knot, and spans only a small share of the events,
    of the cumulative hazard and of time.
    """
    rank = np.arange(len(times))
    # No counter ever falls, so their sum rises wherever one of them does.
    counters = []
    for measure in (rank + 1.0, np.cumsum(total_hazard), times - times[0]):
        counters.append(np.floor(_MERGED_PARTS * divide_or_zero(measure, measure[-1])))
    for baseline in baselines:
        counters.append(number_knot_intervals(baseline.layout, times))
    counters.append(np.isin(rank, count_up_to(times, grid)).cumsum())
    starts_step = np.diff(np.sum(counters, axis=0)) > 0
    return np.r_[0, np.cumsum(starts_step)]


def _cause_by_step(baseline: Baseline, time_index: Array, step: Array, n_steps: int) -> CauseSteps:
    """Sum a baseline's increments at some event times within their steps."""
    layout = baseline.layout
    times = baseline.event_times.times[time_index]
    increments = baseline.hazard[time_index]
    hazard = sum_by(step, n_steps, increments)
    varies = varying_coefficients(layout)
    if layout.varying:
        basis_exposure = sum_by(step, n_steps, layout.basis(times), increments)
        exposure = np.column_stack([hazard, basis_exposure[:, varies]])
        mean_basis = scale_rows(divide_or_zero(1.0, hazard), basis_exposure)
        effects = layout.effects(baseline.params, mean_basis)
    else:
        exposure = hazard[:, None]
        effects = baseline.params[:, None]
    return CauseSteps(
        time_index=time_index,
        step=step,
        hazard=hazard,
        effects=effects,
        exposure=exposure,
        exposure_column=np.where(varies, varies.cumsum(), 0),  # constant effects share the first
        source=layout.source,
        drift=sum_by(step, n_steps, layout.expand(baseline.drift[time_index], times)),
    )


@dataclass(frozen=True)
class AbsoluteRisks:
    """The risks or times lost of a block of rows, with what their derivatives need.

    The lists have an array for each cause. The value's part after step k is the value less its
    part up to k, so at the steps up to each time,

        D = (sum over the terms of time_factors * derivative_terms) - value * relative_risks.
    """

    steps: IncidenceSteps
    rows: slice
    value: Array  # (rows, times)
    relative_risks: list[Array]  # (rows, steps), or one column if no effect varies
    derivative_terms: list[Array]  # (terms, rows, steps)
    covariates: list[Array]

    def covariate_gradient(self) -> Array:
        """Return the gradient's part sum_k D z hazard, (rows, times, coefficients)."""
        steps = self.steps
        by_cause = []
        for cause, risk, terms, covariates in zip(
            steps.causes, self.relative_risks, self.derivative_terms, self.covariates
        ):
            sums = []
            for exposure in cause.exposure.T:
                by_term = steps.sum_up_to_times(terms * exposure) * steps.time_factors[:, None]
                row_exposure = steps.sum_up_to_times(risk * exposure)
                sums.append(by_term.sum(axis=0) - self.value * row_exposure)
            by_coefficient = np.stack(sums, axis=-1)[..., cause.exposure_column]
            by_coefficient *= covariates[:, None, cause.source]
            by_cause.append(by_coefficient)
        return np.concatenate(by_cause, axis=-1)

    def derivatives(self) -> list[Array]:
        """Return each cause's derivatives D, (steps, rows x times)."""
        steps = self.steps
        by_cause = []
        for risk, terms in zip(self.relative_risks, self.derivative_terms):
            derivatives = terms.T @ steps.time_factors - risk.T[..., None] * self.value
            by_cause.append((derivatives * steps.up_to_time[:, None]).reshape(len(derivatives), -1))
        return by_cause

    def summed_derivatives(self, share: Array) -> list[Array]:
        """Return each cause's derivatives summed over the rows with weights `share`.

        They are (steps, times), and the caller must still zero those at steps after each time.
        """
        weighted_values = scale_rows(share, self.value)
        return [
            (share @ terms).T @ self.steps.time_factors - risk.T @ weighted_values
            for risk, terms in zip(self.relative_risks, self.derivative_terms)
        ]


def absolute_risks_by_block(
    steps: IncidenceSteps, rows: Sequence[Episodes], width: int, slopes: bool = True
) -> Iterator[AbsoluteRisks]:
    """Yield the risks or times lost for one block of rows after another.

    `rows` has the same rows as each cause's model reads them. A block leaves the caller room for
    `width` numbers a row. Without `slopes`, the values come without their derivatives.
    """
    block_cells = _CACHED_BLOCK_CELLS if width <= _WIDEST_CACHED_ROW else _WIDE_BLOCK_CELLS
    phi_by_step = steps.step_factors[:, None]
    for block in blocks(len(rows[0].start), width, block_cells):
        episodes = [cause_rows.take(block) for cause_rows in rows]
        relative_risks = [
            cause_rows.relative_risks(cause.effects)
            for cause_rows, cause in zip(episodes, steps.causes)
        ]
        hazards = [risk * cause.hazard for risk, cause in zip(relative_risks, steps.causes)]
        total_hazard = sum(hazards, start=np.full((1, 1), _TINY_HAZARD))  # h
        hazard_of_interest = sum(compress(hazards, steps.of_interest))  # c

        survival_change = np.expm1(-total_hazard)  # relative to S(k-)
        survival_before = np.ones(total_hazard.shape)
        np.cumprod(1 + survival_change[:, :-1], axis=1, out=survival_before[:, 1:])
        psi = -survival_change / total_hazard
        mass_per_hazard = survival_before * psi
        running_value = np.cumsum(mass_per_hazard * hazard_of_interest * phi_by_step, axis=2)
        value = (_running_at(running_value, steps.ends) * steps.time_factors[:, None]).sum(axis=0)

        derivative_terms = []
        if slopes:
            # This is S(k-) psi' c, since psi' = (exp(-h) - psi) / h.
            through_psi = (
                survival_before * (1 + survival_change - psi) * (hazard_of_interest / total_hazard)
            )
            for risk, of_interest in zip(relative_risks, steps.of_interest):
                mass_slope = through_psi + mass_per_hazard if of_interest else through_psi
                derivative_terms.append(risk * (mass_slope * phi_by_step + running_value))
        covariates = [cause_rows.covariates for cause_rows in episodes]
        yield AbsoluteRisks(steps, block, value, relative_risks, derivative_terms, covariates)
