"""From a design and an objective to a solution, with the warnings that it calls for."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..core._arrays import Array
from ..core.fitting._selection import edf
from ..core.fitting._solver import Derivatives, Problem, Solution, check_identified, solve
from ..formula._messages import listing, probability, warn, whole_number
from ..formula.design._design import Design
from ..formula.design._terms import Curve, Term
from ..formula.tables._columns import finite_numbers
from ..inference._spec import Spec
from ._corrections import skew_notes


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Where Newton's method starts, when it stops, and what it reports."""

    start_params: ArrayLike | None = None
    maxiter: int = 100
    tol: float = 1e-9
    report: Callable[[int, float, float], None] | None = None

    @classmethod
    def checked(
        cls, start_params: ArrayLike | None, maxiter: int, tol: float, disp: bool
    ) -> SolverOptions:
        """The options from the arguments of `fit`."""
        return cls(
            start_params=start_params,
            maxiter=whole_number("maxiter", maxiter, 0),
            tol=probability("tol", tol),
            report=progress(disp),
        )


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
        start = finite_numbers(start_params, "start_params")
        if start.shape != default.shape:
            raise ValueError(f"start_params must have {len(default)} values; got {len(start)}.")
        with np.errstate(all="ignore"):
            there = problem.objective(start)
        if there.value > at.value or problem.maxiter == 0:  # a poor start is worse than none
            return solve(problem, start, there)
    return solve(problem, default, at)


def check_solution(problem: Problem, solution: Solution, design: Design, cause: str = "") -> None:
    """`cause` is a fault in the data that is known already, and may explain a failure."""
    if cause and not solution.infinite.any():
        warn(cause)
    if solution.infinite.any():
        owner = {
            j: p.label for p in problem.penalties for j in range(p.columns.start, p.columns.stop)
        }
        names = [owner.get(j, design.names[j]) for j in np.flatnonzero(solution.infinite).tolist()]
        warn(
            f"The coefficient of {listing(dict.fromkeys(names))} runs to infinity, as when a level "
            "has no events, a variable separates the outcomes, or an extreme value stands alone. "
            "Its estimate and error mean nothing. Merge the level, or transform or remove "
            f"the term. {cause}".rstrip(),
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


def found_terms(design: Design, solution: Solution) -> tuple[Term, ...]:
    """Each curve with the smoothing parameter that was found."""
    lambdas = iter(solution.lambdas.tolist())

    def found(curve: Curve) -> Curve:
        return replace(curve, penalty=replace(curve.penalty, lam=next(lambdas)))

    return tuple(replace(t, curves=tuple(map(found, t.curves))) for t in design.terms)


class FitFields(TypedDict):
    terms: tuple[Term, ...]
    names: tuple[str, ...]
    references: tuple[str, ...]
    infinite: tuple[int, ...]
    notes: tuple[str, ...]
    converged: bool
    labelled: bool
    time_name: str


def fit_fields(spec: Spec, solution: Solution) -> FitFields:
    """The fields of a `Fit` that every model fills in the same way."""
    return FitFields(
        terms=found_terms(spec.design, solution),
        names=spec.design.names,
        references=tuple(spec.design.references),
        infinite=tuple(np.flatnonzero(solution.infinite).tolist()),
        notes=skew_notes(spec),
        converged=solution.converged,
        labelled=spec.labelled,
        time_name="Time (days)" if spec.sample.in_days else "Time",
    )
