"""Harrell's concordance in n log n time.

Row i is comparable with the weight pairs_i of other rows, and surplus_i is the concordant less the
discordant weight among them. Somers' D is sum w surplus / sum w pairs, and the concordance is
(1 + D) / 2. Each pair is in both sums twice, so the derivative of the concordance in w_i is
(surplus_i - D pairs_i) / sum w pairs.
"""

import numpy as np

from .._arrays import Array
from ..cox._likelihood import PartialLikelihood
from ..cox._time_intervals import intervals


def concordance(like: PartialLikelihood, params: Array) -> tuple[float, Array]:
    """The estimate, and its derivative in each row's weight.

    A pair is judged by the risk scores at the earlier event. Smoothly varying coefficients are
    frozen within short stretches of time; on small data each stretch is one event time.
    """
    n, layout, times, sets = len(like.time), like.layout, like.slot_times, like.sets
    stretch = intervals(layout, times)
    if not layout.stepped:
        distinct, rank = np.unique(times, return_inverse=True)
        stretch = stretch + rank * min(len(distinct), max(32, 10**6 // n)) // len(distinct)
    surplus, pairs = np.zeros(n), np.zeros(n)
    for k in np.unique(stretch):
        rows, spans = sets.spans.within(stretch == k)
        own = np.sort(times[stretch == k])
        effects = layout.effects(params, layout.basis(own[[len(own) // 2]]))[:, 0]
        # A matrix product may round equal rows differently, and so break their tie.
        score = np.einsum("ij,j->i", like.covariates[rows], effects)
        if like.offset is not None:
            score += like.offset[rows]
        fails = like.status[rows] & (like.time[rows] <= own[-1])
        first = np.zeros_like(spans.last) if spans.first is None else spans.first
        counts = _pair_counts(score, first, spans.last - fails, fails, like.case_weights[rows])
        surplus[rows] += counts[0]
        pairs[rows] += counts[1]
    total = like.case_weights @ pairs
    if total <= 0:
        raise ValueError("No pair of rows is comparable, so there is no concordance.")
    somers = like.case_weights @ surplus / total
    return float(1 + somers) / 2, (surplus - somers * pairs) / total


def _pair_counts(score: Array, first: Array, last: Array, fails: Array, weights: Array) -> Array:
    """Concordant minus discordant weight, and all comparable weight, for each row.

    A row outlives the events of slots first <= k < last, and a failing row fails in slot `last`.
    """
    rank = np.unique(score, return_inverse=True)[1]
    events = np.flatnonzero(fails)
    events = events[np.argsort(last[events], kind="stable")]
    slot = last[events]
    before = np.r_[0, np.cumsum(np.bincount(slot, minlength=last.max() + 1))]
    out = _compare(rank[events], weights[events], before[first], before[last], rank)
    out[0] *= -1
    for edge, sign in ((last, 1), (first, -1)):
        order = np.flatnonzero(edge)
        if len(order):
            order = order[np.argsort(edge[order], kind="stable")]
            begin, end = np.searchsorted(edge[order], slot, "right"), np.full(len(slot), len(order))
            out[:, events] += sign * _compare(rank[order], weights[order], begin, end, rank[events])
    return out


def _compare(ranks: Array, weights: Array, begin: Array, end: Array, query: Array) -> Array:
    """For each query, the weight in ranks[begin:end] below it less that above it, and all weight.

    A wavelet matrix: sort stably by one bit at a time, and follow every range through the sorts.
    """
    running = np.r_[0, np.cumsum(weights)]
    whole, below = running[end] - running[begin], np.zeros(len(query))
    for bit in reversed(range(int(max(ranks.max(), query.max())).bit_length())):
        low, high_query = (ranks >> bit) & 1 == 0, (query >> bit) & 1
        zeros = np.concatenate([[0], np.cumsum(low)])
        order = np.concatenate([np.flatnonzero(low), np.flatnonzero(~low)])
        ranks, weights = ranks[order], weights[order]
        np.cumsum(weights, out=running[1:])
        low_begin, low_end = zeros[begin], zeros[end]
        below += (running[low_end] - running[low_begin]) * high_query
        begin = low_begin + high_query * (zeros[-1] + begin - 2 * low_begin)
        end = low_end + high_query * (zeros[-1] + end - 2 * low_end)
    return np.array([2 * below + running[end] - running[begin] - whole, whole])
