"""Record the kind of each column at the fit, and cast the columns of new rows to it.

An expression such as ``dose == 0.1`` or ``grade > "low"`` then means the same in new rows as it did
at the fit, however those rows were read.
"""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from ...core._arrays import Array
from .._messages import listing
from ._columns import (
    NUMERIC_KINDS,
    Column,
    as_level,
    as_text,
    codes_and_levels,
    not_numbers_message,
    recode,
    with_standard_dtype,
)

# A factor's kind is an empty Categorical with its levels. A matrix, or a mixture of types, has
# None. Any other kind is a few words, which appear in messages and are saved with a fit.
ColumnKind: TypeAlias = pd.Categorical | str | None

_KIND_OF_DTYPE = {
    "b": "booleans",
    "i": "whole numbers",
    "f": "numbers",
    "m": "durations",
    "M": "dates",
}
_KIND_OF_OBJECTS = {"string": "text", "bytes": "bytes"}
_NUMBER_KINDS = ("whole numbers", "numbers", "single precision")

_ROWS_INSPECTED = 1000  # enough to tell text from bytes without a pass over a long column
_EXACT_INTEGER_LIMIT = 2**53  # below this, a float holds every whole number exactly


def column_kind(column: Column) -> ColumnKind:
    """Return the kind of values that a column holds."""
    if column.ndim > 1:
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical([], dtype=column.dtype)
    if column.dtype == np.float32:
        return "single precision"
    if column.dtype.kind in _KIND_OF_DTYPE:
        return _KIND_OF_DTYPE[column.dtype.kind]
    return _KIND_OF_OBJECTS.get(types.infer_dtype(column[:_ROWS_INSPECTED]))


def cast_to_kind(column: Column, fitted_kind: ColumnKind, name: str) -> Any:
    """Return a column of new rows as the kind that it was at the fit, or say why it cannot be."""
    if fitted_kind is None or isinstance(column, np.ndarray) or not column.notna().any():
        return column
    if isinstance(fitted_kind, pd.Categorical):
        return _cast_to_categorical(column, fitted_kind, name)
    if column.dtype == "category":
        return _cast_values(with_standard_dtype(column.astype(object)), fitted_kind, name)
    return _cast_values(column, fitted_kind, name)


def _cast_values(column: pd.Series, fitted_kind: str, name: str) -> pd.Series:
    """Cast a column where neither it nor the fit's column is a Categorical."""
    new_kind = column_kind(column)
    if new_kind == fitted_kind:
        return column
    if column.dtype == object and fitted_kind in ("text", "bytes"):
        text = column.map(as_text, na_action="ignore")
        return text if fitted_kind == "text" else text.str.encode("utf-8")
    if column.dtype.kind in NUMERIC_KINDS:
        if fitted_kind == "durations":
            return pd.to_timedelta(column.astype(float), unit="D")
        if fitted_kind == "booleans" and column.dropna().isin([0, 1]).all():
            return with_standard_dtype(column.astype("boolean"))
        if fitted_kind in _NUMBER_KINDS:
            return _cast_numbers(column, new_kind, fitted_kind)
    if new_kind == "text" and fitted_kind in _NUMBER_KINDS:
        raise ValueError(not_numbers_message(column, name))
    raise ValueError(
        f"{name} held {fitted_kind} at the fit, but the new rows have "
        f"{listing(column.unique()[:3])}. Convert it to {fitted_kind}."
    )


def _cast_numbers(column: pd.Series, new_kind: ColumnKind, fitted_kind: str) -> pd.Series:
    """Return numbers in the precision of the fit. Fractions are never rounded to whole numbers."""
    if new_kind == "single precision":
        # Take the numbers that they print as: 0.1, not 0.10000000149.
        column = column.astype(str).astype(float)
    values = column.to_numpy(float, na_value=np.nan)
    if fitted_kind == "whole numbers" and _are_whole(values):
        return pd.Series(values.astype(np.int64))
    if fitted_kind == "single precision":
        return pd.Series(values.astype(np.float32))
    return pd.Series(values.astype(float))


def _are_whole(values: Array) -> bool:
    return bool(np.all(np.abs(values) < _EXACT_INTEGER_LIMIT)) and not np.any(values % 1)


def _cast_to_categorical(column: pd.Series, fitted: pd.Categorical, name: str) -> pd.Series:
    """Return a column as a Categorical whose levels begin with those of the fit."""
    row_codes, levels = codes_and_levels(column)
    categories = fitted.categories
    fitted_levels = {as_level(level) for level in categories}
    unseen = [level for level in levels if level not in fitted_levels]
    # An expression such as g == "a" can take any value, but a new level has no place in an order.
    if unseen and not fitted.ordered:
        categories = pd.Index([*categories, *unseen])
    missing = row_codes < 0
    new_codes = np.where(missing, -1, recode(row_codes, levels, categories, name))
    return pd.Series(pd.Categorical.from_codes(new_codes, categories, ordered=fitted.ordered))
