"""Checks that the follow-up says something about the times of the pseudo-observations."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Level
from ..._warnings import warn
from ...core._arrays import Array, Rows
from ...core.nonparametric._jackknife import jackknife
from ...core.risk_sets._times import beyond
from ...formula.sample._reading import read_given
from ...formula.sample._sample import Sample
from ...formula.tables._columns import codes_and_levels
from ...inference._links import MeanLink
from ...warnings import FewEventsWarning, FollowUpWarning

# If this many of a group were expected to be followed to a time, it is no accident that none is.
_MIN_EXPECTED_FOLLOWED = 8
# A numeric column with more distinct values than this is cut into this many groups of equal size.
_MAX_GROUPS = 10
_ROWS_FOR_DISTINCT_VALUES = 1000  # the first rows, which are enough to tell a continuous column
_ROWS_FOR_QUANTILES = 5000  # evenly spaced rows, which are enough to place the cuts
_MIN_SURVIVAL = 1e-9  # keeps a division finite where the curve has reached zero


class _Groups(NamedTuple):
    """The groups into which a variable divides the subjects."""

    codes: Array  # by row
    levels: list[Level] | None  # None if the groups are ranges of a continuous variable


def read_landmark(given: float | None, times: Array, argument: str = "times") -> float | None:
    """Return the landmark, or raise unless it comes before all the times."""
    landmark = read_given(given)
    if landmark is not None and not beyond(times.min(), landmark):
        raise ValueError(
            f"{argument} must come after given={landmark:g}, on the same clock; got "
            f"{times.min():g}."
        )
    return landmark


def check_first_event(event_times: Array, times: Array, link: MeanLink) -> None:
    """Refuse, or warn of, times before the first event.

    All pseudo-observations are equal there, and only the identity link is finite at their value.
    """
    first_event = event_times.min(initial=np.inf)
    too_early = beyond(first_event, times)
    if not too_early.any():
        return
    message = (
        f"No event has occurred by time {times[too_early].max():g}; the first is at "
        f"{first_event:g}. Choose later times"
    )
    if too_early.all() or link.name != "identity":
        raise ValueError(message + ".")
    warn(message + ", since no covariate can have an effect there.", FewEventsWarning)


def check_last_follow_up(time: Array, status: Array, times: Array, where: str) -> None:
    """Refuse times past the last follow-up, unless the survival curve has reached zero by then."""
    last = time.max()
    if not beyond(times.max(), last):
        return
    curve_reaches_zero = status[~beyond(last, time)].all()
    if not curve_reaches_zero:
        raise ValueError(
            f"The time {times.max():g} is past the last follow-up{where}, {last:g}, where the "
            f"curve has not reached zero. Choose times up to {last:g}."
        )


def warn_of_unfollowed_group(
    sample: Sample, horizon: float, variables: Mapping[str, pd.Series]
) -> None:
    """Warn of the first group that censoring empties before the horizon.

    No weight can stand in for such a group. The groups are those of each variable in turn.
    """
    time = sample.time
    failed = sample.status > 0
    frequencies = sample.frequencies
    followed = ~beyond(np.array(horizon), time)

    def survival(rows: Rows) -> float:
        """Return the rows' Kaplan-Meier curve at the horizon, or where their follow-up ends."""
        end = np.minimum([horizon], time[rows].max())
        return 1 - jackknife(time[rows], failed[rows], frequencies[rows], end, False).estimate[0]

    for name, column in variables.items():
        groups = _groups_of(column)
        sizes = np.bincount(groups.codes, frequencies)
        none_followed = np.bincount(groups.codes, followed) == 0
        for group in np.flatnonzero(none_followed & (sizes >= _MIN_EXPECTED_FOLLOWED)):
            members = groups.codes == group
            # To be followed to the horizon is to survive and to stay uncensored.
            share_followed = frequencies[followed].sum() / frequencies.sum()
            chance_uncensored = share_followed / max(survival(slice(None)), _MIN_SURVIVAL)
            expected_followed = sizes[group] * survival(members) * chance_uncensored
            if expected_followed >= _MIN_EXPECTED_FOLLOWED:
                if groups.levels:
                    which = f"is {groups.levels[group]!r}"
                else:
                    which = f"is near {np.median(column.to_numpy(float)[members]):.4g}"
                warn(
                    f"Where {name} {which}, follow-up ends at {time[members].max():.4g}, before "
                    f"the time {horizon:g}. The data say nothing of those subjects then, so their "
                    "estimates are biased, even with a model of censoring. Choose earlier times.",
                    FollowUpWarning,
                )
                return


def _groups_of(column: pd.Series) -> _Groups:
    """Group the rows by a column's values or, if it is continuous, by its deciles."""
    is_numeric = column.dtype.kind in "iuf"
    if is_numeric and column[:_ROWS_FOR_DISTINCT_VALUES].nunique() > _MAX_GROUPS:
        values = column.to_numpy(float)
        stride = len(values) // _ROWS_FOR_QUANTILES + 1
        cuts = np.quantile(values[::stride], np.arange(1, _MAX_GROUPS) / _MAX_GROUPS)
        return _Groups(np.searchsorted(cuts, values), None)
    codes, levels = codes_and_levels(column)
    return _Groups(codes, levels)
