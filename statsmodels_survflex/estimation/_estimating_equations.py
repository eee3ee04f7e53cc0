"""Solving a regression on pseudo-observations, and its covariances."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Criterion
from ..core._arrays import Array, inverse
from ..core.fitting._clusters import Clusters, corrected_meat, deletion_power, leverage_corrections
from ..core.fitting._estimate import Estimate
from ..core.fitting._estimating import Equations
from ..core.fitting._selection import at_test_df, choose_lambdas, design_effect, with_fixed_lambdas
from ..core.fitting._smoothing import penalized_inverse
from ..core.fitting._solver import Problem, Solution
from ._corrections import jackknife_scores
from ._solution import first_solution


def solve_independent(
    problem: Problem,
    equations: Equations,
    clusters: Clusters,
    start: Array,
    start_params: Any,
    criterion: Criterion,
) -> tuple[Problem, Solution, Array]:
    """The problem with its automatic penalties settled, its solution, and the first information."""
    at = equations(start)
    initial = at.information
    problem = replace(problem, objective=replace(equations, damping=1e-13 * initial))
    solution = first_solution(problem, start, at, start_params)
    if problem.automatic and solution.converged:
        scores = clusters.sums(equations.scores(solution.params))
        pilot = solution.estimate(scores.T @ scores)
        solution = choose_lambdas(
            problem, solution, criterion, design_effect(pilot, problem.automatic)
        )
        problem = with_fixed_lambdas(problem, solution.lambdas)
    return problem, solution, initial


def flag_saturated(solution: Solution, initial: Array) -> Solution:
    """A mean at the edge of the link's range leaves its coefficient with no information."""
    now = penalized_inverse(solution.derivatives.information, solution.penalty).diagonal()
    before = penalized_inverse(initial, solution.penalty).diagonal()
    infinite = now > 1e8 * before
    return replace(solution, converged=False, infinite=infinite) if infinite.any() else solution


def with_meat(
    problem: Problem, solution: Solution, clusters: Clusters, cov_type: str, n_jobs: int | None
) -> tuple[Estimate, Array]:
    """The estimate with the meat of `cov_type`, and the meat of the usual sandwich."""
    equations: Any = problem.objective
    scores = clusters.sums(equations.scores(solution.params))
    robust = scores.T @ scores
    estimate = solution.estimate(robust)
    if cov_type == "jackknife":  # the pseudo-observations and the working correlation are held
        held = with_fixed_lambdas(problem, solution.lambdas, every=True)
        scores = jackknife_scores(
            held, estimate, clusters, lambda w: replace(equations, weights=w), n_jobs
        )
        return replace(estimate, meat=scores.T @ scores, dof=clusters.count - 1), robust
    if estimate.penalized.any():
        shares = partial(equations.shares, solution.params)
        penalties = [replace(p, lam=lam) for p, lam in zip(problem.penalties, solution.lambdas)]
        chosen, (change,) = leverage_corrections(
            scores, clusters, at_test_df(estimate, penalties), shares, [deletion_power]
        )
        estimate = replace(estimate, null_meat=corrected_meat(robust, scores[chosen], change))
    if cov_type == "stata":
        meats = {"meat": robust, "null_meat": estimate.null_meat}
        found: dict = {
            k: _stata_meat(equations, solution, m, clusters)
            for k, m in meats.items()
            if m is not None
        }
        estimate = replace(estimate, **found)
    return estimate, robust


def _stata_meat(equations: Equations, solution: Solution, meat: Array, clusters: Clusters) -> Array:
    """The meat that, in the usual bread, gives Stata's sandwich on the observed information."""
    active = np.isfinite(solution.penalty)
    block, out = np.ix_(active, active), np.zeros_like(meat)
    expected = solution.derivatives.information[block] + np.diag(solution.penalty[active])
    change = expected @ inverse(expected - equations.residual_curvature(solution.params)[block])
    out[block] = change @ meat[block] @ change.T * clusters.count / (clusters.count - 1)
    return out
