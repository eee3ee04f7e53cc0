"""Transforms that a figure undoes, so that a curve of log(x) is drawn in the units of x."""

from dataclasses import dataclass

import numpy as np

from ...core._arrays import Array
from ...formula.design._factors import Coding
from ...formula.design._terms import Term
from ...formula.tables._table import Table
from ...inference._fit import Fit

# The inverse is interpolated on a grid of this many points, which is finer than any figure.
_GRID_POINTS = 4001


@dataclass(frozen=True)
class Transform:
    """A function of one variable, as the formula computes it."""

    variable: str
    coding: Coding
    grid: Array  # (_GRID_POINTS,), over the variable's range and dense where its values are

    def apply(self, values: Array | float) -> Array:
        """Return the function at some values of the variable."""
        table = Table.of({self.variable: np.atleast_1d(values).astype(float)})
        return self.coding(table)[:, 0]

    def invert(self, values: Array | float) -> Array:
        """Return the values of the variable at which a monotone function takes these values."""
        transformed = self.apply(self.grid)
        order = np.argsort(transformed)
        return np.asarray(np.interp(values, transformed[order], self.grid[order]))

    def is_monotone(self) -> bool:
        """Whether the function is defined on the whole grid, and only rises or only falls."""
        try:
            steps = np.diff(self.apply(self.grid))
        except ValueError:
            return False
        return bool(np.all(steps > 0) or np.all(steps < 0))


def monotone_transform(fit: Fit, term: Term) -> Transform | None:
    """Return the argument of a smooth term, if that is a monotone function of one variable."""
    if term.over_time:
        return None
    for spec in fit.specs.values():
        for coding in spec.design.codings.values():
            expression = coding.expression
            if expression.text != term.argument:
                continue
            if expression.is_bare or len(expression.names) != 1:
                return None
            (variable,) = expression.names
            if variable not in spec.reader.deciles:
                return None
            transform = Transform(variable, coding, _fine_grid(spec.reader.deciles[variable]))
            if transform.is_monotone() and term.argument not in spec.reader.unrepeatable:
                return transform
    return None


def _fine_grid(deciles: Array) -> Array:
    """Return a grid with the same number of points between each decile and the next."""
    ranks = np.arange(len(deciles))
    return np.interp(np.linspace(0, ranks[-1], _GRID_POINTS), ranks, deciles)
