"""Predictions as tables. Each goes one way: new rows, their curves, limits, a table."""

from typing import Any

import numpy as np
import pandas as pd

from ....core._arrays import Array
from ....core.risk_sets._times import beyond, first_reached
from ....formula._messages import probabilities, warn
from ....formula.tables._columns import requested_times
from ....inference._intervals import Limits, limits
from .._fit import CoxFit
from ._paths import Paths
from ._quantities import (
    MOST_CELLS,
    MOST_ROWS,
    Chunks,
    check_size,
    cumulative_hazards,
    restricted_means,
)
from ._starts import check_start


def subject_table(paths: Paths, name: str, keys: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """A row for each subject and key, with NaN for the incomplete subjects."""
    labels = paths.labels.to_flat_index()
    table = {"row": labels.repeat(len(keys)), name: np.tile(keys, len(labels))}
    for column, values in columns.items():
        table[column] = np.full(len(paths.labels) * len(keys), np.nan)
        table[column].reshape(-1, len(keys))[paths.complete] = values
    return pd.DataFrame(table, copy=False)


def _limits(fit: CoxFit, chunks: Chunks, unknown: Array, alpha: float, at: Any) -> Limits:
    """The limits of all subjects, (subjects, times), in the columns `at` of each chunk."""
    found = np.empty((4, *unknown.shape))
    for subjects, quantity in chunks:
        own = limits(quantity, fit, alpha)
        for whole, part in zip(found, (own.estimate, own.se, own.below, own.above)):
            whole[subjects] = part[:, at]
    found[:, unknown] = np.nan
    return Limits(*found)


def unknown_times(paths: Paths, times: Array, name: str) -> Array:
    """Flag, with one warning, the times past a subject's follow-up."""
    late = beyond(times, paths.follow_up[:, None])
    if late.any():
        last = paths.follow_up[late.any(axis=1)].min()
        warn(
            f"{name} goes past the last follow-up, {last:g}. The data say nothing there, so "
            "those rows are NaN."
        )
    elif beyond(times.max(), paths.end).any():
        warn(
            f"{name} goes past a subject's last stop, {paths.end.min():g}; the last "
            "covariates are carried forward."
        )
    return late


def survival(fit: CoxFit, paths: Paths, times: Any, alpha: float, conf_type: str) -> pd.DataFrame:
    predictor = fit.predictor
    asked = predictor.event_times(paths.rows) if times is None else requested_times(times, "times")
    if times is None and len(paths.owner) and asked[-1] >= paths.rows.start.min():
        asked = asked[asked >= paths.rows.start.min()]
    check_size(len(paths.labels), len(asked), MOST_ROWS, "Pass a few times=, or fewer rows.")
    check_start(predictor, paths.starts, asked)
    grid, position = np.unique(asked, return_inverse=True)
    late = np.zeros((len(paths.end), len(asked)), bool)
    late = late if times is None else unknown_times(paths, asked, "times")
    hazard = _limits(fit, cumulative_hazards(fit, paths, grid), late, alpha, position)
    table = subject_table(
        paths, "time", asked, hazard.survival(conf_type) | {"cumhaz": hazard.estimate}
    )
    if times is None:  # each curve stops where its data do
        known = np.ones((len(paths.labels), len(asked)), bool)
        known[paths.complete] = ~beyond(asked, np.minimum(paths.follow_up, paths.end)[:, None])
        table = table if known.all() else table[known.ravel()].reset_index(drop=True)
    return table


def quantile(fit: CoxFit, paths: Paths, q: Any, alpha: float, conf_type: str) -> pd.DataFrame:
    levels = probabilities("q", q)
    grid = fit.predictor.event_times(paths.rows)
    check_size(len(paths.labels), len(grid), MOST_CELLS, "Pass fewer rows at a time.")
    check_start(fit.predictor, paths.starts, np.array([np.inf]))
    found = np.empty((3, len(paths.end), len(levels)))
    for subjects, hazard in cumulative_hazards(fit, paths, grid):
        curves = limits(hazard, fit, alpha).survival(conf_type)
        for k, curve in enumerate(curves[name] for name in ("survival", "lower", "upper")):
            found[k, subjects] = first_reached(curve, levels, grid)
    if beyond(found[0], paths.end[:, None]).any():
        warn("A quantile lies past a subject's last stop; the last covariates are carried forward.")
    return subject_table(paths, "q", levels, dict(zip(("estimate", "lower", "upper"), found)))


def restricted_mean(fit: CoxFit, paths: Paths, tau: Any, alpha: float) -> pd.DataFrame:
    taus = requested_times(tau, "tau")
    check_start(fit.predictor, paths.starts, taus)
    means = restricted_means(fit, paths, taus)
    columns = _limits(fit, means, unknown_times(paths, taus, "tau"), alpha, slice(None)).columns()
    columns |= {end: columns[end].clip(0, taus) for end in ("lower", "upper")}
    return subject_table(paths, "tau", taus, columns)
