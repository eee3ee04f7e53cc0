"""Sums over risk sets, and their transpose: sums over each row's time at risk.

A *slot* is a distinct event time within a stratum. Slots are ordered by stratum and then by time,
so each row is at risk over one span of them, and delayed entry and strata are the same thing.
A *step* is one term of the partial likelihood: a slot under Breslow, an event under Efron.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...storage._kinds import stored
from .._arrays import Array, Rows, blocks, by_row, running_sum, sum_by
from ._times import passed

_RUN_ROWS = 8192


@stored("slots")
@dataclass(frozen=True)
class EventTimes:
    """The distinct event times of each stratum."""

    times: Array
    strata: Array

    def spans(self, strata: Array | None, entry: Array | None, time: Array) -> Spans:
        """The slots in (entry, time] of each row's stratum."""
        if strata is None:
            first = None if entry is None else passed(self.times, entry)
            last = np.searchsorted(self.times, time, side="right")
        else:
            distinct, rank = np.unique(self.times, return_inverse=True)
            keys, base = self.strata * len(distinct) + rank, strata * len(distinct)
            last = np.searchsorted(keys, base + np.searchsorted(distinct, time, side="right"))
            if entry is not None:
                base = base + np.searchsorted(distinct, entry, side="right")
            first = np.searchsorted(keys, base)
        if first is not None:  # park empty spans where they cannot cost digits
            live = last > first
            first, last = first * live, last * live
        return Spans(first, last, len(self.times))


