"""The exact jackknife of the Aalen-Johansen estimator, from one sort and a few prefix sums.

Tied rows may be taken one at a time, events first, without changing the estimator. Row k then
has Y_k at risk and d_k events, and adds the mass m_k = S_{k-1} d_k / Y_k if they are of the
cause. Leaving out one subject of row i lowers Y_k by one for k <= i and changes nothing after.
Kaplan-Meier is the case of one cause.
"""

from dataclasses import dataclass

import numpy as np

from ._arrays import Array, blocks
from ._times import merge_sorted, reached, time_order


@dataclass(frozen=True)
class Jackknife:
    """Estimates at each time, and their pseudo-observations, (times, rows)."""

    estimate: Array
    pseudo: Array


def jackknife(
    time: Array, status: Array, weights: Array | None, times: Array, lost: bool
) -> Jackknife:
    """Of the cumulative incidence F of status 1 or, if `lost`, of its integral; 0 is censored."""
    order, raw, censored = time_order(time, status == 0)
    ordered = merge_sorted(raw)
    if ordered is not raw and np.any(censored[:-1] & ~censored[1:] & (ordered[1:] == ordered[:-1])):
        again, _, censored = time_order(ordered, censored)
        order = order[again]
    ends, count = reached(ordered, times), len(time) if weights is None else weights.sum()
    # The integral is t F - sum_k m_k t_k, so both estimands are sums of masses times a factor.
    signs = np.column_stack([times, -np.ones(len(times))]) if lost else np.ones((len(times), 1))
    # Row i's T(-i) - T is change_i + after_i T if it has left by the time, and `later` if not.
    effects = np.zeros((1 + signs.shape[1], len(time)))
    totals, later = np.zeros((2, *signs.shape))
    sums = _Sums(count, np.zeros((2, signs.shape[1])))
    for rows in blocks(ends.max(), 4):
        own = order[rows]
        size = np.ones(len(own)) if weights is None else weights[own]
        of_cause = 1.0 if status.dtype == bool else status[own] == 1
        factors = np.array([np.ones(len(own)), ordered[rows]]) if lost else np.ones((1, 1))
        total, shift, *found = sums.advance(size, ~censored[rows], of_cause, factors)
        for target, values in zip(effects, [found[0], *found[1]]):
            target[own] = values
        here = (ends > rows.start) & (ends <= rows.stop)
        totals[here], later[here] = (
            part[:, ends[here] - rows.start - 1].T for part in (total, shift)
        )
    estimate, later = (signs * totals).sum(axis=1), (signs * later).sum(axis=1)
    mixture = (1 - count) * np.column_stack([estimate, signs])
    limit = np.where(ends > 0, raw[ends - 1], -1.0)[:, None]
    rest, pseudo = (1 - count) * later[:, None], np.empty((len(times), len(time)))
    for rows in blocks(len(time), len(times)):
        # Multiplying by the mask is much faster than np.where on rows in no order.
        left = mixture @ effects[:, rows]
        left -= rest
        left *= time[rows] <= limit
        np.add(left, rest + estimate[:, None], out=pseudo[:, rows])
    return Jackknife(estimate, pseudo)


@dataclass
class _Sums:
    """The prefix sums so far, carried from one cache-sized block of sorted rows to the next."""

    at_risk: float
    carried: Array  # T and a later row's T(-i) - T, for each factor
    survival: float = 1.0
    log_ratio: float = 0.0

    def advance(
        self, size: Array, failed: Array, of_cause: Array | float, factors: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Up to each row: T, and T(-i) - T for a later row i. For the row itself: after, change."""
        at_risk, self.at_risk = _before(np.subtract, self.at_risk, size)
        events = size * failed
        fewer, survivors = np.maximum(at_risk - 1, 1), at_risk - events
        survival, self.survival = _before(np.multiply, self.survival, survivors / at_risk)
        # n multiplies any rounding error in the ratio of the curves, so stay on the log scale.
        with np.errstate(divide="ignore"):
            step = np.log1p(-np.minimum(events / (fewer * np.maximum(survivors, 1)), 1))
        log_ratio, self.log_ratio = _before(np.add, self.log_ratio, step)
        before = np.expm1(log_ratio)  # S(-i) / S - 1 before row k, for a later row i
        gain = (before + 1) / fewer  # m_k(-i) / m_k - 1 is before + gain
        after = before + gain * failed  # S(-i) / S - 1 after row i itself
        share = survival * failed * of_cause * factors
        mass = share * events / at_risk
        shift = mass * (before + gain)
        total, later = np.cumsum([mass, shift], axis=2) + self.carried[:, :, None]
        self.carried = np.array([total[:, -1], later[:, -1]])
        return (
            total,
            later,
            after,
            later - shift + share * gain * (events - 1) - mass - after * total,
        )


def _before(operation: np.ufunc, start: float, values: Array) -> tuple[Array, float]:
    """The running result before each value, and after the last."""
    running = operation.accumulate(np.concatenate([[start], values]))
    return running[:-1], running[-1]
