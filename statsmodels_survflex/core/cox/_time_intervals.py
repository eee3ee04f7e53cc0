"""Relative risks that change over time, without a row for each subject and event time.

Time is cut into intervals. Within one, row i's relative risk at event time k is interpolated from
its values at a few times, the *nodes* m:

    r_ik = sum_m mix[k, m] * risk[m, i].

One node is exact for a constant or stepped coefficient. A smooth coefficient takes Chebyshev nodes,
and an interval is halved until they are accurate. Once it has no more event times than nodes, those
times are the nodes and the sum is direct.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Array, Rows, scale_rows
from .._layout import Layout
from ..risk_sets._spans import Spans
from ..risk_sets._times import count_up_to

LOG_RISK_LIMIT = 300.0  # so that a risk's square is finite

_N_NODES = 20
# A risk's Chebyshev series must vanish from this degree on, to leave room for a cubic's square.
_VANISHING_DEGREE = 14
_RISK_ACCURACY = 1e-10
_BASIS_ACCURACY = 1e-2 * _RISK_ACCURACY
_SMALLEST_BASIS_SCALE = 1e-2  # a squared basis function below this is held to an absolute error
_NEGLIGIBLE_RISK = 1e-12  # as a share of the smallest total of a risk set


@dataclass(frozen=True)
class TimeInterval:
    """An interval of time, with the rows at risk in it and their relative risks at its nodes."""

    rows: Rows
    time_index: Rows  # its event times; a slice of them all if no coefficient varies
    spans: Spans  # of those rows, among those event times
    basis: Array  # (nodes, coefficients)
    risk: Array  # (nodes, rows)
    mix: Array | None  # (event times, nodes); None for a single node

    def accumulate(self, values: Array, power: int = 1) -> Array:
        """Return, for each row, the sum over its event times of `values` times risk ** power."""
        sums = np.zeros((self.risk.shape[1], *values.shape[1:]))
        for node, risk in enumerate(self.risk):
            share = np.ones(len(values)) if self.mix is None else self.mix[:, node]
            sums += scale_rows(risk**power, self.spans.accumulate(share, values))
        return sums

    def guarded(self, totals: Array) -> "TimeInterval":
        """Return this interval, with spans that lose no digits on such `totals` by event time."""
        return replace(self, spans=self.spans.guarded(totals))


def time_intervals(
    layout: Layout,
    params: Array,
    covariates: Array,
    offset: Array | None,
    spans: Spans,
    times: Array,
) -> Iterator[TimeInterval]:
    """Yield intervals that cover the event `times`, in order of time."""
    builder = _IntervalBuilder(layout, params, covariates, offset, spans, times)
    if not layout.varying:
        yield builder.at_nodes(slice(None), slice(None), spans, times[:1])
        return
    between_knots = number_knot_intervals(layout, times)
    for number in np.flatnonzero(np.bincount(between_knots)):
        pending = [between_knots == number]
        while pending:
            chosen = pending.pop()
            interval = builder.covering(chosen)
            if interval is None:
                early = times < np.median(np.unique(times[chosen]))
                pending.append(chosen & ~early)
                pending.append(chosen & early)
            elif interval.risk.size:
                yield interval


def number_knot_intervals(layout: Layout, times: Array) -> Array:
    """Number the intervals between the coefficients' knots, and return that of each time."""
    knots = [np.empty(0)]
    for _, basis in layout.varying:
        # A step function does not change at its bounds, but a smooth one has a corner there.
        knots.append(basis.landmarks[1:-1] if basis.stepped else basis.landmarks)
    return count_up_to(np.unique(np.concatenate(knots)), times)


def varying_covariates(layout: Layout, n_covariates: int) -> Array:
    """Flag the covariates whose effects vary over time."""
    varies = np.zeros(n_covariates, bool)
    for columns, _ in layout.varying:
        varies[layout.source[columns.start]] = True
    return varies


