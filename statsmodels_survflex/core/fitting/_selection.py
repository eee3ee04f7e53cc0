"""Smoothing parameters that are chosen from the data.

With l the objective, A its information, H = A + P and phi the `dispersion`, lam minimises

    REML:  (b'Pb - 2 l) / phi + log det H - log det P    (of P, the positive part)
    AIC:   -2 l / phi + 2 trace(inverse(H) A)
    CV:    -2 sum over folds of l(b without the fold) - (l without the fold)(the same b)

REML is Laplace's approximation to the likelihood of lam when the penalty is a normal prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._typing import Criterion
from .._arrays import Array, inverse
from ._estimate import Estimate
from ._smoothing import (
    TINY,
    Penalty,
    best_lambda,
    complexity,
    fixed_lambdas,
    match_df,
    penalized_inverse,
    penalty_vector,
)
from ._solver import Problem, Solution, solve

_MAX_ROUNDS = 20
_EDF_TOLERANCE = 5e-3  # on the total change in the coefficients' df over one round
_DIFFERENCE_STEP = 1e-5  # of a finite difference, as a typical change in the linear predictor

_CV_EXTRA_DF = (0.01, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 9)  # tried beyond a curve's unpenalized columns
_CV_TOLERANCE = 1e-6  # Fits that only rank the candidates need less precision than the final one.


class Refit(NamedTuple):
    """A problem whose penalties were changed, and its solution."""

    problem: Problem
    solution: Solution


def with_penalty(problem: Problem, j: int, *, lam: float, diagonal: Array | None = None) -> Problem:
    """Return the problem with penalty j held at `lam`, and with another `diagonal` if given."""
    penalty = replace(problem.penalties[j], lam=lam)
    if diagonal is not None:
        penalty = replace(penalty, diagonal=diagonal)
    return _replace_penalty(problem, j, penalty)


def _replace_penalty(problem: Problem, j: int, penalty: Penalty) -> Problem:
    penalties = list(problem.penalties)
    penalties[j] = penalty
    return replace(problem, penalties=tuple(penalties))


def with_fixed_lambdas(
    problem: Problem, lambdas: Sequence[float | None] | Array, every: bool = False
) -> Problem:
    """Return the problem with each automatic penalty, or with `every` one, held at its lam."""
    penalties = []
    for penalty, lam in zip(problem.penalties, lambdas):
        if penalty.auto or every:
            penalty = replace(penalty, lam=lam, auto=False)
        penalties.append(penalty)
    return replace(problem, penalties=tuple(penalties))


def at_test_df(
    estimate: Estimate, penalties: Sequence[Penalty], columns: Sequence[slice] | None = None
) -> Estimate:
    """Return the estimate with its automatic penalties at the df that were fixed for tests.

    Smoothness chosen from the data has already used the evidence, so a test at the chosen df
    rejects too often. Such a term is tested at a df fixed in advance. With `columns`, only the
    penalties on those slices are changed.
    """
    to_reset = [
        j
        for j, penalty in enumerate(penalties)
        if penalty.auto and (columns is None or penalty.columns in columns)
    ]
    if not to_reset:
        return estimate
    penalties = list(penalties)
    for j in to_reset:
        penalties[j] = replace(penalties[j], lam=None)
    lambdas = match_df(estimate.information, penalties, fixed_lambdas(penalties))
    diagonal = penalty_vector(penalties, lambdas, len(estimate.params))
    return estimate.repenalized(np.diag(np.where(estimate.active, diagonal, 0)))


def design_effect(estimate: Estimate, penalties: Sequence[Penalty]) -> float:
    """Return the ratio of the score's variance to the information, in the penalties' columns.

    It is trace(inverse(H) meat) / trace(inverse(H) A), with both traces over those columns.
    """
    columns = np.r_[tuple(penalty.columns for penalty in penalties)]
    robust_edf = np.einsum("ij,ji->i", estimate.bread, estimate.meat)
    return float(robust_edf[columns].sum() / estimate.edf[columns].sum())


def edf(solution: Solution) -> Array:
    """Return each coefficient's effective degrees of freedom: the diagonal of inverse(H) A."""
    information = solution.derivatives.information
    return np.einsum("ij,ji->i", penalized_inverse(information, solution.penalty), information)


