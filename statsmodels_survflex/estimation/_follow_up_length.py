"""Covariates that copy the length of follow-up, where rows have an entry time as well as an exit.

With age as the clock, the days from entry to exit are the outcome, though neither time shows it.
"""

import numpy as np
import pandas as pd
from scipy import stats

from ..core._arrays import Array
from ..formula.sample._sample import Grouping, Sample
from ..inference._spec import Spec

_MAX_EVENTS_TRIED = 200
# With fewer distinct lengths, rows may be periods of fixed lengths, which a covariate may follow.
_MIN_DISTINCT_LENGTHS = 15
# A copy that was rounded to months still has this rank correlation, and no true predictor does.
_MIN_RANK_CORRELATION = 0.98
_DIGITS = 9  # of a length, relative to the last time, that survive the subtraction


def copy_of_length(spec: Spec) -> str | None:
    """Return the first covariate that follows the length of a row, or of a subject's follow-up.

    Only events are compared, since a censored row's length is often fixed by its entry.
    """
    sample = spec.sample
    if sample.entry is None:
        return None
    events = np.flatnonzero(sample.status)
    if sample.start is not None:  # The landmark has replaced earlier entries.
        events = events[sample.entry[events] > sample.start]
    events = events[:: len(events) // _MAX_EVENTS_TRIED + 1]
    row_lengths = sample.time[events] - sample.entry[events]
    covariate = _copy_of(spec, events, row_lengths, subjects=None)
    subjects = sample.subjects
    if covariate is None and subjects is not None and subjects.count < len(sample.time):
        covariate = _copy_of(spec, events, _subject_lengths(sample, subjects)[events], subjects)
    return covariate


def _subject_lengths(sample: Sample, subjects: Grouping) -> Array:
    """Return, for each row, the time from its subject's first entry to their last exit."""
    first_entry = np.full(subjects.count, np.inf)
    last_exit = np.full(subjects.count, -np.inf)
    np.minimum.at(first_entry, subjects.codes, np.asarray(sample.entry))
    np.maximum.at(last_exit, subjects.codes, sample.time)
    return (last_exit - first_entry)[subjects.codes]


def _copy_of(spec: Spec, events: Array, lengths: Array, subjects: Grouping | None) -> str | None:
    """Return the first covariate that ranks the events as their lengths do.

    With `subjects` it must also be fixed for each, which the time since entry is not.
    """
    lengths = np.round(lengths / (np.abs(spec.sample.time).max() or 1), _DIGITS)
    if len(pd.unique(lengths)) < _MIN_DISTINCT_LENGTHS:
        return None
    length_ranks = stats.rankdata(lengths)
    for label, coding in spec.design.codings.items():
        values = spec.rows.values[label]
        if values.ndim > 1:
            values = values[:, 0]
        if len(pd.unique(values[events])) <= 2:  # which cannot reach the correlation
            continue
        correlation = np.corrcoef(stats.rankdata(values[events]), length_ranks)[0, 1]
        is_copy = abs(correlation) >= _MIN_RANK_CORRELATION
        if is_copy and (subjects is None or subjects.is_constant(values)):
            return coding.expression.text
    return None
