"""Smoothness chosen from the data.

With l the objective, A its information, H = A + P and phi the `dispersion`, lam minimises

    REML:  (b'Pb - 2 l) / phi + log det H - log det P    (of P, the positive part)
    AIC:   -2 l / phi + 2 trace(inverse(H) A)
    CV:    -2 sum over folds of l(b without the fold) - (l without the fold)(the same b)

REML is Laplace's approximation to the likelihood of lam when the penalty is a normal prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, inverse
from ._estimate import Estimate
from ._smoothing import (
    Penalty,
    best_lambda,
    complexity,
    match_df,
    penalized_inverse,
    penalty_vector,
)
from ._solver import Problem, Solution, solve

_DF_ADDED = (0.01, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 9)


def with_penalty(problem: Problem, j: int, **changes: Any) -> Problem:
    penalties = list(problem.penalties)
    penalties[j] = replace(penalties[j], **changes)
    return replace(problem, penalties=tuple(penalties))


def settled(problem: Problem, lambdas: Sequence[Any] | Array, every: bool = False) -> Problem:
    """The problem with each automatic penalty, or with `every` one, held at its lam."""
    pairs = zip(problem.penalties, lambdas)
    penalties = (replace(p, lam=lam, auto=False) if p.auto or every else p for p, lam in pairs)
    return replace(problem, penalties=tuple(penalties))


def as_tested(
    estimate: Estimate, penalties: Sequence[Penalty], chosen: Sequence[slice] | None = None
) -> Estimate:
    """The estimate with the automatic penalties, or those on `chosen` columns, at their set df.

    Smoothness chosen from the data has already used the evidence, so a test at the chosen df
    rejects too often. Such a term is tested at a df fixed in advance.
    """
    freed = [p.auto and (chosen is None or p.columns in chosen) for p in penalties]
    if not any(freed):
        return estimate
    penalties = [replace(p, lam=None) if free else p for p, free in zip(penalties, freed)]
    start = np.array([np.nan if p.lam is None else p.lam for p in penalties])
    lambdas = match_df(estimate.information, penalties, start)
    penalty = penalty_vector(penalties, lambdas, len(estimate.params))
    return estimate.repenalized(np.diag(np.where(estimate.active, penalty, 0)))


def design_effect(estimate: Estimate, penalties: Sequence[Penalty]) -> float:
    """How much the score's variance exceeds the information, in the penalties' columns."""
    columns = np.r_[tuple(penalty.columns for penalty in penalties)]
    excess = np.einsum("ij,ji->i", estimate.bread, estimate.meat)
    return float(excess[columns].sum() / estimate.edf[columns].sum())


def edf(solution: Solution) -> Array:
    """Each coefficient's share of the degrees of freedom."""
    information = solution.at.information
    return np.einsum("ij,ji->i", penalized_inverse(information, solution.penalty), information)


def criterion_value(solution: Solution, criterion: str, dispersion: float = 1.0) -> float:
    """Minus twice the Laplace-approximate restricted likelihood, or AIC."""
    active = np.isfinite(solution.penalty)
    penalty, fit = solution.penalty[active], solution.at.value
    if criterion == "reml":
        fit -= penalty @ solution.params[active] ** 2 / 2
    charge = complexity(solution.at.information[np.ix_(active, active)], penalty, criterion)
    return float(2 * (charge - fit / dispersion))


def choose(problem: Problem, solution: Solution, criterion: str, dispersion: float) -> Solution:
    """Minimise REML or AIC over the automatic penalties, starting from a pilot fit.

    Each round minimises the criterion of the objective's quadratic expansion, with a linear
    term for the information's dependence on the fit, and then takes one Newton step.
    """
    auto = [j for j, penalty in enumerate(problem.penalties) if penalty.auto]
    iterations = solution.iterations
    for _ in range(20):
        tilt = _tilt(problem, solution, auto, criterion)
        information, lambdas = solution.at.information, solution.lambdas.copy()
        for j in auto * min(len(auto), 2):
            loss = partial(_loss, problem, solution, lambdas, j, criterion, dispersion, tilt)
            lambdas[j] = best_lambda(loss, problem.penalties[j].ratios(information))
            problem = with_penalty(problem, j, lam=lambdas[j])
            lambdas = match_df(information, problem.penalties, lambdas)
        before = edf(solution)
        solution = solve(replace(problem, maxiter=1), solution.params, solution.at, lambdas)
        iterations += 1
        if np.abs(edf(solution) - before).sum() < 5e-3:
            break
    solution = solve(problem, solution.params, solution.at, solution.lambdas)
    return replace(solution, iterations=iterations + solution.iterations)


