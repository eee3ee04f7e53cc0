"""From a Cox model to its fit: solve, choose the smoothness, and find the covariance."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.fitting._clusters import changed_meat, deletion, inflated
from ...core.fitting._solver import Solution
from ...estimation._corrections import check_clusters
from ...estimation._guards import copied_outcome
from ...estimation._solution import check_solution, first_solution, fit_fields
from ...inference._hypotheses import at_fixed_df
from ...results._summary_tables import count
from ._data import Groups
from ._fit import CoxFit
from ._smoothness import choose_smoothness
from ._spec import CoxSpec


def solved(
    spec: CoxSpec, groups: Groups | None, cov_type: str, start: Any, limits: tuple, choice: tuple
) -> CoxFit:
    """`limits` are the solver's; `choice` is the criterion, n_jobs and rng for automatic df."""
    problem = spec.problem(*limits)
    zero = np.zeros(len(problem.labels))
    solution = first_solution(problem, zero, problem.objective(zero), start)
    if problem.automatic and solution.converged:
        solution = choose_smoothness(
            cox_fit(spec, solution, cov_type, groups), problem, solution, *choice
        )
    check_solution(problem, solution, spec.design, copied_outcome(spec))
    return replace(cox_fit(spec, solution, cov_type, groups), criterion=choice[0])


def cox_fit(
    spec: CoxSpec, solution: Solution, cov_type: str = "bayes", groups: Groups | None = None
) -> CoxFit:
    """The fit with the model's own covariance, which `with_covariance` then makes robust."""
    sample, robust = spec.sample, cov_type not in ("bayes", "gray")
    estimate = solution.estimate(solution.at.information * sample.unit_weight)
    edf, bayes = float(estimate.edf.sum()), estimate.bread * sample.unit_weight
    return CoxFit(
        **fit_fields(spec, solution),
        estimate=estimate,
        cov=estimate.sandwich(estimate.meat) if cov_type == "gray" else bayes,
        cov_type=cov_type,
        nobs=spec.nobs,
        df_model=edf,
        df_resid=spec.nobs - edf,
        effect_name=spec.effect_name,
        bias_aware=True,
        llf=float(solution.at.value),
        events=float(spec.data.likelihood.step_weights.sum()),
        groups=groups,
        small_sample=False,
        criterion="reml",
        sampling_weights=sample.sampling_weights or (robust and sample.weight_type is None),
        facts={},
        robust_curves=robust,
    )


def with_covariance(fit: CoxFit, small_sample: bool = False, n_jobs: int | None = None) -> CoxFit:
    fit, estimate = replace(fit, small_sample=small_sample), fit.estimate
    if fit.robust:
        clusters = fit.clusters
        check_clusters(clusters.count, fit.df_model, fit.cov_type)
        if fit.cov_type == "jackknife":
            scores = fit.jackknife_scores(clusters, n_jobs)
            fit, estimate = (
                replace(fit, deletions=scores),
                replace(estimate, dof=clusters.count - 1),
            )
        else:
            fit.check_levels(clusters)
            scores = fit.scores(clusters, small_sample)
        estimate = replace(estimate, meat=scores.T @ scores)
        if fit.cov_type == "robust" and estimate.penalized.any():
            scores = fit.scores(clusters) if small_sample else scores
            chosen, (change,) = inflated(
                scores, clusters, at_fixed_df(fit, *fit.terms), fit.process.shares, [deletion]
            )
            meat = scores.T @ scores if small_sample else estimate.meat
            estimate = replace(estimate, null_meat=changed_meat(meat, scores[chosen], change))
        fit = replace(fit, estimate=estimate, cov=estimate.sandwich(estimate.meat))
    return replace(fit, facts=_facts(fit))


def _facts(fit: CoxFit) -> dict[str, str]:
    sample = fit.spec.sample
    out = {"Outcome": fit.spec.response, "Rows": count(fit.nobs), "Events": count(fit.events)}
    if sample.weights is not None:
        out |= {"Events": count(sample.status.sum()), "Weighted events": count(fit.events)}
        out["Weights"] = "sampling" if fit.sampling_weights else "frequency"
    out["Rows dropped (missing)"] = count(sample.missing)
    if sample.strata is not None:
        out["Strata"] = count(len(sample.strata_levels))
    if fit.groups is not None:
        out["Clusters"] = count(len(fit.groups.labels))
    if any(curve.penalty.auto for curve in fit.curves):
        out["df chosen by"] = fit.criterion.upper()
    if sample.in_days:
        out["Unit of time"] = "days"
    return out | {
        "Ties": fit.spec.ties.capitalize(),
        "Covariance": fit.cov_type + ", Fay-Graubard" * fit.small_sample,
        "Log partial likelihood": f"{fit.llf:.2f}",
        "Effective df": f"{fit.df_model:.2f}",
        "AIC": f"{fit.aic:.2f}",
        "Converged": "yes" if fit.converged else "NO",
    }
