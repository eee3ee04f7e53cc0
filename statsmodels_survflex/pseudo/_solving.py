"""Solving the estimating equations of a PseudoGEE, and their covariances."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._arrays import Array, by_row, inverse, sum_by
from ..core.fitting._estimating import Equations
from ..core.fitting._selection import choose, design_effect, settled
from ..core.fitting._smoothing import penalized_inverse
from ..core.fitting._solver import Problem, Solution
from ..inference._fitting import first_solution


@dataclass(frozen=True)
class Clusters:
    """Without `codes`, each subject is a cluster, and so is each copy that a weight stands for."""

    codes: Array | None
    count: int

    def meat(self, equations: Equations, params: Array) -> Array:
        scores = equations.scores(params)
        weights = np.broadcast_to(equations.weights, len(equations.covariates))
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
    if problem.automatic and solution.converged:
        pilot = solution.estimate(clusters.meat(equations, solution.params))
        solution = choose(problem, solution, criterion, design_effect(pilot, problem.automatic))
        problem = settled(problem, solution.lambdas)
    return problem, solution, initial


def flag_saturated(solution: Solution, initial: Array) -> Solution:
    """A mean at the edge of the link's range leaves its coefficient with no information."""
    now = penalized_inverse(solution.at.information, solution.penalty).diagonal()
    before = penalized_inverse(initial, solution.penalty).diagonal()
    infinite = now > 1e8 * before
    return replace(solution, converged=False, infinite=infinite) if infinite.any() else solution


def stata_meat(equations: Equations, solution: Solution, meat: Array, clusters: Clusters) -> Array:
    """The meat that, in the usual bread, gives Stata's sandwich on the observed information."""
    active = np.isfinite(solution.penalty)
    block, out = np.ix_(active, active), np.zeros_like(meat)
    expected = solution.at.information[block] + np.diag(solution.penalty[active])
    change = expected @ inverse(expected - equations.residual_curvature(solution.params)[block])
    out[block] = change @ meat[block] @ change.T * clusters.count / (clusters.count - 1)
    return out
