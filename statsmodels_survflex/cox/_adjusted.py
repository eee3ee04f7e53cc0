"""Survival averaged over a population, with an exposure set to each of its values."""

from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array, blocks
from ..core._baseline import Exposure
from ..core._times import beyond
from ..formula._columns import codes, requested_times
from ..formula._messages import listing, rows, warn
from ..formula._new_rows import with_value
from ..formula._table import Table
from ..inference._effects import normal_quantile
from ._prediction import MOST_ROWS, Predictor, check_size, limits

_MOST_DEFAULT_TIMES = 500


def adjusted_survival(
    predictor: Predictor,
    table: Table,
    roles: dict[str, Any],
    variable: str,
    values: Any,
    times: Any,
    ref: Any,
    alpha: float,
) -> pd.DataFrame:
    values, populations = _values(predictor, table, variable, values, ref), {}
    for value in values if ref is None else [*values, ref]:
        new = predictor.reader(with_value(table, variable, value), ("strata", "offset"), **roles)
        populations[value] = predictor.exposure(new)
    share = new.column("weights") if "weights" in new.roles else np.ones(len(new.covariates))
    if not share.any():
        raise ValueError("data has no complete row of positive weight to average over.")
    if not new.complete.all():
        warn(f"The average leaves out {rows(np.sum(~new.complete))} of data with missing values.")
    share = share / share.sum()
    asked = _times(predictor, list(populations.values()), times)
    grid, position = np.unique(asked, return_inverse=True)
    averages = {
        value: _average(predictor, held, share, grid) for value, held in populations.items()
    }
    baseline, tables = predictor.baseline.coarsened(grid), []
    for value in values:
        parts = [(1.0, value)] + ([] if ref is None else [(-1.0, ref)])
        held = _stacked([populations[v] for _, v in parts])
        load = np.vstack([sign * averages[v][0] for sign, v in parts])
        chunks = blocks(len(grid), len(baseline.hazard), 2**22)
        variance = np.concatenate(
            [baseline.shared_variance(held, load[:, c], grid[c]) for c in chunks]
        )
        se = np.sqrt(
            variance
            + predictor.spread(np.sum([sign * averages[v][1] for sign, v in parts], axis=0))
        )
        estimate = load.sum(axis=0) if value != ref else np.zeros(len(grid))
        se *= value != ref
        late = beyond(grid, min(predictor.last_times(populations[v]).max() for _, v in parts))
        estimate[late] = se[late] = np.nan
        if ref is None:
            positive = estimate.clip(1e-300, 1)
            lower, upper = limits(-np.log(positive), se / positive, alpha, "log-log")
        else:
            lower = estimate - normal_quantile(alpha) * se
            upper = estimate + normal_quantile(alpha) * se
        columns = {"time": grid, "estimate": estimate, "se": se, "lower": lower, "upper": upper}
        tables.append(
            pd.DataFrame(
                {"value": [value] * len(asked)} | {k: v[position] for k, v in columns.items()}
            )
        )
    return pd.concat(tables, ignore_index=True)


def _values(predictor: Predictor, table: Table, variable: str, values: Any, ref: Any) -> list:
    if variable not in predictor.reader.variables:
        known = listing(predictor.reader.variables, 20)
        raise ValueError(f"variable {variable!r} is not among the model's, {known}.")
    if values is None:
        table.require(variable, "adjusted_survival without values")
        values = codes(table.keep(table.complete([variable])).columns([variable])[variable])[1]
        if len(values) > 10:
            raise ValueError(f"{variable} has {len(values)} values. Choose some with values=[...].")
    values = [values] if np.ndim(values) == 0 else list(values)
    if not values or pd.isna(values).any():
        raise ValueError(f"values must be one or more values of {variable}, none missing.")
    if np.ndim(ref) or (ref is not None and pd.isna(ref)):
        raise ValueError(f"ref must be one value of {variable}; got {ref!r}.")
    return values


def _times(predictor: Predictor, populations: list[Exposure], times: Any) -> Array:
    everyone = _stacked(populations)
    shortest = predictor.last_times(everyone).min()
    if times is None:
        asked = predictor.event_times(everyone)
        asked = asked[: max(np.sum(asked <= shortest), 1)]
        most = max(min(_MOST_DEFAULT_TIMES, MOST_ROWS // len(everyone.start)), 1)
        asked = asked[np.unique(np.linspace(0, len(asked) - 1, most).round().astype(int))]
    else:
        asked = requested_times(times, "times")
    check_size(
        len(everyone.start), len(asked), MOST_ROWS, "Pass fewer times=, or a sample of the rows."
    )
    if beyond(asked, shortest).any():
        warn(
            f"times goes past the last follow-up, {shortest:g}. A stratum whose follow-up has "
            "ended adds no more hazard to the average; past that of all strata the rows are NaN."
        )
    return asked


def _average(
    predictor: Predictor, held: Exposure, share: Array, grid: Array
) -> tuple[Array, Array]:
    """Each row's weighted survival, and the gradient of their sum."""
    load, slope = np.empty((len(share), len(grid))), np.zeros((len(grid), len(predictor.cov)))
    for chunk, hazard, _, gradient in predictor.increments(held, np.arange(len(share)), grid):
        load[chunk] = share[chunk, None] * np.exp(-np.cumsum(hazard, axis=1))
        slope += np.einsum("it,itp->tp", load[chunk], np.cumsum(gradient, axis=1))
    return load, slope


def _stacked(parts: list[Exposure]) -> Exposure:
    fields = zip(*(vars(part).values() for part in parts))
    return Exposure(*(None if field[0] is None else np.concatenate(field) for field in fields))  # type: ignore[arg-type]
