"""pandas' objects as fields that mean the same in every version of pandas."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ._kinds import register


def _values(holder: Any) -> Any:
    return holder.to_numpy() if isinstance(holder.dtype, np.dtype) else holder.array


def _zone(tz: Any) -> Any:
    """A zone by its name, since pandas 2 takes zones from pytz and pandas 3 from zoneinfo."""
    return getattr(tz, "key", None) or getattr(tz, "zone", None) or tz


def _write_frame(frame: pd.DataFrame) -> dict[str, Any]:
    data = [_values(column) for _, column in frame.items()]
    return {"data": data, "index": frame.index, "columns": frame.columns, "attrs": frame.attrs}


def _read_frame(data: list, index: pd.Index, columns: pd.Index, attrs: dict) -> pd.DataFrame:
    parts = {j: pd.Series(values, dtype=values.dtype, copy=False) for j, values in enumerate(data)}
    frame = pd.DataFrame(parts, pd.RangeIndex(len(index)), copy=False)
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


def _write_array(array: Any) -> dict[str, Any]:
    """A nullable, Arrow or other extension array: its type in words, its gaps, and the rest."""
    dtype, known = array.dtype, ~np.asarray(array.isna())
    if str(dtype).startswith("dictionary"):
        levels = array.__arrow_array__().combine_chunks().dictionary.to_pylist()
        return {"dtype": "category", "known": None, "values": pd.Categorical(list(array), levels)}
    numeric = dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype")
    values = np.asarray(array[known], dtype.numpy_dtype if numeric else object)
    return {"dtype": str(dtype), "known": known, "values": values}


def _read_array(dtype: str, known: Any, values: Any) -> Any:
    if known is None:
        return values
    places = np.where(known, np.cumsum(known) - 1, -1)
    if dtype != "str" or pd.__version__ >= "3":  # before that, text is held as objects
        try:
            return pd.array(values, dtype).take(places, allow_fill=True)
        except (TypeError, ValueError, ImportError, NotImplementedError):
            pass  # a type that this pandas cannot name
    return np.append(values.astype(object), np.nan)[places]


def _write_times(times: Any) -> dict[str, Any]:
    bare = times if times.tz is None else times.tz_convert(None)
    return {"utc": np.asarray(bare.to_numpy()), "zone": _zone(times.tz)}


def _read_times(utc: np.ndarray, zone: Any) -> Any:
    times = pd.array(utc) if utc.ndim else pd.Timestamp(utc[()])
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def register_all() -> None:
    def attributes(name: str, owner: type, fields: str, read: Any = None) -> None:
        def write(value: Any) -> dict[str, Any]:
            return {field: getattr(value, field) for field in fields.split()}

        register(name, owner, write, read or owner, True)

    register("frame", pd.DataFrame, _write_frame, _read_frame, True)
    register("array", ExtensionArray, _write_array, _read_array, True)
    register("times", pd.arrays.DatetimeArray, _write_times, _read_times)
    register("time", pd.Timestamp, _write_times, _read_times)
    register("missing", type(pd.NA), lambda _: {}, lambda: pd.NA)
    register("no time", type(pd.NaT), lambda _: {}, lambda: pd.NaT)
    register("duration", pd.Timedelta, lambda v: {"value": v.to_numpy()}, pd.Timedelta)
    register("period", pd.Period, lambda v: {"ordinal": v.ordinal, "freq": v.freqstr}, pd.Period)
    register(
        "series",
        pd.Series,
        lambda v: {"data": _values(v), "index": v.index, "name": v.name},
        lambda data, index, name: pd.Series(data, index, data.dtype, name, copy=False),
        True,
    )
    register(
        "index",
        pd.Index,
        lambda v: {"data": _values(v), "name": v.name},
        lambda data, name: pd.Index(data, data.dtype, name=name, tupleize_cols=False),
        True,
    )
    register(
        "levelled index",
        pd.MultiIndex,
        lambda v: {"levels": list(v.levels), "codes": list(v.codes), "names": list(v.names)},
        pd.MultiIndex,
    )
    attributes("range index", pd.RangeIndex, "start stop step name")
    attributes("interval", pd.Interval, "left right closed")
    attributes("categorical", pd.Categorical, "codes categories ordered", pd.Categorical.from_codes)
