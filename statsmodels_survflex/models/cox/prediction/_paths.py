"""New rows become subjects, each with covariates over intervals of time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ....core._arrays import Array
from ....core.cox._baseline import Episodes
from ....core.risk_sets._times import beyond
from ....formula._messages import rows
from ....formula.parsing._evaluation import evaluate
from ....formula.parsing._expression import Expression
from ....formula.tables._columns import requested_times
from ._predictor import Predictor


@dataclass(frozen=True)
class Paths:
    """Subjects, each with one or more rows of covariates. Only complete subjects have rows."""

    labels: pd.Index
    complete: Array
    rows: Episodes
    owner: Array  # ascending; the subject of each row, among the complete ones
    follow_up: Array  # the last time of each one's stratum
    end: Array  # the last stop of each one's rows

    @property
    def starts(self) -> Episodes:
        return self.rows.take(np.flatnonzero(np.diff(self.owner, prepend=-1)))

    def of(self, subjects: slice) -> tuple[Episodes, Array]:
        """The rows of some subjects, and their owners among those."""
        own = slice(*np.searchsorted(self.owner, [subjects.start, subjects.stop]))
        return self.rows.take(own), self.owner[own] - subjects.start


def read_paths(
    predictor: Predictor, data: Any, given: Any, subject: Any, strata: Any, offset: Any
) -> Paths:
    table, uses = predictor.reader.table(data), ["strata", "offset"]
    if subject is not None:
        if "entry" not in predictor.reader.roles:
            raise ValueError(
                "subject joins (start, stop] rows, so fit with Surv(start, stop, status)."
            )
        uses += ["entry", "time"]
    by_row = isinstance(given, str) or np.ndim(given) > 0
    new = predictor.reader(
        table, uses, strata=strata, offset=offset, given=given if by_row else None
    )
    held = predictor.exposure(new)
    since: Any = -np.inf
    if given is not None:
        since = new.column("given") if by_row else requested_times(given, "given")
    if subject is None:
        held = replace(held, start=np.maximum(held.start, since))
        owner = np.arange(len(held.stop))
        return Paths(table.index, new.complete, held, owner, predictor.last_times(held), held.stop)
    held = replace(held, start=new.column("entry"), stop=new.column("time"))
    table, name = table.with_argument(subject, "subject")
    if not table.complete([name]).all():
        raise ValueError("subject is missing in some rows. Give every row its subject.")
    owner, labels = pd.factorize(evaluate(Expression.column(name), table))
    return _joined(
        predictor, held, np.broadcast_to(since, held.start.shape), owner, labels, new.complete
    )


def _joined(
    predictor: Predictor,
    held: Episodes,
    since: Array,
    owner: Array,
    labels: pd.Index,
    complete_rows: Array,
) -> Paths:
    complete = np.bincount(owner, ~complete_rows) == 0
    owner = owner[complete_rows]
    kept = np.flatnonzero(complete[owner])
    kept = kept[np.lexsort([held.stop[kept], held.start[kept], owner[kept]])]
    held, owner = held.take(kept), (np.cumsum(complete) - 1)[owner[kept]]
    same = owner[1:] == owner[:-1]
    faults = np.sum(same & beyond(held.stop[:-1], held.start[1:])) + np.sum(held.start > held.stop)
    if faults:
        raise ValueError(
            f"subject: {rows(faults)} overlap another of the same subject or stop before they "
            "start. Give each subject intervals (start, stop] that follow one another."
        )
    last = np.r_[~same, True][: len(owner)]
    carried = replace(
        held, start=np.maximum(held.start, since[kept]), stop=np.where(last, np.inf, held.stop)
    )
    return Paths(
        labels, complete, carried, owner, predictor.last_times(held)[last], held.stop[last]
    )
