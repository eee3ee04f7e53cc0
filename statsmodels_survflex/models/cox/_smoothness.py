"""How many degrees of freedom: chosen at the fit, or compared on a grid."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._parallel import run
from ...core._arrays import Array
from ...core.fitting import _selection
from ...core.fitting._clusters import assign_folds
from ...core.fitting._solver import Problem, Solution, solve
from ...estimation._solution import check_solution
from ...formula.design._terms import Term
from ...formula.tables._columns import numbers
from ._data import CoxData, Groups
from ._fit import CoxFit

_FOLDS = 10


def choose_smoothness(
    pilot: CoxFit, problem: Problem, start: Solution, criterion: str, n_jobs: int | None, rng: Any
) -> Solution:
    if criterion == "cv":
        deviance = _deviance(pilot.spec.data, pilot.groups, n_jobs, rng)
        return _selection.cross_validate(problem, start, deviance)
    estimate = pilot.estimate
    if pilot.robust:  # clusters and sampling weights make the likelihood overstate the evidence
        scores = pilot.scores(pilot.clusters)
        estimate = replace(estimate, meat=scores.T @ scores)
    dispersion = _selection.design_effect(estimate, problem.automatic)
    return _selection.choose(problem, start, criterion, dispersion)


def _deviance(cox: CoxData, groups: Groups | None, n_jobs: int | None, rng: Any) -> Callable:
    like = cox.likelihood
    codes = np.arange(len(like.time)) if groups is None else groups.codes
    events = np.bincount(codes, like.status) > 0
    if events.sum() < 3:
        raise ValueError("Cross-validation needs at least 3 clusters with events. Use 'reml'.")
    fold = assign_folds(~events, _FOLDS, rng)[codes]

    def one(problem: Problem, fits: list[Solution], k: int) -> Array:
        return _selection.held_out(
            problem, replace(problem, objective=like.subset(fold != k)), fits
        )

    def deviance(problem: Problem, fits: list[Solution]) -> Array:
        return np.sum(
            run(partial(one, replace(problem, report=None), fits), np.unique(fold), n_jobs), axis=0
        )

    return deviance


def select_df(
    fit: CoxFit, term: Term, grid: Any, cv: bool, n_jobs: int | None, rng: Any
) -> pd.DataFrame:
    cox, problem = fit.spec.data, fit.problem()
    own = [j for j, p in enumerate(problem.penalties) if p.columns.start in term.columns]
    least, most = problem.penalties[own[0]].free, problem.penalties[own[0]].most
    dfs = numbers(range(least, min(most, 8) + 1) if grid is None else grid, "grid")
    if not len(dfs) or dfs.min() < least or dfs.max() > most:
        raise ValueError(
            f"grid must hold df between {least} and {most} for {term.label}; got {grid!r}."
        )
    start, fits = solve(replace(problem, maxiter=0), fit.estimate.params), []
    for df in dfs:
        changed, refit = _selection.at_df(problem, start, own, df)
        check_solution(changed, refit, fit.spec.design)
        fits.append(refit)
    dispersion = _selection.design_effect(fit.estimate, [curve.penalty for curve in term.curves])
    llf, edf = np.array([(f.at.value, _selection.edf(f).sum()) for f in fits]).T
    table = pd.DataFrame({"df": dfs, "lam": [f.lambdas[own[0]] for f in fits], "llf": llf})
    table["aic"] = 2 * edf - 2 * llf / dispersion
    table["bic"] = np.log(fit.events / dispersion) * edf - 2 * llf / dispersion
    # Without a penalty the prior is flat, and no marginal likelihood can be compared with it.
    reml = partial(_selection.criterion_value, criterion="reml", dispersion=dispersion)
    table["reml"] = [reml(f) if f.lambdas[own[0]] else np.inf for f in fits]
    if cv:
        table["cv"] = _deviance(cox, fit.groups, n_jobs, rng)(problem, fits)
    return table


def constant_effects(fit: CoxFit) -> Array:
    """The coefficients of the same model with each time-varying effect held constant."""
    problem = fit.problem()
    for j, curve in enumerate(fit.spec.design.curves):
        if curve.basis.over_time:
            diagonal = 1.0 * (np.arange(len(curve.basis.penalty)) >= curve.basis.levelled)
            problem = _selection.with_penalty(problem, j, diagonal=diagonal, lam=np.inf)
    return solve(problem, np.zeros(len(problem.labels))).params