@dataclass(frozen=True)
class Spans:
    """Row i covers the slots first[i] <= k < last[i]; no `first` means from slot 0.

    Some rows may go on to cover later slots in part, in one of the `tails`.
    """

    first: Array | None
    last: Array
    size: int
    tree: tuple[sparse.csr_array, sparse.csr_array] | None = None
    tails: tuple[RiskAfterCompetingEvent, ...] = ()

    def count(self, weights: Array | None = None) -> Array:
        """The weight at risk in each slot, exactly zero where no row is."""
        if weights is None:
            change = np.bincount(self.last, minlength=self.size + 1)
            if self.first is not None:
                change -= np.bincount(self.first, minlength=self.size + 1)
            return np.cumsum(change[:0:-1], dtype=float)[::-1]
        total = self._total(weights, None)
        if self.first is None:
            return total
        # Weights that are added and taken away again leave a rounding error.
        return total * (self.count() > 0)

    def ending(self, chosen: Array, weights: Array | None = None) -> Array:
        """The weight of the chosen rows whose last slot each is."""
        rows = np.flatnonzero(chosen)
        own = None if weights is None else weights.take(rows)
        return np.bincount(self.last.take(rows), own, self.size + 1)[1:].astype(float, copy=False)

    def total(self, scale: Array, values: Array | None = None) -> Array:
        """For each slot, the sum of scale * values over the rows that cover it."""
        out = self._total(scale, values)
        for tail in self.tails:
            own = None if values is None else values.take(tail.rows, axis=0)
            out += tail.total(scale[tail.rows], own)
        return out

    def _total(self, scale: Array, values: Array | None) -> Array:
        if self.tree is not None:
            cover, ancestors = self.tree
            return ancestors @ (cover @ (scale if values is None else by_row(scale, values)))
        terms = (scale, None) if values is None else (values, scale)
        if self.first is not None and len(self.last) and self.last.min() == self.size:
            change = sum_by(self.first, self.size + 1, *terms)  # rows only join, as in a tail
            running_sum(change)
            return change[:-1]
        change = sum_by(self.last, self.size + 1, *terms)
        if self.first is not None:
            change -= sum_by(self.first, self.size + 1, *terms)
        running_sum(change[::-1])
        return change[1:]

    def accumulate(self, scale: Array, values: Array | None = None) -> Array:
        """For each row, the sum of scale * values over the slots that it covers."""
        out = self._accumulate(scale, values)
        for tail in self.tails:
            out[tail.rows] += tail.accumulate(scale, values)
        return out

    def _accumulate(self, scale: Array, values: Array | None) -> Array:
        if self.tree is not None:
            cover, ancestors = self.tree
            return cover.T @ (ancestors.T @ (scale if values is None else by_row(scale, values)))
        values = np.ones(1) if values is None else values
        running = np.zeros((self.size + 1, *values.shape[1:]))
        np.multiply(values.T, scale, out=running[1:].T)
        running_sum(running)
        out = running.take(self.last, axis=0)
        if self.first is not None:
            for rows in blocks(len(out), running[0].size):
                out[rows] -= running.take(self.first[rows], axis=0)
        return out

    def guarded(self, totals: Array) -> Spans:
        """These spans, summed without subtraction if subtracting would drown a small total.

        Each span is then a union of nodes of a binary tree over the slots.
        """
        if self.first is None or self.tree is not None:
            return self
        later = np.maximum.accumulate(totals[::-1])[::-1]
        if np.all(later < 1e3 * max(len(self.last), self.size) * totals):
            return self
        return self.with_tree()

    def with_tree(self) -> Spans:
        left, right = np.asarray(self.first) + self.size, self.last + self.size
        nodes, rows = [], []
        for _ in range((2 * self.size).bit_length()):
            live = left < right
            for edge, node in ((left, left), (right, right - 1)):
                rows.append(np.flatnonzero(live & (edge % 2 == 1)))
                nodes.append(node[rows[-1]])
            left, right = (left + 1) // 2, right // 2
        cover = _indicator(np.concatenate(nodes), np.concatenate(rows), 2 * self.size, len(left))
        above = np.arange(self.size, 2 * self.size)[:, None] >> np.arange(len(nodes) // 2)
        slots = np.nonzero(above)[0]
        ancestors = _indicator(slots, above[above > 0], self.size, 2 * self.size)
        tails = tuple(replace(tail, spans=tail.spans.with_tree()) for tail in self.tails)
        return replace(self, tree=(cover, ancestors), tails=tails)

    def take(self, rows: Rows) -> Spans:
        tree = self.tree and (self.tree[0][:, rows], self.tree[1])
        first = None if self.first is None else self.first[rows]
        tails = tuple(tail.take(rows, len(self.last)) for tail in self.tails)
        return Spans(first, self.last[rows], self.size, tree, tails)

    def within(self, chosen: Array) -> tuple[Rows, Spans]:
        """The rows that cover any chosen slot, and their spans among the chosen slots."""
        before = np.concatenate([[0], np.cumsum(chosen)])
        last = before[self.last]
        first = None if self.first is None else before[self.first]
        covers, tails = last > (0 if first is None else first), []
        for tail in self.tails:
            own, spans = tail.spans.within(chosen)
            tails.append(
                RiskAfterCompetingEvent(
                    tail.rows[own], spans, tail.by_row[own], tail.by_slot[chosen]
                )
            )
            covers[tails[-1].rows] = True
        live = np.flatnonzero(covers)
        # Rows sorted by time often leave one run, which a slice takes without a copy.
        whole = len(live) and live[-1] - live[0] == len(live) - 1
        rows = slice(live[0], live[-1] + 1) if whole else live
        return rows, Spans(first, last, int(before[-1]), None, tuple(tails)).take(rows)


@dataclass(frozen=True)
class RiskAfterCompetingEvent:
    """Rows that stay at risk over other spans, with a weight that is by_row[i] by_slot[k]."""

    rows: Array
    spans: Spans
    by_row: Array
    by_slot: Array

    def total(self, scale: Array, values: Array | None = None) -> Array:
        """As for `Spans`, from the scale and values of the tail's own rows."""
        out = self.spans.total(scale * self.by_row, values)
        return np.multiply(out.T, self.by_slot, out=out.T).T

    def accumulate(self, scale: Array, values: Array | None = None) -> Array:
        out = self.spans.accumulate(scale * self.by_slot, values)
        return np.multiply(out.T, self.by_row, out=out.T).T

    def take(self, rows: Rows, count: int) -> RiskAfterCompetingEvent:
        """The tail among some of `count` rows."""
        place = np.full(count, -1)
        place[rows] = np.arange(len(place[rows]))
        own = np.flatnonzero(place[self.rows] >= 0)
        return RiskAfterCompetingEvent(
            place[self.rows[own]], self.spans.take(own), self.by_row[own], self.by_slot
        )


def _indicator(rows: Array, columns: Array, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


@dataclass(frozen=True)
class RiskSets:
    """Spans with a rule for ties: at each step, the slot's failing rows count 1 - fraction."""

    spans: Spans
    failed: Array  # the rows that fail, each in the last slot of its span
    step_slot: Array | None = None  # None if every slot is one step with no fraction
    fraction: Array | None = None

    @property
    def failed_slot(self) -> Array:
        return self.spans.last[self.failed] - 1

    def take(self, rows: Array) -> RiskSets:
        """The same steps with some of the rows, for sums over their time at risk."""
        failed = np.flatnonzero(np.isin(rows, self.failed, kind="table"))
        return replace(self, spans=self.spans.take(rows), failed=failed)

    def runs(self) -> Iterator[tuple[slice, slice, RiskSets]]:
        """From the last, runs of sorted rows, the steps at which they leave, and their own sets.

        A run's true risk sets also hold every later row. If rows enter late, there is one run.
        """
        spans = self.spans
        if spans.first is not None or spans.tails or len(spans.last) < 2 * _RUN_ROWS:
            yield slice(None), slice(None), self
            return
        cuts = np.unique([0, *spans.last[::_RUN_ROWS], spans.size])
        for low, high in zip(cuts[-2::-1], cuts[:0:-1]):
            rows, steps = slice(*spans.last.searchsorted([low, high], "right")), slice(low, high)
            events = slice(*self.failed.searchsorted([rows.start, rows.stop]))
            own = Spans(None, spans.last[rows] - low, high - low), self.failed[events] - rows.start
            if self.step_slot is None or self.fraction is None:
                yield rows, steps, RiskSets(*own)
            else:
                yield (
                    rows,
                    events,
                    RiskSets(*own, self.step_slot[events] - low, self.fraction[events]),
                )

    def at_steps(self, values: Array) -> Array:
        """Values by slot, repeated for each of the slot's steps."""
        return values if self.step_slot is None else values.take(self.step_slot, axis=0)

    def at_slots(self, values: Array, scale: Array | None = None) -> Array:
        """Values by step, times `scale`, summed within each slot."""
        if self.step_slot is None:
            return values if scale is None else by_row(scale, values)
        return sum_by(self.step_slot, self.spans.size, values, scale)

    def total(self, scale: Array, values: Array | None = None) -> Array:
        """For each step, the sum of scale * values over its risk set."""
        total = self.spans.total(scale, values)
        if self.step_slot is None or self.fraction is None:
            return total
        # Rows that do not fail go to a spare slot, which saves copying those that do.
        size, slot = self.spans.size, np.full(len(scale), self.spans.size)
        slot[self.failed] = self.failed_slot
        tied = sum_by(slot, size + 1, *((scale,) if values is None else (values, scale)))
        out = self.at_steps(total)
        for steps in blocks(len(out), out[0].size):
            out[steps] -= by_row(self.fraction[steps], tied[self.step_slot[steps]])
        return out

    def accumulate(self, scale: Array, values: Array | None = None) -> Array:
        """For each row, the sum of scale * values over the steps at which it is at risk."""
        if self.fraction is None:
            return self.spans.accumulate(scale, values)
        values = np.ones(len(scale)) if values is None else values
        out = self.spans.accumulate(np.ones(self.spans.size), self.at_slots(values, scale))
        tied, slot = self.at_slots(values, scale * self.fraction), self.failed_slot
        for events in blocks(len(slot), out[0].size):
            out[self.failed[events]] -= tied[slot[events]]
        return out

    def slot_means(self, values: Array) -> Array:
        """Values by step, averaged within each slot."""
        if self.step_slot is None:
            return values
        return self.at_slots(values, 1 / np.bincount(self.step_slot)[self.step_slot])

    def at_failures(self, values: Array) -> Array:
        """For each failing row, the mean of `values` over the steps of its slot."""
        return self.slot_means(values)[self.failed_slot]


def _slots(times: Array, strata: Array | None) -> tuple[EventTimes, Array]:
    """From the events' sorted times; and, in the slots' order, whether each event opens one."""
    opens = np.ones(len(times), bool)
    if strata is None:
        opens[1:] = times[1:] != times[:-1]
        return EventTimes(times[opens], np.zeros(opens.sum(), int)), opens
    order = np.argsort(strata, kind="stable")
    strata, times = strata[order], times[order]
    opens[1:] = (times[1:] != times[:-1]) | (strata[1:] != strata[:-1])
    return EventTimes(times[opens], strata[opens]), opens


def risk_sets(
    time: Array, status: Array, entry: Array | None, strata: Array | None, efron: bool
) -> tuple[EventTimes, RiskSets]:
    """The risk sets of rows sorted by time."""
    failed = np.flatnonzero(status)
    slots, opens = _slots(time[failed], None if strata is None else strata[failed])
    if strata is None and entry is None:  # counting the slots passed is faster than a search
        starts, marks = failed[opens], np.zeros(len(time), np.intp)
        tied = np.flatnonzero(time[starts - 1] == slots.times)
        starts[tied] = np.searchsorted(time, slots.times[tied])
        marks[starts] = 1
        spans = Spans(None, np.cumsum(marks, out=marks), len(starts))
    else:
        spans = slots.spans(strata, entry, time)
    if not efron or opens.all():
        return slots, RiskSets(spans, failed)
    step_slot = np.cumsum(opens) - 1
    earlier = np.arange(len(failed)) - np.flatnonzero(opens)[step_slot]
    return slots, RiskSets(spans, failed, step_slot, earlier / np.bincount(step_slot)[step_slot])
