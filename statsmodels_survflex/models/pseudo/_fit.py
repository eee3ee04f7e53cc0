"""The fit of a regression on pseudo-observations, as a frozen value."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod.cov_struct import CovStruct, Independence
from statsmodels.genmod.families import Gaussian

from ..._text import count
from ..._typing import (
    ConfType,
    CovType,
    Criterion,
    EstimandName,
    Level,
    Levels,
    WeightType,
)
from ...core._arrays import Array, blocks, scale_rows, typical_row
from ...core.fitting._estimating import Equations
from ...core.fitting._solver import Problem
from ...estimation import _estimating_equations
from ...estimation._corrections import check_clusters, require_clusters, with_allowance
from ...estimation._guards import check_levels, copied_outcome
from ...estimation._solution import SolverOptions, check_solution, fit_fields
from ...formula._messages import one_of
from ...formula.design._terms import Term
from ...formula.sample._sample import SampleInfo
from ...formula.tables._columns import finite_numbers
from ...formula.tables._table import Table
from ...inference._estimands import ESTIMANDS, Target
from ...inference._links import ComplementLink, Link
from ...inference._prediction_rows import DesignRows, RowArguments
from ...inference._protocol import FormulaTerms, QuantityChunks, SingleFit
from ...inference._quantity import Average, Quantity
from ...inference._scales import LinearPredictor, Scale
from ...storage._kinds import stored
from . import _correlation
from ._estimands import EFFECT_NAMES
from ._spec import PseudoSpec, pseudo_spec

# The estimand that is what each of these leaves of its total.
_COMPLEMENTS: dict[EstimandName, EstimandName] = {
    "survival": "failure",
    "failure": "survival",
    "rmst": "time_lost",
}
_CHUNK_CELLS = 2**23  # of the gradients that are held at once


@dataclass(frozen=True, kw_only=True)
class PseudoOptions:
    """The arguments of `fit`, once they are checked."""

    cov_type: CovType = "robust"
    criterion: Criterion = "reml"
    solver: SolverOptions = SolverOptions(maxiter=200)
    bias_aware: bool = True
    n_jobs: int | None = None


@stored("pseudo fit", renamed={"scale": "dispersion"})
@dataclass(frozen=True, kw_only=True)
class PseudoFit(SingleFit[DesignRows]):
    """A regression of the mean of one estimand, at a few chosen times."""

    spec: PseudoSpec
    covs: dict[CovType, Array]
    cov_struct: CovStruct  # the fitted working covariance
    dispersion: float  # the mean squared residual
    criterion: Criterion = "reml"

    row_roles: ClassVar[tuple[str, ...]] = ("offset",)
    fit_statistics: ClassVar[tuple[str, ...]] = ("Converged",)

    @property
    def estimands(self) -> tuple[EstimandName, ...]:
        modelled = self.spec.estimand
        return (modelled, _COMPLEMENTS[modelled]) if modelled in _COMPLEMENTS else (modelled,)

    @property
    def censored(self) -> Levels:
        return self.spec.censored

    @property
    def fitted_times(self) -> Array:
        return self.spec.times

    def target(self, estimand: str | None, cause: Level | None, start: float | None) -> Target:
        spec = self.spec
        if start not in (None, self.sample_info.start):
            raise ValueError("given changes the pseudo-observations. Pass it to from_formula.")
        name = one_of("estimand", estimand or spec.estimand, list(EFFECT_NAMES))
        if name not in self.estimands or cause not in (None, spec.cause):
            raise ValueError(
                f"The model is of {spec.estimand!r}, and gives no other estimand or cause than "
                "that and its complement. Fit it with the one wanted."
            )
        return Target(ESTIMANDS[name], spec.cause if name == "cuminc" else None, spec.given)

    def read_rows(self, table: Table, arguments: RowArguments) -> DesignRows:
        new = arguments.read(self.spec.reader, table, self.row_roles)
        return DesignRows.of(table.index, new, arguments.start)

    def _link(self, target: Target) -> Link:
        if target.estimand.name == self.spec.estimand:
            return self.spec.link
        return ComplementLink(self.spec.link, target.total)

    def scale(self, target: Target, conf_type: ConfType = "log-log") -> Scale:
        return LinearPredictor(self._link(target))

    def _linear_predictor(self, rows: DesignRows, times: Array) -> Array:
        layout = self.spec.design.layout
        eta = rows.covariates @ layout.effects(self.estimate.params, layout.basis(times))
        return eta if rows.offset is None else eta + rows.offset[:, None]

    def quantities(self, rows: DesignRows, target: Target) -> QuantityChunks:
        layout = self.spec.design.layout
        basis = layout.basis(target.times)  # (times, coefficients)
        eta = self._linear_predictor(rows, target.times)
        for subjects in blocks(rows.n_complete, basis.size, _CHUNK_CELLS):
            design = rows.covariates[subjects][:, None, layout.source] * basis
            yield subjects, Quantity(eta[subjects], design)

    def point_estimates(self, rows: DesignRows, target: Target) -> Array:
        return self._link(target).mean(self._linear_predictor(rows, target.times)).value

    def check_average(self, variable: str, target: Target) -> None:
        if target.estimand.name == "conditional_mean":
            raise ValueError("A conditional mean cannot be averaged over a population. Fit 'rmst'.")
        reader = self.spec.reader
        in_offset = any(variable in offset.names for offset in reader.roles.get("offset", []))
        moves_mean = in_offset or variable in reader.design.variables
        if variable in reader.variables and not moves_mean:
            raise ValueError(
                f"{variable} is only in strata, so the means ignore it. Make it a term."
            )

    def population_table(self, table: Table) -> Table:
        """For a mean count, a subject counts once, however many rows it has."""
        if self.spec.estimand != "mean_count":
            return table
        (subject,) = self.spec.reader.roles["subject"][0].names
        if subject not in table:
            return table
        return table.keep(~table.raw_column(subject).duplicated().to_numpy())

    def averages(
        self, scenarios: Sequence[DesignRows], shares: Array, target: Target
    ) -> Iterator[list[Average]]:
        """A fast path that forms no row's gradient."""
        layout = self.spec.design.layout
        averages = []
        for rows in scenarios:
            mean, slope = self._link(target).mean(self._linear_predictor(rows, target.times))
            gradient = layout.expand(scale_rows(shares, slope).T @ rows.covariates, target.times)
            averages.append(Average(value=shares @ mean, gradient=gradient, at_nodes=mean))
        yield averages

    @property
    def events_by_row(self) -> Array:
        return self.spec.events

    def refit(self, table: Table) -> PseudoFit:
        """The pseudo-observations are new too, since each rests on all the rows."""
        spec = self.spec
        table = replace(table, rows_with_incomplete=None)
        censoring = None
        if spec.censoring_model is not None:
            censoring = spec.censoring_model.on_new_table(table)
        elif spec.censoring is not None:
            raise ValueError("This fit was saved without its model of censoring. Fit it again.")
        spec = pseudo_spec(
            formula=spec.rows.formula.on_new_table(table),
            censoring=censoring,
            estimand=spec.estimand,
            times=spec.times,
            link=spec.link.custom or spec.link.name,
            cause=1 if spec.cause is None else spec.cause,
            censored=spec.censored,
            cov_struct=spec.cov_struct,
            missing="drop",
            given=spec.given,
        )
        return pseudo_fit(spec, PseudoOptions(criterion=self.criterion, bias_aware=False))

    def refit_terms(self, terms: FormulaTerms, chosen: Array) -> PseudoFit:
        """The rows keep the pseudo-observations that they have in the whole sample."""
        spec = self.spec.with_terms(terms, chosen, self.spec.times)
        pseudo = self.spec.pseudo[:, chosen]
        n_clusters = spec.sample.independent_units.count
        spec = replace(spec, pseudo=pseudo, nobs=pseudo.size, num_group=n_clusters)
        options = PseudoOptions(
            cov_type=self.cov_type, criterion=self.criterion, bias_aware=bool(self.bias_aware)
        )
        return pseudo_fit(spec, options)

    def rug(self, term: Term) -> Array | None:
        return None if term.over_time else super().rug(term)


