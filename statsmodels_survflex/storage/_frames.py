"""The kinds for pandas' objects, whose fields mean the same in every version of pandas.

The parameters of each `_read` function are the names of the fields in saved files.
"""

from collections.abc import Hashable
from datetime import tzinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from ._kinds import Fields, attribute_writer, register

_Values: TypeAlias = NDArray[Any] | ExtensionArray
_Times: TypeAlias = pd.arrays.DatetimeArray | pd.Timestamp


def _values_of(column: pd.Series | pd.Index) -> _Values:
    """Return the array behind a series or an index, in its own dtype."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _write_frame(frame: pd.DataFrame) -> Fields:
    data = [_values_of(column) for _, column in frame.items()]
    return {"data": data, "index": frame.index, "columns": frame.columns, "attrs": frame.attrs}


def _read_frame(
    data: list[_Values], index: pd.Index, columns: pd.Index, attrs: dict[Hashable, object]
) -> pd.DataFrame:
    # Labels may repeat, so build the table by position and label it afterwards.
    by_position = {
        position: pd.Series(values, dtype=values.dtype, copy=False)
        for position, values in enumerate(data)
    }
    frame = pd.DataFrame(by_position, index=pd.RangeIndex(len(index)), copy=False)
    frame.index = index
    frame.columns = columns
    frame.attrs = attrs
    return frame


def _write_series(series: pd.Series) -> Fields:
    return {"data": _values_of(series), "index": series.index, "name": series.name}


def _read_series(data: _Values, index: pd.Index, name: Hashable) -> pd.Series:
    return pd.Series(data, index=index, dtype=data.dtype, name=name, copy=False)


def _write_index(index: pd.Index) -> Fields:
    return {"data": _values_of(index), "name": index.name}


def _read_index(data: _Values, name: Hashable) -> pd.Index:
    return pd.Index(data, dtype=data.dtype, name=name, tupleize_cols=False)


def _write_multi_index(index: pd.MultiIndex) -> Fields:
    return {"levels": list(index.levels), "codes": list(index.codes), "names": list(index.names)}


def _write_extension_array(array: ExtensionArray) -> Fields:
    """Return the fields of a nullable, Arrow or other extension array.

    They are its dtype in words, a mask of the entries that are not missing, and those entries.
    An Arrow dictionary is instead saved whole as a categorical, with no mask.
    """
    dtype = array.dtype
    if str(dtype).startswith("dictionary"):
        levels = array.__arrow_array__().combine_chunks().dictionary.to_pylist()
        return {"dtype": "category", "known": None, "values": pd.Categorical(list(array), levels)}
    known = ~np.asarray(array.isna())
    is_numeric = dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype")
    values = np.asarray(array[known], dtype.numpy_dtype if is_numeric else object)
    return {"dtype": str(dtype), "known": known, "values": values}


def _read_extension_array(dtype: str, known: NDArray[np.bool_] | None, values: _Values) -> _Values:
    """Rebuild an extension array, or an array of objects if this pandas lacks its dtype."""
    if known is None:
        return values
    positions = np.where(known, np.cumsum(known) - 1, -1)  # in `values`; -1 where missing
    text_as_objects = dtype == "str" and pd.__version__ < "3"
    if not text_as_objects:
        try:
            return pd.array(values, dtype).take(positions, allow_fill=True)
        except (TypeError, ValueError, ImportError, NotImplementedError):
            pass  # This pandas does not know the dtype by that name.
    return np.append(values.astype(object), np.nan)[positions]


def _zone_name(zone: tzinfo | None) -> str | tzinfo | None:
    """Return a time zone's name, or the zone itself if it has none.

    Zones are saved by name because pandas 3 takes them from zoneinfo, which calls the name `key`,
    and pandas 2 from pytz, which calls it `zone`.
    """
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or zone


def _write_times(times: _Times) -> Fields:
    utc = times if times.tz is None else times.tz_convert(None)
    return {"utc": np.asarray(utc.to_numpy()), "zone": _zone_name(times.tz)}


def _read_times(utc: NDArray[np.datetime64], zone: str | tzinfo | None) -> _Times:
    times = pd.Timestamp(utc[()]) if utc.ndim == 0 else pd.array(utc)
    if zone is None:
        return times
    return times.tz_localize("UTC").tz_convert(zone)


def _write_duration(duration: pd.Timedelta) -> Fields:
    return {"value": duration.to_numpy()}


def _write_period(period: pd.Period) -> Fields:
    return {"ordinal": period.ordinal, "freq": period.freqstr}


def register_all() -> None:
    """Register the kinds for pandas' tables, indexes, arrays and scalars."""
    register("frame", pd.DataFrame, _write_frame, _read_frame, family=True)
    register("series", pd.Series, _write_series, _read_series, family=True)

    register("index", pd.Index, _write_index, _read_index, family=True)
    register("levelled index", pd.MultiIndex, _write_multi_index, pd.MultiIndex)
    write_range = attribute_writer("start", "stop", "step", "name")
    register("range index", pd.RangeIndex, write_range, pd.RangeIndex, family=True)

    register("array", ExtensionArray, _write_extension_array, _read_extension_array, family=True)
    register("times", pd.arrays.DatetimeArray, _write_times, _read_times)
    write_codes = attribute_writer("codes", "categories", "ordered")
    register("categorical", pd.Categorical, write_codes, pd.Categorical.from_codes, family=True)

    register("time", pd.Timestamp, _write_times, _read_times)
    register("duration", pd.Timedelta, _write_duration, pd.Timedelta)
    register("period", pd.Period, _write_period, pd.Period)
    write_interval = attribute_writer("left", "right", "closed")
    register("interval", pd.Interval, write_interval, pd.Interval, family=True)
    register("missing", type(pd.NA), write=lambda _: {}, read=lambda: pd.NA)
    register("no time", type(pd.NaT), write=lambda _: {}, read=lambda: pd.NaT)
