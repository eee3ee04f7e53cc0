"""Survival averaged over a population, with an exposure set to each of its values.

The average is sum share_i S_i(t). Its gradient is -sum share_i S_i(t) times that of row i's
cumulative hazard, and its derivative in a baseline increment up to t is -sum share_i S_i(t) r_i.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array, blocks
from ...core.hazards._baseline import Baseline, Exposure
from ...core.hazards._influence import Influence
from ...core.hazards._times import beyond
from ...formula._columns import codes, requested_times
from ...formula._messages import listing, rows, warn
from ...formula._new_rows import with_value
from ...formula._table import Table
from ...inference._limits import Limits, Quantity, limits
from .._fit import CoxFit
from ._curves import MOST_ROWS, check_size
from ._predictor import Predictor
from ._quantities import increments, influence_of
from ._starts import check_start

_MOST_DEFAULT_TIMES = 500


def adjusted_survival(
    fit: CoxFit,
    data: Any,
    roles: dict[str, Any],
    variable: str,
    values: Any,
    times: Any,
    ref: Any,
    alpha: float,
) -> pd.DataFrame:
    if data is None:
        sample = fit.spec.sample
        data = sample.table
        roles = roles if roles["weights"] is not None else roles | {"weights": sample.weights}
        if sample.entry is not None and np.isin(sample.entry, sample.time).any():
            warn(
                "The average counts each (start, stop] row as a subject. If subjects have "
                "several, pass data= with one row for each."
            )
    predictor, table = fit.predictor, fit.predictor.reader.table(data)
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
    check_start(predictor, populations[values[0]], asked)
    grid, position = np.unique(asked, return_inverse=True)
    averages = {
        value: _average(predictor, held, share, grid) for value, held in populations.items()
    }
    tables, influence = [], influence_of(fit)
    for value in values:
        parts = [(1.0, value)] + ([] if ref is None else [(-1.0, ref)])
        held = _stacked([populations[v] for _, v in parts])
        load, slope = ([sign * averages[v][k] for sign, v in parts] for k in (0, 1))
        curve = _quantity(
            predictor.baseline, influence, held, np.vstack(load), np.sum(slope, axis=0), grid
        )
        late = beyond(grid, min(predictor.last_times(populations[v]).max() for _, v in parts))
        columns = {"time": grid} | {
            name: np.where(late, np.nan, column * (value != ref))
            for name, column in _columns(limits(curve, fit, alpha), ref is None).items()
        }
        ordered = {name: column[position] for name, column in columns.items()}
        tables.append(pd.DataFrame({"value": [value] * len(asked)} | ordered))
    return pd.concat(tables, ignore_index=True)


def _quantity(
    baseline: Baseline,
    influence: Influence | None,
    held: Exposure,
    load: Array,
    slope: Array,
    grid: Array,
) -> Quantity:
    """The sum over the rows of `load`, their signed and weighted survival, (rows, times)."""
    baseline, parts = baseline if influence else baseline.coarsened(grid), []
    for own in blocks(len(grid), len(baseline.hazard), 2**22):
        loads = -baseline.shared_loads(held, load[:, own], grid[own])
        parts.append(influence.moments(loads) if influence else (baseline.variance @ loads**2,))
    return Quantity(load.sum(axis=0), slope, *map(np.concatenate, zip(*parts)))


def _columns(found: Limits, log_log: bool) -> dict[str, Array]:
    """A curve has log-log limits, which are those of its cumulative hazard; a difference, plain."""
    if not log_log:
        return found.columns()
    curve = found.estimate.clip(1e-300, 1)
    hazard = Limits(-np.log(curve), found.se / curve, -found.above / curve, -found.below / curve)
    ends = hazard.survival("log-log")
    return found.columns() | {"lower": ends["lower"], "upper": ends["upper"]}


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
    load = np.empty((len(share), len(grid)))
    slope = np.zeros((len(grid), len(predictor.baseline.params)))
    for chunk, hazard, _, gradient in increments(predictor, held, np.arange(len(share)), grid):
        load[chunk] = share[chunk, None] * np.exp(-np.cumsum(hazard, axis=1))
        slope -= np.einsum("it,itp->tp", load[chunk], np.cumsum(gradient, axis=1))
    return load, slope


def _stacked(parts: list[Exposure]) -> Exposure:
    fields = zip(*(vars(part).values() for part in parts))
    return Exposure(*(None if field[0] is None else np.concatenate(field) for field in fields))  # type: ignore[arg-type]
