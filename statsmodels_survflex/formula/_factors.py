"""One factor of a formula: its values as numbers or codes, at the fit and for new rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy.builtins import C

from ..core._arrays import Array
from ._columns import as_series, check_text_factor, codes, numbers, plain, recode
from ._expression import Expression
from ._messages import rows

_BOX = type(C([]))
_MAX_LEVELS = 2000


@dataclass(frozen=True)
class Coding:
    """How an expression was read at the fit. `levels` is None for numbers."""

    expression: Expression
    levels: tuple | None
    width: int
    by_row: bool  # whether a row's value is the same in any table

    def __call__(self, columns: Mapping[str, Any], n: int) -> Array:
        label = self.expression.text
        if not self.by_row:
            raise ValueError(
                f"{label} depends on the other rows of the table, so it would mean something else "
                "for new rows. Fit with center() or standardize(), or compute the column first."
            )
        values = _unboxed(self.expression(columns), label, n)
        if self.levels is None:
            return numbers(values, label).reshape(n, self.width)
        return recode(*_codes(values, label), self.levels, label)


def read_factor(
    expression: Expression, columns: Mapping[str, Any], n: int, numeric: bool
) -> tuple[Coding, Array, Any]:
    """The coding, the values (n codes, or n rows of numbers), and the contrast asked for."""
    label, raw = expression.text, expression(columns)
    boxed, values = isinstance(raw, _BOX), _unboxed(raw, label, n)
    kind = values.dtype.kind
    if not boxed and (kind in "iufmM" or values.ndim == 2 or numeric):
        out = numbers(values, label).reshape(n, -1)
        by_row = _by_row(expression, columns, out, out[:, 0])
        return Coding(expression, None, out.shape[1], by_row), out, None
    found, levels = _codes(values, label)
    if boxed and raw.levels is not None:
        order = [level for level in raw.levels if level in set(levels)]
        found, levels = recode(found, levels, order, label), order
    if not boxed:
        check_text_factor(values, levels, label)
    if len(levels) == 1:
        raise ValueError(f"{label} is constant: it is {levels[0]!r} in all {rows(n)}. Remove it.")
    if len(levels) > _MAX_LEVELS:
        raise ValueError(f"{label} has {len(levels):,} levels. Use strata() or cluster() for it.")
    by_row = _by_row(expression, columns, np.array(levels, object)[found], found)
    return Coding(expression, tuple(levels), 0, by_row), found, raw.contrast if boxed else None


def _unboxed(values: Any, label: str, n: int) -> Any:
    values = values.data if isinstance(values, _BOX) else values
    if np.shape(values)[:1] != (n,):
        raise ValueError(
            f"{label} must have one value for each row of data. Is it a column of data?"
        )
    if np.ndim(values) == 2:
        return np.asarray(values)
    return plain(as_series(values, label).reset_index(drop=True))


def _codes(values: pd.Series, label: str) -> tuple[Array, list]:
    found, levels = codes(as_series(values, label))
    if np.any(found < 0):
        raise ValueError(
            f"{label} is undefined in {rows(np.sum(found < 0))}. Correct or drop them."
        )
    return found, levels


def _by_row(expression: Expression, columns: Mapping[str, Any], values: Array, key: Array) -> bool:
    """Try the expression on its lowest rows alone, which exposes a mean, a rank or a quantile."""
    if expression.code == "_v0":
        return True
    count = min(len(key) // 4 + 1, 50)
    lowest = np.argpartition(key, count - 1)[:count]
    some = {name: columns[name].take(lowest, axis=0) for name in expression.names}
    some = {k: v.reset_index(drop=True) if v.ndim == 1 else v for k, v in some.items()}
    try:
        again = _unboxed(expression(some), expression.text, count)
        if values.dtype == object:
            return again.tolist() == values[lowest].tolist()
        again = numbers(again, expression.text).reshape(count, -1)
        return np.allclose(again, values[lowest], rtol=1e-9, atol=1e-12 * np.abs(values).max())
    except ValueError:
        return False
