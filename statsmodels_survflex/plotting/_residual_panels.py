"""Residuals at a few times against a variable, with their means in bins."""

import numpy as np
import pandas as pd

from ..core._arrays import Array, quantile_groups
from ..formula._messages import rows
from ..formula.sample._sample import Sample
from ..formula.tables._columns import finite_numbers


def residual_panels(
    sample: Sample, variable: str | None, times: Array, fitted: Array, residuals: Array
) -> list[tuple]:
    """`fitted` and `residuals` are (times, rows); without a variable, `fitted` is the axis."""
    if variable is not None:
        sample.table.require(variable, "variable")
        missing = np.sum(~sample.table.complete([variable]))
        if missing:
            raise ValueError(f"variable is missing in {rows(missing)} of the fit.")
        column = finite_numbers(sample.table.columns([variable])[variable], variable)
        fitted = np.tile(column, (len(times), 1))
    weights, panels = np.ones(fitted.shape[1]) if sample.weights is None else sample.weights, []
    for time, x, residual in zip(times, fitted, residuals):
        known = np.isfinite(residual)
        if not known.any():
            raise ValueError(
                f"There is no event by time {time:g}, so no residual. Choose later times."
            )
        x, residual = x[known], residual[known]
        panels.append((f"Time {time:g}", x, residual, _binned_means(x, residual, weights[known])))
    return panels


def _binned_means(x: Array, residual: Array, weights: Array) -> pd.DataFrame:
    bins = int(np.clip(len(x) // 25, 2, 10))
    group = quantile_groups(x, weights, bins)
    size = np.bincount(group, weights)
    at, mean, square = (np.bincount(group, weights * v) / size for v in (x, residual, residual**2))
    half = 1.96 * np.sqrt(np.maximum(square - mean**2, 0) / np.maximum(size - 1, 1))
    return pd.DataFrame({"at": at, "effect": mean, "lower": mean - half, "upper": mean + half})