def criterion_value(solution: Solution, criterion: Criterion, dispersion: float = 1.0) -> float:
    """Return a solution's REML or AIC, as defined at the top of this file."""
    active = np.isfinite(solution.penalty)
    penalty = solution.penalty[active]
    objective = solution.derivatives.value
    if criterion == "reml":
        objective -= penalty @ solution.params[active] ** 2 / 2
    information = solution.derivatives.information[np.ix_(active, active)]
    return float(2 * (complexity(information, penalty, criterion) - objective / dispersion))


def choose_lambdas(
    problem: Problem, solution: Solution, criterion: Criterion, dispersion: float
) -> Solution:
    """Return the fit whose automatic penalties minimise REML or AIC, starting from a pilot fit.

    Each round minimises the criterion of the objective's quadratic expansion, with a linear
    term for the information's dependence on the fit, and then takes one Newton step.
    """
    automatic = [j for j, penalty in enumerate(problem.penalties) if penalty.auto]
    sweeps = 2 if len(automatic) > 1 else 1  # The best lam for one curve depends on the others.
    iterations = solution.iterations
    for _ in range(_MAX_ROUNDS):
        gradient = _complexity_gradient(problem, solution, automatic, criterion)
        expansion = _ExpandedCriterion(solution, criterion, dispersion, gradient)
        information = solution.derivatives.information
        lambdas = solution.lambdas.copy()
        for _ in range(sweeps):
            for j in automatic:
                loss = partial(expansion.over_lambdas, problem.penalties, lambdas, j)
                lambdas[j] = best_lambda(loss, problem.penalties[j].halving_lambdas(information))
                problem = with_penalty(problem, j, lam=lambdas[j])
                lambdas = match_df(information, problem.penalties, lambdas)
        previous_edf = edf(solution)
        solution = solve(
            replace(problem, maxiter=1), solution.params, solution.derivatives, lambdas
        )
        iterations += 1
        if np.abs(edf(solution) - previous_edf).sum() < _EDF_TOLERANCE:
            break
    solution = solve(problem, solution.params, solution.derivatives, solution.lambdas)
    return replace(solution, iterations=iterations + solution.iterations)


@dataclass(frozen=True)
class _ExpandedCriterion:
    """Half of REML or AIC, up to a constant, on the quadratic expansion about a solution."""

    solution: Solution
    criterion: Criterion
    dispersion: float
    complexity_gradient: Array

    def over_lambdas(
        self, penalties: Sequence[Penalty], lambdas: Array, j: int, candidates: Array
    ) -> Array:
        """Return the criterion at each candidate lam of penalty j, with the others at `lambdas`."""
        solution = self.solution
        active = np.isfinite(solution.penalty)
        params = solution.params[active]
        score = solution.derivatives.score[active]
        information = solution.derivatives.information[np.ix_(active, active)]

        # The diagonal of P for each candidate, (candidates, active coefficients).
        diagonals = np.tile(penalty_vector(penalties, lambdas, len(active)), (len(candidates), 1))
        diagonals[:, penalties[j].columns] = np.outer(candidates, penalties[j].diagonal)
        diagonals = diagonals[:, active]

        steps = _newton_steps(information, diagonals, score - diagonals * params)
        objective = steps @ score - (steps @ information * steps).sum(axis=1) / 2
        if self.criterion == "reml":
            objective -= (diagonals * (params + steps) ** 2).sum(axis=1) / 2
        complexities = complexity(information, diagonals, self.criterion)
        return complexities + steps @ self.complexity_gradient[active] - objective / self.dispersion


