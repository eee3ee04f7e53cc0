"""Hastie's pseudosplines: polynomials that shrink as a cubic smoothing spline would.

Q holds orthonormal polynomials at the distinct values, and S is the spline's smoother matrix. The
columns are Q times the eigenvectors of Q'SQ. A ridge penalty keeps the share 1 / (1 + lam penalty)
of each, so the penalty is set to make that share its eigenvalue.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, optimize

from ...storage._kinds import stored
from .._arrays import Array
from ._splines import spline

_MODEL_DF = 4  # of the smoothing spline imitated; fixed, so that `lam` means one thing


@stored("pseudospline")
@dataclass(frozen=True)
class Pseudospline:
    """A `Smoother` made of polynomials."""

    breaks: Array
    degree: int
    penalty: Array
    rotation: Array  # (Legendre polynomials, columns)

    def __call__(self, x: Array, derivative: int = 0) -> Array:
        low, high = self.breaks
        series = legendre.legder(self.rotation, derivative, scl=2 / (high - low))
        return legendre.legvander(2 * (x - low) / (high - low) - 1, len(series) - 1) @ series


def pseudospline(distinct: Array, degree: int) -> Pseudospline:
    """The pseudospline on the sorted distinct values of a variable."""
    x = _spread(distinct, 2000)
    degree, width = min(degree, len(x) - 1), x[-1] - x[0]
    unit = (x - x[0]) / width
    orthogonal, triangle = np.linalg.qr(legendre.legvander(2 * unit - 1, degree))
    if np.linalg.cond(triangle) > 1e11:
        raise ValueError(
            f"the values are too skewed for polynomials of degree {degree}. "
            "Transform them, lower degree, or use a spline."
        )
    rotation, penalty = np.zeros((degree + 1, degree + 1)), np.zeros(degree + 1)
    rotation[0, 0], rotation[:2, 1] = 1, width / 2
    if degree > 1:
        lam, shrinkage = _smoothing_spline(unit, orthogonal[:, 2:])
        kept, vectors = np.linalg.eigh(shrinkage)
        kept, vectors = np.clip(kept[::-1], 1e-14, 1 - 1e-14), vectors[:, ::-1]
        curved = np.linalg.inv(triangle)[:, 2:] @ vectors * np.sqrt(len(x))
        rotation[:, 2:] = curved * np.where(curved.sum(axis=0) < 0, -1, 1)
        # kept = 1 / (1 + lam * penalty), which puts the penalty in a cubic spline's units.
        penalty[2:] = (1 / kept - 1) / lam * len(x) / width**3
    return Pseudospline(x[[0, -1]], degree, penalty, rotation)


def _smoothing_spline(x: Array, polynomials: Array) -> tuple[float, Array]:
    """The smoothing parameter of the imitated smoother S, and P'SP."""
    smoother = spline(_spread(x, 50), 3)
    columns = smoother(x)
    ridge = columns[:, 2:] / np.sqrt(smoother.penalty[2:])
    line = np.linalg.qr(columns[:, :2])[0]
    shapes, values, _ = linalg.svd(ridge - line @ (line.T @ ridge), full_matrices=False)
    values, wanted = values**2, min(_MODEL_DF - 1, (len(x) - 2) / 2)
    log_lam = optimize.brentq(lambda r: np.sum(values / (values + np.exp(r))) - wanted, -70, 30)
    overlap = polynomials.T @ shapes
    return np.exp(log_lam), overlap * (values / (values + np.exp(log_lam))) @ overlap.T


def _spread(ordered: Array, most: int) -> Array:
    return ordered[np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)]
