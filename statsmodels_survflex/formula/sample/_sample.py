"""The rows that a model uses, and their checked outcome, strata, offset, weights and groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.risk_sets._times import beyond, merge_ties
from ...storage._kinds import stored
from .._messages import listing, one_of, rows, warn
from ..parsing._evaluation import complete_rows, evaluate
from ..parsing._expression import Expression
from ..parsing._parse import Formula
from ..tables._columns import (
    as_series,
    joint_codes,
    non_negative,
    not_numbers,
    numbers,
    requested_times,
)
from ..tables._levels import check_spellings
from ..tables._table import Table
from ._status import binary_status

_LABELS = ("strata", "groups", "subject", "censoring_strata")
_MISSING = ("drop", "raise", "none")


@stored("sample")
@dataclass(frozen=True)
class Sample:
    """Arrays in the caller's row order."""

    table: Table
    time: Array
    status: Array
    entry: Array | None
    strata: Array | None
    strata_levels: list
    offset: Array | None
    weights: Array | None
    missing: int
    in_days: bool
    weight_type: str | None = None  # as the caller gave it
    causes: Array | None = None  # of a Fine-Gray model: 0 censored, 1 its own, 2 and up the others
    censoring: Array | None = None  # and the strata of its censoring
    counts: Array | None = None  # the frequencies, once `weights` also allow for delayed entry
    events: Array | None = None  # of each subject, where a row stands for all of a subject's

    def keep(self, chosen: Array) -> Sample:
        cut = {k: v[chosen] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, table=self.table.keep(chosen), **cut)  # type: ignore[arg-type]

    def since(self, given: float | None) -> Sample:
        """The follow-up after a time."""
        if given is None:
            return self
        later = self.keep(beyond(self.time, given))
        if not later.status.any():
            raise ValueError(f"No event comes after given={given:g}. Choose an earlier time.")
        if later.entry is None:
            return later
        return replace(later, entry=np.where(beyond(later.entry, given), later.entry, given))

    @property
    def sampling_weights(self) -> bool:
        return self.weight_type == "sampling" or _fractions(self.weights) > 0

    @property
    def unit_weight(self) -> float:
        """What stands for one observation. Declared sampling weights have no scale of their own."""
        return float(np.mean(np.asarray(self.weights))) if self.weight_type == "sampling" else 1.0


def _fractions(weights: Array | None) -> int:
    return 0 if weights is None else int(np.sum(weights != np.round(weights)))


def check_frequencies(weights: Array, formula: Formula, label: str) -> None:
    if formula.weight_type == "frequency" and _fractions(weights):
        raise ValueError(
            f"{label} is fractional in {rows(_fractions(weights))}, but weight_type='frequency' "
            "counts rows. Use whole numbers, or 'sampling'."
        )


def read_sample(
    formula: Formula,
    missing: str = "drop",
    read_status: Callable[[Any, str], Array] = binary_status,
    also: Sequence[Expression] = (),
    mend: Callable[[Table, Array, Array, Array], tuple[Array, Array]] | None = None,
    merge: bool = True,
) -> Sample:
    """Drop incomplete and empty rows, and check the rest. `also` must be complete too.

    `mend(table, entry, time, status)` gives the status anew, and the empty rows that it took up.
    Without `merge` and without entry times, the caller merges rounded times as it sorts them.
    """
    table, roles = replace(formula.table, offered=formula.table.rows), formula.roles
    expressions, missing = [*formula.expressions, *also], one_of("missing", missing, _MISSING)
    complete = complete_rows(expressions, table)
    if not complete.all():
        _check_units(formula, complete)
    if not complete.all() and (missing != "drop" or not complete.any()):
        names = dict.fromkeys(name for expression in expressions for name in expression.names)
        gaps = [str(name).strip("<>") for name in names if not table.complete([name]).all()]
        remedy = "Use missing='drop'." if complete.any() else "No row is complete; drop a column."
        raise ValueError(f"{listing(gaps)}: missing values in {rows(np.sum(~complete))}. {remedy}")
    table = table.keep(complete)
    if not len(table.rows):
        raise ValueError("data has no rows. Check data and subset.")

    def read(role: str, check: Callable) -> Any:
        return (
            check(evaluate(roles[role][0], table), roles[role][0].text) if role in roles else None
        )

    weights = read("weights", non_negative)
    if weights is not None:
        if not weights.any():
            raise ValueError(f"{roles['weights'][0].text} is 0 in all rows. Give positive weights.")
        check_frequencies(weights, formula, roles["weights"][0].text)
        table, weights = table.keep(weights > 0), weights[weights > 0]
    durations = {
        read(role, as_series).dtype.kind == "m" for role in ("time", "entry") if role in roles
    }
    time, entry = read("time", non_negative), read("entry", non_negative)
    if len(durations) > 1:
        raise ValueError("Give the entry and the time both as durations or both as numbers.")
    status = read("status", read_status) if "status" in roles else np.ones(len(time), bool)
    if entry is None:
        time = merge_ties(time) if merge else time
    else:
        entry, time = np.split(merge_ties(np.concatenate([entry, time])), 2)
        status, taken = mend(table, entry, time, status) if mend else (status, False)
        kept = _at_risk(entry, time, taken, roles["entry"][0].text, roles["time"][0].text)
        table, entry, time, status = table.keep(kept), entry[kept], time[kept], status[kept]
        weights = None if weights is None else weights[kept]
    if not status.any():
        label = roles.get("status", roles["time"])[0].text
        raise ValueError(
            f"{label} marks no events in the {rows(len(time))} used. Check its coding."
        )
    strata, levels = read_strata(roles, table)
    offset, dropped = read_offset(roles, table), int(np.sum(~complete))
    notes = dropped, True in durations, formula.weight_type
    return Sample(table, time, status, entry, strata, levels, offset, weights, *notes)


