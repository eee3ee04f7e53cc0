"""The fit of a regression on pseudo-observations, as a frozen value."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod.cov_struct import Independence
from statsmodels.genmod.families import Gaussian

from ...core._arrays import Array, typical_row
from ...core.fitting._estimating import Equations
from ...core.fitting._solver import Problem
from ...estimation import _estimating_equations
from ...estimation._corrections import check_clusters, require_clusters, with_allowance
from ...estimation._guards import check_levels, copied_outcome
from ...estimation._solution import check_solution, fit_fields
from ...formula.design._new_rows import NewRows
from ...formula.design._terms import Term
from ...formula.tables._columns import numbers
from ...inference._fit import Fit
from ...results._summary_tables import count, number_in
from ...storage._kinds import stored
from . import _correlation
from ._estimands import ESTIMANDS, frequencies
from ._spec import PseudoSpec


@stored("pseudo fit")
@dataclass(frozen=True, kw_only=True)
class PseudoFit(Fit):
    spec: PseudoSpec
    covs: dict[str, Array]  # by type
    cov_struct: Any
    scale: float
    facts: dict[str, str]  # gathered at the fit, so that the summary outlives the data
    criterion: str = "reml"

    row_roles: ClassVar[tuple[str, ...]] = ("offset",)
    at_chosen_times: ClassVar[bool] = True

    @property
    def event_count(self) -> float:
        return number_in(self.facts[f"Events by {self.spec.times[-1]:g}"])

    def means(self, new: NewRows, times: Array) -> tuple[Array, Array]:
        """The fitted means of new rows, (rows, times), and their slopes in the linear predictor."""
        layout = self.spec.design.layout
        eta = new.covariates @ layout.effects(self.estimate.params, layout.basis(times))
        return self.spec.link.mean(eta if new.offset is None else eta + new.offset[:, None])

    def rug(self, term: Term) -> Array | None:
        return self.spec.axis_values(term) if self.spec.kept and not term.over_time else None

    def without_data(self) -> "PseudoFit":
        return replace(self, spec=replace(self.spec, kept=None, pseudo=None, censoring_model=None))


def pseudo_fit(
    spec: PseudoSpec, cov_type: str, start_params: Any, limits: tuple, choice: tuple
) -> PseudoFit:
    """`limits` are the solver's; `choice` is the criterion, n_jobs and bias_aware."""
    equations, clusters, design = spec.equations(), spec.clusters, spec.design
    criterion, n_jobs, bias_aware = choice
    require_clusters(clusters.count)
    level = np.average(spec.pseudo, axis=1, weights=spec.sample.weights)
    size = float(np.sum((spec.pseudo - level[:, None]) ** 2 * equations.weights))
    start, uncentre = _start(spec, equations, level)
    if start_params is not None and np.shape(start_params) == start.shape:
        start_params = np.linalg.solve(uncentre, numbers(start_params, "start_params"))
    penalties = tuple(curve.penalty for curve in design.curves)
    problem = Problem(equations, penalties, design.labels, size, size / spec.nobs, *limits)
    problem, solution, initial = _estimating_equations.solve_independent(
        problem, equations, clusters, start, start_params, criterion
    )
    solution = _estimating_equations.flag_saturated(solution, initial)
    structure = copy.deepcopy(spec.cov_struct) or Independence()
    if spec.cov_struct is not None and spec.nobs > clusters.count and solution.converged:
        family = Gaussian(spec.link.for_statsmodels(), check_link=False)
        equations, solution, structure = _correlation.solve_correlated(
            problem, solution, clusters, family, structure, spec.times
        )
    check_solution(problem, solution, design, copied_outcome(spec))
    edf, link = float(solution.estimate().edf.sum()), spec.link
    check_clusters(clusters.count, edf, cov_type)
    if cov_type != "jackknife":
        check_levels(spec, clusters.codes, frequencies(spec.sample))
    problem = replace(problem, objective=equations, penalties=penalties)
    centred, robust = _estimating_equations.with_meat(problem, solution, clusters, cov_type, n_jobs)
    meats = {"robust": robust, cov_type: centred.meat}
    covs = {name: uncentre @ centred.sandwich(meat) @ uncentre.T for name, meat in meats.items()}
    is_ratio = link.other is None and link.name != "identity"
    effect = ESTIMANDS[spec.estimand].effects.get(link.name, "Coefficient")
    if not spec.design.has_intercept:  # the levels are then baselines, not effects
        effect = "exp(coefficient)" if is_ratio else "Coefficient"
    squares = (spec.pseudo - link.mean(equations.linear(solution.params))[0]) ** 2
    variance = np.average(squares.mean(axis=0), weights=spec.sample.weights)
    fit = PseudoFit(
        **fit_fields(spec, solution),
        # Centring moves only the intercepts, so tests of terms keep the centred matrices.
        estimate=replace(centred, params=uncentre @ centred.params, arbitrary_scale=True),
        cov=covs[cov_type],
        cov_type=cov_type,
        nobs=spec.nobs,
        df_model=edf - 1,
        df_resid=spec.nobs - edf,
        effect_name=effect,
        is_ratio=is_ratio,
        covs=covs,
        criterion=criterion,
        cov_struct=structure,
        scale=float(variance * spec.nobs / max(spec.nobs - edf, 1)) or 1.0,
        facts=_facts(spec, cov_type, structure, solution.converged),
    )
    fit = with_allowance(fit, bias_aware)
    return replace(fit, allowance=fit.allowance and fit.allowance.mapped(uncentre))


