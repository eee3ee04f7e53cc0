"""statsmodels' working covariances, which loop over the clusters."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod.generalized_estimating_equations import GEE

from ...core._arrays import Array
from ...core.fitting._clusters import Clusters
from ...core.fitting._estimating import Equations
from ...core.fitting._solver import Problem, Solution, solve
from ...storage._kinds import stored

_UNSUITED = structures.Nested, structures.Equivalence, structures.CategoricalCovStruct


def checked(cov_struct: Any, weighted: bool, clustered: bool) -> Any:
    """A private copy of the working covariance, or None for independence."""
    if cov_struct is None or isinstance(cov_struct, structures.Independence):
        return None
    if not isinstance(cov_struct, structures.CovStruct):
        raise TypeError(
            "cov_struct must be an instance from statsmodels.genmod.cov_struct, such as "
            "Exchangeable()."
        )
    name = type(cov_struct).__name__
    if isinstance(cov_struct, _UNSUITED):
        raise ValueError(
            f"cov_struct {name} needs data that this model lacks. Use Exchangeable, or give "
            "pseudo_data to statsmodels' GEE."
        )
    if clustered and not isinstance(cov_struct, structures.Exchangeable):
        raise ValueError(
            f"cov_struct {name} would depend on the order of the subjects within groups. "
            "Use Exchangeable or Independence."
        )
    if weighted:
        raise ValueError(
            "weights and delayed entry need the default cov_struct, independence, since the "
            "others cannot weight a subject. For frequencies, repeat the rows instead."
        )
    return _detached(cov_struct)


def _detached(structure: Any) -> Any:
    """A copy that can be pickled, and that points to no model's data."""
    structure = copy.copy(structure)
    state = vars(structure)
    state.update(
        {name: None for name in ("model", "time", "designx") if name in state}, cov_adjust=[]
    )
    if getattr(state.get("dist_func"), "__module__", "") == structures.__name__:
        structure.dist_func = _distance  # the default is a local function
    return copy.deepcopy(structure)


@stored("distance")
def _distance(first: Array, second: Array) -> float:
    return np.abs(first - second).sum()


def solve_correlated(
    problem: Problem,
    solution: Solution,
    clusters: Clusters,
    family: Any,
    cov_struct: Any,
    at: Array,
) -> tuple[Equations, Solution, Any]:
    """Alternate between statsmodels' update of the working correlation and our Newton step."""
    equations: Any = problem.objective
    times, subjects = equations.response.shape
    groups = np.repeat(np.arange(subjects) if clusters.codes is None else clusters.codes, times)
    place = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    if isinstance(cov_struct, structures.Autoregressive) and not cov_struct.grid:
        place = np.tile(at, subjects)  # off the grid, the correlation falls with the distance
    offset = np.repeat(np.broadcast_to(equations.offset, subjects), times)
    arrays = equations.response.T.ravel(), equations.design(), groups, place
    stacked = GEE(*arrays, cov_struct=copy.deepcopy(cov_struct), offset=offset)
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
        steps = replace(problem, objective=equations, maxiter=2)
        solution = solve(steps, solution.params, None, solution.lambdas)
        if solution.converged and solution.iterations == 0:
            solution = replace(solution, iterations=iteration)
            break
    else:
        solution = replace(solution, converged=False, iterations=problem.maxiter)
    return equations, solution, _detached(stacked.cov_struct)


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
