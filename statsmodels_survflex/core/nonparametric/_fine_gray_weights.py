"""The weights with which a subject stays in Fine and Gray's risk set after a competing event.

Let Y be at risk, d have an event that ends follow-up, and S be the product-limit curve of those
events. Then N(t) = Y(t) / S(t-) is the size that the sample would have if no event had removed
anyone. A competing event at T leaves a subject the weight N(t) / N(T). That is G(t-) / G(T-) for
the Kaplan-Meier curve G of censoring, with events before tied censorings, and it is Geskus's weight
under delayed entry. Once S is zero, N stays as it is.

The derivative of log N(t) in row i's weight is Y_i(t) / Y(t), plus the sum before t of
(ends_i - Y_i d / Y) / (Y - d).

N is computed on a grid: the distinct times of the whole sample's events, of any cause.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Rows, blocks, divide_or_zero, running_sum, scale_rows, sum_by
from ..risk_sets._risk_sets import EventTimes, risk_sets
from ..risk_sets._spans import RiskAfterCompetingEvent, Spans
from ._product_limit import survivors


@dataclass(frozen=True)
class FineGrayWeights:
    """The weights of one censoring stratum, with what is needed to differentiate them.

    Attributes
    ----------
    rows
        The stratum's rows in the sample.
    spans
        The grid times at which each of those rows is at risk.
    ends
        Whether each of those rows has an event that ends follow-up.
    at_risk, deaths
        Y and d at each grid time.
    size_index
        For each grid time, the one whose N it takes: itself, until S has reached zero.
    event_time_index
        The place on the grid of each of the model's event times.
    exit_index
        The place on the grid of the exit of each of the sample's rows, if it ends in an event.
    after_competing_event
        The time at risk after the stratum's competing events, with its weights.
    """

    rows: Rows
    spans: Spans
    ends: Array
    at_risk: Array
    deaths: Array
    size_index: Array
    event_time_index: Array
    exit_index: Array
    after_competing_event: RiskAfterCompetingEvent

    def influence(
        self,
        event_times: Rows,
        by_event_time: Array,
        competing_rows: Array,
        by_competing_row: Array,
    ) -> Array:
        """Return each row's influence on some estimates through the weights: (rows, estimates).

        `by_event_time` holds the estimates' derivatives in log N(t), at some of the model's
        `event_times`. `by_competing_row` holds those in -log N(T), for some of the sample's rows
        with a competing event.
        """
        n_times = self.spans.size
        numerator_index = self.size_index[self.event_time_index[event_times]]
        derivatives = sum_by(  # in log N: (grid times, estimates)
            np.r_[numerator_index, self.exit_index[competing_rows]],
            n_times,
            np.vstack([by_event_time, -by_competing_row]),
        )
        by_exit = self._influence_by_exit(derivatives)
        # With the two tables laid end to end, one look-up serves both kinds of row.
        stacked = by_exit.reshape(2 * (n_times + 1), -1)
        influence = stacked.take(self.spans.last + self.ends * (n_times + 1), axis=0)
        if self.spans.first is not None:
            influence -= by_exit[0].take(self.spans.first, axis=0)
        return influence

    def _influence_by_exit(self, derivatives: Array) -> Array:
        """Return the influence of a row that is at risk from the start up to each grid time.

        The shape is (2, grid times + 1, estimates). The first table is for a row that leaves alive,
        and the second for one whose event ends follow-up.
        """
        per_survivor = divide_or_zero(1.0, survivors(self.at_risk, self.deaths))
        per_row_at_risk = divide_or_zero(1.0, self.at_risk)
        n_times, n_estimates = derivatives.shape
        tables = np.zeros((2, n_times + 1, n_estimates))
        if_alive, if_ended = tables[:, 1:]

        # First find the effect of the event alone, which is to raise every later N. The
        # derivatives add up to zero, so the sum of the later ones is minus the sum so far.
        if_ended[:] = derivatives
        running_sum(if_ended)
        if_ended *= -per_survivor[:, None]
        for block in blocks(n_times, n_estimates):
            net_effect = derivatives[block] - scale_rows(self.deaths[block], if_ended[block])
            if_alive[block] = scale_rows(per_row_at_risk[block], net_effect)
        running_sum(if_alive)
        if_ended += if_alive
        return tables


def fine_gray_weights(
    time: Array,
    entry: Array | None,
    weights: Array | None,
    any_event: Array,
    ends: Array,
    competing: Array,
    censoring_strata: Array | None,
    event_times: EventTimes,
    strata: Array | None,
) -> list[FineGrayWeights]:
    """Return the weights of each censoring stratum that has a competing event.

    The rows are sorted by time. Three masks mark those with any event, with one that ends
    follow-up, and with a competing one. The weights are estimated within
    `censoring_strata`, whereas `event_times` and `strata` are the model's own.
    """
    grid, grid_sets = risk_sets(time, any_event, entry, strata=None, efron=False)
    event_time_index = np.searchsorted(grid.times, event_times.times)
    exit_index = grid_sets.spans.last - 1

    def weights_within(rows: Rows, competing_rows: Array) -> FineGrayWeights:
        spans = grid_sets.spans.take(rows)
        row_weights = None if weights is None else weights[rows]
        at_risk = spans.count(row_weights)
        deaths = spans.ending(ends[rows], row_weights)
        surviving = survivors(at_risk, deaths)
        size = _size_without_events(at_risk, surviving)
        size_index = _size_index(spans, deaths, surviving)

        competing_strata = None if strata is None else strata[competing_rows]
        never = np.full(len(competing_rows), np.inf)
        later_spans = event_times.spans(competing_strata, time[competing_rows], never)
        has_later_event = np.flatnonzero(later_spans.last)
        staying_rows = competing_rows[has_later_event]
        row_factors = 1 / size[exit_index[staying_rows]]
        time_factors = size[size_index[event_time_index]]
        return FineGrayWeights(
            rows=rows,
            spans=spans,
            ends=ends[rows],
            at_risk=at_risk,
            deaths=deaths,
            size_index=size_index,
            event_time_index=event_time_index,
            exit_index=exit_index,
            after_competing_event=RiskAfterCompetingEvent(
                staying_rows, later_spans.take(has_later_event), row_factors, time_factors
            ),
        )

    if censoring_strata is None:
        return [weights_within(slice(None), np.flatnonzero(competing))]
    by_stratum = []
    for code in np.unique(censoring_strata[competing]):
        in_stratum = censoring_strata == code
        by_stratum.append(
            weights_within(np.flatnonzero(in_stratum), np.flatnonzero(competing & in_stratum))
        )
    return by_stratum


def _size_without_events(at_risk: Array, surviving: Array) -> Array:
    """Return N = Y / S(t-) at each grid time."""
    # If all at risk die and others enter later, those few cannot stand for the whole sample, so
    # that time does not lower S.
    surviving_share = np.where(surviving > 0, divide_or_zero(surviving, at_risk), 1)
    return at_risk / np.cumprod(np.concatenate([[1], surviving_share[:-1]]))


def _size_index(spans: Spans, deaths: Array, surviving: Array) -> Array:
    """Return the grid time that gives each its N, which stays as it is once the last rows die."""
    index = np.arange(spans.size)
    last_at_risk = spans.last.max(initial=1) - 1
    if deaths[last_at_risk] > 0 and surviving[last_at_risk] == 0:
        index[last_at_risk:] = last_at_risk
    return index
