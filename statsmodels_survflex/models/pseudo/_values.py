"""The public functions that return pseudo-observations from arrays, with no regression."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._typing import EstimandName, Level, Levels, WeightType
from ...core._arrays import Array
from ...core.risk_sets._times import merge_ties
from ...formula.parsing._evaluation import complete_rows, evaluate_role
from ...formula.parsing._formula import Formula
from ...formula.parsing._specials import Response
from ...formula.sample._reading import check_frequencies, kind_of_weights, read_strata
from ...formula.sample._status import read_events
from ...formula.tables._columns import as_series, non_negative, requested_times
from ...formula.tables._table import Table, shared_index
from ...inference._estimands import ESTIMANDS
from ._jackknife import Outcomes, pseudo_values
from ._strata import split_strata

_DELAYED_ENTRY = (
    "With delayed entry, pseudo-observations are biased without the weights that go with them. "
    "PseudoGEE takes Surv(entry, time, status), and its pseudo_data has both."
)


@dataclass(frozen=True, kw_only=True)
class _Data:
    """The arguments that describe the subjects, as the user gave them."""

    time: ArrayLike
    status: ArrayLike
    weights: ArrayLike | None
    weight_type: WeightType | None
    strata: ArrayLike | None
    entry: None
    censored: Levels
    cause: Level = 1


class _UsedRows(NamedTuple):
    """The rows that are complete and have a positive weight."""

    is_used: Array  # by row of the input
    table: Table
    weights: Array | None


def _pseudo_table(estimand: EstimandName, times: ArrayLike, data: _Data) -> pd.DataFrame:
    """Return an estimand's pseudo-observations, with a row for each of the input's rows."""
    has_entry_in_response = isinstance(data.time, Response) and data.time.entry is not None
    if data.entry is not None or has_entry_in_response:
        raise ValueError(_DELAYED_ENTRY)
    times_argument = "times" if ESTIMANDS[estimand].unit == "probability" else "tau"
    checked_times = requested_times(times, times_argument)
    competing = ESTIMANDS[estimand].has_cause

    n_rows = len(as_series(data.status, _status_argument(competing)))
    index = shared_index(n_rows, data.time, data.status, data.weights, data.strata)
    frame = pd.DataFrame(index=pd.RangeIndex(n_rows) if index is None else index)
    formula = _as_formula(data, Table.of(frame, indexed=index is not None))
    used = _used_rows(formula)
    outcomes = _read_outcomes(data, formula, used, competing)
    strata_codes, strata_levels = read_strata(formula.roles, used.table)
    strata = split_strata(strata_codes, strata_levels)

    values = pseudo_values(estimand, outcomes, strata, checked_times)
    values = _with_unused_rows(values, used.is_used)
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
        data.weight_type, time=data.time, status=data.status, weights=data.weights, strata=strata
    )


def _used_rows(formula: Formula) -> _UsedRows:
    """Drop the rows that have a missing value or a weight of zero."""
    is_used = complete_rows(formula.expressions, formula.table)
    table = formula.table.keep(is_used)
    weights = None
    if "weights" in formula.roles:
        weights = non_negative(evaluate_role(formula.roles["weights"][0], table), "weights")
        check_frequencies(weights, formula, "weights")
        is_positive = weights > 0
        is_used[is_used] = is_positive
        table = table.keep(is_positive)
        weights = weights[is_positive]
    if not is_used.any():
        raise ValueError("time and status have no complete rows.")
    return _UsedRows(is_used, table, weights)


def _read_outcomes(data: _Data, formula: Formula, used: _UsedRows, competing: bool) -> Outcomes:
    """Read and check the times and the statuses of the rows used."""
    time = non_negative(evaluate_role(formula.roles["time"][0], used.table), "time")
    label = getattr(data.status, "name", None)
    if not isinstance(label, str) or not label:
        label = _status_argument(competing)
    status_column = evaluate_role(formula.roles["status"][0], used.table)
    status = read_events(status_column, label, competing, data.cause, data.censored)
    if not status.any():
        raise ValueError(f"status marks no events in {len(status):,} rows. Check its coding.")

    weight_kind = kind_of_weights(used.weights, formula.weight_type)
    sampling_weights = used.weights is not None and weight_kind == "sampling"
    if sampling_weights:  # the exact jackknife merges near ties itself, as it sorts
        time = merge_ties(time)
    return Outcomes(time, status, used.weights, sampling_weights)


def _with_unused_rows(values: Array, is_used: Array) -> Array:
    """Return the values, (times, rows), with NaN for the rows that took no part."""
    if is_used.all():
        return values
    padded = np.full((len(values), len(is_used)), np.nan)
    padded[:, is_used] = values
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
    entry: None = None,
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
        By default whole numbers are frequencies. Sampling weights take the infinitesimal
        jackknife, and must weight the regression too.
    strata : array_like, optional
        Compute within these groups, for censoring that differs between them.
    censored : optional
        The value of `status` for no event, or a list of them, if it is not 0.
    entry : None
        For delayed entry use `PseudoGEE`, which has the weights that it needs.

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
    entry: None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the mean time lived up to `tau`.

    Parameters
    ----------
    time, status, weights, weight_type, strata, censored, entry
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
    entry: None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the Aalen-Johansen cumulative incidence.

    Parameters
    ----------
    time, times, weights, weight_type, strata, entry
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
    entry: None = None,
) -> pd.DataFrame:
    """Return exact jackknife pseudo-observations of the mean time lost to a cause before `tau`.

    Parameters
    ----------
    time, event, cause, censored, weights, weight_type, strata, entry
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
        censored=censored,
        cause=cause,
    )
    return _pseudo_table("time_lost", tau, data)
