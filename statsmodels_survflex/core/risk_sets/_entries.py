"""Checks of what entry times say about the data.

They tell whether a curve starts on too few rows, whether events recur, and whether the rows are
one subject's follow-up split into (start, stop] intervals. The last two are heuristics.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ._risk_sets import EventTimes

# An early risk set is thin if it has at most THIN rows and a later one is this many times as large.
THIN = 3
_LATER_GROWTH = 10

# A cluster is a subject, and not a centre, if over this share of its rows follow without overlap.
_SEQUENTIAL_SHARE = 0.95
# Without subjects, events recur if the next row continues at least this number and share of them.
_FEWEST_CONTINUED_EVENTS = 5
_CONTINUED_SHARE = 0.3

# A pattern in no more rows than this may be chance.
_FEW_ROWS = 20
# Rows meet in the table's order if those that do exceed those that meet in the reverse order by
# one row in _ROWS_PER_MEETING, and by this many standard deviations.
_ROWS_PER_MEETING = 10
_STANDARD_DEVIATIONS = 3

# Split follow-up has first rows, so more than this share of its rows enter at time zero.
_ENTERING_AT_ZERO = 0.05
# Times are too coarse to tell anything once the chance of a tie reaches this.
_MOST_TIE_CHANCE = 0.6
# The share of late entries that must match an exit, with no ties at all and with many.
_MATCHES_WITHOUT_TIES = 0.4
_MATCHES_WITH_TIES = 0.97

# Where follow-up is cut at the same times for everyone, about as many rows start at a cut as stop
# there. A cut is a time at which at least _FEWEST_AT_CUT rows start.
_FEWEST_AT_CUT = 10
_CUT_IMBALANCE = 0.05  # the share by which the two numbers may differ
_BALANCED_SHARE = 0.8  # of the rows that start at a cut, those at a balanced one
_CONTINUING_SHARE = 0.15  # of all the rows


def last_thin_event_time(event_times: EventTimes, at_risk: Array, strata: int) -> Array:
    """Return each stratum's last early event time with hardly anyone at risk, or -inf if none.

    An event is early if it precedes the stratum's largest risk set. `at_risk` has a count for each
    event time, and `strata` is the number of strata.
    """
    largest = np.zeros(strata)
    np.maximum.at(largest, event_times.strata, at_risk)
    largest = largest[event_times.strata]

    at_peak = at_risk == largest
    peak_time = np.full(strata, -np.inf)
    np.maximum.at(peak_time, event_times.strata[at_peak], event_times.times[at_peak])

    early = event_times.times < peak_time[event_times.strata]
    thin = early & (at_risk <= np.minimum(THIN, largest / _LATER_GROWTH))
    last_thin_time = np.full(strata, -np.inf)
    np.maximum.at(last_thin_time, event_times.strata[thin], event_times.times[thin])
    return last_thin_time


def events_recur(
    entry: Array, time: Array, status: Array, subjects: Array | None, rows: Array
) -> bool:
    """Return whether follow-up goes on after events.

    This is judged within `subjects` if their rows do not overlap, as those of a centre would.
    Otherwise it is judged from one row to the next. `rows` gives the order of the user's table.
    """
    order = rows if subjects is None else np.lexsort([entry, subjects])
    gaps = entry[order[1:]] - time[order[:-1]]
    failed = status[order[:-1]]
    if subjects is not None:
        same_subject = np.diff(subjects[order]) == 0
        if same_subject.any() and np.mean(gaps[same_subject] >= 0) > _SEQUENTIAL_SHARE:
            return bool(np.any(same_subject & failed & (gaps >= 0)))
    n_continued = np.sum(failed & (gaps == 0))
    return bool(n_continued >= max(_FEWEST_CONTINUED_EVENTS, _CONTINUED_SHARE * failed.sum()))


def rows_meet(entry: Array, time: Array, subjects: Array | None) -> bool:
    """Return whether rows surely meet end to start, within subjects or from one row to the next."""
    if subjects is not None and _sequential_within_subjects(entry, time, subjects):
        return True
    # Tied times make rows meet as often in the reverse order, so only the excess is evidence.
    forwards = np.sum(entry[1:] == time[:-1])
    backwards = np.sum(entry[:-1] == time[1:])
    noise = _STANDARD_DEVIATIONS * np.sqrt(forwards + backwards)
    return bool(forwards - backwards > max(len(time) / _ROWS_PER_MEETING, noise))


def _sequential_within_subjects(entry: Array, time: Array, subjects: Array) -> bool:
    """Return whether each subject's rows follow one another, too regularly for chance."""
    order = np.lexsort((time, subjects))
    gaps = entry[order][1:] - time[order][:-1]
    gaps = gaps[np.diff(subjects[order]) == 0]
    if not len(gaps) or not np.all(gaps >= 0):
        return False
    return bool(np.all(gaps == 0)) or len(gaps) > _FEW_ROWS


def looks_split(entry: Array, time: Array, subjects: Array | None) -> bool:
    """Return whether rows, in any order, meet end to start more often than ties would explain."""
    if rows_meet(entry, time, subjects) or _cut_at_shared_times(entry, time):
        return True
    if np.mean(entry == 0) <= _ENTERING_AT_ZERO:
        return False
    exit_times = np.unique(time)
    tie_chance = 1 - len(exit_times) / len(time)  # about the chance that a time matches another
    if tie_chance >= _MOST_TIE_CHANCE:
        return False
    late_entries = np.sort(entry[entry > 0])
    if len(late_entries) <= _FEW_ROWS:
        return False
    matching_share = np.mean(exit_times[exit_times.searchsorted(late_entries)] == late_entries)
    return bool(matching_share > min(_MATCHES_WITHOUT_TIES + 2 * tie_chance, _MATCHES_WITH_TIES))


def _cut_at_shared_times(entry: Array, time: Array) -> bool:
    """Return whether follow-up was cut into periods, such as years, that are the same for all."""
    cuts, n_starting = np.unique(entry[entry > entry.min()], return_counts=True)
    is_cut = n_starting >= _FEWEST_AT_CUT
    cuts = cuts[is_cut]
    n_starting = n_starting[is_cut]
    if n_starting.sum() < _CONTINUING_SHARE * len(time):
        return False
    exits = np.sort(time)
    n_stopping = exits.searchsorted(cuts, "right") - exits.searchsorted(cuts, "left")
    balanced = np.abs(n_starting - n_stopping) <= np.maximum(1, _CUT_IMBALANCE * n_starting)
    return bool(n_starting[balanced].sum() >= _BALANCED_SHARE * n_starting.sum())
