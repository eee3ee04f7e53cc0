"""What entry times say about a curve: whether it starts on too few, and whether events recur."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ._risk_sets import Slots

THIN = 3  # at risk, where later there are ten times as many


def settled(slots: Slots, at_risk: Array, strata: int) -> Array:
    """In each stratum, the last of the early events with hardly anyone at risk, or -inf."""
    out, peak, most = np.full(strata, -np.inf), np.full(strata, -np.inf), np.zeros(strata)
    np.maximum.at(most, slots.strata, at_risk)
    most = most[slots.strata]
    np.maximum.at(peak, slots.strata[at_risk == most], slots.times[at_risk == most])
    thin = (at_risk <= np.minimum(THIN, most / 10)) & (slots.times < peak[slots.strata])
    np.maximum.at(out, slots.strata[thin], slots.times[thin])
    return out


def recurs(entry: Array, time: Array, status: Array, subjects: Array | None, rows: Array) -> bool:
    """Whether follow-up goes on after events: within clusters whose rows do not overlap, as a
    centre's would, or else from one of `rows`, the table's order, to the next."""
    rows = rows if subjects is None else np.lexsort([entry, subjects])
    gaps, failed = entry[rows[1:]] - time[rows[:-1]], status[rows[:-1]]
    if subjects is not None:
        same = np.diff(subjects[rows]) == 0
        if same.any() and np.mean(gaps[same] >= 0) > 0.95:
            return bool(np.any(same & failed & (gaps >= 0)))
    return bool(np.sum(failed & (gaps == 0)) >= max(5, 0.3 * failed.sum()))


def has_spells(entry: Array, time: Array, subjects: Array | None) -> bool:
    """Whether rows meet end to start, as a subject's do, more often than tied times would."""
    found = np.mean(entry[1:] == time[:-1]) - np.mean(entry[:-1] == time[1:]) > 0.1
    if subjects is not None:
        order = np.lexsort((time, subjects))
        gaps = (entry[order][1:] - time[order][:-1])[np.diff(subjects[order]) == 0]
        found |= len(gaps) > len(time) / 10 and bool(np.all(gaps >= 0))
    if len(np.unique(time)) > len(time) / 5 and np.mean(entry == 0) > 0.05:
        found |= np.isin(entry, time).mean() > 0.25 and len(np.unique(entry)) > 20
    return bool(found)
