"""How many degrees of freedom: chosen at the fit, or compared on a grid."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core import _selection
from ..core._arrays import Array
from ..core._solver import Problem, Solution, solve
from ..formula._columns import numbers
from ..formula._terms import Term
from ..inference._fitting import as_estimate, check_solution, design_effect
from ..inference._parallel import run
from ._data import CoxData, Groups

if TYPE_CHECKING:
    from ._results import PenalizedPHRegResults

_FOLDS = 10


def choose_smoothness(
    cox: CoxData,
    problem: Problem,
    pilot: Solution,
    criterion: str,
    robust: bool,
    groups: Groups | None,
    n_jobs: int | None,
    rng: Any,
) -> Solution:
    if criterion == "cv":
        return _selection.cross_validate(problem, pilot, _deviance(cox, groups, n_jobs, rng))
    dispersion = _dispersion(cox, problem, pilot, groups) if robust else 1.0
    return _selection.choose(problem, pilot, criterion, dispersion)


def _dispersion(cox: CoxData, problem: Problem, pilot: Solution, groups: Groups | None) -> float:
    """Clusters and sampling weights make the likelihood overstate the evidence by this factor."""
    return design_effect(problem, pilot, cox.meat(as_estimate(pilot, pilot.at.information), groups))


def _deviance(cox: CoxData, groups: Groups | None, n_jobs: int | None, rng: Any) -> Callable:
    like = cox.likelihood
    codes = np.arange(len(like.time)) if groups is None else groups.codes
    # Deal the clusters with events first, so that every fold has its share of them.
    events = np.bincount(codes, like.status) > 0
    if events.sum() < 3:
        raise ValueError("Cross-validation needs at least 3 clusters with events. Use 'reml'.")
    dealt = np.lexsort([np.random.default_rng(rng).random(len(events)), ~events])
    fold = (np.argsort(dealt) % _FOLDS)[codes]

    def one(problem: Problem, fits: list[Solution], k: int) -> Array:
        return _selection.held_out(
            problem, replace(problem, objective=like.subset(fold != k)), fits
        )

    def deviance(problem: Problem, fits: list[Solution]) -> Array:
        return np.sum(
            run(partial(one, replace(problem, report=None), fits), np.unique(fold), n_jobs), axis=0
        )

    return deviance


def _as_fitted(res: "PenalizedPHRegResults") -> Problem:
    """The fit's problem, with each automatic penalty held where it was chosen."""
    problem = res.model._cox.problem(res.model._design)
    penalties = (
        replace(p, lam=lam, auto=False) if p.auto else p
        for p, lam in zip(problem.penalties, res._solution.lambdas)
    )
    return replace(problem, penalties=tuple(penalties))


def select_df(
    res: "PenalizedPHRegResults", term: Term, grid: Any, cv: bool, n_jobs: int | None, rng: Any
) -> pd.DataFrame:
    cox, problem = res.model._cox, _as_fitted(res)
    own = [j for j, p in enumerate(problem.penalties) if p.columns.start in term.columns]
    least, most = problem.penalties[own[0]].free, problem.penalties[own[0]].most
    dfs = numbers(range(least, min(most, 8) + 1) if grid is None else grid, "grid")
    if not len(dfs) or dfs.min() < least or dfs.max() > most:
        raise ValueError(
            f"grid must hold df between {least} and {most} for {term.label}; got {grid!r}."
        )
    fits = []
    for df in dfs:
        changed, fit = _selection.at_df(problem, res._solution, own, df)
        check_solution(changed, fit, res.model._design)
        fits.append(fit)
    dispersion = 1.0
    if res.cov_type == "robust":
        marked = tuple(replace(p, auto=j in own) for j, p in enumerate(problem.penalties))
        dispersion = design_effect(
            replace(problem, penalties=marked), res._solution, res._estimate.meat
        )
    llf, edf = np.array([(fit.at.value, _selection.edf(fit).sum()) for fit in fits]).T
    table = pd.DataFrame({"df": dfs, "lam": [fit.lambdas[own[0]] for fit in fits], "llf": llf})
    table["aic"] = 2 * edf - 2 * llf / dispersion
    table["bic"] = np.log(res._events / dispersion) * edf - 2 * llf / dispersion
    # Without a penalty the prior is flat, and no marginal likelihood can be compared with it.
    table["reml"] = [
        _selection.criterion_value(f, "reml", dispersion) if f.lambdas[own[0]] else np.inf
        for f in fits
    ]
    if cv:
        table["cv"] = _deviance(cox, res._groups, n_jobs, rng)(problem, fits)
    return table


def constant_effects(res: "PenalizedPHRegResults") -> Array:
    """The coefficients of the same model with each time-varying effect held constant."""
    problem = _as_fitted(res)
    for j, curve in enumerate(res.model._design.curves):
        if curve.basis.over_time:
            diagonal = np.minimum(np.arange(len(curve.basis.penalty)), 1.0)
            problem = _selection.with_penalty(problem, j, diagonal=diagonal, lam=np.inf)
    return solve(problem, np.zeros(len(problem.labels))).params
