"""One factor of a formula: its values as numbers or codes, at the fit and for new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...storage._kinds import stored
from .._messages import rows
from ..parsing._evaluation import BOX, evaluated, unboxed
from ..parsing._expression import Expression, Transform
from ..tables._columns import as_series, as_text, codes, numbers, recode
from ..tables._levels import check_spellings, check_text_factor
from ..tables._table import Table
from ._contrasts import on_used_levels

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
        if not learnt:
            return self.levels or ()
        with np.printoptions(precision=8):
            return *(self.levels or ()), *(repr(c.state) for c in learnt if c.kind.text != "Center")

    def __call__(self, table: Table) -> Array:
        label, values = self.expression.text, unboxed(evaluated(self.expression, table))
        if self.levels is None:
            return numbers(values, label).reshape(len(table.rows), self.width)
        return recode(*_codes(values, label), self.levels, label)


def read_factor(expression: Expression, table: Table, numeric: bool) -> tuple[Coding, Array, Any]:
    """The coding, the values (n codes, or n rows of numbers), and the contrast asked for."""
    label, raw, n = expression.text, evaluated(expression, table), len(table.rows)
    boxed, values = isinstance(raw, BOX), unboxed(raw)
    if not boxed and (values.dtype.kind in "iufmM" or values.ndim == 2 or numeric):
        out = numbers(values, label).reshape(n, -1)
        return Coding(expression, None, out.shape[1]), out, None
    found, levels = _codes(values, label)
    declared = raw.levels if boxed and raw.levels is not None else None
    declared = getattr(values.dtype, "categories", levels) if declared is None else declared
    declared, present = [as_text(level) for level in declared], set(levels)
    if boxed and raw.levels is not None:
        order = [level for level in declared if level in present]
        found, levels = recode(found, levels, order, label), order
    if not boxed:
        check_text_factor(values, levels, label)
    if len(levels) == 1:
        raise ValueError(f"{label} is constant: it is {levels[0]!r} in all {rows(n)}. Remove it.")
    if len(levels) > _MAX_LEVELS:
        raise ValueError(f"{label} has {len(levels):,} levels. Use strata() or cluster() for it.")
    check_spellings(levels, label)
    contrast = on_used_levels(raw.contrast, declared, levels, label) if boxed else None
    return Coding(expression, tuple(levels), 0), found, contrast


def _codes(values: pd.Series, label: str) -> tuple[Array, list]:
    found, levels = codes(as_series(values, label))
    if np.any(found < 0):
        raise ValueError(
            f"{label} is undefined in {rows(np.sum(found < 0))}. Correct or drop them."
        )
    return found, levels