def _start(spec: PseudoSpec, equations: Equations, level: Array) -> tuple[Array, Array]:
    """Centre the covariates in place; give a start, and the map back to the uncentred model."""
    with np.errstate(all="ignore"):
        intercepts = spec.link(level)
    outside = ~np.isfinite(intercepts)
    if spec.link.name != "identity":  # a constant column sits at the edge, up to rounding
        outside |= np.ptp(spec.pseudo, axis=1) < 1e-12 * np.abs(level).max()
    if outside.any() or not np.ptp(spec.pseudo, axis=1).any():
        raise ValueError(
            f"At time {spec.times[outside.argmax()]:g} the {ESTIMANDS[spec.estimand].words} "
            f"is {level[outside.argmax()]:.3g}, which leaves nothing for the "
            f"{spec.link.name} link to model. Choose a time between the first and the last "
            "event."
        )
    size, count = len(spec.design.names), len(spec.times)
    start, uncentre = np.zeros(size), np.eye(size)
    if spec.design.has_intercept:
        centre = np.r_[0, typical_row(equations.covariates)[1:]]
        np.subtract(equations.covariates, centre, out=equations.covariates)
        # A curve's design effect moves a little with the centre, so take one that ignores the order
        # of the rows. Under df="auto", saved models must refit to the df that they had.
        if not any(curve.penalty.auto for curve in spec.design.curves):
            share = np.broadcast_to(equations.weights, len(equations.covariates))
            rest = np.r_[0, (share / share.sum() @ equations.covariates)[1:]]
            np.subtract(equations.covariates, rest, out=equations.covariates)
            centre += rest
        start[:count] = intercepts - np.mean(equations.offset)
        uncentre[:count] -= equations.basis * centre[equations.layout.source]
    return start, uncentre


def _facts(spec: PseudoSpec, cov_type: str, structure: Any, converged: bool) -> dict[str, str]:
    sample = spec.sample
    sampled = sample.sampling_weights and sample.counts is None
    words = ESTIMANDS[spec.estimand].words + ("" if spec.cause is None else f", cause {spec.cause}")
    facts = {
        "Outcome": spec.response,
        "Estimand": words,
        "Times" + " (days)" * sample.in_days: ", ".join(f"{t:g}" for t in spec.times),
        "Subjects": count(len(sample.time)),
        "Given time": None if spec.given is None else f"{spec.given:g}",
        f"Events by {spec.times[-1]:g}": count(spec.events.sum()),
        "Sum of weights": None
        if sample.weights is None or sampled
        else count(frequencies(sample).sum()),
        "Weights": "sampling" if sampled and "weights" in spec.reader.roles else None,
        "Rows dropped (missing)": count(sample.missing),
        "Clusters": None if "groups" not in spec.reader.roles else count(spec.num_group),
        "Strata": None if sample.strata is None else count(len(sample.strata_levels)),
        "Censoring model": spec.censoring,
        "Link": spec.link.name,
        "Working covariance": type(structure).__name__,
        "Covariance": cov_type,
        "Converged": "yes" if converged else "NO",
    }
    return {name: value for name, value in facts.items() if value is not None}