def pseudo_fit(spec: PseudoSpec, options: PseudoOptions) -> PseudoFit:
    """Solve the estimating equations, and find their covariance."""
    equations, clusters, design = spec.equations(), spec.sample.independent_units, spec.design
    criterion, n_jobs, bias_aware = options.criterion, options.n_jobs, options.bias_aware
    cov_type, start_params, solver = options.cov_type, options.solver.start_params, options.solver
    require_clusters(clusters.count)
    level = np.average(spec.pseudo, axis=1, weights=spec.sample.weights)
    size = float(np.sum((spec.pseudo - level[:, None]) ** 2 * equations.weights))
    start, uncentre = _start(spec, equations, level)
    if start_params is not None and np.shape(start_params) == start.shape:
        start_params = np.linalg.solve(uncentre, finite_numbers(start_params, "start_params"))
    penalties = tuple(curve.penalty for curve in design.curves)
    problem = Problem(
        equations,
        penalties,
        design.term_labels,
        size,
        size / spec.nobs,
        solver.maxiter,
        solver.tol,
        solver.report,
    )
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
        check_levels(spec, clusters.codes, spec.sample.frequencies)
    problem = replace(problem, objective=equations, penalties=penalties)
    centred, robust = _estimating_equations.with_meat(problem, solution, clusters, cov_type, n_jobs)
    meats = {"robust": robust, cov_type: centred.meat}
    covs = {name: uncentre @ centred.sandwich(meat) @ uncentre.T for name, meat in meats.items()}
    is_ratio = link.custom is None and link.name != "identity"
    effect = EFFECT_NAMES[spec.estimand].get(link.name, "Coefficient")
    if not spec.design.has_intercept:  # the levels are then baselines, not effects
        effect = "exp(coefficient)" if is_ratio else "Coefficient"
    squares = (spec.pseudo - link.mean(equations.linear(solution.params))[0]) ** 2
    variance = np.average(squares.mean(axis=0), weights=spec.sample.weights)
    fit = PseudoFit(
        **fit_fields(spec, solution),
        spec=spec,
        sample_info=_sample_info(spec),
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
        dispersion=float(variance * spec.nobs / max(spec.nobs - edf, 1)) or 1.0,
        facts=_facts(spec, cov_type, structure, solution.converged),
    )
    fit = with_allowance(fit, bias_aware)
    return replace(fit, allowance=fit.allowance and fit.allowance.transformed(uncentre))