def _newton_steps(information: Array, diagonals: Array, gradients: Array) -> Array:
    """Return inverse(A + P) times the gradient, for each row of `diagonals` and `gradients`."""
    # A unit diagonal makes the precision independent of the columns' units.
    scale = 1 / np.sqrt(np.abs(information.diagonal()) + diagonals + TINY)
    matrices = information + diagonals[..., None] * np.eye(len(information))
    matrices = matrices * scale[..., None] * scale[:, None]
    return np.linalg.solve(matrices, (gradients * scale)[..., None])[..., 0] * scale


def _complexity_gradient(
    problem: Problem, solution: Solution, automatic: list[int], criterion: Criterion
) -> Array:
    """Return the complexity's gradient in the coefficients, along the paths they take with lam.

    The complexity depends on the coefficients through the information. As lam_j falls, they move
    along inverse(H) P_j b, so one finite difference for each automatic penalty is enough.
    """
    active = np.isfinite(solution.penalty)
    active_block = np.ix_(active, active)
    penalty = solution.penalty[active]
    bread = penalized_inverse(solution.derivatives.information, solution.penalty)
    unmoved = complexity(solution.derivatives.information[active_block], penalty, criterion)

    directions = np.zeros((len(automatic), len(active)))  # P_j b, scaled to make a small step
    differences = np.zeros(len(automatic))
    for row, j in enumerate(automatic):
        columns = problem.penalties[j].columns
        directions[row, columns] = solution.penalty[columns] * solution.params[columns]
        squared_length = directions[row] @ bread @ directions[row]
        directions[row] *= _DIFFERENCE_STEP * np.sqrt(problem.size / (squared_length + TINY))
        moved = problem.objective(solution.params + bread @ directions[row])
        after_move = complexity(moved.information[active_block], penalty, criterion)
        if np.isfinite([after_move, unmoved]).all():  # an outlier may leave H singular by rounding
            differences[row] = after_move - unmoved
    # This is the combination of the directions that reproduces every difference.
    return directions.T @ inverse(directions @ bread @ directions.T) @ differences


def refit_at_df(problem: Problem, solution: Solution, positions: Sequence[int], df: float) -> Refit:
    """Refit with the penalties at `positions` set to `df`, starting from `solution`."""
    lambdas = solution.lambdas.copy()
    for j in positions:
        problem = _replace_penalty(problem, j, problem.penalties[j].at_df(df))
        lambdas[j] = np.nan
    return Refit(problem, solve(problem, solution.params, solution.derivatives, lambdas))


def cross_validate(
    problem: Problem, solution: Solution, deviance: Callable[[Problem, list[Solution]], Array]
) -> Solution:
    """Give each automatic penalty in turn the df with the least cross-validated deviance.

    `deviance` returns that deviance at the smoothing parameters of each of several fits.
    """
    for j, penalty in enumerate(problem.penalties):
        if not penalty.auto:
            continue
        max_extra_df = penalty.max_df - penalty.free
        dfs = [penalty.free + extra_df for extra_df in _CV_EXTRA_DF if extra_df < max_extra_df]
        fits = [refit_at_df(problem, solution, [j], df).solution for df in dfs]
        candidates = [fit for fit in fits if fit.converged]
        if not candidates:
            candidates = [solution]
        solution = candidates[int(np.argmin(deviance(problem, candidates)))]
        problem = with_penalty(problem, j, lam=solution.lambdas[j])
    return solution


def held_out_deviance(problem: Problem, training: Problem, fits: list[Solution]) -> Array:
    """Return Verweij and van Houwelingen's deviance of one fold, at each fit's lambdas.

    `problem` has all the rows, and `training` has those outside the fold.
    """
    deviances = np.empty(len(fits))
    for position, fit in enumerate(fits):
        at_lambdas = with_fixed_lambdas(training, fit.lambdas, every=True)
        refit = solve(replace(at_lambdas, tol=_CV_TOLERANCE), fit.params)
        deviances[position] = -2 * (problem.objective(refit.params).value - refit.derivatives.value)
    return deviances
