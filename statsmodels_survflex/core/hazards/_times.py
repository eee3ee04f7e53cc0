"""The one rule for when two times are the same time: s <= t are tied if t - s <= TOLERANCE t."""

import numpy as np

from .._arrays import Array

TOLERANCE = 1e-12


def merge_sorted(ordered: Array) -> Array:
    """Give sorted times that differ only by rounding the smallest of their values."""
    gaps = np.diff(ordered)
    close = gaps <= TOLERANCE * ordered[1:]
    if not gaps[close].any():
        return ordered
    later = np.flatnonzero(close) + 1
    merged = ordered.copy()
    # Measure from the start of each run of close times, so that a dense run does not chain.
    opens = np.r_[True, np.diff(later) > 1]
    start = ordered[np.maximum.accumulate(np.where(opens, later - 1, 0))]
    cell = (ordered[later] - start) // np.maximum(TOLERANCE * start, 1e-300)
    opens |= np.r_[True, np.diff(cell) != 0]
    merged[later] = ordered[np.maximum.accumulate(np.where(opens, later - (cell == 0), 0))]
    return merged


def time_order(time: Array, last: Array) -> tuple[Array, Array, Array]:
    """The order of non-negative times, with `last` rows last among ties; and both, sorted.

    Such floats sort as their bits do. With the row number in place of the lowest bits, a plain
    sort, which is several times as fast as argsort, leaves only near ties to put right.
    """
    one, bits = np.uint64(1), np.uint64(len(time).bit_length())
    key = np.ascontiguousarray(time).view(np.uint64) << one
    key |= last
    packed = key >> bits
    packed &= ~one
    packed |= last
    packed <<= bits
    packed |= np.arange(len(time), dtype=np.uint64)
    packed.sort()
    order = np.bitwise_and(packed, (one << bits) - one, out=packed).view(np.int64)
    key = key.take(order)
    if np.any(key[1:] < key[:-1]):
        again = np.argsort(key, kind="stable")
        order, key = order.take(again), key.take(again)
    last = (key.astype(np.uint8) & 1).view(bool)
    return order, np.right_shift(key, one, out=key).view(float), last


def merge_ties(times: Array) -> Array:
    """`merge_sorted` for times in any order."""
    ordered = np.sort(times)
    merged = merge_sorted(ordered)
    if merged is ordered:
        return times
    moved = merged != ordered
    out, rows = times.copy(), np.isin(times, np.unique(ordered[moved]))
    out[rows] = merged[moved][np.searchsorted(ordered[moved], times[rows])]
    return out


def reached(ordered: Array, times: Array) -> Array:
    """How many of the sorted times are at or before each of `times`, allowing for rounding."""
    return np.searchsorted(ordered, times * (1 + TOLERANCE), side="right")


def beyond(times: Array, limit: Array | float) -> Array:
    """Whether each time is past `limit` by more than rounding."""
    return times > limit * (1 + TOLERANCE)
