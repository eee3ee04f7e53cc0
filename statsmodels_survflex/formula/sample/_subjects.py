"""Subjects who have several (start, stop] rows, one after another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.risk_sets._entries import looks_split, rows_meet
from .._messages import listing, warn
from ..parsing._evaluation import evaluate
from ..parsing._parse import Formula
from ..tables._columns import as_series
from ..tables._table import Table
from ._sample import Sample, read_sample
from ._status import read_events

RECURRENCE, DEATH = 1, 2  # bits of a status, since one row may end in both


@dataclass(frozen=True)
class Subjects:
    codes: Array  # of each row
    labels: pd.Index
    earlier: Array  # each pair of a subject's rows that follow one another
    later: Array

    @classmethod
    def of(
        cls, formula: Formula, table: Table, entry: Array, time: Array, *ties: Array
    ) -> Subjects:
        column = as_series(evaluate(formula.roles["subject"][0], table), "subject")
        codes, labels = pd.factorize(column)
        step, order = np.diff(codes), np.arange(len(codes))
        if not np.all((step > 0) | ((step == 0) & (entry[1:] > entry[:-1]))):
            order = np.lexsort([*ties, time, entry, codes])
        same = np.diff(codes[order]) == 0
        return cls(codes, labels, order[:-1][same], order[1:][same])

    def named(self, faulty: Array) -> str:
        """The subjects of some pairs of rows."""
        return f"subject {listing(self.labels[np.unique(self.codes[self.later[faulty]])], 4)}"

    def check(self, sample: Sample, ends: Array, gaps: str = "") -> None:
        """`ends` marks the last events. `gaps` is why a gap is an error, if it is one."""
        start, stop = np.asarray(sample.entry)[self.later], sample.time[self.earlier]
        if np.any(start < stop):
            raise ValueError(
                f"The rows of {self.named(start < stop)} overlap. Give each subject intervals "
                "(start, stop] that follow one another, on one clock."
            )
        if ends[self.earlier].any():
            raise ValueError(
                f"There are rows after the death, or other last event, of "
                f"{self.named(ends[self.earlier])}. Drop them. If the event can recur, name it as "
                "cause= with estimand='mean_count'."
            )
        if np.any(start > stop):
            fault = f"There is a gap between the rows of {self.named(start > stop)}."
            if gaps:
                raise ValueError(f"{fault} {gaps}")
            warn(
                f"{fault} It is taken as time out of observation, in which events go on unseen. If "
                "none could occur then, as in hospital, start each row where the last one stops."
            )

    def check_constant(self, columns: Mapping[str, Any]) -> None:
        for name, column in ((k, v) for k, v in columns.items() if v is not None):
            values = np.asarray(column)
            changed = (values[self.earlier] != values[self.later]).reshape(
                len(self.later), -1 if len(self.later) else 1
            )
            if changed.any():
                raise ValueError(
                    f"{name} changes within {self.named(changed.any(axis=1))}. A mean count is of "
                    "subjects as they are at the start. Give all rows the first value, or use "
                    "PenalizedPHReg with groups= for the rate of events."
                )


def read_recurrences(formula: Formula, missing: str, cause: Any, censored: Any) -> Sample:
    """The status has the bits RECURRENCE and DEATH."""
    if "subject" not in formula.roles or "entry" not in formula.roles:
        raise ValueError(
            "estimand='mean_count' needs Surv(start, stop, event), with a row for each event and "
            "for the end of follow-up, and subject=, the column that says whose rows they are."
        )

    def mend(table: Table, entry: Array, time: Array, status: Array) -> tuple[Array, Array]:
        """An empty row that ends follow-up at the time of a recurrence joins the row before."""
        taken = np.zeros(len(time), bool)
        if np.any(entry == time):
            own = Subjects.of(formula, table, entry, time, status == DEATH)
            joins = (entry < time)[own.earlier] & (time[own.earlier] == time[own.later])
            joins &= (entry == time)[own.later] & (status[own.later] & status[own.earlier] == 0)
            status, taken[own.later[joins]] = status.copy(), True
            status[own.earlier[joins]] |= status[own.later[joins]]
        return status, taken

    reader = partial(read_events, competing=True, cause=cause, censored=censored)
    sample = read_sample(formula, missing, reader, mend=mend)
    if sample.missing:
        _warn_of_parts(formula, sample)
    return sample


def _warn_of_parts(formula: Formula, sample: Sample) -> None:
    (name,) = formula.roles["subject"][0].names
    ids, table = formula.table.raw(name), formula.table
    lost = ids[
        ~np.isin(table.rows, sample.table.rows)
        & ~table.complete(
            name for e in formula.expressions for name in e.names if name not in e.optional
        )
    ]
    partly = lost[lost.isin(sample.table.raw(name))].unique()
    if len(partly):
        warn(
            f"Some rows of subject {listing(partly, 4)} have a missing value, and were dropped "
            "with their events. Fill them in, or drop those subjects."
        )


def check_single_rows(formula: Formula, sample: Sample, other_ways: str) -> None:
    def column(role: str) -> pd.Series:
        return as_series(evaluate(formula.roles[role][0], sample.table), role)

    remedy = (
        "Keep one row for each, from the first start to the last stop, with the covariates at "
        f"entry. {other_ways}"
    ).strip()
    if "subject" in formula.roles:
        ids = column("subject")
        if ids.duplicated().any():
            again = listing(ids[ids.duplicated()].unique(), 4)
            raise ValueError(f"There are several rows of subject {again}. {remedy}")
    elif sample.entry is not None:
        clusters = pd.factorize(column("groups"))[0] if "groups" in formula.roles else None
        if rows_meet(sample.entry, sample.time, clusters):
            raise ValueError(
                f"Rows start where others stop, so a subject has several rows. {remedy}"
            )
        if looks_split(sample.entry, sample.time, None):
            warn(f"Many rows start where others stop, as if a subject had several rows. {remedy}")
