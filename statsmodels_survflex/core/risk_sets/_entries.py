"""What entry times say about a curve: whether it starts on too few, and whether events recur."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ._risk_sets import EventTimes

THIN = 3  # at risk, where later there are ten times as many


def settled(slots: EventTimes, at_risk: Array, strata: int) -> Array:
    """In each stratum, the last of the early events with hardly anyone at risk, or -inf."""
    out, peak, most = np.full(strata, -np.inf), np.full(strata, -np.inf), np.zeros(strata)
    np.maximum.at(most, slots.strata, at_risk)
    most = most[slots.strata]
    np.maximum.at(peak, slots.strata[at_risk == most], slots.times[at_risk == most])
    thin = (at_risk <= np.minimum(THIN, most / 10)) & (slots.times < peak[slots.strata])
    np.maximum.at(out, slots.strata[thin], slots.times[thin])
    return out


def events_recur(
    entry: Array, time: Array, status: Array, subjects: Array | None, rows: Array
) -> bool:
    """Whether follow-up goes on after events: within clusters whose rows do not overlap, as a
    centre's would, or else from one of `rows`, the table's order, to the next."""
    rows = rows if subjects is None else np.lexsort([entry, subjects])
    gaps, failed = entry[rows[1:]] - time[rows[:-1]], status[rows[:-1]]
    if subjects is not None:
        same = np.diff(subjects[rows]) == 0
        if same.any() and np.mean(gaps[same] >= 0) > 0.95:
            return bool(np.any(same & failed & (gaps >= 0)))
    return bool(np.sum(failed & (gaps == 0)) >= max(5, 0.3 * failed.sum()))


def rows_meet(entry: Array, time: Array, subjects: Array | None) -> bool:
    """Whether rows surely meet end to start: within clusters, or from one to the next."""
    if subjects is not None:
        order = np.lexsort((time, subjects))
        gaps = (entry[order][1:] - time[order][:-1])[np.diff(subjects[order]) == 0]
        if len(gaps) and np.all(gaps >= 0) and (np.all(gaps == 0) or len(gaps) > 20):
            return True
    forwards, backwards = np.sum(entry[1:] == time[:-1]), np.sum(entry[:-1] == time[1:])
    return bool(forwards - backwards > max(len(time) / 10, 3 * np.sqrt(forwards + backwards)))


def looks_split(entry: Array, time: Array, subjects: Array | None) -> bool:
    """Whether rows seem to meet so, in whatever order, more often than tied times would."""
    if rows_meet(entry, time, subjects):
        return True
    if np.mean(entry == 0) <= 0.05 or len(distinct := np.unique(time)) <= len(time) / 5:
        return False
    later = np.sort(entry[entry > 0])
    matches = np.mean(distinct[distinct.searchsorted(later)] == later) if len(later) else 0
    chance = 1 - len(distinct) / len(time)  # about that of a time's matching another
    return bool(len(later) > 20 and matches > min(0.4 + 2 * chance, 0.97) and chance < 0.6)
