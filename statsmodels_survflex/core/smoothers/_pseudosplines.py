"""Hastie's pseudosplines: polynomials that shrink as a cubic smoothing spline would.

Q holds orthonormal polynomials at the distinct values, and S is the spline's smoother matrix. The
columns are Q times the eigenvectors of Q'SQ. A ridge penalty keeps the share 1 / (1 + lam penalty)
of each column, so the penalty is set to make that share the column's eigenvalue.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, optimize

from ...storage._kinds import stored
from .._arrays import Array
from ._splines import spline

# The df of the imitated smoothing spline, with its line but without its constant. It is fixed, so
# that `lam` means the same in every fit.
_IMITATED_DF = 4
_MAX_BREAKS = 50  # of that spline
_MAX_POINTS = 2000  # the distinct values on which the polynomials are made orthonormal
_MAX_CONDITION = 1e11  # of the polynomials at those values
_SHARE_MARGIN = 1e-14  # keeps the shares inside (0, 1), so each penalty is positive and finite


@stored("pseudospline")
@dataclass(frozen=True)
class Pseudospline:
    """A `Smoother` made of polynomials."""

    breaks: Array  # the two bounds
    degree: int
    penalty: Array
    rotation: Array  # the columns' coefficients, (Legendre polynomials, columns)

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        """Return the columns, or their derivatives, at points within the bounds."""
        low, high = self.breaks
        coefficients = legendre.legder(self.rotation, derivative, scl=2 / (high - low))
        standardised = 2 * (x - low) / (high - low) - 1
        return legendre.legvander(standardised, len(coefficients) - 1) @ coefficients


class _ImitatedSpline(NamedTuple):
    """The smoothing spline that a pseudospline imitates."""

    lam: float
    smoother_matrix: Array  # Q'SQ, for the polynomials beyond the line


def pseudospline(distinct: Array, degree: int) -> Pseudospline:
    """Return the pseudospline on the sorted distinct values of a variable."""
    x = _thinned(distinct, _MAX_POINTS)
    degree = min(degree, len(x) - 1)
    width = x[-1] - x[0]
    unit_x = (x - x[0]) / width
    orthonormal, triangle = np.linalg.qr(legendre.legvander(2 * unit_x - 1, degree))
    if np.linalg.cond(triangle) > _MAX_CONDITION:
        raise ValueError(
            f"the values are too skewed for polynomials of degree {degree}. "
            "Transform them, lower degree, or use a spline."
        )

    penalty = np.zeros(degree + 1)
    rotation = np.zeros((degree + 1, degree + 1))
    rotation[0, 0] = 1  # the constant
    rotation[:2, 1] = width / 2  # the line, x less its lower bound
    if degree > 1:
        imitated = _imitated_spline(unit_x, orthonormal[:, 2:])
        eigenvalues, eigenvectors = np.linalg.eigh(imitated.smoother_matrix)
        # Reversing puts the smoothest column, of which most is kept, first.
        shares_kept = np.clip(eigenvalues[::-1], _SHARE_MARGIN, 1 - _SHARE_MARGIN)
        curved = np.linalg.inv(triangle)[:, 2:] @ eigenvectors[:, ::-1] * np.sqrt(len(x))
        # An eigenvector's sign is arbitrary, so make each column positive at the upper bound.
        rotation[:, 2:] = curved * np.where(curved.sum(axis=0) < 0, -1, 1)
        # Solve share = 1 / (1 + lam * penalty), and put the penalty in a cubic spline's units.
        penalty[2:] = (1 / shares_kept - 1) / imitated.lam * len(x) / width**3
    return Pseudospline(x[[0, -1]], degree, penalty, rotation)


def _imitated_spline(x: Array, polynomials: Array) -> _ImitatedSpline:
    """Return the cubic smoothing spline on `x`, as it acts on some orthonormal polynomials.

    Beyond its line the spline is a ridge regression. It keeps the share d / (d + lam) of each left
    singular vector of the ridge's columns, where d is the squared singular value.
    """
    cubic = spline(_thinned(x, _MAX_BREAKS), degree=3)
    columns = cubic(x)
    line = np.linalg.qr(columns[:, :2])[0]
    ridge = columns[:, 2:] / np.sqrt(cubic.penalty[2:])
    ridge_beyond_line = ridge - line @ (line.T @ ridge)
    singular_vectors, singular_values, _ = linalg.svd(ridge_beyond_line, full_matrices=False)
    d = singular_values**2

    # With few distinct values, use half of the df that they leave beyond the line.
    curved_df = min(_IMITATED_DF - 1, (len(x) - 2) / 2)

    def excess_df(log_lam: float) -> float:
        return np.sum(d / (d + np.exp(log_lam))) - curved_df

    lam = np.exp(optimize.brentq(excess_df, -70, 30))
    overlap = polynomials.T @ singular_vectors
    return _ImitatedSpline(lam, overlap * (d / (d + lam)) @ overlap.T)


def _thinned(ordered: Array, max_count: int) -> Array:
    """Return up to `max_count` of some sorted values, at evenly spaced ranks from first to last."""
    ranks = np.linspace(0, len(ordered) - 1, min(max_count, len(ordered)))
    return ordered[ranks.round().astype(int)]
