"""One column, as readers of files return it, becomes numbers, times, events or codes."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..core._arrays import Array
from ._messages import listing, rows, warn

_NUMBER = re.compile(r"\s*[<>]?[-+−]?[\d.,\s']*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")
_BLANKS = {"", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}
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


def plain(column: Any) -> Any:
    """A complete column with a wide numpy dtype or as a Categorical, so that arithmetic is safe."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or column.ndim > 1:
        return column
    if dtype.kind in "biufm":
        wide: Any = {"b": bool, "f": float, "m": "timedelta64[ns]"}.get(dtype.kind, np.int64)
        if dtype.kind == "m" and isinstance(dtype, np.dtype):
            return column
        return column if dtype == np.dtype(wide) else pd.Series(column.to_numpy(wide))
    if dtype.kind == "M":
        return column if isinstance(dtype, np.dtype) else pd.to_datetime(column.astype(object))
    if str(dtype).startswith("dictionary"):
        labels = column.array.__arrow_array__().combine_chunks().dictionary.to_pylist()
        return pd.Series(pd.Categorical(column.astype(object), labels))
    column = column.astype(object)
    kind = types.infer_dtype(column)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    return column.astype(_INFERRED[kind]) if kind in _INFERRED else column


def as_series(values: Any, label: str) -> pd.Series:
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{label} must be one column of values; got shape {np.shape(values)}.")
    return values if isinstance(values, pd.Series) else pd.Series(values)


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
            raise ValueError(_not_numbers(column, label))
        out = column.to_numpy(float)
    if not np.isfinite(out).all():
        bad = (~np.isfinite(out)).reshape(len(out), -1).any(axis=1)
        raise ValueError(
            f"{label} is infinite or undefined in {rows(bad.sum())}. Correct or drop those rows."
        )
    return out


def _not_numbers(column: pd.Series, label: str) -> str:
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
            f"{label} is negative in {rows(np.sum(out < 0))}. Correct or drop those rows."
        )
    return out


def requested_times(values: Any, name: str) -> Array:
    """One or several times, in the order asked."""
    column = as_series([values] if np.ndim(values) == 0 else values, name)
    if column.empty or is_missing(column).any():
        raise ValueError(f"{name} must be one or more times, none missing; got {values!r}.")
    return non_negative(column, name)


def binary_status(values: Any, label: str) -> Array:
    column = as_series(values, label)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain(column.astype(object))
    if column.dtype.kind in "biuf":
        status = column.to_numpy()
        event = status == 1
        if np.all(event | (status == 0)):
            return event
    levels = codes(column)[1]
    if len(levels) > 20:
        raise ValueError(
            f"{label} has {len(levels):,} values; it must be 0/1 or boolean. Is it a time? "
            "The order is Surv(time, status)."
        )
    raise ValueError(
        f"{label} has the values {listing(levels)}; it must be 0/1 or boolean. If "
        f"{levels[-1]!r} marks an event, write {label} == {levels[-1]!r}, as in "
        f"Surv(time, {label} == {levels[-1]!r})."
    )


def codes(values: Any) -> tuple[Array, list]:
    """Codes for the levels that occur: in a Categorical's own order, otherwise sorted."""
    column = values if isinstance(values, pd.Series) else pd.Series(values)
    try:
        found, levels = pd.factorize(column, sort=True)
    except TypeError:
        found, levels = pd.factorize(column)
    return found.astype(np.intp, copy=False), levels.tolist()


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
    position = {level: k for k, level in enumerate(known)}
    unseen = [level for level in levels if level not in position]
    if unseen:
        raise ValueError(
            f"{label} has the value {listing(unseen)}, which the fit has not seen. "
            f"Use one of {listing(known)}."
        )
    return np.array([position[level] for level in levels], np.intp)[found]


def check_text_factor(column: pd.Series, levels: list, label: str) -> None:
    """Numbers that arrived as text must not become a factor in silence."""
    text = [level for level in levels if isinstance(level, str)]
    blanks = [level for level in text if level.strip().lower() in _BLANKS]
    numeric = len(levels) - len(text) + sum(bool(_NUMBER.fullmatch(level)) for level in text)
    remedy = f" If it is a factor, write C({label})."
    if text and (numeric > max(10, len(levels) / 2) or 0 < len(blanks) == len(levels) - numeric):
        if not isinstance(column.dtype, pd.CategoricalDtype):
            raise ValueError(_not_numbers(column, label) + remedy)
        warn(f"{label} is a factor of {len(levels)} levels that look like numbers." + remedy)
    elif blanks or len({level.strip() for level in text}) < len(text):
        odd = blanks or [level for level in text if level != level.strip()]
        warn(
            f"{label} has the level {listing(odd)}, which looks like a missing value or a stray "
            "space. Clean the column." + remedy
        )
