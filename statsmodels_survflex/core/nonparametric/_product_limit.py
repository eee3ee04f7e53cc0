"""Kaplan-Meier, Aalen-Johansen, Nelson-Aalen and the mean count, which are one sum.

At slot k, Y are at risk, e have an event that is `counted`, and d have one that `ends` follow-up.
With S the product of 1 - d / Y, the curve M adds the mass S(k-) e / Y there. That is one minus
survival if the same events count and end, an incidence if others end too, a mean count if only
others do, and a cumulative hazard if none does.

A value is sum_k load_k mass_k, and `tail`_k is its part after slot k. Its derivative in the weight
of row i is the sum, over the row's slots, of

    load S(k-) / Y x (counted_i - e / Y)  -  tail / (Y - d) x (ends_i - d / Y).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, by_row, divided, running_within, sum_by, sums_after
from ..fitting._clusters import Clusters
from ..risk_sets._risk_sets import Spans, risk_sets
from ..risk_sets._times import beyond, reached


@dataclass(frozen=True)
class ProductLimit:
    """Of rows sorted by time."""

    time: Array
    counted: Array
    ends: Array
    entry: Array | None = None
    weights: Array | None = None

    @cached_property
    def _structure(self) -> tuple[Array, Spans]:
        slots, sets = risk_sets(self.time, self.counted | self.ends, self.entry, None, False)
        return slots.times, sets.spans

    @property
    def times(self) -> Array:
        return self._structure[0]

    @property
    def spans(self) -> Spans:
        return self._structure[1]

    @cached_property
    def at_risk(self) -> Array:
        return self.spans.count(self.weights)

    @cached_property
    def events(self) -> Array:
        return self.spans.ending(self.counted, self.weights)

    @cached_property
    def deaths(self) -> Array:
        same = self.ends is self.counted
        return self.events if same else self.spans.ending(self.ends, self.weights)

    @cached_property
    def survivors(self) -> Array:
        return survivors(self.at_risk, self.deaths)

    @cached_property
    def survival(self) -> Array:
        """Before the first slot, and after each."""
        return np.cumprod(np.concatenate([[1], self.survivors / self.at_risk]))

    @cached_property
    def mass(self) -> Array:
        return self.survival[:-1] * self.events / self.at_risk

    @cached_property
    def curve(self) -> Array:
        """M before the first slot, and after each."""
        if self.ends is self.counted:
            return 1 - self.survival
        return _running(self.mass)

    def unknown(self, times: Array) -> Array:
        """Whether each time is past the follow-up of a curve that could still move."""
        return beyond(times, self.time[-1]) & (self.survival[-1] > 0)

    def loads(self, times: Array, area: bool) -> Array:
        """(slots, times), for M at the times or for the `area` under it up to them."""
        if area:
            return np.maximum(times - self.times[:, None], 0)
        return 1.0 * (np.arange(len(self.times))[:, None] < reached(self.times, times))

    def _slopes(self, loads: Array) -> tuple[Array, Array]:
        """What one more counted event, and one more ending event, would add at each slot."""
        tail = sums_after(by_row(self.mass, loads))
        counted = by_row(self.survival[:-1] / self.at_risk, loads)
        return counted, by_row(-divided(1.0, self.survivors), tail)

    def _expected(self, counted: Array, ends: Array) -> Array:
        return by_row(self.events / self.at_risk, counted) + by_row(
            self.deaths / self.at_risk, ends
        )

    def _jumps(self, counted: Array, ends: Array, out: Array) -> Array:
        for flags, slope in ((self.counted, counted), (self.ends, ends)):
            rows = np.flatnonzero(flags)
            out[rows] += slope.take(self.spans.last[rows] - 1, axis=0)
        return out

    def influence(self, loads: Array) -> Array:
        """The derivatives of the values in each row's weight, (rows, values)."""
        slopes = self._slopes(loads)
        expected = self.spans.accumulate(-np.ones(len(self.times)), self._expected(*slopes))
        return self._jumps(*slopes, expected)

    def variance(self, loads: Array) -> Array:
        """Greenwood's, of each value: the counts at each slot are multinomial."""
        (counted, ends), others = self._slopes(loads), self.deaths - self.events
        squares = self.events @ (counted + ends) ** 2 + others @ ends**2
        return np.maximum(squares - self.at_risk @ self._expected(counted, ends) ** 2, 0)

    def running_variance(self, clusters: Clusters | None) -> Array:
        """That of `curve` everywhere: Greenwood's, or the clusters' infinitesimal jackknife.

        The tail is M(t) - M(k), so the influence on M(t) is A(t) - M(t) B(t), two running sums.
        """
        step, y = divided(1.0, self.survivors), self.at_risk
        if clusters is None and not self.ends.any():  # Aalen's
            return _running(self.mass / y)
        if clusters is None and self.ends is self.counted:
            return self.survival**2 * _running(self.deaths * step / y)
        level = self.curve[1:] - self.curve[-1]  # from its end, a small survival keeps its digits
        if clusters is None:
            bb, rate = self.deaths * step / y, self.mass / y
            ab = rate + level * bb
            aa = rate * (self.survival[:-1] - self.mass + level) + level * ab
            aa, ab, bb = (np.cumsum(own, out=own) for own in (aa, ab, bb))
        else:
            counted = np.column_stack([self.survival[:-1] / y, 0 * y])
            aa, ab, bb = self._products(clusters, counted, np.column_stack([level * step, step]))
        variance = np.zeros(len(y) + 1)
        np.maximum(
            (level * bb - ab - ab) * level + aa, 0, out=variance[1:], where=self.curve[1:] > 0
        )
        return variance

    def _products(self, clusters: Clusters, counted: Array, ends: Array) -> list[Array]:
        """The sums over the clusters of A A, A B and B B at each slot.

        Between the slots where its rows come and go, a cluster's A or B is level - R Q, with R its
        weight at risk and Q the running sum of what is expected.
        """
        spans, n = self.spans, len(self.time)
        first = np.zeros(n, int) if spans.first is None else spans.first
        q = np.cumsum(np.vstack([np.zeros(2), self._expected(counted, ends)]), axis=0)
        leaving = self._jumps(counted, ends, -q[spans.last])
        change = np.column_stack([np.vstack([q[first], leaving]), np.repeat([1.0, -1.0], n)])
        change = change if clusters.scale is None else by_row(np.tile(clusters.scale, 2), change)
        owner = np.tile(np.arange(n) if clusters.codes is None else clusters.codes, 2)
        place, live = np.r_[first, spans.last - 1], np.flatnonzero(np.tile(spans.last > first, 2))
        order = live[np.argsort((owner * spans.size + place)[live], kind="stable")]
        after = running_within(change[order], owner[order])
        before, place = after - change[order], place[order]

        def total(i: int, j: int) -> Array:
            growth = after[:, i] * after[:, j] - before[:, i] * before[:, j]
            return np.cumsum(sum_by(place, spans.size, growth))

        q, mixed, squares = q[1:].T, [total(0, 2), total(1, 2)], total(2, 2)
        return [
            total(i, j) - q[i] * mixed[j] - q[j] * mixed[i] + q[i] * q[j] * squares
            for i, j in ((0, 0), (0, 1), (1, 1))
        ]


def _running(values: Array) -> Array:
    out = np.zeros(len(values) + 1)
    np.cumsum(values, out=out[1:])
    return out


def survivors(at_risk: Array, deaths: Array) -> Array:
    """Y - d, which is exactly zero where fractional weights leave a rounding error."""
    left = at_risk - deaths
    left[left < 1e-9 * at_risk] = 0
    return left
