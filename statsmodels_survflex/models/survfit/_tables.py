"""The tables of the curves' values, quantiles and restricted means, group after group."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._typing import ConfType
from ..._warnings import warn
from ...core._arrays import Array
from ...core.risk_sets._times import count_up_to
from ...formula._messages import probabilities
from ...formula.sample._reading import warn_if_before
from ...formula.tables._columns import requested_times
from ...warnings import FollowUpWarning
from ._counts import cumulative_counts, number_at_risk
from ._estimates import quantiles, restricted_means, step_intervals
from ._fit import SurvfitFit

Columns: TypeAlias = dict[str, Array]  # one group's part of a table, by the columns' names


def curve_table(
    fit: SurvfitFit, times: ArrayLike | None, alpha: float, conf_type: ConfType
) -> pd.DataFrame:
    """Return each group's curve and counts at `times`, or else at its own times of the event."""
    by_group = {}
    if times is None:
        for group, product_limit in enumerate(fit.product_limits):
            steps = np.flatnonzero(product_limit.events) + 1
            estimates = step_intervals(fit, group, steps, alpha, conf_type).columns()
            by_group[group] = _with_counts(fit, group, product_limit.times[steps - 1], estimates)
    else:
        times = requested_times(times, "times")
        past_follow_up = flag_past_follow_up(fit, times, "times")
        for group, product_limit in enumerate(fit.product_limits):
            steps = count_up_to(product_limit.times, times)
            estimates = step_intervals(fit, group, steps, alpha, conf_type).columns()
            for column in estimates.values():
                column[past_follow_up[group]] = np.nan
            by_group[group] = _with_counts(fit, group, times, estimates)
    return stack_groups(fit, by_group, alpha=alpha)


def _with_counts(fit: SurvfitFit, group: int, times: Array, estimates: Columns) -> Columns:
    """Return a group's estimates at some times, with its counts at those times around them."""
    counts = cumulative_counts(fit, group, times)
    columns = {
        "time": times,
        "at_risk": number_at_risk(fit, group, times, fit.given),
        "events": counts.events,
        **estimates,
    }
    if counts.competing is not None and counts.censored is not None:
        columns["competing"] = counts.competing
        columns["censored"] = counts.censored
    return columns


def quantile_table(
    fit: SurvfitFit, q: ArrayLike, alpha: float, conf_type: ConfType
) -> pd.DataFrame:
    """Return the times by which the shares `q` of each group have had the event."""
    if not fit.is_probability:
        raise ValueError(f"estimand={fit.estimand!r} has no quantiles. Use table() or compare().")
    shares = probabilities("q", q)
    by_group = {}
    for group in range(len(fit.levels)):
        times = quantiles(fit, group, shares, alpha, conf_type)
        by_group[group] = {"q": shares, **times._asdict()}
    return stack_groups(fit, by_group, alpha=alpha)


def rmst_table(fit: SurvfitFit, tau: ArrayLike, alpha: float) -> pd.DataFrame:
    """Return the area under each group's curve up to each horizon in `tau`."""
    taus = read_horizons(fit, tau)
    past_follow_up = flag_past_follow_up(fit, taus, "tau")
    by_group = {}
    for group in range(len(fit.levels)):
        columns = {"tau": taus}
        for name, column in restricted_means(fit, group, taus, alpha).columns().items():
            columns[name] = np.where(past_follow_up[group], np.nan, column)
        by_group[group] = columns
    return stack_groups(fit, by_group, alpha=alpha)


def read_horizons(fit: SurvfitFit, tau: ArrayLike) -> Array:
    """Return the horizons of restricted means as an array, if the curves have such means."""
    if fit.estimand == "cumhaz":
        raise ValueError("A cumulative hazard has no restricted mean. Use estimand='survival'.")
    return requested_times(tau, "tau")


def flag_past_follow_up(fit: SurvfitFit, times: Array, argument: str) -> list[Array]:
    """Return, for each group, which times are past its follow-up.

    One warning names the user's `argument`, and of the groups concerned the one that ends first.
    """
    warn_if_before(times, fit.given)
    flags = [product_limit.is_past_follow_up(times) for product_limit in fit.product_limits]
    short_groups = [group for group, is_past in enumerate(flags) if is_past.any()]
    if short_groups:
        last_times = [product_limit.time[-1] for product_limit in fit.product_limits]
        shortest = min(short_groups, key=lambda group: last_times[group])
        where = f" of group {fit.levels[shortest]!r}" if fit.variables else ""
        warn(
            f"{argument} goes past the last follow-up{where}, {last_times[shortest]:g}. The data "
            "say nothing there, so those rows are NaN.",
            FollowUpWarning,
        )
    return flags


def stack_groups(fit: SurvfitFit, by_group: Mapping[int, Columns], **attrs: object) -> pd.DataFrame:
    """Return one table of the columns of some groups. The keywords join its `attrs`."""
    parts = list(by_group.values())
    levels = pd.Index([fit.levels[group] for group in by_group], tupleize_cols=False)
    n_rows = [len(part["estimate"]) for part in parts]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table = pd.DataFrame({"group": levels.repeat(n_rows), **columns}, copy=False)
    table.attrs = {"estimand": fit.estimand, **attrs}
    return table
