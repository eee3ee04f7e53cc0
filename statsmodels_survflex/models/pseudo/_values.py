"""Pseudo-observations from arrays."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.risk_sets._times import merge_ties
from ...formula.parsing._evaluation import complete_rows, evaluate_role
from ...formula.parsing._formula import Formula
from ...formula.parsing._specials import Response
from ...formula.sample._reading import check_frequencies, read_strata
from ...formula.sample._status import read_events
from ...formula.tables._columns import as_series, non_negative, requested_times
from ...formula.tables._table import Table, shared_index
from ...inference._estimands import ESTIMANDS
from ._estimands import pseudo_values

_DELAYED_ENTRY = (
    "With delayed entry, pseudo-observations are biased without the weights that go with them. "
    "PseudoGEE takes Surv(entry, time, status), and its pseudo_data has both."
)


def _pseudo(
    estimand: str,
    time: Any,
    status: Any,
    times: Any,
    weights: Any,
    weight_type: str | None,
    strata: Any,
    entry: Any,
    cause: Any = 1,
    censored: Any = 0,
) -> pd.DataFrame:
    if entry is not None or (isinstance(time, Response) and time.entry is not None):
        raise ValueError(_DELAYED_ENTRY)
    kind = ESTIMANDS[estimand]
    asked = requested_times(times, "times" if kind.unit == "probability" else "tau")
    n = len(as_series(status, "event" if kind.has_cause else "status"))
    index = shared_index(n, time, status, weights, strata)
    frame = pd.DataFrame(index=pd.RangeIndex(n) if index is None else index)
    if isinstance(strata, pd.DataFrame):
        strata = (
            strata.groupby(list(strata), observed=True).ngroup().where(strata.notna().all(axis=1))
        )
    formula = Formula(Table.of(frame, indexed=index is not None), (), {}).with_arguments(
        weight_type, time=time, status=status, weights=weights, strata=strata
    )
    used = complete_rows(formula.expressions, formula.table)
    table, counts = formula.table.keep(used), None
    if weights is not None:
        counts = non_negative(evaluate_role(formula.roles["weights"][0], table), "weights")
        check_frequencies(counts, formula, "weights")
        used[used] = counts > 0
        table, counts = table.keep(counts > 0), counts[counts > 0]
    if not used.any():
        raise ValueError("time and status have no complete rows.")
    ends = non_negative(evaluate_role(formula.roles["time"][0], table), "time")
    own = getattr(status, "name", None)
    label = own if isinstance(own, str) and own else "event" if kind.has_cause else "status"
    events = read_events(
        evaluate_role(formula.roles["status"][0], table), label, kind.has_cause, cause, censored
    )
    if not events.any():
        raise ValueError(f"status marks no events in {len(events):,} rows. Check its coding.")
    sampling = counts is not None and bool(formula.weight_type == "sampling" or np.any(counts % 1))
    ends = merge_ties(ends) if sampling else ends  # the exact jackknife merges them as it sorts
    values = pseudo_values(
        estimand, ends, events, counts, *read_strata(formula.roles, table), asked, sampling
    )
    if not used.all():
        values, found = np.full((len(asked), len(used)), np.nan), values
        values[:, used] = found
    return pd.DataFrame(
        values.T, frame.index, pd.Index([times] if np.ndim(times) == 0 else times), copy=False
    )


def pseudo_survival(
    time: Any,
    status: Any,
    times: Any,
    *,
    failure: bool = False,
    weights: Any = None,
    weight_type: str | None = None,
    strata: Any = None,
    censored: Any = 0,
    entry: Any = None,
) -> pd.DataFrame:
    """Exact jackknife pseudo-observations of the Kaplan-Meier curve.

    Parameters
    ----------
    time : array_like
        Of the event or of censoring.
    status : array_like
        1 or True for an event.
    times : float or array_like
        Up to the last follow-up, unless the curve has reached zero.
    failure : bool
        Of one minus the curve.
    weights : array_like, optional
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
    """
    estimand = "failure" if failure else "survival"
    return _pseudo(
        estimand, time, status, times, weights, weight_type, strata, entry, censored=censored
    )


def pseudo_rmst(
    time: Any,
    status: Any,
    tau: Any,
    *,
    conditional: bool = False,
    weights: Any = None,
    weight_type: str | None = None,
    strata: Any = None,
    censored: Any = 0,
    entry: Any = None,
) -> pd.DataFrame:
    """Exact jackknife pseudo-observations of the mean time lived up to `tau`.

    Parameters
    ----------
    time, status, weights, weight_type, strata, censored, entry
        As for `pseudo_survival`.
    tau : float or array_like
    conditional : bool
        Of the mean time to the event among those who have it by `tau`.

    Returns
    -------
    DataFrame
        As for `pseudo_survival`.
    """
    estimand = "conditional_mean" if conditional else "rmst"
    return _pseudo(
        estimand, time, status, tau, weights, weight_type, strata, entry, censored=censored
    )


def pseudo_cuminc(
    time: Any,
    event: Any,
    times: Any,
    *,
    cause: Any = 1,
    censored: Any = 0,
    weights: Any = None,
    weight_type: str | None = None,
    strata: Any = None,
    entry: Any = None,
) -> pd.DataFrame:
    """Exact jackknife pseudo-observations of the Aalen-Johansen cumulative incidence.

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
    """
    return _pseudo(
        "cuminc", time, event, times, weights, weight_type, strata, entry, cause, censored
    )


def pseudo_time_lost(
    time: Any,
    event: Any,
    tau: Any,
    *,
    cause: Any = 1,
    censored: Any = 0,
    weights: Any = None,
    weight_type: str | None = None,
    strata: Any = None,
    entry: Any = None,
) -> pd.DataFrame:
    """Exact jackknife pseudo-observations of the mean time lost to a cause before `tau`.

    Parameters
    ----------
    time, event, cause, censored, weights, weight_type, strata, entry
        As for `pseudo_cuminc`.
    tau : float or array_like

    Returns
    -------
    DataFrame
        As for `pseudo_survival`.
    """
    return _pseudo(
        "time_lost", time, event, tau, weights, weight_type, strata, entry, cause, censored
    )
