"""A model's variables as the table has them: their levels, their range, and values to set."""

from typing import Any

import numpy as np
import pandas as pd

from ..formula._messages import listing, warn
from ..formula.tables._columns import codes
from ..formula.tables._table import Table
from ..inference._spec import Spec

MAX_LEVELS = 10  # beyond these, a number is taken as continuous


def require_variable(variable: Any, known: list[str]) -> None:
    if not isinstance(variable, str) or variable not in known:
        names = listing(dict.fromkeys(known), 20) or "which has none"
        raise ValueError(
            f"variable {variable!r} is not among the model's, {names}. Name it as the table does, "
            "without C() or a transform."
        )


def column_of(table: Table, name: str) -> pd.Series:
    return table.keep(table.complete([name])).columns([name])[name]


def levels_of(spec: Spec, name: str) -> list | None:
    """The values of a factor, the reference first, or of a number that has few; else None."""
    for label, coding in spec.design.codings.items():
        if (
            coding.levels is not None
            and coding.expression.names == [name]
            and coding.expression.is_bare
        ):
            contrasts = [
                c for b in spec.design.blocks if not b.smooth for k, c in b.factors if k == label
            ]
            zero = [
                k
                for c in contrasts
                for k in np.flatnonzero(~np.asarray(c).any(axis=1))
                if c is not None
            ]
            first = coding.levels[zero[0] if zero else 0]
            return [first, *(level for level in coding.levels if level != first)]
    if not spec.kept:
        return None
    column = column_of(spec.sample.table, name)
    levels = codes(column)[1]
    return levels if column.dtype.kind in "Ob" or len(levels) <= MAX_LEVELS else None


def listed(values: Any, argument: str, variable: str) -> list:
    values = [values] if np.ndim(values) == 0 else list(values)
    if not values or pd.isna(values).any():
        raise ValueError(f"{argument} must be one or more values of {variable}, none missing.")
    return values


def check_ref(ref: Any, variable: str) -> None:
    if np.ndim(ref) or (ref is not None and pd.isna(ref)):
        raise ValueError(f"ref must be one value of {variable}; got {ref!r}.")


def warn_of_products(spec: Spec, variable: str) -> None:
    """A column that is the variable times itself or another would stay put when it is set."""
    if not spec.kept or variable not in spec.design.variables:
        return
    table = spec.sample.table
    table = table.keep(np.arange(len(table.rows)) % (len(table.rows) // 500 + 1) == 0)
    names = [
        k
        for k in spec.design.variables
        if table.raw(k).ndim == 1 and table.raw(k).dtype.kind in "biuf"
    ]
    columns = {k: table.raw(k).to_numpy(float, na_value=np.nan) for k in names}
    if variable not in columns:
        return
    for other, factor in columns.items():
        product = columns[variable] * factor
        for name, own in columns.items():
            if (
                name not in (variable, other)
                and np.nansum(product != 0) > 5
                and np.allclose(own, product, 1e-6, 0, True)
            ):
                warn(
                    f"The column {name} is {variable} times {other}, but stays as it is when "
                    f"{variable} is set. Write the product in the formula instead."
                )
