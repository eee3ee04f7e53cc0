"""A model's variables as the table has them: their levels, their range, and values to set."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Level, Levels
from .._warnings import warn
from ..formula._messages import listing
from ..formula.design._design import Design
from ..formula.tables._table import Table
from ..inference._spec import Spec
from ..warnings import CodingWarning

# A column is taken as the product of two others if it matches in a sample of about this many
# rows, in more than a few of which the product is not zero.
_ROWS_COMPARED = 500
_FEW_NONZERO = 5


def require_variable(variable: object, variables: Sequence[str]) -> None:
    """Refuse a name that is not among a model's variables."""
    if not isinstance(variable, str) or variable not in variables:
        names = listing(dict.fromkeys(variables), 20) or "which has none"
        raise ValueError(
            f"variable {variable!r} is not among the model's, {names}. Name it as the table does, "
            "without C() or a transform."
        )


def column_of(table: Table, name: str) -> pd.Series:
    """A column without its missing values."""
    return table.keep(table.complete([name])).columns([name])[name]


def levels_of(spec: Spec, name: str) -> list[Level] | None:
    """The levels of a factor, with the reference first, or the values of a number that has few.

    It is None for a continuous variable.
    """
    for label, coding in spec.design.codings.items():
        expression = coding.expression
        if coding.levels is not None and expression.names == [name] and expression.is_bare:
            reference = coding.levels[_reference_position(spec.design, label)]
            return [reference, *(level for level in coding.levels if level != reference)]
    return spec.values_of(name)


def _reference_position(design: Design, label: str) -> int:
    """The level of a factor whose contrasts are all zero or, if there is none, the first."""
    for block in design.blocks:
        for factor_label, contrast in block.factors:
            if factor_label == label and contrast is not None and not block.smooth:
                zero_rows = np.flatnonzero(~contrast.any(axis=1))
                if len(zero_rows):
                    return int(zero_rows[0])
    return 0


def listed(values: Levels, argument: str, variable: str) -> list[Level]:
    """One or more values of a variable, as a list."""
    as_list: list[Any] = [values]
    if isinstance(values, Iterable) and np.asarray(values, object).ndim > 0:
        as_list = list(values)
    if not as_list or pd.isna(as_list).any():
        raise ValueError(f"{argument} must be one or more values of {variable}, none missing.")
    return as_list


def check_ref(ref: Level | None, variable: str) -> None:
    """Refuse a reference that is not a single value."""
    if np.asarray(ref, object).ndim or (ref is not None and pd.isna(ref)):
        raise ValueError(f"ref must be one value of {variable}; got {ref!r}.")


def warn_of_products(spec: Spec, variable: str) -> None:
    """Warn of a ready-made product of the variable, which would stay as it is when that is set."""
    if not spec.has_rows or variable not in spec.design.variables:
        return
    table = spec.sample.table
    step = len(table.rows) // _ROWS_COMPARED + 1
    table = table.keep(np.arange(len(table.rows)) % step == 0)
    numeric = {}
    for name in spec.design.variables:
        column = table.raw_column(name)
        if column.ndim == 1 and column.dtype.kind in "biuf":
            numeric[name] = column.to_numpy(float, na_value=np.nan)
    if variable not in numeric:
        return
    for partner, partner_values in numeric.items():
        product = numeric[variable] * partner_values
        if np.sum(product != 0) <= _FEW_NONZERO:
            continue
        for name, values in numeric.items():
            is_product = np.allclose(values, product, rtol=1e-6, atol=0, equal_nan=True)
            if is_product and name not in (variable, partner):
                warn(
                    f"The column {name} is {variable} times {partner}, but stays as it is when "
                    f"{variable} is set. Write the product in the formula instead.",
                    CodingWarning,
                )
