"""The baseline hazard, and the cumulative hazard of new rows with its variance.

At slot k, with d events, the total risk S and the risk-set mean m of the covariates,

    hazard = d / S,    variance = d / S^2,    drift = m d / S,

each summed over the slot's steps under Efron's rule. A row with the design z and the risk
r = exp(z'b) has the cumulative hazard sum r hazard. Holding b, its variance is sum r^2 variance.
Its gradient in b is sum r (z hazard - drift), since the derivative of 1 / S is -m / S.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...storage._kinds import stored
from .._arrays import Array, by_row, sum_by
from .._layout import Layout
from ..risk_sets._risk_sets import EventTimes
from ..risk_sets._times import TOLERANCE
from ._counting_process import CountingProcess
from ._time_intervals import LOG_RISK_LIMIT, TimeInterval, guarded, intervals, pieces


@dataclass(frozen=True)
class Episodes:
    """Rows of centred covariates, each held over the interval (start, stop]."""

    covariates: Array
    offset: Array | None
    strata: Array | None
    start: Array
    stop: Array

    def take(self, rows: Array | slice) -> "Episodes":
        return Episodes(*(None if v is None else v[rows] for v in vars(self).values()))  # type: ignore[arg-type]


@stored("baseline")
@dataclass(frozen=True)
class Baseline:
    """Breslow's or Efron's increments at each slot, for the centred covariates."""

    layout: Layout
    params: Array
    slots: EventTimes
    hazard: Array
    variance: Array
    drift: Array  # the increment times the risk-set mean, (slots, covariates)

    def cells(self, cuts: Array) -> Array:
        """Number the runs of slots that no interval between the sorted `cuts` tells apart."""
        times, strata = self.slots.times, self.slots.strata
        if not self.layout.stepped:
            return np.arange(len(times))
        cell = np.searchsorted(cuts * (1 + TOLERANCE), times) + intervals(self.layout, times)
        return np.r_[0, np.cumsum((np.diff(cell) != 0) | (np.diff(strata) != 0))]

    def coarsened(self, cuts: Array) -> "Baseline":
        """The same for intervals that start and stop at the sorted `cuts`, in fewer slots."""
        if not self.layout.stepped:
            return self
        merged = self.cells(cuts)
        opens = np.r_[True, np.diff(merged) > 0]
        slots = EventTimes(self.slots.times[opens], self.slots.strata[opens])
        sums = (sum_by(merged, merged[-1] + 1, x) for x in (self.hazard, self.variance, self.drift))
        return Baseline(self.layout, self.params, slots, *sums)

    @cached_property
    def effects(self) -> Array:
        """The covariates' coefficients, (covariates, slots), or one column if none varies."""
        times = self.slots.times if self.layout.varying else np.zeros(1)
        return self.layout.effects(self.params, self.layout.basis(times))

    def loads(self, rows: Episodes) -> Array:
        """(rows, slots): each row's risk where it is at risk, in all strata if it has none."""
        eta = rows.covariates @ self.effects + (0 if rows.offset is None else rows.offset[:, None])
        times = self.slots.times / (1 + TOLERANCE)
        inside = (rows.start[:, None] < times) & (times <= rows.stop[:, None])
        if rows.strata is not None:
            inside &= rows.strata[:, None] == self.slots.strata
        return inside * np.exp(eta.clip(-LOG_RISK_LIMIT, LOG_RISK_LIMIT))

    def pieces(self, rows: Episodes) -> "map[TimeInterval]":
        nudge = 1 + TOLERANCE
        spans = self.slots.spans(rows.strata, rows.start * nudge, rows.stop * nudge)
        found = pieces(
            self.layout, self.params, rows.covariates, rows.offset, spans, self.slots.times
        )
        return map(lambda piece: guarded(piece, self.variance[piece.slots] ** -0.25), found)

    @np.errstate(over="ignore", invalid="ignore")  # only after a warning of infinite coefficients
    def integrate(self, rows: Episodes) -> tuple[Array, Array, Array]:
        """Each row's cumulative hazard, its variance from the increments, and its gradient."""
        n, layout = len(rows.start), self.layout
        hazard, variance, gradient = np.zeros(n), np.zeros(n), np.zeros((n, len(self.params)))
        for piece in self.pieces(rows):
            steps, times = self.hazard[piece.slots], self.slots.times[piece.slots]
            own = piece.accumulate(steps)
            hazard[piece.rows] += own
            variance[piece.rows] += piece.accumulate(self.variance[piece.slots], power=2)
            covariates, drift = rows.covariates[piece.rows], self.drift[piece.slots]
            if piece.mix is None:
                change = by_row(own, covariates) - piece.accumulate(drift)
                change = change[:, layout.source] * piece.basis if layout.varying else change
            else:
                exposure = piece.accumulate(by_row(steps, layout.basis(times)))
                change = covariates[:, layout.source] * exposure
                change -= piece.accumulate(layout.expand(drift, times))
            gradient[piece.rows] += change
        return np.maximum(hazard, 0), np.maximum(variance, 0), gradient

    def shared_loads(self, rows: Episodes, weights: Array, times: Array) -> Array:
        """(slots, times): the derivatives of sum_i weights[i, j] H_i(times[j]) in the increments.

        The rows share their start and their stratum's increments, so errors add before squaring.
        """
        out = np.zeros((len(self.hazard), len(times)))
        strata = np.zeros(len(weights), int) if rows.strata is None else rows.strata
        size = max(self.slots.strata.max(), strata.max()) + 1
        for piece in self.pieces(replace(rows, stop=np.full(len(weights), times.max()))):
            stratum = self.slots.strata[piece.slots]
            for node, risk in enumerate(piece.risk):
                part = sum_by(strata[piece.rows], size, weights[piece.rows], risk)[stratum]
                out[piece.slots] += part if piece.mix is None else by_row(piece.mix[:, node], part)
        at = self.slots.times[:, None] / (1 + TOLERANCE)
        return out * ((rows.start.min() < at) & (at <= times))


def baseline(process: CountingProcess, sampling_weights: bool) -> Baseline:
    """Frequency weights count events; sampling weights enter the variance squared."""
    like, total = process.likelihood, process.total_risk
    hazard, events = like.step_weights / total, like.step_weights
    if sampling_weights:
        events = like.over_failures(like.case_weights[like.sets.failed] ** 2)
    sums, drift = like.sets.at_slots, process.mean(like.covariates)
    parts = sums(hazard), sums(events / total**2), sums(drift, hazard)
    return Baseline(like.layout, process.params, like.structure[0], *parts)
