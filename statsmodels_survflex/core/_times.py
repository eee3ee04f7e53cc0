"""The one rule for when two times are the same time."""

import numpy as np

from ._arrays import Array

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
