"""Undo what pandas does to the zeros of a SAS transport file.

`pandas.read_sas` gives 16**-65, about 5.4e-79, for each zero. That is harmless in a sum, but it is
not equal to 0, it is above 0, and it prints as a level of its own.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array

_MISREAD_ZERO = 16.0**-65
# The table may since have been through a text file that kept only six digits. The range is no
# wider than that, so that a variable in very small units keeps its values.
_LOWEST = _MISREAD_ZERO * (1 - 1e-6)
_HIGHEST = _MISREAD_ZERO * (1 + 1e-6)


def is_misread_zero(values: float | Array) -> Any:
    """Return whether a number, or each number of an array, stands for a zero."""
    return (values > _LOWEST) & (values < _HIGHEST)


def with_true_zeros(values: pd.Series | Array) -> Any:
    """Return a Series or an array with 0 for each misread zero. It is copied only if it has one."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _categorical_with_true_zeros(values)
    # Single precision cannot hold so small a number, and has rounded it to 0 already.
    if dtype.kind != "f" or getattr(dtype, "itemsize", 8) < 8:
        return values
    if isinstance(values, np.ndarray):
        if not _may_have_tiny_numbers(values):
            return values
        misread = is_misread_zero(values)
        return np.where(misread, 0.0, values) if misread.any() else values
    is_numpy = isinstance(dtype, np.dtype)
    floats = values.to_numpy() if is_numpy else values.to_numpy(float, na_value=np.nan)
    corrected = with_true_zeros(floats)
    if corrected is floats:
        return values
    return pd.Series(corrected, index=values.index, name=values.name)


def _may_have_tiny_numbers(values: Array) -> bool:
    """Return False, in one quick pass, for most arrays that have no zero of either kind.

    Read as unsigned integers, positive floats keep their order, and negative ones come after them.
    """
    if values.dtype != np.float64 or not values.size:
        return True
    return bool(values.view(np.uint64).min() < np.float64(_HIGHEST).view(np.uint64))


def variable_with_true_zeros(variable: object) -> object:
    """Return any variable of the caller's, with true zeros if it is a table or an array."""
    if isinstance(variable, pd.Series | np.ndarray):
        return with_true_zeros(variable)
    if not isinstance(variable, pd.DataFrame):
        return variable
    frame = variable
    for position, (_, column) in enumerate(variable.items()):
        corrected = with_true_zeros(column)
        if corrected is not column:
            frame = frame.copy(deep=False)
            frame.isetitem(position, corrected.array)
    return frame


def _categorical_with_true_zeros(column: pd.Series) -> pd.Series:
    """Return a Categorical with its levels in the same order, and one level for all its zeros."""
    if column.dtype.categories.dtype.kind != "f":
        return column
    levels = column.dtype.categories.to_numpy(float)
    if not is_misread_zero(levels).any():
        return column
    true_levels = pd.unique(with_true_zeros(levels))
    dtype = pd.CategoricalDtype(true_levels, ordered=column.dtype.ordered)
    return with_true_zeros(column.astype(float)).astype(dtype)
