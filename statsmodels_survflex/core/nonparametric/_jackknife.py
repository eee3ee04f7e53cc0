"""The exact jackknife of the Aalen-Johansen estimator, from one sort and a few prefix sums.

Tied rows may be taken one at a time, events first, without changing the estimator. Row k then
has Y_k at risk and d_k events, and adds the mass m_k = S_{k-1} d_k / Y_k if they are of the
cause. Leaving out one subject of row i lowers Y_k by one for k <= i and changes nothing after.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks
from ..risk_sets._times import passed, reached, rounded, time_order
from ._product_limit import ProductLimit


@dataclass(frozen=True)
class Jackknife:
    """Estimates at each time, and their pseudo-observations, (times, rows)."""

    estimate: Array
    pseudo: Array


def jackknife(
    time: Array, status: Array, weights: Array | None, times: Array, lost: bool
) -> Jackknife:
    """Of the cumulative incidence F of status 1 or, if `lost`, of its integral; 0 is censored."""
    order, ordered, censored = time_order(time, status == 0)
    places, merged = rounded(ordered)
    raw = ordered.copy() if len(places) else ordered
    again = places[np.lexsort([censored[places], merged])]  # events first, among the new ties too
    order[places], censored[places], ordered[places] = order[again], censored[again], merged
    ends, count = reached(ordered, times), len(time) if weights is None else weights.sum()
    steps = _steps(order[: ends.max()], ~censored, weights, count)
    if status.dtype == bool and not lost and (ends.max() < len(time) or censored[-1]):
        estimate, later, mixture, effects = _kaplan_meier(steps, ends, len(time))
    else:
        estimate, later, mixture, effects = _aalen_johansen(
            steps, ends, status, ordered, times if lost else None
        )
    limit = np.where(ends > 0, raw[ends - 1], -1.0)[:, None]
    rest, pseudo = (1 - count) * later[:, None], np.empty((len(times), len(time)))
    for rows in blocks(len(time), len(times)):
        left = np.dot((1 - count) * mixture, effects[:, rows])
        left -= rest
        left *= time[rows] <= limit  # much faster than np.where, on rows in no order
        np.add(left, rest + estimate[:, None], out=pseudo[:, rows])
    return Jackknife(estimate, pseudo)


class _Step(NamedTuple):
    """A cache-sized block of sorted rows. `survival` and `before` have one more, final, entry."""

    places: slice
    rows: Array
    events: Array
    at_risk: Array
    survival: Array  # S before each row
    before: Array  # S(-i) / S - 1 before row k, for a later row i
    gain: Array  # for such a row, m_k(-i) / m_k - 1 is before + gain
    after: Array  # S(-i) / S - 1 after row i itself

    def ending(self, ends: Array) -> tuple[Array, Array]:
        """Which of the times fall in this block, and how many of its rows they cover."""
        here = (ends > self.places.start) & (ends <= self.places.stop)
        return here, ends[here] - self.places.start


def _ratios(at_risk: Array, events: Array, start: Array) -> tuple[Array, Array, Array]:
    """log(S(-i) / S) for a later row i, from its `start`; and `before` and `gain` of a `_Step`."""
    fewer = np.maximum(at_risk - 1, 1)
    # n multiplies any rounding error in the ratio of the curves, so stay on the log scale.
    with np.errstate(divide="ignore"):
        change = np.log1p(-np.minimum(events / (fewer * np.maximum(at_risk - events, 1)), 1))
    log_ratio = np.cumsum(np.concatenate([start, change]))
    before = np.expm1(log_ratio)
    return log_ratio, before, (before[:-1] + 1) / fewer


def _steps(order: Array, failed: Array, weights: Array | None, count: float) -> Iterator[_Step]:
    survival, log_ratio = np.ones(1), np.zeros(1)
    for places in blocks(len(order), 4):
        rows, fails = order[places], failed[places]
        size = np.ones(len(rows)) if weights is None else weights[rows]
        at_risk = count - (
            np.arange(len(rows), dtype=float) if weights is None else np.cumsum(size) - size
        )
        count, events = at_risk[-1] - size[-1], size * fails
        survival = np.cumprod(np.concatenate([survival[-1:], (at_risk - events) / at_risk]))
        log_ratio, before, gain = _ratios(at_risk, events, log_ratio[-1:])
        yield _Step(
            places, rows, events, at_risk, survival, before, gain, before[:-1] + gain * fails
        )


# The estimates T; T(-i) - T for a row still at risk at each time; and the two matrices whose
# product is T(-i) - T for the rows that have left.
_Changes = tuple[Array, Array, Array, Array]


def _kaplan_meier(steps: Iterator[_Step], ends: Array, n: int) -> _Changes:
    """One cause, and a curve that stays above zero: leaving a row out only rescales it."""
    survival, ratio, after = np.ones(len(ends)), np.zeros(len(ends)), np.zeros(n)
    for step in steps:
        here, covered = step.ending(ends)
        survival[here], ratio[here] = step.survival[covered], step.before[covered]
        after[step.rows] = step.after
    return 1 - survival, -survival * ratio, -survival[:, None], after[None]


def _aalen_johansen(
    steps: Iterator[_Step], ends: Array, status: Array, ordered: Array, limits: Array | None
) -> _Changes:
    """F is the sum of the masses. Its integral to a limit t is t F - sum_k m_k t_k."""
    ones = np.ones(len(ends))
    signs = ones[:, None] if limits is None else np.column_stack([limits, -ones])
    effects, sums = np.zeros((1 + signs.shape[1], len(status))), np.zeros((2, signs.shape[1], 1))
    at_ends = np.zeros((2, signs.shape[1], len(ends)))
    for step in steps:
        share = step.survival[:-1] * (status[step.rows] == 1)
        share = np.array([share] if limits is None else [share, share * ordered[step.places]])
        mass = share * step.events / step.at_risk
        shift = mass * (step.before[:-1] + step.gain)
        total, later = sums = np.cumsum([mass, shift], axis=2) + sums[:, :, -1:]
        # Row i changes the masses before it, its own, and by the factor `after` all later ones.
        own = share * step.gain * (step.events - 1) - mass
        for target, values in zip(
            effects, [step.after, *(later - shift + own - step.after * total)]
        ):
            target[step.rows] = values
        here, covered = step.ending(ends)
        at_ends[:, :, here] = sums[:, :, covered - 1]
    estimate, still = (at_ends * signs.T).sum(axis=1)
    return estimate, still, np.column_stack([estimate, signs]), effects


def mean_count(
    curve: ProductLimit, subject: Array, last: Array, count: float, times: Array
) -> Array:
    """The exact jackknife of a mean count, (times, subjects), if all are followed from the start.

    `last` has each subject's last row. Leaving a subject out changes the masses while it is at
    risk, as above; takes its own events from them; and rescales all that come later.
    """
    _, before, gain = _ratios(curve.at_risk, curve.deaths, np.zeros(1))
    shift = np.r_[0, np.cumsum(curve.mass * (before[:-1] + gain))]
    leaves, events = (
        passed(curve.times, curve.time[last]),
        np.flatnonzero(curve.counted),
    )
    after = np.where(curve.ends[last], (before[:-1] + gain)[leaves - 1], before[leaves])
    slot, then = curve.spans.last[events] - 1, curve.curve[leaves]
    own, out = (curve.survival[:-1] * gain)[slot], np.empty((len(times), len(last)))
    for j, end in enumerate(reached(curve.times, times)):
        seen = np.searchsorted(slot, end)
        change = shift[np.minimum(leaves, end)] + after * np.maximum(curve.curve[end] - then, 0)
        change -= np.bincount(subject[events[:seen]], own[:seen], len(last))
        out[j] = curve.curve[end] - (count - 1) * change
    return out
