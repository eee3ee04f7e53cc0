"""Damped Newton's method for a penalized objective, l(b) - b'Pb / 2.

The gradient is score - Pb, and the step is inverse(A + P) times it. Their product, the `gain`, is
twice what the step would add to a quadratic objective. P meets each df anew before every step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._estimate import Estimate
from ._smoothing import Penalty, match_df, penalized_inverse, penalty_vector


@dataclass(frozen=True)
class Derivatives:
    """An unpenalized objective at one point."""

    value: float
    score: Array
    information: Array
    magnitude: Array  # the information's diagonal before any cancellation
    reliable: bool = True


@dataclass(frozen=True)
class Problem:
    objective: Callable[[Array], Derivatives]
    penalties: tuple[Penalty, ...]
    labels: tuple[str, ...]  # the term of each coefficient
    size: float  # the objective's natural scale: for a Cox model, the weight of all events
    unit: float  # the same for one observation
    maxiter: int = 100
    tol: float = 1e-9  # on the typical change in the linear predictor
    report: Callable[[int, float, float], None] | None = None

    @property
    def automatic(self) -> list[Penalty]:
        return [penalty for penalty in self.penalties if penalty.auto]


@dataclass(frozen=True)
class Solution:
    params: Array
    lambdas: Array
    penalty: Array  # the diagonal of P
    at: Derivatives
    iterations: int
    converged: bool
    infinite: Array  # the coefficients that are running away

    def estimate(self, meat: Array | None = None) -> Estimate:
        """`meat` is the variance of the score; by default the model's, the information."""
        active, information = np.isfinite(self.penalty), self.at.information
        penalty = np.diag(np.where(active, self.penalty, 0))
        meat = information if meat is None else meat
        return Estimate(self.params, information, penalty, active, meat)


def solve(
    problem: Problem, start: Array, at: Derivatives | None = None, lambdas: Array | None = None
) -> Solution:
    """Maximise objective - b'Pb / 2, meeting every df at the same time.

    `at` is the objective at `start`, if known; `lambdas` starts the search for the df.
    """
    penalties, size = problem.penalties, len(start)
    fixed = np.array([np.nan if p.lam is None else p.lam for p in penalties], float)
    lambdas = fixed if lambdas is None else np.where(np.isnan(fixed), lambdas, fixed)
    params = np.where(np.isinf(penalty_vector(penalties, fixed, size)), 0.0, start)
    if at is None or np.any(params != start):
        at = problem.objective(params)
    initial, previous, converged, pace, capped = at.information, np.inf, False, 1.0, 0
    for iteration in range(problem.maxiter + 1):
        matched = match_df(at.information, penalties, lambdas)
        if pace < 1:
            tuned = np.isnan(fixed)
            matched[tuned] = lambdas[tuned] ** (1 - pace) * matched[tuned] ** pace
        lambdas = matched
        penalty = penalty_vector(penalties, lambdas, size)
        finite = np.where(np.isfinite(penalty), penalty, 0)
        gradient = at.score - finite * params
        step = penalized_inverse(at.information, penalty) @ gradient
        gain = abs(float(step @ gradient))  # Newton's decrement: free of the columns' units
        if problem.report is not None:
            problem.report(iteration, at.value, gain)
        # A coefficient on its way to infinity takes full steps while its information vanishes.
        slow, collapsed = gain > 0.1 * previous, step @ initial @ step > 1e5 * gain
        if slow and collapsed and gain < 1e-9 * problem.unit:
            break
        rounding = gain >= previous and gain < 1e-14 * problem.size and pace == 1
        if gain <= problem.tol**2 * problem.size or rounding:
            params, converged = params + step, at.reliable
            break
        capped += not at.reliable
        if iteration == problem.maxiter or capped > 3:
            break
        if iteration > 8 and gain > 0.7 * previous:  # lam and the fit are chasing each other
            pace = max(pace / 2, 0.25)
        moved = _line_search(problem, params, step, at, finite)
        if moved is None:
            break
        (params, at), previous = moved, gain
    infinite = np.zeros(size, bool)
    if not converged and (collapsed or not at.reliable):
        reach = np.abs(step if collapsed else params) * np.sqrt(np.abs(initial.diagonal()))
        infinite = reach > 0.05 * reach.max()
    return Solution(params, lambdas, penalty, at, iteration, converged, infinite)


def _line_search(
    problem: Problem, params: Array, step: Array, at: Derivatives, penalty: Array
) -> tuple[Array, Derivatives] | None:
    """Halve the step until the penalized objective does not fall."""
    slack = 1e-13 * (abs(at.value) + problem.size)
    floor = at.value - penalty @ params**2 / 2 - slack
    for halvings in range(40):
        trial = params + step / 2**halvings
        with np.errstate(all="ignore"):  # an overshoot may overflow; it is then refused
            there = problem.objective(trial)
        if there.value - penalty @ trial**2 / 2 >= floor and np.isfinite(there.information).all():
            return trial, there
    return None


def check_identified(at: Derivatives, penalties: Sequence[Penalty], labels: Sequence[str]) -> None:
    """Refuse a model whose unpenalized columns the data cannot tell apart."""
    lambdas = np.array([p.lam != 0 for p in penalties], float)
    free = np.flatnonzero(penalty_vector(penalties, lambdas, len(labels)) == 0)
    if not np.isfinite(at.information).all():
        names = _names(labels, np.flatnonzero(~np.isfinite(at.magnitude)))
        raise ValueError(f"The values of {names} are too large to square. Change their units.")
    flat = free[at.information.diagonal()[free] <= 1e-11 * at.magnitude[free]]
    if len(flat):
        raise ValueError(
            f"The effect of {_names(labels, flat)} cannot be estimated: a column is constant among "
            "the rows compared (the whole sample, each stratum, or those at risk at each event). "
            "Remove the term, or merge its empty levels."
        )
    scale = 1 / np.sqrt(at.magnitude[free])
    values, vectors = np.linalg.eigh(at.information[np.ix_(free, free)] * scale[:, None] * scale)
    if len(free) and values[0] < 1e-11:
        tangled = free[np.abs(vectors[:, values < 1e-11]).max(axis=1) > 1e-4]
        raise ValueError(
            f"The columns of {_names(labels, tangled)} are collinear, so their effects cannot be "
            "told apart. Remove a term (a flexible term already holds its variable's linear or "
            "constant effect), merge sparse levels, or give an unpenalized curve fewer knots."
        )


def _names(labels: Sequence[str], columns: Array) -> str:
    return " and ".join(dict.fromkeys(labels[j] for j in columns))
