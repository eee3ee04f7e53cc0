"""B-splines, rotated so that their roughness penalty is diagonal.

The penalty of the coefficients c is |Rc|^2, where the rows of R, the `roughness`, are the jumps,
or a derivative at quadrature points. The `free` columns span R's null space. On the rest, R's
right singular vectors are the new columns, and its squared singular values their penalties.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from ...storage._kinds import stored
from .._arrays import Array, weighted_quantiles


class Smoother(Protocol):
    """Functions on an interval: the constant, other free columns, then penalized ones."""

    @property
    def breaks(self) -> Array:
        """The bounds and the knots between them; the functions are smooth between breaks."""

    @property
    def degree(self) -> int:
        """The polynomial degree between breaks."""

    @property
    def penalty(self) -> Array:
        """The diagonal of the penalty matrix."""

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        """The columns, or their derivatives, at points within the bounds."""


@stored("spline")
@dataclass(frozen=True)
class Spline:
    """A `Smoother` made of B-splines."""

    breaks: Array
    degree: int
    penalty: Array
    rotation: Array  # (B-splines, columns)

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        if self.degree == 0:
            return self.rotation[np.searchsorted(self.breaks[1:-1], x, side="right")]
        knots = _padded(self.breaks, self.degree)
        return BSpline.construct_fast(knots, self.rotation, self.degree)(x, derivative)


def spline(breaks: Array, degree: int) -> Spline:
    """Gray's penalty: squared jumps (degree 0), slope (1 and 2) or curvature (3)."""
    knots, size = _padded(breaks, degree), len(breaks) - 1 + degree
    free = np.ones((size, 1))
    if degree == 0:
        roughness = np.diff(np.eye(size), axis=0)
    else:
        # Two Gauss points integrate the square of a piecewise linear derivative exactly.
        half = np.repeat(np.diff(breaks) / 2, 2)
        points = np.repeat(breaks[:-1], 2) + half * (1 + np.resize([-1, 1], len(half)) / 3**0.5)
        splines = BSpline.construct_fast(knots, np.eye(size), degree)
        roughness = splines(points, 2 if degree == 3 else 1) * np.sqrt(half)[:, None]
    if degree == 3:
        line = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3  # Greville's coefficients of x
        free = np.column_stack([free, line - breaks[0]])
    # The SVD of the penalty's root keeps twice the digits of its eigenvalues when x is skewed.
    rest = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
    _, values, vectors = np.linalg.svd(roughness @ rest, full_matrices=False)
    rough = rest @ vectors[::-1].T
    rough *= np.where(np.exp(np.linspace(0, 5, size)) @ rough < 0, -1, 1)
    penalty = np.r_[np.zeros(free.shape[1]), values[::-1] ** 2]
    return Spline(breaks, degree, penalty, np.ascontiguousarray(np.hstack([free, rough])))


def _padded(breaks: Array, degree: int) -> Array:
    return np.concatenate([np.full(degree, breaks[0]), breaks, np.full(degree, breaks[-1])])


def quantile_knots(values: Array, weights: Array | None, count: int, bounds: Array) -> Array:
    """Up to `count` distinct knots with equal numbers of `values` between them."""
    inside = (values >= bounds[0]) & (values <= bounds[1])
    if not inside.any():
        return np.empty(0)
    levels = np.arange(1, count + 1) / (count + 1)
    knots = weighted_quantiles(values[inside], None if weights is None else weights[inside], levels)
    margin = 1e-10 * (bounds[1] - bounds[0])
    return knots[(np.diff(knots, prepend=bounds[0]) > margin) & (knots < bounds[1] - margin)]