def varying_coefficients(layout: Layout) -> Array:
    """Flag the coefficients that belong to effects that vary over time."""
    varies = np.zeros(len(layout.source), bool)
    for columns, _ in layout.varying:
        varies[columns] = True
    return varies


class _IntervalBuilder(NamedTuple):
    """A model at given coefficients and its rows, from which intervals are made."""

    layout: Layout
    params: Array
    covariates: Array
    offset: Array | None
    spans: Spans
    times: Array

    def at_nodes(
        self, rows: Rows, time_index: Rows, spans: Spans, nodes: Array, mix: Array | None = None
    ) -> TimeInterval:
        """Return an interval with the rows' relative risks at the times `nodes`."""
        basis = self.layout.basis(nodes)
        log_risk = self.layout.effects(self.params, basis).T @ self.covariates[rows].T
        if self.offset is not None:
            log_risk += self.offset[rows]
        np.clip(log_risk, -LOG_RISK_LIMIT, LOG_RISK_LIMIT, out=log_risk)
        risk = np.exp(log_risk, out=log_risk)
        return TimeInterval(rows, time_index, spans, basis, risk, mix)

    def covering(self, chosen: Array) -> TimeInterval | None:
        """Return one interval for the `chosen` event times, or None if it would be inaccurate."""
        rows, spans = self.spans.within(chosen)
        time_index = np.flatnonzero(chosen)
        times = self.times[time_index]
        if self.layout.stepped or not len(spans.last):
            return self.at_nodes(rows, time_index, spans, times[:1])

        distinct = np.unique(times)
        if len(distinct) <= _N_NODES:
            mix = (times[:, None] == distinct).astype(float)
            return self.at_nodes(rows, time_index, spans, distinct, mix)

        nodes, mix, to_series = _chebyshev_interpolation(times)
        if not _basis_interpolates(mix, self.layout.basis(nodes), self.layout.basis(times)):
            return None
        interval = self.at_nodes(rows, time_index, spans, nodes, mix)
        return interval if _risks_interpolate(interval, to_series) else None


class _Interpolation(NamedTuple):
    """Polynomial interpolation from Chebyshev nodes to some times."""

    nodes: Array
    mix: Array  # (times, nodes)
    to_series: Array  # (degrees, nodes): takes values at the nodes to their Chebyshev series


def _chebyshev_interpolation(times: Array) -> _Interpolation:
    """Place Chebyshev nodes on the range of `times`."""
    start = times.min()
    half_width = np.ptp(times) / 2
    unit_nodes = chebyshev.chebpts1(_N_NODES)
    to_series = chebyshev.chebvander(unit_nodes, _N_NODES - 1).T * (2 / _N_NODES)
    to_series[0] /= 2
    mix = chebyshev.chebvander((times - start) / half_width - 1, _N_NODES - 1) @ to_series
    return _Interpolation(start + half_width * (unit_nodes + 1), mix, to_series)


def _basis_interpolates(mix: Array, at_nodes: Array, at_times: Array) -> bool:
    """Return whether the squared basis interpolates well; under a transform it is no polynomial."""
    error = np.abs(mix @ at_nodes**2 - at_times**2).max(axis=0)
    scale = np.maximum((at_nodes**2).max(axis=0), _SMALLEST_BASIS_SCALE)
    return bool(np.all(error <= _BASIS_ACCURACY * scale))


def _risks_interpolate(interval: TimeInterval, to_series: Array) -> bool:
    """Return whether every row's risk interpolates well, or is too small to matter."""
    error = np.abs(to_series[_VANISHING_DEGREE:] @ interval.risk).max(axis=0)
    least_risk = interval.risk.min(axis=0)
    if np.all(error <= _RISK_ACCURACY * least_risk):
        return True
    spans = interval.spans.guarded(interval.spans.total(least_risk))
    negligible = _NEGLIGIBLE_RISK * min(spans.total(least_risk).min(), 1)
    return bool(np.all(error <= _RISK_ACCURACY * np.maximum(least_risk, negligible)))
