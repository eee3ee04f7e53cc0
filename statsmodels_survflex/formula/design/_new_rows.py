"""Rows to predict for, read as the rows of the fit were."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...storage._captured import Captured
from ...storage._kinds import stored
from .._messages import warn
from ..parsing._evaluation import complete_rows, evaluate, needs_other_rows
from ..parsing._expression import Expression
from ..parsing._parse import Formula, exog_frame
from ..sample._sample import Sample, read_offset, read_strata
from ..tables._columns import non_negative, recode
from ..tables._dtypes import kind_of
from ..tables._table import Table, has_index
from ._design import Design

_FOR_NEW_ROWS = ("strata", "offset", "time", "entry")


@dataclass(frozen=True)
class NewRows:
    """`complete` flags the rows of the caller's table; the arrays hold only those."""

    table: Table
    complete: Array
    covariates: Array
    strata: Array | None
    offset: Array | None
    roles: dict[str, list[Expression]]

    def column(self, role: str) -> Array:
        """The times or weights that were read for a role."""
        (expression,) = self.roles[role]
        return non_negative(evaluate(expression, self.table), expression.text)


@stored("reader")
@dataclass(frozen=True)
class Reader:
    """All that a fit needs to read new rows. It holds none of its own."""

    design: Design
    roles: dict[str, list[Expression]]
    strata_levels: list
    array_columns: list[str] | None  # for a model built without a formula
    unrepeatable: tuple[str, ...]  # expressions that would mean something else in another table
    kinds: dict[str, Any] = field(default_factory=dict)  # of the columns
    spreads: dict[str, Array] = field(default_factory=dict)  # of those transformed inside a curve

    @classmethod
    def of(cls, formula: Formula, sample: Sample, design: Design) -> "Reader":
        read = [coding.expression for coding in design.codings.values()]
        read += [e for role in _FOR_NEW_ROWS for e in formula.roles.get(role, [])]
        unrepeatable = tuple(e.text for e in read if needs_other_rows(e, sample.table))
        names = {name: None for e in read for name in e.names if not str(name).startswith("<")}
        some = sample.table.keep(np.arange(len(sample.table.rows)) < 1000)
        kinds = {name: kind_of(column) for name, column in some.columns(names).items()}
        columns = None if formula.text else design.variables
        inside = [design.codings[b.smooth[0]].expression for b in design.blocks if b.smooth]
        inside = [e for e in inside if len(e.names) == 1 and not e.is_bare and not e.optional]
        found = sample.table.columns(e.names[0] for e in inside)
        spreads = {
            k: _spread(v.to_numpy(float))
            for k, v in found.items()
            if v.ndim == 1 and v.dtype.kind in "iuf"
        }
        return cls(
            design, formula.roles, sample.strata_levels, columns, unrepeatable, kinds, spreads
        )

    @property
    def variables(self) -> list[str]:
        """The columns on which a row's prediction depends."""
        extra = [e for role in ("strata", "offset") for e in self.roles.get(role, [])]
        return list(dict.fromkeys(self.design.variables + [n for e in extra for n in e.names]))

    def warn_of_tables(self) -> None:
        """A table that an expression needs for each row must stay, whatever else is removed."""
        read = [c.expression for c in self.design.codings.values()] + sum(self.roles.values(), [])
        for constant in (c for e in read for c in e.constants.values() if isinstance(c, Captured)):
            owners = (getattr(constant.value, name, None) for name in ("obj", "__self__"))
            if any(isinstance(own, pd.DataFrame) for own in (constant.value, *owners)):
                warn(
                    f"The formula needs the table in {constant.text}, so the fit keeps it. If it "
                    "holds subjects' rows, compute the column first and fit again."
                )

    def table(self, data: Any) -> Table:
        if isinstance(data, Table):
            return data
        if self.array_columns is None:
            return Table.of(data)
        return Table.of(exog_frame(data, self.array_columns), indexed=has_index(data))

    def _roles(
        self, uses: Sequence[str], given: dict[str, list[Expression]]
    ) -> dict[str, list[Expression]]:
        """An argument replaces what the fit took as an array or, failing that, its columns."""
        roles = {role: self.roles[role] for role in uses if role in self.roles}
        for role, expressions in given.items():
            if role in ("strata", "offset") and role not in self.roles:
                raise ValueError(
                    f"{role} was given, but the model was fitted without it. Remove it."
                )
            named = [e for e in roles.get(role, []) if f"<{role}>" not in e.names]
            roles[role] = (named if len(named) < len(roles.get(role, [])) else []) + expressions
        return roles

    def __call__(
        self, data: Any, uses: Sequence[str], whole_sample: bool = False, **arguments: Any
    ) -> NewRows:
        """Read the covariates, the roles in `uses`, and any arguments that are not None."""
        given = Formula(self.table(data), (), {}).with_arguments(**arguments)
        table, names, roles = given.table, self.design.variables, self._roles(uses, given.roles)
        read = [coding.expression for coding in self.design.codings.values()]
        read += [expression for own in roles.values() for expression in own]
        if not whole_sample:
            table = replace(table, offered=None, kinds=self.kinds)
            always = [e for role in ("strata", "offset") for e in self.roles.get(role, [])]
            for text in (e.text for e in read + always if e.text in self.unrepeatable):
                raise ValueError(
                    f"{text} depends on the other rows of the table or on their labels, so it "
                    "would mean something else for new rows. Fit with center() or standardize(), "
                    "or compute the column first."
                )
        for name in names:
            table.require(name, "The model")
        for role, expressions in roles.items():
            for name in (name for expression in expressions for name in expression.names):
                if name not in table and name.startswith("<"):
                    raise ValueError(
                        f"The fit took {role} as an array, so data cannot supply it. Pass {role}= "
                        "for the new rows, or fit with a column name."
                    )
                table.require(name, f"The model's {role}")
        if not len(table.rows):
            raise ValueError("data has no rows to predict for.")
        complete = complete_rows(read, table)
        table = table.keep(complete)
        if not complete.any():
            width = self.design.layout.source.max(initial=-1) + 1
            return NewRows(table, complete, np.empty((0, width)), None, None, roles)
        strata, levels = read_strata(roles, table)
        if strata is not None:
            label = "The stratum " + ", ".join(e.text for e in roles["strata"])
            strata = recode(strata, levels, self.strata_levels, label)
        return NewRows(
            table, complete, self.design.read(table), strata, read_offset(roles, table), roles
        )


def _spread(x: Array) -> Array:
    """The range and rounded deciles, so that a curve can be drawn in its variable's units."""
    deciles = [float(f"{q:.2g}") for q in np.quantile(x, np.arange(1, 10) / 10)]
    return np.unique(np.clip([x.min(), *deciles, x.max()], x.min(), x.max()))


def with_value(table: Table, name: str, value: Any) -> Table:
    """The table with one column set to `value` in every row."""
    filled = pd.Series(value, range(len(table.frame)))
    dtype = table.raw(name).dtype if name in table else None
    if isinstance(dtype, pd.CategoricalDtype) and value in dtype.categories:
        filled = filled.astype(dtype)
    return replace(table, outside={**table.outside, name: filled})
