"""Harrell's concordance in n log n time.

Row i is comparable with other rows whose weights add up to comparable_i, and surplus_i is the
concordant less the discordant weight among them. Somers' D is sum w surplus / sum w comparable, and
the concordance is (1 + D) / 2. Each pair is in both sums twice, so the derivative of the
concordance in w_i is (surplus_i - D comparable_i) / sum w comparable.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..cox._likelihood import PartialLikelihood
from ..cox._time_intervals import number_knot_intervals
from ._score import Score

# Each period of frozen coefficients costs a pass over the rows. There are as many periods as this
# budget of rows allows, which is one for each event time up to 1,000 rows, but at least 32.
_ROW_BUDGET = 10**6
_MIN_PERIODS = 32


class _PairWeights(NamedTuple):
    """For each row, the concordant less the discordant weight, and all the comparable weight."""

    surplus: Array
    comparable: Array


class _RangeWeights(NamedTuple):
    """For each query, the weight in its range that ranks lower less that higher, and all of it."""

    lower_less_higher: Array
    total: Array


def concordance(likelihood: PartialLikelihood, params: Array) -> Score:
    """Return the concordance of a Cox model, with its derivative in each row's weight.

    A pair is judged by the risk scores at the earlier event. Smoothly varying coefficients are
    frozen within short periods of time. On small data, each period is one event time.
    """
    period = _periods(likelihood)
    surplus = np.zeros(len(likelihood.time))
    comparable = np.zeros(len(likelihood.time))
    for number in np.unique(period):
        in_period = period == number
        rows, spans = likelihood.sets.spans.within(in_period)
        period_times = np.sort(likelihood.event_times.times[in_period])
        middle_time = period_times[[len(period_times) // 2]]
        effects = likelihood.layout.effects(params, likelihood.layout.basis(middle_time))[:, 0]
        # A matrix product may round equal rows differently, and so break their tie.
        risk_score = np.einsum("ij,j->i", likelihood.covariates[rows], effects)
        if likelihood.offset is not None:
            risk_score += likelihood.offset[rows]
        fails = likelihood.status[rows] & (likelihood.time[rows] <= period_times[-1])
        first = np.zeros_like(spans.last) if spans.first is None else spans.first
        pairs = _pair_weights(
            risk_score, first, spans.last - fails, fails, likelihood.case_weights[rows]
        )
        surplus[rows] += pairs.surplus
        comparable[rows] += pairs.comparable

    total_weight = likelihood.case_weights @ comparable
    if total_weight <= 0:
        raise ValueError("No pair of rows is comparable, so there is no concordance.")
    somers_d = likelihood.case_weights @ surplus / total_weight
    return Score(float(1 + somers_d) / 2, (surplus - somers_d * comparable) / total_weight)


def _periods(likelihood: PartialLikelihood) -> Array:
    """Label each event time with the period within which the coefficients are held constant."""
    between_knots = number_knot_intervals(likelihood.layout, likelihood.event_times.times)
    if likelihood.layout.stepped:
        return between_knots
    distinct_times, time_rank = np.unique(likelihood.event_times.times, return_inverse=True)
    affordable = max(_MIN_PERIODS, _ROW_BUDGET // len(likelihood.time))
    n_periods = min(len(distinct_times), affordable)
    return between_knots + time_rank * n_periods // len(distinct_times)


def _pair_weights(
    risk_score: Array, first: Array, last: Array, fails: Array, weights: Array
) -> _PairWeights:
    """Compare each row with the events that it outlives and, if it fails, with its survivors.

    A row outlives the events at the event times numbered first <= k < last. A row that `fails`
    does so at event time `last`.
    """
    rank = np.unique(risk_score, return_inverse=True)[1]
    event_rows = np.flatnonzero(fails)
    event_rows = event_rows[np.argsort(last[event_rows], kind="stable")]
    event_time_index = last[event_rows]
    events_before = np.r_[0, np.cumsum(np.bincount(event_time_index, minlength=last.max() + 1))]

    surplus, comparable = _weights_in_ranges(
        rank[event_rows], weights[event_rows], events_before[first], events_before[last], rank
    )
    # An event that a row outlives is concordant with it if the event's score is the higher.
    surplus *= -1

    # An event's survivors are the rows whose `last` is later, less those whose `first` is too.
    for bound, sign in ((last, 1), (first, -1)):
        rows = np.flatnonzero(bound)
        if len(rows) == 0:
            continue
        rows = rows[np.argsort(bound[rows], kind="stable")]
        begin = np.searchsorted(bound[rows], event_time_index, side="right")
        end = np.full(len(event_rows), len(rows))
        later = _weights_in_ranges(rank[rows], weights[rows], begin, end, rank[event_rows])
        surplus[event_rows] += sign * later.lower_less_higher
        comparable[event_rows] += sign * later.total
    return _PairWeights(surplus, comparable)


def _weights_in_ranges(
    ranks: Array, weights: Array, begin: Array, end: Array, query: Array
) -> _RangeWeights:
    """Compare each rank in `query` with the weighted ranks[begin:end] of its own range.

    This is a wavelet matrix. It sorts the ranks stably by one bit at a time, from the highest, and
    follows every range through the sorts. A range keeps the ranks that agree with its query in all
    the bits so far, so in the end it holds the ties.
    """
    cumulative = np.r_[0, np.cumsum(weights)]
    total = cumulative[end] - cumulative[begin]
    lower = np.zeros(len(query))
    n_bits = int(max(ranks.max(), query.max())).bit_length()
    for bit in reversed(range(n_bits)):
        bit_is_zero = (ranks >> bit) & 1 == 0
        query_bit = (query >> bit) & 1
        zeros_before = np.concatenate([[0], np.cumsum(bit_is_zero)])
        zeros_first = np.concatenate([np.flatnonzero(bit_is_zero), np.flatnonzero(~bit_is_zero)])
        ranks = ranks[zeros_first]
        weights = weights[zeros_first]
        np.cumsum(weights, out=cumulative[1:])

        # Where the query's bit is 1, the range's zeros are lower than the query, and the range
        # moves to its ones. Elsewhere it moves to its zeros.
        zeros_begin = zeros_before[begin]
        zeros_end = zeros_before[end]
        n_zeros = zeros_before[-1]
        lower += (cumulative[zeros_end] - cumulative[zeros_begin]) * query_bit
        begin = zeros_begin + query_bit * (n_zeros + begin - 2 * zeros_begin)
        end = zeros_end + query_bit * (n_zeros + end - 2 * zeros_end)
    # The higher weight is the total less the lower and the tied.
    return _RangeWeights(2 * lower + cumulative[end] - cumulative[begin] - total, total)
