"""The kind of each column at the fit. New rows are cast to it, so an expression means the same."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listing
from ._columns import as_text, codes, not_numbers, plain, recode

_WORDS = {"b": "booleans", "i": "whole numbers", "f": "numbers", "m": "durations", "M": "dates"}


def kind_of(column: Any) -> Any:
    """An empty Categorical, a word, or None for a matrix or a mix of things."""
    if column.ndim > 1:
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical([], dtype=column.dtype)
    if column.dtype == np.float32:
        return "single precision"
    if column.dtype.kind in _WORDS:
        return _WORDS[column.dtype.kind]
    return {"string": "text", "bytes": "bytes"}.get(types.infer_dtype(column[:1000]))


def cast(column: Any, kind: Any, name: str) -> Any:
    if kind is None or column.ndim > 1 or not column.notna().any():
        return column
    if isinstance(kind, pd.Categorical):
        return _categorical(column, kind, name)
    column = plain(column.astype(object)) if column.dtype == "category" else column
    have, numeric = kind_of(column), column.dtype.kind in "biuf"
    if have == kind:
        return column
    if kind in ("text", "bytes") and column.dtype == object:
        text = column.map(as_text, na_action="ignore")
        return text if kind == "text" else text.str.encode("utf-8")
    if kind == "durations" and numeric:
        return pd.to_timedelta(column.astype(float), "D")
    if numeric and kind == "booleans" and column.dropna().isin([0, 1]).all():
        return plain(column.astype("boolean"))
    if numeric and kind in ("whole numbers", "numbers", "single precision"):
        if have == "single precision":  # the numbers that they print as
            column = column.astype(str).astype(float)
        values = column.to_numpy(float, na_value=np.nan)
        if kind == "whole numbers" and np.all(np.abs(values) < 2**53) and not np.any(values % 1):
            return pd.Series(values.astype(np.int64))
        return pd.Series(values.astype(np.float32 if kind == "single precision" else float))
    if have == "text" and kind in ("whole numbers", "numbers", "single precision"):
        raise ValueError(not_numbers(column, name))
    raise ValueError(
        f"{name} held {kind} at the fit, but the new rows have {listing(column.unique()[:3])}. "
        f"Convert it to {kind}."
    )


def _categorical(column: pd.Series, kind: pd.Categorical, name: str) -> pd.Series:
    (found, levels), known = codes(column), kind.categories
    unseen = [level for level in levels if level not in set(map(as_text, known))]
    if unseen and not kind.ordered:  # without an order, an expression can take any value
        known = pd.Index([*known, *unseen])
    places = np.where(found < 0, -1, recode(found, levels, known, name))
    return pd.Series(pd.Categorical.from_codes(places, known, kind.ordered))
