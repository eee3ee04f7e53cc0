"""From a design and an objective to a solution, with the warnings that it calls for."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..core._arrays import Array
from ..core._estimate import Estimate
from ..core._selection import edf
from ..core._solver import Derivatives, Problem, Solution, check_identified, solve
from ..formula._columns import numbers
from ..formula._design import Design
from ..formula._messages import listing, warn
from ..formula._terms import Term


def progress(disp: Any) -> Callable[[int, float, float], None] | None:
    began = time.perf_counter()

    def report(iteration: int, value: float, gain: float) -> None:
        elapsed = time.perf_counter() - began
        state = f"objective {value:.4f}, still to gain {gain / 2:.1e}"
        print(f"iteration {iteration:2d}: {state}, {elapsed:.1f} s", flush=True)

    return report if disp else None


def first_solution(
    problem: Problem, default: Array, at: Derivatives, start_params: Any
) -> Solution:
    """`at` is the objective at the `default` start."""
    check_identified(at, problem.penalties, problem.labels)
    if start_params is not None:
        start = numbers(start_params, "start_params")
        if start.shape != default.shape:
            raise ValueError(f"start_params must have {len(default)} values; got {len(start)}.")
        with np.errstate(all="ignore"):
            there = problem.objective(start)
        if there.value > at.value or problem.maxiter == 0:  # a poor start is worse than none
            return solve(problem, start, there)
    return solve(problem, default, at)


def design_effect(problem: Problem, solution: Solution, meat: Array) -> float:
    """How much the score's variance exceeds the information, for the automatic terms."""
    estimate = as_estimate(solution, meat)
    columns = np.r_[tuple(p.columns for p in problem.penalties if p.auto)]
    return float((estimate.bread @ meat).diagonal()[columns].sum() / estimate.edf[columns].sum())


def as_estimate(solution: Solution, meat: Array) -> Estimate:
    active = np.isfinite(solution.penalty)
    penalty = np.diag(np.where(active, solution.penalty, 0))
    return Estimate(solution.params, solution.at.information, penalty, active, meat)


def check_solution(problem: Problem, solution: Solution, design: Design) -> None:
    if solution.infinite.any():
        owner = {
            j: p.label for p in problem.penalties for j in range(p.columns.start, p.columns.stop)
        }
        names = [owner.get(j, design.names[j]) for j in np.flatnonzero(solution.infinite).tolist()]
        warn(
            f"The coefficient of {listing(dict.fromkeys(names))} runs to infinity, as when a level "
            "has no events, a variable separates the outcomes, or an extreme value stands alone. "
            "Its estimate and error mean nothing. Merge the level, or transform or remove "
            "the term.",
            ConvergenceWarning,
        )
    elif not solution.converged:
        warn(
            f"The fit did not converge in {solution.iterations} iterations. Raise maxiter, lower "
            "df, or look for extreme values in the covariates.",
            ConvergenceWarning,
        )
    elif problem.penalties:
        shares = edf(solution)
        for penalty in problem.penalties:
            reached = shares[penalty.columns].sum()
            if penalty.lam is None and not penalty.auto and abs(reached - penalty.df) > 1e-4:
                raise ValueError(
                    f"{penalty.label} cannot have df={penalty.df:.3g}: its events and distinct "
                    f"values allow df between {penalty.free} and about {reached:.2f}. Lower df."
                )


def fitted_terms(design: Design, solution: Solution) -> tuple[Term, ...]:
    """The terms, each curve with the smoothing parameter found."""
    lambdas = iter(solution.lambdas.tolist())
    return tuple(
        replace(
            term,
            curves=tuple(
                replace(c, penalty=replace(c.penalty, lam=next(lambdas))) for c in term.curves
            ),
        )
        for term in design.terms
    )
