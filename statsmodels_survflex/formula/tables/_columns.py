"""One column, as readers of files return it, becomes numbers, times, events or codes."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ...core._arrays import Array
from .._messages import listing, rows

_INFERRED = {
    "boolean": bool,
    "integer": np.int64,
    "floating": float,
    "mixed-integer-float": float,
    "decimal": float,
    "timedelta": "timedelta64[ns]",
    "timedelta64": "timedelta64[ns]",
}


def is_missing(values: Any) -> Array:
    if getattr(values.dtype, "kind", "") == "f":  # nullable floats can hold NaN beside NA
        values = values.to_numpy(float, na_value=np.nan) if values.ndim == 1 else values
    missing = np.asarray(pd.isna(values))
    return missing if missing.ndim == 1 else np.asarray(missing.any(axis=1))


def as_series(values: Any, label: str) -> pd.Series:
    """The one reader of a column, from pandas, Polars, Arrow, numpy or a list."""
    library = type(values).__module__.partition(".")[0]
    if library == "polars" and hasattr(values, "dtype"):
        kind = type(values.dtype).__name__
        if kind == "Enum":
            values = pd.Categorical(values.to_list(), values.dtype.categories.to_list(), True)
        elif "Int" in kind and values.null_count():
            values = pd.array(values.to_list(), "Int64")
        else:
            values = values.to_numpy()
    elif library == "pyarrow" and hasattr(values, "to_pandas"):
        values = values.to_pandas()
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{label} must be one column of values; got shape {np.shape(values)}.")
    return values if isinstance(values, pd.Series) else pd.Series(values)


def plain(column: Any) -> Any:
    """A column with a numpy dtype, or a Categorical, that means the same.

    Integers are widened, so that arithmetic cannot overflow. Floats keep their precision, on which
    comparisons depend. Nullable integers and booleans with gaps stay nullable.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or column.ndim > 1:
        return column
    if dtype.kind in "biuf":
        wide = {"b": np.dtype(bool), "f": getattr(dtype, "numpy_dtype", dtype)}.get(dtype.kind)
        wide = np.dtype(np.int64) if wide is None else getattr(wide, "subtype", wide)
        if dtype == wide:
            return column
        if dtype.kind == "f":
            return pd.Series(column.to_numpy(wide, na_value=np.nan))
        if column.hasnans:
            return column.astype("boolean" if dtype.kind == "b" else "Int64")
        return pd.Series(column.to_numpy(wide))
    if dtype.kind in "mM":
        convert = pd.to_timedelta if dtype.kind == "m" else pd.to_datetime
        return column if isinstance(dtype, np.dtype) else convert(column.astype(object))
    if str(dtype).startswith("dictionary"):
        labels = column.array.__arrow_array__().combine_chunks().dictionary.to_pylist()
        ordered = dtype.pyarrow_dtype.ordered
        return pd.Series(pd.Categorical(column.astype(object), labels, ordered))
    column = column.astype(object)
    kind = types.infer_dtype(column)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    if kind in ("boolean", "integer") and column.hasnans:
        return column.astype("boolean" if kind == "boolean" else "Int64")
    if kind in _INFERRED:
        return pd.Series(np.where(column.isna(), np.nan, column), dtype=object).astype(
            _INFERRED[kind]
        )
    return column


def as_text(value: Any) -> Any:
    """Bytes, as SAS files give them, are text."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def numbers(values: Any, label: str) -> Array:
    """Finite floats; a duration is taken in days."""
    if np.ndim(values) == 2:
        out = np.asarray(values, float)
    else:
        column = as_series(values, label)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        column = plain(column) if column.dtype == object else column
        if column.dtype.kind == "M":
            raise ValueError(
                f"{label} holds dates. Subtract the start date to get a duration, as in end "
                "- start."
            )
        if column.dtype.kind == "m":
            column = column / np.timedelta64(1, "D")
        if column.dtype.kind not in "biuf":
            raise ValueError(not_numbers(column, label))
        out = (
            column.to_numpy(float, na_value=np.nan)
            if not isinstance(column.dtype, np.dtype)
            else column.to_numpy(float)
        )
    if not np.isfinite(out).all():
        bad = (~np.isfinite(out)).reshape(len(out), -1).any(axis=1)
        raise ValueError(
            f"{label} is infinite or undefined in {rows(bad.sum())}. Correct or drop those rows."
        )
    return out


def not_numbers(column: pd.Series, label: str) -> str:
    odd = column[pd.to_numeric(column, errors="coerce").isna()]
    shown = odd if len(odd) else column
    return (
        f"{label} holds text where numbers are expected: {listing(shown.unique(), 4)} in "
        f"{rows(len(shown))}. Convert it with pd.to_numeric, or read the file with decimal= "
        "and na_values=."
    )


def non_negative(values: Any, label: str) -> Array:
    out = numbers(as_series(values, label), label)
    if len(out) and out.min() < 0:
        raise ValueError(
            f"{label} is negative in {rows(np.sum(out < 0))}: {listing(np.unique(out[out < 0]))}. "
            "Correct or drop those rows; a code for a missing value must become NaN."
        )
    return out


def requested_times(values: Any, name: str) -> Array:
    """One or several times, in the order asked."""
    column = as_series([values] if np.ndim(values) == 0 else values, name)
    if column.empty or is_missing(column).any():
        raise ValueError(f"{name} must be one or more times, none missing; got {values!r}.")
    return non_negative(column, name)


def codes(values: Any) -> tuple[Array, list]:
    """Codes for the levels that occur: in a Categorical's own order, otherwise sorted."""
    column = values if isinstance(values, pd.Series) else pd.Series(values)
    if column.dtype == np.int64 and len(column) > 1000:  # counting is faster than hashing
        small = column.to_numpy()
        if small.view(np.uint64).max() < 1000:
            present = np.bincount(small) > 0
            found = small if present.all() else (np.cumsum(present) - 1).take(small)
            return found, np.flatnonzero(present).tolist()
    try:
        found, levels = pd.factorize(column, sort=True)
    except TypeError:
        found, levels = pd.factorize(column)
    return found.astype(np.intp, copy=False), [as_text(level) for level in levels.tolist()]


def joint_codes(columns: list) -> tuple[Array, list]:
    """`codes` for the combinations of several columns, whose levels are tuples."""
    coded = [codes(column) for column in columns]
    if len(coded) == 1:
        return coded[0]
    joint = coded[0][0]
    for found, levels in coded[1:]:
        _, example, joint = np.unique(joint * len(levels) + found, True, True)
    return joint, list(zip(*([levels[k] for k in found[example]] for found, levels in coded)))


def recode(found: Array, levels: list, known: Any, label: str) -> Array:
    """Codes among the levels of the fit."""
    position = {as_text(level): k for k, level in enumerate(known)}
    unseen = [level for level in levels if level not in position]
    if unseen:
        raise ValueError(
            f"{label} has the value {listing(unseen)}, which the fit has not seen. "
            f"Use one of {listing(known)}."
        )
    return np.array([position[level] for level in levels], np.intp)[found]
