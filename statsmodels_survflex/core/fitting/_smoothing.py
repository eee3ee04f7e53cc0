"""Smoothing parameters: to meet given degrees of freedom, or to optimise a criterion.

P is diagonal. The `shrinkage` S = sqrt(P) inverse(A + P) sqrt(P) has on its diagonal the df that
each coefficient loses, so a curve's df is its columns less `lost`, its part of the trace of S.
The derivative of lost_j in log lam_k is lost_j (if j = k) less the sum of the squares of block
(j, k) of S.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...storage._kinds import stored
from .._arrays import Array, inverse


@stored("penalty")
@dataclass(frozen=True)
class Penalty:
    """lam * diag(`diagonal`) on `columns`, with lam fixed, or set by `df`."""

    label: str
    columns: slice
    diagonal: Array
    df: float
    lam: float | None = None
    auto: bool = False  # lam is chosen from the data; `df` is then the one used for tests
    most: int = 0  # the df that the data can identify

    @cached_property
    def free(self) -> int:
        return len(self.diagonal) - int(np.count_nonzero(self.diagonal))

    def at_df(self, df: float) -> "Penalty":
        """This penalty at a df between its free columns and `most`."""
        lam = np.inf if df == self.free else 0.0 if df == len(self.diagonal) else None
        df = df if lam is not None else min(df, self.most - 2e-5)  # `most` needs a lam of zero
        return replace(self, df=df, lam=lam, auto=False)

    def ratios(self, information: Array) -> Array:
        """Roughly the lam that halves each penalized coefficient, largest first."""
        rough = self.diagonal > 0
        own = information.diagonal()[self.columns]
        return np.sort(np.maximum(own[rough], 1e-14 * own.max() + 1e-280) / self.diagonal[rough])[
            ::-1
        ]


def penalty_vector(penalties: Sequence[Penalty], lambdas: Array, size: int) -> Array:
    """The diagonal of P; infinite where a coefficient is held at zero."""
    out = np.zeros(size)
    for penalty, lam in zip(penalties, lambdas):
        own = penalty.diagonal
        out[penalty.columns] = lam * own if lam < np.inf else np.where(own > 0, lam, 0)
    return out


def penalized_inverse(information: Array, penalty: Array) -> Array:
    """inverse(A + P), with zeros for the coefficients that P holds at zero."""
    active = np.isfinite(penalty)
    if active.all():
        return inverse(information + np.diag(penalty))
    out, block = np.zeros_like(information), np.ix_(active, active)
    out[block] = inverse(information[block] + np.diag(penalty[active]))
    return out


def match_df(information: Array, penalties: Sequence[Penalty], lambdas: Array) -> Array:
    """Solve together, by Newton's method in log lam, for every penalty without a fixed lam.

    `lambdas` is the start, NaN where there is none yet.
    """
    tuned = [j for j, penalty in enumerate(penalties) if penalty.lam is None]
    lambdas, size = lambdas.copy(), len(information)
    if not tuned:
        return lambdas
    rough, limits = np.zeros((len(tuned), size)), np.empty((2, len(tuned)))
    wanted = np.array([penalties[j].df - penalties[j].free for j in tuned])
    for row, j in enumerate(tuned):
        rough[row, penalties[j].columns] = penalties[j].diagonal
        ratios = penalties[j].ratios(information)
        limits[:, row] = 1e-9 * ratios[-1], 1e9 * ratios[0]
        if np.isnan(lambdas[j]):
            lambdas[j] = ratios[min(int(wanted[row]), len(ratios) - 1)]
    own, lambdas[tuned] = lambdas[tuned], 0
    fixed = penalty_vector(penalties, lambdas, size)
    if not (active := np.isfinite(fixed)).all():
        information, fixed, rough = information[active][:, active], fixed[active], rough[:, active]
    member = np.sign(rough)
    for _ in range(60):
        penalty = fixed + own @ rough
        scale = np.sqrt(penalty)
        shrinkage = inverse(information + np.diag(penalty)) * scale[:, None] * scale
        lost = member @ shrinkage.diagonal()
        kept = np.maximum(member.sum(axis=1) - lost, 1e-12)
        slope = member @ shrinkage**2 @ member.T - np.diag(lost + 1e-12)
        step = np.linalg.solve(slope, kept * np.log(wanted / kept)).clip(-3, 3)
        old, own = own, (own * np.exp(step)).clip(*limits)
        if np.abs(own / old - 1).max() < 1e-5:  # the next step would be near 1e-10
            break
    lambdas[tuned] = own
    return lambdas


def complexity(information: Array, penalty: Array, criterion: str) -> Array:
    """What REML or AIC charges for a fit, in log likelihood units; `penalty` may be a stack."""
    matrix = information + penalty[..., None] * np.eye(len(information))
    scale = np.abs(matrix.diagonal(axis1=-1, axis2=-2)) + 1e-290
    matrix = matrix / np.sqrt(scale[..., None] * scale[..., None, :])
    if criterion == "aic":
        shrinkage = np.linalg.inv(matrix).diagonal(axis1=-1, axis2=-2) * penalty / scale
        return len(information) - shrinkage.sum(axis=-1)
    volume = np.linalg.slogdet(matrix)[1] + np.log(scale / np.where(penalty > 0, penalty, 1)).sum(
        -1
    )
    return volume / 2


def best_lambda(loss: Callable[[Array], Array], ratios: Array) -> float:
    """Minimise a loss of lam that may have several minima, on ever finer grids."""
    low, high = np.log(ratios[-1]) - 3, np.log(ratios[0]) + 9
    for _ in range(4):
        points = np.linspace(low, high, 17)
        best = int(np.argmin(loss(np.exp(points))))
        low, high = points[max(best - 1, 0)], points[min(best + 1, 16)]
    return float(np.exp(points[best]))
