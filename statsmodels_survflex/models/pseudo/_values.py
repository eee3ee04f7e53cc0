"""The public functions that return pseudo-observations from arrays, with no regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._typing import EstimandName, Level, Levels, WeightType
from ...core._arrays import Array
from ...core.risk_sets._times import merge_ties
from ...formula.parsing._formula import Formula
from ...formula.parsing._specials import Response
from ...formula.sample._reading import read_sample, warn_of_undeclared_weights
from ...formula.sample._sample import Sample
from ...formula.sample._status import read_events
from ...formula.tables._columns import as_series, requested_times
from ...formula.tables._table import Table, shared_index
from ...inference._estimands import ESTIMANDS
from ._follow_up import read_landmark
from ._jackknife import Outcomes, pseudo_values
from ._strata import split_strata
from ._subjects import check_histories, has_delayed_entry, join_rows

_DELAYED_ENTRY = (
    "With delayed entry, pseudo-observations are biased without the weights that go with them. "
    "PseudoGEE takes Surv(entry, time, status), and its pseudo_data has both. If the rows only "
    "split follow-up, pass their starts as entry= and name their subject=."
)


@dataclass(frozen=True, kw_only=True)
class _Data:
    """The arguments that describe the subjects, as the user gave them."""

    time: ArrayLike
    status: ArrayLike
    weights: ArrayLike | None
    weight_type: WeightType | None
    strata: ArrayLike | None
    entry: ArrayLike | None
    subject: ArrayLike | None
    groups: ArrayLike | None
    given: float | None
    censored: Levels
    cause: Level = 1


def _pseudo_table(estimand: EstimandName, times: ArrayLike, data: _Data) -> pd.DataFrame:
    """Return an estimand's pseudo-observations, with a row for each of the input's rows."""
    has_entry_in_response = isinstance(data.time, Response) and data.time.entry is not None
    if (data.entry is not None and data.subject is None) or has_entry_in_response:
        raise ValueError(_DELAYED_ENTRY)
    times_argument = "times" if ESTIMANDS[estimand].unit == "probability" else "tau"
    checked_times = requested_times(times, times_argument)
    given = read_landmark(data.given, checked_times, times_argument)
    competing = ESTIMANDS[estimand].has_cause

    n_rows = len(as_series(data.status, _status_argument(competing)))
    arrays = (
        data.time,
        data.status,
        data.weights,
        data.strata,
        data.entry,
        data.subject,
        data.groups,
    )
    index = shared_index(n_rows, *arrays)
    frame = pd.DataFrame(index=pd.RangeIndex(n_rows) if index is None else index)
    formula = _as_formula(data, Table.of(frame, indexed=index is not None))
    subjects = join_rows(formula, _read_rows(data, formula, competing).since(given))
    if has_delayed_entry(subjects):
        raise ValueError(_DELAYED_ENTRY)
    # The exact jackknife merges near ties itself, as it sorts.
    time = merge_ties(subjects.time) if subjects.sampling_weights else subjects.time
    outcomes = Outcomes(time, subjects.status, subjects.weights, subjects.sampling_weights)
    strata = split_strata(subjects.strata, subjects.strata_levels)

    values = pseudo_values(estimand, outcomes, strata, checked_times)
    values = _with_unused_rows(values, subjects.table.rows, n_rows)
    columns = pd.Index([times] if np.ndim(times) == 0 else times)
    return pd.DataFrame(values.T, index=frame.index, columns=columns, copy=False)


def _status_argument(competing: bool) -> str:
    """Return the name that the public function has for the status."""
    return "event" if competing else "status"


def _as_formula(data: _Data, table: Table) -> Formula:
    """Return a formula with no terms, to check and align the arrays as a model does."""
    strata = data.strata
    if isinstance(strata, pd.DataFrame):  # each combination of its columns is a stratum
        combinations = strata.groupby(list(strata), observed=True).ngroup()
        strata = combinations.where(strata.notna().all(axis=1))
    return Formula(table, (), {}).with_arguments(
        data.weight_type,
        time=data.time,
        status=data.status,
        weights=data.weights,
        strata=strata,
        entry=data.entry,
        subject=data.subject,
        groups=data.groups,
    )


def _read_rows(data: _Data, formula: Formula, competing: bool) -> Sample:
    """Read and check the rows that are complete and have a positive weight."""
    label = getattr(data.status, "name", None)
    if not isinstance(label, str) or not label:
        label = _status_argument(competing)

    def read_status(column: pd.Series, _: str) -> Array:
        return read_events(column, label, competing, data.cause, data.censored)

    rows = read_sample(formula, "drop", read_status, merge_times=False)
    warn_of_undeclared_weights(rows.weights, rows.weight_type, rows.weight_kind)
    check_histories(formula, rows)
    return rows


def _with_unused_rows(values: Array, used_rows: Array, n_rows: int) -> Array:
    """Return the values, (times, rows), with NaN for the rows that took no part."""
    if len(used_rows) == n_rows:
        return values
    padded = np.full((len(values), n_rows), np.nan)
    padded[:, used_rows] = values
    return padded


def pseudo_survival(
    time: ArrayLike,
    status: ArrayLike,
    times: ArrayLike,
    *,
    failure: bool = False,
    weights: ArrayLike | None = None,
    weight_type: WeightType | None = None,
    strata: ArrayLike | None = None,
    censored: Levels = 0,
    entry: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    given: float | None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the Kaplan-Meier curve.

    Subject i's value is n S - (n - 1) S(-i), where S(-i) is the curve without that subject. With
    no censoring it is 1 for a survivor and 0 for anyone else. With censoring it may lie outside
    that range.

    Parameters
    ----------
    time : array_like
        The time of the event or of censoring.
    status : array_like
        1 or True for an event.
    times : float or array_like
        Where the curve is taken: up to the last follow-up, unless the curve has reached zero.
    failure : bool
        Whether to take the probability of the event, which is one minus the curve.
    weights : array_like, optional
        A weight for each row.
    weight_type : {"frequency", "sampling"}, optional
        By default whole numbers are frequencies, and a warning says so. Sampling weights take the
        infinitesimal jackknife, and must weight the regression too.
    strata : array_like, optional
        Compute within these groups, for censoring that differs between them.
    censored : optional
        The value of `status` for no event, or a list of them, if it is not 0.
    entry : array_like, optional
        With `subject`, the start of each (start, stop] row. All must be at risk from time 0, or
        from `given`. For delayed entry use `PseudoGEE`, which has the weights that it needs.
    subject : array_like, optional
        Whose row each is. A subject's rows must follow one another with no gap or overlap. The
        first has the subject's value, and the others are NaN.
    groups : array_like, optional
        Clusters. They change no value, since the jackknife leaves out one subject at a time. Give
        them to the regression too.
    given : float, optional
        A landmark. The estimand is of those who are event-free at this time, which counts as
        lived. Rows that end by then are NaN.

    Returns
    -------
    DataFrame
        The input's index, and a column for each time. A row with a missing value or a weight
        of 0 takes no part, and is NaN.

    See Also
    --------
    pseudo_rmst : The same for the mean time lived.
    pseudo_cuminc : The same for the risk of one cause among several.
    PseudoGEE : Compute the values and fit their regression in one step.

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> time = [2, 3, 5, 7, 11]
    >>> status = [0, 1, 1, 0, 1]
    >>> sf.pseudo_survival(time, status, 6).round(3)
           6
    0  0.500
    1 -0.167
    2 -0.167
    3  1.167
    4  1.167
    """
    estimand: EstimandName = "failure" if failure else "survival"
    data = _Data(
        time=time,
        status=status,
        weights=weights,
        weight_type=weight_type,
        strata=strata,
        entry=entry,
        subject=subject,
        groups=groups,
        given=given,
        censored=censored,
    )
    return _pseudo_table(estimand, times, data)


