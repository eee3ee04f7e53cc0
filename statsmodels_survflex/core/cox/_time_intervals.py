"""Relative risks that change over time, without a row for each subject and time.

Time is cut into pieces. Within a piece, row i's relative risk at slot k is
sum_m mix[k, m] * risk[i, m] over a few nodes m. One node is exact for a constant or stepped
coefficient. A smooth one takes Chebyshev nodes, and a piece is halved until they are accurate;
once it has no more event times than nodes, those times are the nodes and the sum is direct.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Array, Rows, by_row
from .._layout import Layout
from ..risk_sets._risk_sets import Spans
from ..risk_sets._times import reached

LOG_RISK_LIMIT = 300.0  # so that a risk's square is finite
NODES = 20
_TAIL = 14  # coefficients from here on must vanish, leaving room for the square of a cubic
_ACCURACY = 1e-10


@dataclass(frozen=True)
class TimeInterval:
    rows: Rows
    slots: Rows
    spans: Spans
    basis: Array  # (nodes, coefficients)
    risk: Array  # (nodes, rows)
    mix: Array | None  # (slots, nodes); None for a single node

    def accumulate(self, values: Array, power: int = 1) -> Array:
        """For each row, the sum over its slots of `values` times a power of its risk."""
        out = np.zeros((self.risk.shape[1], *values.shape[1:]))
        for m, risk in enumerate(self.risk):
            share = np.ones(len(values)) if self.mix is None else self.mix[:, m]
            out += by_row(risk**power, self.spans.accumulate(share, values))
        return out


def pieces(
    layout: Layout,
    params: Array,
    covariates: Array,
    offset: Array | None,
    spans: Spans,
    times: Array,
) -> Iterator[TimeInterval]:
    """Cover the slots, whose times are `times`, with pieces."""

    def at_nodes(
        rows: Rows, slots: Rows, spans: Spans, nodes: Array, mix: Array | None
    ) -> TimeInterval:
        basis = layout.basis(nodes)
        risk = layout.effects(params, basis).T @ covariates[rows].T
        if offset is not None:
            risk += offset[rows]
        np.exp(np.clip(risk, -LOG_RISK_LIMIT, LOG_RISK_LIMIT, out=risk), out=risk)
        return TimeInterval(rows, slots, spans, basis, risk, mix)

    def covering(chosen: Array) -> TimeInterval | None:
        """One piece for the chosen slots, if one is accurate enough."""
        (rows, local), slots = spans.within(chosen), np.flatnonzero(chosen)
        own = times[slots]
        if layout.stepped or not len(local.last):
            return at_nodes(rows, slots, local, own[:1], None)
        distinct = np.unique(own)
        if len(distinct) <= NODES:
            return at_nodes(rows, slots, local, distinct, 1.0 * (own[:, None] == distinct))
        nodes, mix, to_series = _chebyshev(own)
        if not _follows(mix, layout.basis(nodes), layout.basis(own)):
            return None
        piece = at_nodes(rows, slots, local, nodes, mix)
        return piece if _accurate(piece, to_series) else None

    if not layout.varying:
        yield at_nodes(slice(None), slice(None), spans, times[:1], None)
        return
    interval = intervals(layout, times)
    for k in np.flatnonzero(np.bincount(interval)):
        waiting = [interval == k]
        while waiting:
            piece = covering(chosen := waiting.pop())
            if piece is None:
                early = times < np.median(np.unique(times[chosen]))
                waiting += [chosen & ~early, chosen & early]
            elif piece.risk.size:
                yield piece


def intervals(layout: Layout, times: Array) -> Array:
    """Number the stretches of time within which no coefficient has a knot."""
    knots = [b.landmarks[1:-1] if b.stepped else b.landmarks for _, b in layout.varying]
    cuts = np.unique(np.concatenate([np.empty(0), *knots]))
    return reached(cuts, times)


def guarded(piece: TimeInterval, totals: Array) -> TimeInterval:
    return replace(piece, spans=piece.spans.guarded(totals))


def _chebyshev(times: Array) -> tuple[Array, Array, Array]:
    """Nodes, the weights that interpolate from them to `times`, and values -> series."""
    low, half = times.min(), np.ptp(times) / 2
    unit = chebyshev.chebpts1(NODES)
    to_series = chebyshev.chebvander(unit, NODES - 1).T * (2 / NODES)
    to_series[0] /= 2
    mix = chebyshev.chebvander((times - low) / half - 1, NODES - 1) @ to_series
    return low + half * (unit + 1), mix, to_series


def _follows(mix: Array, at_nodes: Array, at_times: Array) -> bool:
    """Whether the squared basis interpolates; under a transform it is no polynomial."""
    error = np.abs(mix @ at_nodes**2 - at_times**2).max(axis=0)
    return bool(np.all(error <= 1e-2 * _ACCURACY * np.maximum((at_nodes**2).max(axis=0), 1e-2)))


def _accurate(piece: TimeInterval, to_series: Array) -> bool:
    """Whether every row's risk interpolates well, or is too small to matter."""
    tail = np.abs(to_series[_TAIL:] @ piece.risk).max(axis=0)
    least = piece.risk.min(axis=0)
    if np.all(tail <= _ACCURACY * least):
        return True
    negligible = 1e-12 * min(guarded(piece, piece.spans.total(least)).spans.total(least).min(), 1)
    return bool(np.all(tail <= _ACCURACY * np.maximum(least, negligible)))
