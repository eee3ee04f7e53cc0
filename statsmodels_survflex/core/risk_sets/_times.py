"""The one rule for when two times are the same time: s <= t are tied if t - s <= TOLERANCE t.

That reaches the rounding in a day's follow-up taken as the difference of two calendar years, and
leaves whole seconds since 1970 apart. A run of close times that spans more than it is no rounding
error, but dense data, and stays as it is.
"""

import numpy as np

from .._arrays import Array

TOLERANCE = 5e-10


def rounded(ordered: Array) -> tuple[Array, Array]:
    """The places of sorted times that differ only by rounding, and the least time in each's run."""
    gaps = np.diff(ordered)
    uneven = np.flatnonzero((gaps <= TOLERANCE * ordered[1:]) & (gaps > 0))
    if not len(uneven):
        return uneven, ordered[uneven]
    low, high = ordered[uneven], ordered[uneven + 1]
    opens = np.r_[True, low[1:] > high[:-1]]
    low, high = low[opens], high[np.r_[opens[1:], True]]
    narrow = high - low <= TOLERANCE * high
    first, last = (
        np.searchsorted(ordered, low[narrow]),
        np.searchsorted(ordered, high[narrow], "right"),
    )
    sizes = last - first
    places = np.arange(sizes.sum()) + np.repeat(last - np.cumsum(sizes), sizes)
    return places, np.repeat(low[narrow], sizes)


def time_order(time: Array, last: Array) -> tuple[Array, Array, Array]:
    """The order of non-negative times, with `last` rows last among ties; and both, sorted.

    Such floats sort as their bits do. With the row number in place of the lowest bits, a plain
    sort, which is several times as fast as argsort, leaves only near ties to put right.
    """
    one, bits = np.uint64(1), np.uint64(len(time).bit_length())
    key = np.ascontiguousarray(time).view(np.uint64) << one
    key |= last
    packed, low = (
        key & ~((one << (bits + one)) - one),
        last.astype(np.min_scalar_type(2 << int(bits))),
    )
    low <<= int(bits)
    low |= np.arange(len(time), dtype=low.dtype)
    packed |= low
    packed.sort()
    order = np.bitwise_and(packed, (one << bits) - one, out=packed).view(np.int64)
    key = key.take(order)
    if np.any(key[1:] < key[:-1]):
        again = np.argsort(key, kind="stable")
        order, key = order.take(again), key.take(again)
    last = (key.astype(np.uint8) & 1).view(bool)
    return order, np.right_shift(key, one, out=key).view(float), last


def merge_ties(times: Array) -> Array:
    """Give times that differ only by rounding the smallest of their values."""
    ordered = np.sort(times)
    places, merged = rounded(ordered)
    if not len(places):
        return times
    # Few rows change, and a table of their last bits finds them faster than a search.
    bits, known = np.uint64(2**18 - 1), ordered[places]
    suspect = np.zeros(2**18, bool)
    suspect[known.view(np.uint64) & bits] = True
    out = times.copy()
    rows = np.flatnonzero(suspect.take(out.view(np.int64) & int(bits)))
    found = np.minimum(np.searchsorted(known, out[rows]), len(known) - 1)
    out[rows] = np.where(known[found] == out[rows], merged[found], out[rows])
    return out


def passed(ordered: Array, times: Array) -> Array:
    """How many of the sorted times are at or before each of `times`, exactly."""
    if len(ordered) < 10**4 or len(times) < 10**4 or times.min() < 0:
        return np.searchsorted(ordered, times, side="right")
    # A search in order stays in the cache, which more than pays for the sort.
    order, own, _ = time_order(times, np.zeros(len(times), bool))
    out = np.empty(len(times), np.intp)
    out[order] = np.searchsorted(ordered, own, side="right")
    return out


def reached(ordered: Array, times: Array) -> Array:
    """How many of the sorted times are at or before each of `times`, allowing for rounding."""
    return np.searchsorted(ordered, times * (1 + TOLERANCE), side="right")


def beyond(times: Array, limit: Array | float) -> Array:
    """Whether each time is past `limit` by more than rounding."""
    return times > limit * (1 + TOLERANCE)


def thin_times(ordered: Array, start: float, last: float, most: int = 500) -> Array:
    """Sorted times from `start` to `last`, evenly by rank, with both ends; at least one."""
    ordered = ordered[ordered >= min(start, ordered[-1])]
    count = max(int(np.sum(ordered <= last)), 1)
    return ordered[np.unique(np.linspace(0, count - 1, most).round().astype(int))]


def first_reached(curves: Array, levels: Array, times: Array) -> Array:
    """When each row of survival curves first falls to 1 - level: (rows, levels), or NaN."""
    crossed = (curves <= 1 - level for level in levels)
    return np.column_stack(
        [np.where(c.any(axis=1), times[c.argmax(axis=1)], np.nan) for c in crossed]
    )