def pseudo_rmst(
    time: ArrayLike,
    status: ArrayLike,
    tau: ArrayLike,
    *,
    conditional: bool = False,
    weights: ArrayLike | None = None,
    weight_type: WeightType | None = None,
    strata: ArrayLike | None = None,
    censored: Levels = 0,
    entry: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    given: float | None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the mean time lived up to `tau`.

    Parameters
    ----------
    time, status, weights, weight_type, strata, censored, entry, subject, groups, given
        As for `pseudo_survival`.
    tau : float or array_like
        The time, or the times, up to which the mean is taken.
    conditional : bool
        Whether to take the mean time to the event among those who have it by `tau`.

    Returns
    -------
    DataFrame
        As for `pseudo_survival`.

    See Also
    --------
    pseudo_survival : The same for the chance of surviving to a time.
    pseudo_time_lost : The same for the time lost to one cause among several.
    PseudoGEE : Compute the values and fit their regression in one step.

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> time = [2, 3, 5, 7, 11]
    >>> status = [0, 1, 1, 0, 1]
    >>> sf.pseudo_rmst(time, status, [6, 10]).round(3)
          6       10
    0  5.000   7.000
    1  2.333   1.667
    2  5.000   4.333
    3  6.333  11.000
    4  6.333  11.000
    """
    estimand: EstimandName = "conditional_mean" if conditional else "rmst"
    data = _Data(
        time=time,
        status=status,
        weights=weights,
        weight_type=weight_type,
        strata=strata,
        entry=entry,
        subject=subject,
        groups=groups,
        given=given,
        censored=censored,
    )
    return _pseudo_table(estimand, tau, data)


def pseudo_cuminc(
    time: ArrayLike,
    event: ArrayLike,
    times: ArrayLike,
    *,
    cause: Level = 1,
    censored: Levels = 0,
    weights: ArrayLike | None = None,
    weight_type: WeightType | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    given: float | None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the Aalen-Johansen cumulative incidence.

    Parameters
    ----------
    time, times, weights, weight_type, strata, entry, subject, groups, given
        As for `pseudo_survival`.
    event : array_like
        Numbers, strings or a Categorical. Every value but `censored` is a cause.
    cause : optional
        The cause of interest.
    censored : optional
        The value, or a list of the values, for no event.

    Returns
    -------
    DataFrame
        As for `pseudo_survival`.

    See Also
    --------
    pseudo_time_lost : The same for the area under the cumulative incidence.
    pseudo_survival : The same where events are of one kind.
    PseudoGEE : Compute the values and fit their regression in one step.

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> time = [2, 3, 5, 7, 11]
    >>> event = ["none", "death", "relapse", "none", "relapse"]
    >>> sf.pseudo_cuminc(time, event, 6, cause="relapse", censored="none").round(3)
           6
    0  0.250
    1 -0.083
    2  1.250
    3 -0.083
    4 -0.083
    """
    data = _Data(
        time=time,
        status=event,
        weights=weights,
        weight_type=weight_type,
        strata=strata,
        entry=entry,
        subject=subject,
        groups=groups,
        given=given,
        censored=censored,
        cause=cause,
    )
    return _pseudo_table("cuminc", times, data)


def pseudo_time_lost(
    time: ArrayLike,
    event: ArrayLike,
    tau: ArrayLike,
    *,
    cause: Level = 1,
    censored: Levels = 0,
    weights: ArrayLike | None = None,
    weight_type: WeightType | None = None,
    strata: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    subject: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    given: float | None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the mean time lost to a cause before `tau`.

    Parameters
    ----------
    time, event, cause, censored, weights, weight_type, strata, entry, subject, groups, given
        As for `pseudo_cuminc`.
    tau : float or array_like
        The time, or the times, up to which the mean is taken.

    Returns
    -------
    DataFrame
        As for `pseudo_survival`.

    See Also
    --------
    pseudo_cuminc : The same for the cumulative incidence, whose integral is the time lost.
    pseudo_rmst : The same for the mean time lived.
    PseudoGEE : Compute the values and fit their regression in one step.

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> time = [2, 3, 5, 7, 11]
    >>> event = ["none", "death", "relapse", "none", "relapse"]
    >>> sf.pseudo_time_lost(time, event, 10, cause="relapse", censored="none").round(3)
          10
    0  1.250
    1 -0.417
    2  6.250
    3 -0.417
    4 -0.417
    """
    data = _Data(
        time=time,
        status=event,
        weights=weights,
        weight_type=weight_type,
        strata=strata,
        entry=entry,
        subject=subject,
        groups=groups,
        given=given,
        censored=censored,
        cause=cause,
    )
    return _pseudo_table("time_lost", tau, data)
