"""Solving the estimating equations of a PseudoGEE, and their covariances."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_estimating_equations import GEE

from ..core._arrays import Array, by_row, inverse, sum_by
from ..core._estimating import Equations
from ..core._selection import choose
from ..core._smoothing import penalized_inverse
from ..core._solver import Problem, Solution, solve
from ..inference._fitting import design_effect, first_solution


@dataclass(frozen=True)
class Clusters:
    """Without `codes`, each subject is a cluster, and so is each copy that a weight stands for."""

    codes: Array | None
    count: int

    def meat(self, equations: Equations, params: Array) -> Array:
        scores, weights = (
            equations.scores(params),
            np.broadcast_to(equations.weights, len(equations.covariates)),
        )
        if self.codes is None:
            return scores.T @ by_row(weights, scores)
        scores = sum_by(self.codes, self.count, scores, weights.copy())
        return scores.T @ scores


def solve_independent(
    problem: Problem,
    equations: Equations,
    clusters: Clusters,
    start: Array,
    start_params: Any,
    criterion: str,
) -> tuple[Problem, Solution, Array]:
    """The problem with its automatic penalties settled, its solution, and the first information."""
    at = equations(start)
    initial = at.information
    problem = replace(problem, objective=replace(equations, damping=1e-13 * initial))
    solution = first_solution(problem, start, at, start_params)
    if any(penalty.auto for penalty in problem.penalties) and solution.converged:
        dispersion = design_effect(problem, solution, clusters.meat(equations, solution.params))
        solution = choose(problem, solution, criterion, dispersion)
        settled = (
            replace(p, lam=lam) if p.auto else p
            for p, lam in zip(problem.penalties, solution.lambdas)
        )
        problem = replace(problem, penalties=tuple(settled))
    return problem, solution, initial


def flag_saturated(solution: Solution, initial: Array) -> Solution:
    """A mean at the edge of the link's range leaves its coefficient with no information."""
    now, before = (
        penalized_inverse(a, solution.penalty).diagonal()
        for a in (solution.at.information, initial)
    )
    infinite = now > 1e8 * before
    return replace(solution, converged=False, infinite=infinite) if infinite.any() else solution


def solve_correlated(
    problem: Problem, solution: Solution, clusters: Clusters, family: Any, cov_struct: Any
) -> tuple[Equations, Solution, Any]:
    """Alternate between statsmodels' update of the working correlation and our Newton step."""
    equations: Any = problem.objective
    times, subjects = equations.response.shape
    groups = np.repeat(np.arange(subjects) if clusters.codes is None else clusters.codes, times)
    place = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    offset = np.repeat(np.broadcast_to(equations.offset, subjects), times)
    stacked = GEE(
        equations.response.T.ravel(),
        equations.design(),
        groups,
        place,
        cov_struct=copy.deepcopy(cov_struct),
        offset=offset,
    )
    # Set afterwards, because GEE warns of a link that is unusual for its family.
    stacked.family, stacked.scaletype, stacked.ddof_scale = family, None, len(solution.params)
    equations = replace(equations, decorrelate=partial(_decorrelate, stacked))
    for iteration in range(problem.maxiter):
        stacked.update_cached_means(solution.params)
        stacked.cov_struct.update(solution.params)
        if not _positive_definite(stacked):
            raise ValueError(
                f"The {type(cov_struct).__name__} working correlation of cov_struct is singular or "
                "not positive definite for these data. Use the default, independence."
            )
        solution = solve(
            replace(problem, objective=equations, maxiter=2),
            solution.params,
            None,
            solution.lambdas,
        )
        if solution.converged and solution.iterations == 0:
            return equations, replace(solution, iterations=iteration), stacked.cov_struct
    return (
        equations,
        replace(solution, converged=False, iterations=problem.maxiter),
        stacked.cov_struct,
    )


def _solve_cluster(stacked: GEE, k: int, values: Array) -> Array:
    mean = stacked.cached_means[k][0]
    return stacked.cov_struct.covariance_matrix_solve(mean, k, np.ones(len(mean)), [values])[0]


def _decorrelate(stacked: GEE, values: Array) -> Array:
    out = np.empty_like(values)
    for k, label in enumerate(stacked.group_labels):
        rows = stacked.group_indices[label]
        out[rows] = _solve_cluster(stacked, k, values[rows])
    return out


def _positive_definite(stacked: GEE) -> bool:
    k = int(np.argmax([len(own) for own in stacked.endog_li]))
    size = len(stacked.endog_li[k])
    trial = np.eye(size) if size <= 500 else np.column_stack([np.ones(size), np.eye(size, 20)])
    with np.errstate(all="ignore"):
        precision = trial.T @ _solve_cluster(stacked, k, trial)
    return bool(np.isfinite(precision).all() and np.linalg.eigvalsh(precision)[0] > 0)


def stata_meat(equations: Equations, solution: Solution, meat: Array, clusters: Clusters) -> Array:
    """The meat that, in the usual bread, gives Stata's sandwich on the observed information."""
    active = np.isfinite(solution.penalty)
    block, out = np.ix_(active, active), np.zeros_like(meat)
    expected = solution.at.information[block] + np.diag(solution.penalty[active])
    change = expected @ inverse(expected - equations.residual_curvature(solution.params)[block])
    out[block] = change @ meat[block] @ change.T * clusters.count / (clusters.count - 1)
    return out
