"""The exact jackknife of the Aalen-Johansen estimator, from one sort and a few prefix sums.

Tied rows may be taken one at a time, events first, without changing the estimator. Row k then
has Y_k at risk and d_k events, and adds the mass m_k = S_{k-1} d_k / Y_k if they are of the
cause. Leaving out one subject of row i lowers Y_k by one for k <= i and changes nothing after.
Kaplan-Meier is the case of one cause.
"""

from dataclasses import dataclass

import numpy as np

from ._arrays import Array
from ._times import merge_sorted, reached


@dataclass(frozen=True)
class Jackknife:
    """Estimates at each time, and their pseudo-observations, (times, rows)."""

    estimate: Array
    pseudo: Array


def _sort(time: Array, failed: Array) -> tuple[Array, Array, Array, Array]:
    """The order with events first among ties; in it, the times, their merged form and `failed`."""
    # Non-negative floats sort as their bits do, which leaves the sign's bit free for the status.
    key = time.view(np.uint64) << np.uint64(1)
    key |= ~failed
    order = np.argsort(key)
    key = key.take(order)
    failed = (key.astype(np.uint8) & 1) == 0
    raw = np.right_shift(key, np.uint64(1), out=key).view(float)
    merged = merge_sorted(raw)
    if merged is not raw and np.any(failed[1:] & ~failed[:-1] & (merged[1:] == merged[:-1])):
        again = np.argsort(merged.view(np.uint64) << np.uint64(1) | ~failed, kind="stable")
        order, failed = order[again], failed[again]
    return order, raw, merged, failed


def jackknife(
    time: Array, status: Array, weights: Array | None, times: Array, lost: bool
) -> Jackknife:
    """Of the cumulative incidence of status 1 or, if `lost`, of its integral; 0 is censored."""
    order, raw, ordered, failed = _sort(np.ascontiguousarray(time), status.astype(bool, copy=False))
    ends = reached(ordered, times)
    used, count = slice(0, max(ends.max(), 1)), len(time) if weights is None else weights.sum()
    order, ordered, events = order[used], ordered[used], failed[used].astype(float)
    if weights is None:
        at_risk = np.arange(count, count - len(order), -1.0)
    else:
        at_risk = count - _before(weights[order])
        events *= weights[order]
    of_cause = 1.0 if status.dtype == bool else status[order] == 1
    fewer, survivors = np.maximum(at_risk - 1, 1), at_risk - events
    survival = np.concatenate([[1], np.cumprod(survivors / at_risk)[:-1]])
    # n multiplies any rounding error in the ratios of the curves, so stay on the log scale.
    with np.errstate(divide="ignore"):
        log_ratio = _before(np.log1p(-np.minimum(events / (fewer * np.maximum(survivors, 1)), 1)))
    before = np.expm1(log_ratio)  # S(-i) / S - 1 before row k, for a later row i
    raised = before + (before + 1) / fewer  # the same for m_k
    after = np.where(failed[used], raised, before)  # and for S after row i itself
    mass = survival * events / at_risk * of_cause
    own = np.where(mass > 0, survival * (before + 1) * (events - 1) / fewer - mass, 0)

    # The estimate is sum_k m_k, or sum_k m_k (t - t_k): with `moment`, both are sums of masses.
    parts = [
        _parts(factor, mass, raised, own, after) for factor in ([1.0, ordered] if lost else [1.0])
    ]
    after, *changes = (
        _scatter(values, order, len(time), 1 - count) for values in (after, *(p[2] for p in parts))
    )
    estimate, pseudo = np.zeros(len(times)), np.zeros((len(times), len(time)))
    for j, end in enumerate(ends):
        if end:
            signs = [times[j], -1.0] if lost else [1.0]
            estimate[j] = sum(sign * part[0][end - 1] for sign, part in zip(signs, parts))
            later = sum(sign * part[1][end - 1] for sign, part in zip(signs, parts))
            np.multiply(after, estimate[j], out=pseudo[j])
            pseudo[j] += times[j] * changes[0] - changes[1] if lost else changes[0]
            pseudo[j] = np.where(time <= raw[end - 1], pseudo[j], (1 - count) * later) + estimate[j]
    return Jackknife(estimate, pseudo)


def _parts(
    factor: Array | float, mass: Array, raised: Array, own: Array, after: Array
) -> tuple[Array, Array, Array]:
    """For T = sum_k factor_k m_k, up to each row: T; T(-i) - T for a later row i; and for row i
    itself, T(-i) - T - after_i T, which is the same at all later times."""
    terms = mass * factor
    total, shift = np.cumsum(terms), terms * raised
    later = np.cumsum(shift)
    return total, later, later - shift + own * factor - after * total


def _before(values: Array) -> Array:
    out = np.zeros(len(values))
    np.cumsum(values[:-1], out=out[1:])
    return out


def _scatter(values: Array, order: Array, size: int, factor: float) -> Array:
    out = np.zeros(size)
    out[order] = values * factor
    return out