def _check_units(formula: Formula, complete: Array) -> None:
    """A row of units or notes is incomplete, but has already turned its numbers into text."""
    roles = [e for k, own in formula.roles.items() for e in own if k not in _LABELS]
    terms = [f.expression for term in formula.terms for f in term if f.expression.code == "_v0"]
    for name in {name for e in roles + terms for name in e.names}:
        column = formula.table.raw(name)
        if column.dtype.kind == "O" and column.ndim == 1 and column.dtype != "category":
            text = pd.Series(column[complete].unique()[:100], dtype=object)
            if len(text) and pd.to_numeric(text, errors="coerce").notna().all():
                rest = column[~complete].dropna().astype(object)
                if 0 < pd.to_numeric(rest, errors="coerce").isna().sum() <= 2:
                    raise ValueError(
                        not_numbers(rest, name) + " Leave out a row of units with skiprows=."
                    )


def read_strata(roles: Mapping[str, list[Expression]], table: Table) -> tuple[Array | None, list]:
    if not roles.get("strata"):
        return None, []
    found, levels = joint_codes([as_series(evaluate(e, table), e.text) for e in roles["strata"]])
    for expression, own in zip(
        roles["strata"], zip(*levels) if len(roles["strata"]) > 1 else [levels]
    ):
        check_spellings(list(dict.fromkeys(own)), expression.text)
    return found, levels


def read_offset(roles: Mapping[str, list[Expression]], table: Table) -> Array | None:
    parts = [
        numbers(as_series(evaluate(e, table), e.text), e.text) for e in roles.get("offset", [])
    ]
    return np.sum(parts, axis=0) if parts else None


def _at_risk(entry: Array, time: Array, taken: Any, entry_label: str, time_label: str) -> Array:
    if np.any(entry > time):
        raise ValueError(
            f"{entry_label} is after {time_label} in {rows(np.sum(entry > time))}. "
            "Correct or drop those rows; the order is Surv(start, stop, status)."
        )
    if empty := np.sum(entry == time) - np.sum(taken):
        warn(
            f"Dropped {rows(empty)} where {entry_label} equals {time_label}: "
            "a row is at risk on (entry, time], which is then empty."
        )
    return entry < time


def read_given(given: Any) -> float | None:
    if np.ndim(given) or isinstance(given, str):
        raise ValueError(f"given must be one time, the same for every row; got {given!r}.")
    return None if given is None else float(requested_times(given, "given")[0])


def warn_if_before(times: Array, given: float | None) -> None:
    """A horizon was probably counted from `given`."""
    if given is not None and beyond(np.array(given), times.max()):
        warn(
            f"Every time asked for is before the start, {given:g}. Times are on the formula's "
            f"clock: for {times.max():g} later, ask for {given + times.max():g}."
        )
