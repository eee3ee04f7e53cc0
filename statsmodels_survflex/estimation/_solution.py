"""The steps from an objective to a solution, with the warnings and the fields that it calls for."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._warnings import warn
from ..core._arrays import Array
from ..core.fitting._selection import edf
from ..core.fitting._solver import Derivatives, Problem, Solution, check_identified, solve
from ..formula._messages import listing, probability, whole_number
from ..formula.design._design import Design
from ..formula.design._terms import Term
from ..formula.tables._columns import finite_numbers
from ..inference._spec import Spec
from ._skewness import skew_notes

# Takes the iteration's number, the objective's value and Newton's decrement.
ProgressReport: TypeAlias = Callable[[int, float, float], None]

# A curve has the df that were asked for if it comes this near to them.
_DF_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Where Newton's method starts, when it stops, and what it reports."""

    start_params: ArrayLike | None = None
    maxiter: int = 100
    tol: float = 1e-9
    report: ProgressReport | None = None

    @classmethod
    def checked(
        cls, start_params: ArrayLike | None, maxiter: int, tol: float, disp: bool
    ) -> SolverOptions:
        """Return the options that the arguments of `fit` give, or raise if one is invalid."""
        return cls(
            start_params=start_params,
            maxiter=whole_number("maxiter", maxiter, 0),
            tol=probability("tol", tol),
            report=_progress_printer() if disp else None,
        )


def _progress_printer() -> ProgressReport:
    """Return a function that prints a line for each iteration, with the time taken from now."""
    began = time.perf_counter()

    def report(iteration: int, value: float, decrement: float) -> None:
        elapsed = time.perf_counter() - began
        # The decrement is twice what the next step is expected to add to the objective.
        state = f"objective {value:.4f}, still to gain {decrement / 2:.1e}"
        print(f"iteration {iteration:2d}: {state}, {elapsed:.1f} s", flush=True)

    return report


def first_solution(
    problem: Problem,
    default_start: Array,
    default_derivatives: Derivatives,
    start_params: ArrayLike | None,
) -> Solution:
    """Check that the coefficients are identified, and solve from the better of two starts.

    `default_derivatives` is the objective at `default_start`. A poor start is worse than none, so
    `start_params` is used only if the objective is higher there, or if no step is to be taken.
    """
    check_identified(default_derivatives, problem.penalties, problem.labels)
    if start_params is not None:
        start = finite_numbers(start_params, "start_params")
        if start.shape != default_start.shape:
            raise ValueError(
                f"start_params must have {len(default_start)} values; got {len(start)}."
            )
        with np.errstate(all="ignore"):
            derivatives = problem.objective(start)
        if derivatives.value > default_derivatives.value or problem.maxiter == 0:
            return solve(problem, start, derivatives)
    return solve(problem, default_start, default_derivatives)


def check_solution(
    problem: Problem, solution: Solution, design: Design, known_fault: str = ""
) -> None:
    """Warn of infinite coefficients or a failure to converge, and raise if a curve misses its df.

    `known_fault` describes a fault that was already found in the data. It may explain an infinite
    coefficient, so it is added to that warning. Otherwise it is a warning by itself.
    """
    if solution.infinite.any():
        names = _infinite_coefficient_names(problem, solution, design)
        warn(
            f"The coefficient of {listing(names)} runs to infinity, as when a level "
            "has no events, a variable separates the outcomes, or an extreme value stands alone. "
            "Its estimate and standard error mean nothing. Merge the level, or transform or remove "
            f"the term. {known_fault}".rstrip(),
            ConvergenceWarning,
        )
        return
    if known_fault:
        warn(known_fault)
    if not solution.converged:
        warn(
            f"The fit did not converge in {solution.iterations} iterations. Raise maxiter, lower "
            "df, or look for extreme values in the covariates.",
            ConvergenceWarning,
        )
    elif problem.penalties:
        _require_requested_df(problem, solution)


def _infinite_coefficient_names(problem: Problem, solution: Solution, design: Design) -> list[str]:
    """Return the names of the infinite coefficients. Those of a curve share the curve's label."""
    curve_labels = {
        column: penalty.label
        for penalty in problem.penalties
        for column in range(penalty.columns.start, penalty.columns.stop)
    }
    infinite_columns = np.flatnonzero(solution.infinite).tolist()
    names = [curve_labels.get(column, design.names[column]) for column in infinite_columns]
    return list(dict.fromkeys(names))


def _require_requested_df(problem: Problem, solution: Solution) -> None:
    """Raise if the data cannot give a curve the degrees of freedom that were asked for."""
    coefficient_df = edf(solution)
    for penalty in problem.penalties:
        is_set_by_df = penalty.lam is None and not penalty.auto
        reached_df = coefficient_df[penalty.columns].sum()
        if is_set_by_df and abs(reached_df - penalty.df) > _DF_TOLERANCE:
            raise ValueError(
                f"{penalty.label} cannot have df={penalty.df:.3g}: its events and distinct "
                f"values allow df between {penalty.free} and about {reached_df:.2f}. Lower df."
            )


def fitted_terms(design: Design, solution: Solution) -> tuple[Term, ...]:
    """Return the design's terms, with the solution's smoothing parameter in each curve."""
    lambdas = iter(solution.lambdas.tolist())  # in the order of the terms' curves
    terms = []
    for term in design.terms:
        curves = []
        for curve in term.curves:
            penalty = replace(curve.penalty, lam=next(lambdas))
            curves.append(replace(curve, penalty=penalty))
        terms.append(replace(term, curves=tuple(curves)))
    return tuple(terms)


class FitFields(TypedDict):
    """The keyword arguments of a `Fit` that every model fills in the same way."""

    terms: tuple[Term, ...]
    names: tuple[str, ...]
    references: tuple[str, ...]
    infinite: tuple[int, ...]
    notes: tuple[str, ...]
    converged: bool
    labelled: bool
    time_name: str


def fit_fields(spec: Spec, solution: Solution) -> FitFields:
    """Return the fields of a `Fit` that follow from the model and its solution alone."""
    return FitFields(
        terms=fitted_terms(spec.design, solution),
        names=spec.design.names,
        references=tuple(spec.design.references),
        infinite=tuple(np.flatnonzero(solution.infinite).tolist()),
        notes=skew_notes(spec),
        converged=solution.converged,
        labelled=spec.labelled,
        time_name="Time (days)" if spec.sample.in_days else "Time",
    )
