"""One factor of a formula: its values as numbers or codes, at the fit and for new rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy.builtins import C

from ..core._arrays import Array
from ..storage._kinds import stored
from ._columns import as_series, check_text_factor, codes, numbers, plain, recode
from ._expression import Expression, Transform
from ._messages import rows
from ._table import Table

_BOX = type(C([]))
_MAX_LEVELS = 2000


@stored("coding")
@dataclass(frozen=True)
class Coding:
    """How an expression was read at the fit. `levels` is None for numbers."""

    expression: Expression
    levels: tuple | None
    width: int

    @property
    def meaning(self) -> tuple:
        """What was learnt from the sample that a coefficient's meaning depends on."""
        learnt = [c for c in self.expression.constants.values() if isinstance(c, Transform)]
        with np.printoptions(precision=8):
            return *(self.levels or ()), *(repr(c.state) for c in learnt if c.kind.text != "Center")

    def __call__(self, columns: Mapping[str, Any], n: int) -> Array:
        label = self.expression.text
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
        return Coding(expression, None, out.shape[1]), out, None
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
    return Coding(expression, tuple(levels), 0), found, raw.contrast if boxed else None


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


def needs_other_rows(expression: Expression, table: Table) -> bool:
    """Whether a row's value changes with the table around it, as with a mean, a rank or a range.

    The expression is tried on its lowest rows alone, and on its highest.
    """
    if expression.code == "_v0":
        return False
    columns, n = table.columns(expression.names), len(table.rows)
    values = _comparable(expression, columns, n)
    key, count = values[:, 0] if values.ndim == 2 else codes(values)[0], min(n // 4 + 1, 50)
    order = np.argpartition(key, [count - 1, n - count])
    for chosen in (order[:count], order[n - count :]):
        some = {name: column.take(chosen, axis=0) for name, column in columns.items()}
        some = {k: v.reset_index(drop=True) if v.ndim == 1 else v for k, v in some.items()}
        try:
            again = _comparable(expression, some, count)
            if values.ndim == 2:
                same = np.allclose(again, values[chosen], 1e-9, 1e-12 * np.abs(values).max())
            else:
                same = again.tolist() == values.iloc[chosen].tolist()
        except (TypeError, ValueError):
            same = False
        if not same:
            return True
    return ".cat.codes" in expression.code


def _comparable(expression: Expression, columns: Mapping[str, Any], n: int) -> Any:
    values = _unboxed(expression(columns), expression.text, n)
    return (
        numbers(values, expression.text).reshape(n, -1) if values.dtype.kind in "biufm" else values
    )
