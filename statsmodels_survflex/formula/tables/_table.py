"""The caller's table, with the arrays that came beside it. Rows are tracked by position."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._compat import snapshot
from ...core._arrays import Array, row_type
from ...storage._kinds import stored
from .._messages import listing, rows
from ._columns import as_series, is_missing, plain
from ._dtypes import cast
from ._levels import spelling


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # one row
        return data.to_frame().T
    if isinstance(data, Mapping):
        if all(np.ndim(v) == 0 for v in data.values()):
            return pd.DataFrame([data])
        return pd.DataFrame({name: _entry(values, str(name)) for name, values in data.items()})
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_columns"):
        return as_frame({column.name: column for column in data.get_columns()})
    if library == "pyarrow" and hasattr(data, "column_names"):
        return as_frame(dict(zip(data.column_names, data.columns)))
    raise TypeError(
        f"data must be a pandas, Polars or Arrow table, or a dict; got {type(data).__name__}."
    )


def has_index(data: Any) -> bool:
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)


def index_of(n: int, *columns: Any) -> pd.Index | None:
    """The index of the first Series of n rows among arrays that belong together."""
    return next((c.index for c in columns if isinstance(c, pd.Series) and len(c) == n), None)


def _entry(values: Any, name: str) -> Any:
    """A column of a dict. Only a Series has labels to be matched by."""
    if isinstance(values, pd.Series) or np.ndim(values) == 0:
        return values
    column = as_series(values, name)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


@stored("table")
@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    rows: Array  # the positions still in play
    outside: dict[str, Any] = field(default_factory=dict)  # as long as the frame
    indexed: bool = True  # False if the caller gave no index, so a Series has none to match
    offered: Array | None = None  # the positions before incomplete rows were dropped
    kinds: dict[str, Any] = field(default_factory=dict)  # that new rows are cast to

    @classmethod
    def of(cls, data: Any, subset: Any = None, indexed: bool | None = None) -> "Table":
        frame = snapshot(as_frame(data))
        table = cls(
            frame,
            np.arange(len(frame), dtype=row_type(len(frame))),
            {},
            has_index(data) if indexed is None else indexed,
        )
        return table if subset is None else table.subset(subset)

    def subset(self, subset: Any) -> "Table":
        column = as_series(subset, "subset")
        if pd.api.types.infer_dtype(column) == "boolean":
            mask = self.align(subset, "subset").astype("boolean")
            return self.keep(mask.to_numpy(bool, na_value=False))
        if column.duplicated().any() or not column.isin(self.frame.index).all():
            raise ValueError(
                "subset must be a boolean mask, or distinct labels from the index of data."
            )
        return self.keep(self.frame.index.isin(column))

    def keep(self, chosen: Array) -> "Table":
        return self if chosen.all() else replace(self, rows=self.rows[chosen])

    def take(self, positions: Array) -> "Table":
        """A table of just these rows of those in play, which may repeat."""
        chosen = self.rows[positions]
        outside = {name: values.take(chosen, axis=0) for name, values in self.outside.items()}
        return Table(self.frame.take(chosen), np.arange(len(chosen)), outside)

    @property
    def index(self) -> pd.Index:
        return self.frame.index if self._whole else self.frame.index[self.rows]

    @property
    def _whole(self) -> bool:
        return len(self.rows) == len(self.frame)

    def __contains__(self, name: Any) -> bool:
        return name in self.outside or name in self.frame.columns or name in self.frame.index.names

    def require(self, name: str, role: str) -> None:
        if name not in self:
            raise ValueError(
                f"{role} needs the column {name!r}, which data lacks. {self._hint(name)}"
            )

    def _hint(self, name: str) -> str:
        columns, wanted = self.frame.columns, spelling(str(name))
        near = [own for own in columns if spelling(str(own)) == wanted]
        if near:
            return f"It has {listing(near)}: use that name, in Q('...') if need be, or rename it."
        for own in map(str, columns):
            for mark in ";\t,|":
                if wanted in [spelling(part).strip("\"'") for part in own.split(mark)]:
                    return f"It is inside the column {own[:60]!r}. Read the file with sep={mark!r}."
        top = [
            *self.frame.head(20).to_numpy(object).ravel(),
            *np.ravel(self.frame.index[:20].tolist()),
        ]
        if any(isinstance(cell, str) and spelling(cell) == wanted for cell in top):
            return "That name is among the first rows. Read the file with header= or skiprows=."
        close = difflib.get_close_matches(str(name), list(map(str, columns)), 3, 0.75)
        guess = f"Did you mean {listing(close).replace(' and ', ' or ')}? " if close else ""
        return f"{guess}Its columns are {listing(columns, 12) or 'none'}."

    @cached_property
    def _views(self) -> dict[str, pd.Series]:
        """Whole columns, which cost no memory to keep and much of a small fit's time to fetch."""
        return {}

    def raw(self, name: str) -> Any:
        if name in self._views:
            return self._views[name]
        if name in self.outside:
            column = self.outside[name]
        elif name in self.frame.columns:
            column = self.frame[name]
            if column.ndim > 1:
                raise ValueError(f"data has several columns named {name!r}. Rename all but one.")
        else:
            column = pd.Series(self.frame.index.get_level_values(name))
        if column.ndim > 1:
            return column[self.rows]
        if self._whole:
            index = column.index
            numbered = isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1
            self._views[name] = column if numbered else pd.Series(column.array, copy=False)
            return self._views[name]
        return pd.Series(column.array[self.rows], copy=False)

    def complete(self, names: Iterable[str]) -> Array:
        out = np.ones(len(self.rows), bool)
        for name in names:
            out &= ~is_missing(self.raw(name))
        return out

    def columns(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: cast(plain(self.raw(name)), self.kinds.get(name), name) for name in names}

    def align(self, values: Any, role: str) -> Any:
        """A copy of `values` for each row of the frame; a Series goes by its index."""
        indexed = self.indexed and isinstance(values, pd.Series | pd.DataFrame)
        if np.ndim(values) == 2 and np.shape(values)[1] > 1:
            column = np.array(values)
        else:
            column = as_series(values, role).reset_index(drop=True).copy()
        if values.index.equals(self.frame.index) if indexed else len(column) == len(self.frame):
            return column
        if values.index.equals(self.index) if indexed else len(column) == len(self.rows) > 0:
            source: Any = np.zeros(len(self.frame), int)  # the other rows are never read
            source[self.rows] = np.arange(len(column))
        elif not indexed:
            raise ValueError(
                f"{role} has {rows(len(column))} but data has {rows(len(self.frame))}. "
                "Give one value for each row, or a column name."
            )
        else:
            unique = values.index.is_unique and self.frame.index.is_unique
            source = values.index.get_indexer(self.frame.index) if unique else None
            if source is None or (source[self.rows] < 0).any():
                raise ValueError(
                    f"The index of {role} does not match that of data. Give a column name, or "
                    "use .to_numpy() if the rows are already in the same order."
                )
        return column.take(source, axis=0)

    def with_argument(self, value: Any, role: str) -> tuple["Table", str]:
        """The table and the name under which it holds a column name or an array."""
        if isinstance(value, str):
            self.require(value, role)
            return self, value
        if np.ndim(value) == 0:
            raise TypeError(f"{role} must be a column name or an array; got {value!r}.")
        name = f"<{role}>"
        return replace(self, outside={**self.outside, name: self.align(value, role)}), name