def _start(spec: PseudoSpec, equations: Equations, level: Array) -> tuple[Array, Array]:
    """Centre the covariates in place; give a start, and the map back to the uncentred model."""
    with np.errstate(all="ignore"):
        intercepts = spec.link(level)
    outside = ~np.isfinite(intercepts)
    if spec.link.name != "identity":  # a constant column sits at the edge, up to rounding
        outside |= np.ptp(spec.pseudo, axis=1) < 1e-12 * np.abs(level).max()
    if outside.any() or not np.ptp(spec.pseudo, axis=1).any():
        raise ValueError(
            f"At time {spec.times[outside.argmax()]:g} the {ESTIMANDS[spec.estimand].description} "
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


def _sample_info(spec: PseudoSpec) -> SampleInfo:
    """The weights meant are the user's, whatever delayed entry has made of them."""
    sample = spec.sample
    weighted = "weights" in spec.reader.roles
    sampled = weighted and sample.sampling_weights and sample.counts is None
    weight_kind: WeightType = "sampling" if sampled else "frequency"
    return replace(
        SampleInfo.of(sample),
        n_events=float(spec.events.sum()),
        weighted=weighted,
        weight_kind=weight_kind,
        new_weight_type=weight_kind,
    )


def _facts(spec: PseudoSpec, cov_type: str, structure: Any, converged: bool) -> dict[str, str]:
    sample = spec.sample
    sampled = sample.sampling_weights and sample.counts is None
    words = ESTIMANDS[spec.estimand].description + (
        "" if spec.cause is None else f", cause {spec.cause}"
    )
    facts = {
        "Outcome": spec.response,
        "Estimand": words,
        "Times" + " (days)" * sample.in_days: ", ".join(f"{t:g}" for t in spec.times),
        "Subjects": count(len(sample.time)),
        "Given time": None if spec.given is None else f"{spec.given:g}",
        f"Events by {spec.times[-1]:g}": count(spec.events.sum()),
        "Sum of weights": None
        if sample.weights is None or sampled
        else count(sample.frequencies.sum()),
        "Weights": "sampling" if sampled and "weights" in spec.reader.roles else None,
        "Rows dropped (missing)": count(sample.n_incomplete),
        "Clusters": None if "groups" not in spec.reader.roles else count(spec.num_group),
        "Strata": None if sample.strata is None else count(len(sample.strata_levels)),
        "Censoring model": spec.censoring,
        "Link": spec.link.name,
        "Working covariance": type(structure).__name__,
        "Covariance": cov_type,
        "Converged": "yes" if converged else "NO",
    }
    return {name: value for name, value in facts.items() if value is not None}