def _loss(
    problem: Problem,
    solution: Solution,
    lambdas: Array,
    j: int,
    criterion: str,
    dispersion: float,
    tilt: Array,
    candidates: Array,
) -> Array:
    """The expanded criterion, up to a constant, for each candidate lam of penalty j."""
    active = np.isfinite(solution.penalty)
    at, params = solution.at, solution.params[active]
    information = at.information[np.ix_(active, active)]
    penalty = np.tile(penalty_vector(problem.penalties, lambdas, len(active)), (len(candidates), 1))
    penalty[:, problem.penalties[j].columns] = np.outer(candidates, problem.penalties[j].diagonal)
    penalty = penalty[:, active]
    scale = 1 / np.sqrt(np.abs(information.diagonal()) + penalty + 1e-290)
    matrices = (
        (information + penalty[..., None] * np.eye(len(params))) * scale[..., None] * scale[:, None]
    )
    gradient = (at.score[active] - penalty * params) * scale
    steps = np.linalg.solve(matrices, gradient[..., None])[..., 0] * scale
    fit = steps @ at.score[active] - (steps @ information * steps).sum(axis=1) / 2
    if criterion == "reml":
        fit -= (penalty * (params + steps) ** 2).sum(axis=1) / 2
    return complexity(information, penalty, criterion) + steps @ tilt[active] - fit / dispersion


def _tilt(problem: Problem, solution: Solution, auto: list[int], criterion: str) -> Array:
    """The complexity's gradient in the coefficients, along the paths that they take with lam."""
    active = np.isfinite(solution.penalty)
    block, penalty = np.ix_(active, active), solution.penalty[active]
    bread = penalized_inverse(solution.at.information, solution.penalty)
    base = complexity(solution.at.information[block], penalty, criterion)
    pulls, slopes = np.zeros((len(auto), len(active))), np.zeros(len(auto))
    for row, j in enumerate(auto):
        columns = problem.penalties[j].columns
        pulls[row, columns] = solution.penalty[columns] * solution.params[columns]
        pulls[row] *= 1e-5 * np.sqrt(problem.size / (pulls[row] @ bread @ pulls[row] + 1e-290))
        moved = problem.objective(solution.params + bread @ pulls[row])
        slopes[row] = complexity(moved.information[block], penalty, criterion) - base
    return pulls.T @ inverse(pulls @ bread @ pulls.T) @ slopes


def at_df(
    problem: Problem, solution: Solution, chosen: Sequence[int], df: float
) -> tuple[Problem, Solution]:
    """Refit with the chosen penalties at `df`."""
    lambdas = solution.lambdas.copy()
    for j in chosen:
        problem = with_penalty(problem, j, **vars(problem.penalties[j].at_df(df)))
        lambdas[j] = np.nan
    return problem, solve(problem, solution.params, solution.at, lambdas)


def cross_validate(
    problem: Problem, solution: Solution, deviance: Callable[[Problem, list[Solution]], Array]
) -> Solution:
    """Give each automatic penalty in turn the df with the least cross-validated deviance."""
    for j, penalty in enumerate(problem.penalties):
        if penalty.auto:
            room = penalty.most - penalty.free
            dfs = [penalty.free + added for added in _DF_ADDED if added < room]
            path = [at_df(problem, solution, [j], df)[1] for df in dfs]
            path = [fit for fit in path if fit.converged] or [solution]
            solution = path[int(np.argmin(deviance(problem, path)))]
            problem = with_penalty(problem, j, lam=solution.lambdas[j])
    return solution


def held_out(problem: Problem, training: Problem, fits: list[Solution]) -> Array:
    """Verweij and van Houwelingen's deviance of one fold, at each fit's smoothing parameters."""
    out = np.empty(len(fits))
    for k, fit in enumerate(fits):
        refit = solve(replace(settled(training, fit.lambdas, every=True), tol=1e-6), fit.params)
        out[k] = -2 * (problem.objective(refit.params).value - refit.at.value)
    return out
