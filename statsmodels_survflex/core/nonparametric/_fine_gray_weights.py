"""The weights with which a subject stays in Fine and Gray's risk set after a competing event.

With Y at risk and S the product-limit curve of all events, N(t) = Y(t) / S(t-) is the size that the
cohort would have if no event had removed anyone. A competing event at T leaves the weight
N(t) / N(T). That is G(t-) / G(T-) for the Kaplan-Meier curve G of censoring, with events before
tied censorings, and Geskus's weight under delayed entry. Once S is zero, N stays as it is.

The derivative of log N(t) in row i's weight is Y_i(t) / Y(t), plus the sum before t of
(ends_i - Y_i d / Y) / (Y - d).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Rows, blocks, by_row, divided, running_sum, sum_by
from ..risk_sets._risk_sets import EventTimes, RiskAfterCompetingEvent, Spans, risk_sets
from ._product_limit import survivors


@dataclass(frozen=True)
class FineGrayWeights:
    """A stratum of censoring, on the grid of all the sample's event times."""

    rows: Rows  # of the sample
    spans: Spans
    ends: Array
    at_risk: Array
    deaths: Array
    source: Array  # the place on the grid that gives each its N
    slot_places: Array  # of the model's slots
    grid_places: Array  # of the sample's rows, if they end in an event
    tail: RiskAfterCompetingEvent

    def influence(self, slots: Rows, by_slot: Array, events: Array, by_event: Array) -> Array:
        """Each row's, on values with these derivatives in log N at some slots and events."""
        size, places = self.spans.size, self.source[self.slot_places[slots]]
        loads = sum_by(
            np.r_[places, self.grid_places[events]], size, np.vstack([by_slot, -by_event])
        )
        step, each = divided(1.0, survivors(self.at_risk, self.deaths)), divided(1.0, self.at_risk)
        # What a row gathers up to each place, if it leaves there alive, and if it ends there.
        table = np.zeros((2, size + 1, loads.shape[1]))
        alive, ended = table[:, 1:]
        ended[:] = loads  # they add up to zero, so those after are minus those up to here
        running_sum(ended)
        ended *= -step[:, None]
        for part in blocks(*loads.shape):
            alive[part] = by_row(each[part], loads[part] - by_row(self.deaths[part], ended[part]))
        running_sum(alive)
        ended += alive
        out = table.reshape(2 * size + 2, -1).take(self.spans.last + self.ends * (size + 1), axis=0)
        return out if self.spans.first is None else out - table[0].take(self.spans.first, axis=0)


def cohorts(
    time: Array,
    entry: Array | None,
    weights: Array | None,
    flags: tuple[Array, Array, Array],
    codes: Array | None,
    slots: EventTimes,
    strata: Array | None,
) -> list[FineGrayWeights]:
    """One for each of `codes` that has a competing event.

    `flags` mark the rows, sorted by time, with any event, an ending one and a competing one.
    """
    (any_event, ends, competing), found = flags, []
    grid, sets = risk_sets(time, any_event, entry, None, False)
    slot_places, ended = np.searchsorted(grid.times, slots.times), sets.spans.last - 1
    for code in [None] if codes is None else np.unique(codes[competing]):
        rows: Rows = slice(None) if codes is None else np.flatnonzero(codes == code)
        spans, own = sets.spans.take(rows), None if weights is None else weights[rows]
        at_risk, deaths = spans.count(own), spans.ending(ends[rows], own)
        left, source = survivors(at_risk, deaths), np.arange(spans.size)
        # If all die and others enter later, those few cannot stand for the whole cohort.
        factor = np.where(left > 0, divided(left, at_risk), 1)
        size = at_risk / np.cumprod(np.concatenate([[1], factor[:-1]]))
        last = spans.last.max(initial=1) - 1
        source[last:] = last if deaths[last] > 0 == left[last] else source[last:]
        carried = np.flatnonzero(competing if codes is None else competing & (codes == code))
        within = None if strata is None else strata[carried]
        after = slots.spans(within, time[carried], np.full(len(carried), np.inf))
        live = np.flatnonzero(after.last)
        carried, after, places = carried[live], after.take(live), ended[carried[live]]
        tail = RiskAfterCompetingEvent(carried, after, 1 / size[places], size[source[slot_places]])
        found.append(
            FineGrayWeights(
                rows, spans, ends[rows], at_risk, deaths, source, slot_places, ended, tail
            )
        )
    return found
