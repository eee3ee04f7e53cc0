"""Survival curves of new rows, and what follows from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array, blocks, sum_by
from ..core._baseline import Baseline, Exposure
from ..core._times import beyond
from ..formula._columns import requested_times
from ..formula._expression import Expression
from ..formula._messages import one_of, probability, rows, warn
from ..formula._new_rows import NewRows, Reader
from ..formula._sample import evaluate
from ..inference._effects import normal_quantile

MOST_ROWS = 5 * 10**7  # of a table returned
MOST_CELLS = 2 * 10**9  # subjects times event times, where the whole curve is needed


@dataclass(frozen=True)
class Paths:
    """Subjects, each with one or more rows of covariates. Only complete subjects have rows."""

    labels: pd.Index
    complete: Array
    rows: Exposure
    owner: Array  # ascending; the subject of each row, among the complete ones
    follow_up: Array  # the last time of each one's stratum
    end: Array  # the last stop of each one's rows


@dataclass(frozen=True)
class Predictor:
    """All that prediction needs; none of it is a subject's row."""

    reader: Reader
    baseline: Baseline
    cov: Array
    centre: Array
    offset_centre: float
    follow_up: Array  # by stratum

    def exposure(self, new: NewRows) -> Exposure:
        """The new rows, each held for all time."""
        offset = None if new.offset is None else new.offset - self.offset_centre
        forever = np.full(len(new.covariates), np.inf)
        return Exposure(new.covariates - self.centre, offset, new.strata, -forever, forever)

    def last_times(self, held: Exposure) -> Array:
        return self.follow_up[
            np.zeros(len(held.start), int) if held.strata is None else held.strata
        ]

    def paths(self, data: Any, given: Any, subject: Any, strata: Any, offset: Any) -> Paths:
        table, uses = self.reader.table(data), ["strata", "offset"]
        if subject is not None:
            if "entry" not in self.reader.roles:
                raise ValueError(
                    "subject joins (start, stop] rows, so fit with Surv(start, stop, status)."
                )
            uses += ["entry", "time"]
        by_row = isinstance(given, str) or np.ndim(given) > 0
        new = self.reader(
            table, uses, strata=strata, offset=offset, given=given if by_row else None
        )
        held = self.exposure(new)
        since: Any = -np.inf
        if given is not None:
            since = new.column("given") if by_row else requested_times(given, "given")
        if subject is None:
            held = replace(held, start=np.maximum(held.start, since))
            return Paths(
                table.index,
                new.complete,
                held,
                np.arange(len(held.stop)),
                self.last_times(held),
                held.stop,
            )
        held = replace(held, start=new.column("entry"), stop=new.column("time"))
        table, name = table.with_argument(subject, "subject")
        if not table.complete([name]).all():
            raise ValueError("subject is missing in some rows. Give every row its subject.")
        owner, labels = pd.factorize(evaluate(Expression.column(name), table))
        return self._joined(
            held, np.broadcast_to(since, held.start.shape), owner, labels, new.complete
        )

    def _joined(
        self, held: Exposure, since: Array, owner: Array, labels: pd.Index, complete_rows: Array
    ) -> Paths:
        complete = np.bincount(owner, ~complete_rows) == 0
        owner = owner[complete_rows]
        kept = np.flatnonzero(complete[owner])
        kept = kept[np.lexsort([held.stop[kept], held.start[kept], owner[kept]])]
        held, owner = held.take(kept), (np.cumsum(complete) - 1)[owner[kept]]
        same = owner[1:] == owner[:-1]
        faults = np.sum(same & beyond(held.stop[:-1], held.start[1:])) + np.sum(
            held.start > held.stop
        )
        if faults:
            raise ValueError(
                f"subject: {rows(faults)} overlap another of the same subject or stop before they "
                "start. Give each subject intervals (start, stop] that follow one another."
            )
        last = np.r_[~same, True][: len(owner)]
        carried = replace(
            held, start=np.maximum(held.start, since[kept]), stop=np.where(last, np.inf, held.stop)
        )
        return Paths(labels, complete, carried, owner, self.last_times(held)[last], held.stop[last])

    def event_times(self, held: Exposure) -> Array:
        slots = self.baseline.slots
        own = (
            slots.times if held.strata is None else slots.times[np.isin(slots.strata, held.strata)]
        )
        return np.unique(own if len(own) else slots.times)

    def increments(
        self, held: Exposure, owner: Array, grid: Array
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        """By chunks of subjects: the hazard, its variance and gradient between the grid's times."""
        count, size = (owner[-1] + 1 if len(owner) else 0), len(grid)
        edges, p = np.r_[-np.inf, grid], len(self.cov)
        baseline = self.baseline.coarsened(np.unique(np.r_[grid, held.start, held.stop]))
        # Each chunk passes over the whole baseline, so it must be as large to keep time linear.
        cells = max(2**18 // max(p, 4), len(baseline.hazard))
        for subjects in blocks(count, size * len(owner) // max(count, 1), cells):
            part = slice(*np.searchsorted(owner, [subjects.start, subjects.stop]))
            start = np.maximum(held.start[part, None], edges[:-1])
            stop = np.minimum(held.stop[part, None], edges[1:])
            row, cell = np.nonzero(stop > start)
            pieces = replace(
                held.take(part).take(row), start=start[row, cell], stop=stop[row, cell]
            )
            target = (owner[part][row] - subjects.start) * size + cell
            n = subjects.stop - subjects.start
            sums = [sum_by(target, n * size, values) for values in baseline.integrate(pieces)]
            yield (
                subjects,
                sums[0].reshape(n, size),
                sums[1].reshape(n, size),
                sums[2].reshape(n, size, p),
            )

    @np.errstate(over="ignore", invalid="ignore")
    def spread(self, gradient: Array) -> Array:
        """The coefficients' part of a variance."""
        flat = gradient.reshape(int(np.prod(gradient.shape[:-1])), len(self.cov))
        return np.maximum(np.einsum("ij,ij->i", flat @ self.cov, flat), 0).reshape(
            gradient.shape[:-1]
        )

    def cumulative(self, paths: Paths, grid: Array) -> Iterator[tuple[slice, Array, Array]]:
        """The cumulative hazard and its standard error."""
        for subjects, *parts in self.increments(paths.rows, paths.owner, grid):
            hazard, variance, gradient = (np.cumsum(part, axis=1) for part in parts)
            yield subjects, hazard, np.sqrt(variance + self.spread(gradient))


@np.errstate(over="ignore")  # an enormous upper hazard is a lower limit of 0
def limits(hazard: Array, se: Array, alpha: float, conf_type: str) -> tuple[Array, Array]:
    """Limits for exp(-hazard), given the hazard's standard error."""
    half = normal_quantile(alpha) * se
    kind = one_of("conf_type", conf_type, ("log-log", "log", "plain"))
    if kind == "plain":
        lower, upper = np.exp(-hazard) * (1 - half), np.exp(-hazard) * (1 + half)
    elif kind == "log":
        lower, upper = np.exp(-hazard - half), np.exp(np.minimum(half - hazard, 0))
    else:
        factor = np.exp(np.minimum(half / np.where(hazard > 0, hazard, 1), 300))
        lower, upper = np.exp(-hazard * factor), np.exp(-hazard / factor)
    return lower.clip(0, 1), upper.clip(0, 1)


def check_size(subjects: int, times: int, most: int, remedy: str) -> None:
    if subjects * times > most:
        raise MemoryError(
            f"{subjects:,} subjects at {times:,} times make {subjects * times:,} predictions "
            f"({subjects * times * 56 / 1e9:,.1f} GB); the limit is {most:,}. {remedy}"
        )


def _table(paths: Paths, name: str, keys: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """A row for each subject and key, with NaN for the incomplete subjects."""
    table = {
        "row": paths.labels.to_flat_index().repeat(len(keys)),
        name: np.tile(keys, len(paths.labels)),
    }
    for column, values in columns.items():
        table[column] = np.full(len(paths.labels) * len(keys), np.nan)
        table[column].reshape(-1, len(keys))[paths.complete] = values
    return pd.DataFrame(table, copy=False)


def _unknown(paths: Paths, times: Array, name: str) -> Array:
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


def survival(
    predictor: Predictor, paths: Paths, times: Any, alpha: float, conf_type: str
) -> pd.DataFrame:
    asked = predictor.event_times(paths.rows) if times is None else requested_times(times, "times")
    if times is None and len(paths.owner) and asked[-1] >= paths.rows.start.min():
        asked = asked[asked >= paths.rows.start.min()]
    check_size(len(paths.labels), len(asked), MOST_ROWS, "Pass a few times=, or fewer rows.")
    grid, position = np.unique(asked, return_inverse=True)
    hazard, se = np.empty((2, len(paths.end), len(asked)))
    for subjects, own, error in predictor.cumulative(paths, grid):
        hazard[subjects], se[subjects] = own[:, position], error[:, position]
    if times is not None:
        hazard[_unknown(paths, asked, "times")] = np.nan
    lower, upper = limits(hazard, se, alpha, conf_type)
    curve = np.exp(-hazard)
    table = _table(
        paths,
        "time",
        asked,
        {"survival": curve, "se": curve * se, "lower": lower, "upper": upper, "cumhaz": hazard},
    )
    if times is None:  # each curve stops where its data do
        known = np.ones((len(paths.labels), len(asked)), bool)
        known[paths.complete] = ~beyond(asked, np.minimum(paths.follow_up, paths.end)[:, None])
        table = table if known.all() else table[known.ravel()].reset_index(drop=True)
    return table


def _whole_curve(predictor: Predictor, paths: Paths, until: float = np.inf) -> Array:
    grid = predictor.event_times(paths.rows)
    grid = grid[: max(np.sum(~beyond(grid, until)), 1)]
    check_size(len(paths.labels), len(grid), MOST_CELLS, "Pass fewer rows at a time.")
    return grid


def quantile(
    predictor: Predictor, paths: Paths, q: Any, alpha: float, conf_type: str
) -> pd.DataFrame:
    levels = np.array([probability("q", level) for level in np.atleast_1d(q).tolist() or [q]])
    grid = _whole_curve(predictor, paths)
    found = np.empty((3, len(paths.end), len(levels)))
    for subjects, hazard, se in predictor.cumulative(paths, grid):
        for k, curve in enumerate([np.exp(-hazard), *limits(hazard, se, alpha, conf_type)]):
            for j, level in enumerate(levels):
                crossed = curve <= 1 - level
                found[k, subjects, j] = np.where(
                    crossed.any(axis=1), grid[crossed.argmax(axis=1)], np.nan
                )
    if beyond(found[0], paths.end[:, None]).any():
        warn("A quantile lies past a subject's last stop; the last covariates are carried forward.")
    return _table(paths, "q", levels, dict(zip(("estimate", "lower", "upper"), found)))


def restricted_mean(predictor: Predictor, paths: Paths, tau: Any, alpha: float) -> pd.DataFrame:
    taus = requested_times(tau, "tau")
    grid = _whole_curve(predictor, paths, taus.max())
    estimate, se = np.empty((2, len(paths.end), len(taus)))
    for subjects, hazard, variance, gradient in predictor.increments(paths.rows, paths.owner, grid):
        curve = np.exp(-np.cumsum(hazard, axis=1))
        for j, limit in enumerate(taus):
            # An increment of the hazard shrinks all of the area that comes after it.
            areas = curve * np.diff(np.minimum(np.r_[grid, np.inf], limit))
            after = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]
            estimate[subjects, j] = min(grid[0], limit) + after[:, 0]
            slope = np.einsum("it,itp->ip", after, gradient)
            se[subjects, j] = np.sqrt((after**2 * variance).sum(axis=1) + predictor.spread(slope))
    late = _unknown(paths, taus, "tau")
    estimate[late] = se[late] = np.nan
    half = normal_quantile(alpha) * se
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": np.maximum(estimate - half, 0),
        "upper": np.minimum(estimate + half, taus),
    }
    return _table(paths, "tau", taus, columns)
