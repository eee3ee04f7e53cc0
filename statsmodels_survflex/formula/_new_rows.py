"""Rows to predict for, read as the rows of the fit were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._arrays import Array
from ._columns import non_negative, recode
from ._design import Design
from ._expression import Expression
from ._parse import Formula, exog_frame
from ._sample import evaluate, read_offset, read_strata
from ._table import Table


@dataclass(frozen=True)
class NewRows:
    """`complete` flags the rows of the caller's table; the arrays hold only those."""

    table: Table
    complete: Array
    covariates: Array
    strata: Array | None
    offset: Array | None
    roles: dict[str, list[Expression]]

    def times(self, role: str) -> Array:
        (expression,) = self.roles[role]
        return non_negative(evaluate(expression, self.table), expression.text)


@dataclass(frozen=True)
class Reader:
    """All that a fit needs to read new rows. It holds none of its own."""

    design: Design
    roles: dict[str, list[Expression]]
    strata_levels: list
    array_columns: list[str] | None  # for a model built without a formula

    def table(self, data: Any) -> Table:
        if isinstance(data, Table):
            return data
        return Table.of(
            data if self.array_columns is None else exog_frame(data, self.array_columns)
        )

    def labelled(self, data: Any, subject: Any) -> tuple[Table, dict[int, str]]:
        """The table with its rows numbered, and a name for each that a legend can show."""
        table = self.table(data)
        if subject is not None:
            return table, {}
        names = [
            *self.design.variables,
            *(n for e in self.roles.get("strata", []) for n in e.names),
        ]
        columns = {name: table.raw(name) for name in names if name in table}
        differing = {k: v for k, v in columns.items() if v.ndim == 1 and v.nunique() > 1}
        labels = [str(label) for label in table.index]
        if table.index.dtype.kind in "iu" and table.index.name is None and 0 < len(differing) <= 3:
            shown = [
                [f"{k} = {x:.4g}" if isinstance(x, float) else f"{k} = {x}" for x in v]
                for k, v in differing.items()
            ]
            labels = [", ".join(parts) for parts in zip(*shown)]
        return replace(table, frame=table.frame.reset_index(drop=table.index.name is None)), dict(
            enumerate(labels)
        )

    def __call__(self, data: Any, uses: Sequence[str], **arguments: Any) -> NewRows:
        """Read the covariates and the roles in `uses`; an argument replaces its role's columns."""
        given = Formula(self.table(data), (), {}).with_arguments(**arguments)
        for role in given.roles.keys() & set(uses) - self.roles.keys():
            raise ValueError(f"{role} was given, but the model was fitted without it. Remove it.")
        roles = {role: self.roles[role] for role in uses if role in self.roles} | given.roles
        table, names = given.table, self.design.variables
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
                names.append(name)
        if not len(table.rows):
            raise ValueError("data has no rows to predict for.")
        complete = table.complete(names)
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


def with_value(table: Table, name: str, value: Any) -> Table:
    """The table with one column set to `value` in every row."""
    column = table.raw(name)
    filled = table.frame.iloc[:, :0].assign(value=value)["value"]
    if hasattr(column, "cat") and value in column.cat.categories:
        filled = filled.astype(column.dtype)
    return replace(table, outside={**table.outside, name: filled})
