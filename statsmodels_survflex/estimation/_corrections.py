"""What keeps a fit's limits and tests at their level, and the warnings where nothing can."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._parallel import parallel_map
from .._typing import CovType
from ..core._arrays import Array, scale_rows
from ..core.fitting._bias import bias_allowance, reml_factors
from ..core.fitting._clusters import Clusters
from ..core.fitting._estimate import Estimate
from ..core.fitting._selection import design_effect
from ..core.fitting._solver import Problem, check_identified, solve
from ..formula._messages import listing, warn
from ..formula.design._terms import Term
from ..inference._fit import Fit
from ..inference._spec import Spec

F = TypeVar("F", bound=Fit)
FEW_CLUSTERS = 30
_MOST_GAIN = 5  # of REML's criterion, in log likelihood units; a straight line never gave as much
_MOST_SKEW = 2  # that of an exponential distribution


def jackknife_scores(
    problem: Problem, estimate: Estimate, clusters: Clusters, reweighted: Callable, n_jobs: Any
) -> Array:
    """Scores whose sandwich is the jackknife's covariance: H times each deletion's deviation.

    `problem` holds its lambdas, and `reweighted(weights)` is its objective under other weights.
    """
    if len(clusters.labels) > 2000:
        warn(
            f"cov_type='jackknife' refits the model {len(clusters.labels):,} times. With so many "
            "clusters, 'robust' is as good and far faster."
        )

    def without(k: int) -> Array:
        cause = "a coefficient runs to infinity, or the fit does not converge. Merge sparse levels."
        try:
            own = replace(problem, objective=reweighted(clusters.without(k)), report=None)
            at = own.objective(estimate.params)
            check_identified(at, own.penalties, own.labels)
            refit = solve(own, estimate.params, at)
            variances = refit.estimate().bread.diagonal()
            if refit.converged and np.all(variances <= 1e8 * estimate.bread.diagonal()):
                return refit.params
        except ValueError as error:
            cause = str(error)[0].lower() + str(error)[1:]
        raise ValueError(
            "cov_type='jackknife' must fit the model without each cluster, but without "
            f"{listing([clusters.labels[k]])} {cause}"
        )

    refits, count = (
        np.array(parallel_map(without, range(len(clusters.labels)), n_jobs)),
        clusters.count,
    )
    deviations = clusters.repeats @ refits / count - refits
    deviations = scale_rows(np.sqrt(clusters.repeats * (count - 1) / count), deviations)
    return deviations @ (estimate.information + estimate.penalty)


def require_clusters(count: int) -> None:
    if count < 2:
        raise ValueError("groups has one value; a robust covariance needs many clusters.")


def check_clusters(count: int, edf: float, cov_type: CovType) -> None:
    require_clusters(count)
    faults = []
    if count <= edf + 1e-3:
        faults.append(f"no test can have all of the model's {edf:.3g} degrees of freedom")
    if count < FEW_CLUSTERS and cov_type != "jackknife":
        faults.append("the sandwich's errors are too small: fit with cov_type='jackknife'")
    elif faults and cov_type != "jackknife":
        faults.append("the errors are far too small: use strata, or a smaller model")
    if faults:
        warn(f"With only {count} clusters (groups, or subjects), {', and '.join(faults)}.")


def with_allowance(fit: F, bias_aware: Any, check: bool = True) -> F:
    """The fit with its allowance for smoothing bias; `check` warns of curves with too few df."""
    if not isinstance(bias_aware, bool | np.bool_):
        raise ValueError(f"bias_aware must be True or False; got {bias_aware!r}.")
    estimate = fit.estimate
    curves = [(t, c) for t in fit.terms for c in t.curves if estimate.penalized[c.columns].any()]
    fit, penalties = replace(fit, bias_aware=bool(bias_aware)), [c.penalty for _, c in curves]
    if not curves or not np.isfinite(estimate.meat).all():
        return fit
    with np.errstate(all="ignore"):
        effects = [design_effect(estimate, [penalty]) for penalty in penalties]
    dispersions = [effect if 1e-200 < effect < np.inf else 1.0 for effect in effects]
    factors, gains = reml_factors(estimate, penalties, dispersions)
    stiff = [pair for pair, gain in zip(curves, gains) if gain > _MOST_GAIN and check]
    stiff = [(term, curve) for term, curve in stiff if not curve.penalty.auto and fit.converged]
    notes = tuple(_too_stiff(term, curve.key) for term, curve in stiff)
    for note in notes:
        warn(note)
    found = bias_allowance(estimate, penalties, dispersions, factors) if bias_aware else None
    return replace(fit, allowance=found, notes=fit.notes + notes)


def _too_stiff(term: Term, name: str) -> str:
    other = "transform=np.log" if term.over_time else f"the log of {term.argument} if it is skewed"
    return (
        f"{name} has too few df for the shape in these data. Its curve is biased, and that bias "
        f'can leak into the estimates and tests of other terms. Use df="auto", or {other}.'
    )


def skew_notes(spec: Spec) -> tuple[str, ...]:
    """A few extreme values can carry a curve, and its tests then reject too often."""
    notes, weights = [], spec.sample.weights
    for term in (term for term in spec.design.terms if term.curves):
        codings = spec.design.codings.items()
        x = next(spec.rows.values[k] for k, c in codings if c.expression.text == term.argument)
        if x.ndim == 2 and np.ptp(x) and np.any((x > x.min()) & (x < x.max())):
            x = (x[:, 0] - np.average(x[:, 0], weights=weights)) / np.ptp(x)
            square = x * x
            skew = (
                np.average(square * x, weights=weights) / np.average(square, None, weights) ** 1.5
            )
            if abs(skew) > _MOST_SKEW:
                notes.append(
                    f"{term.argument} is skewed, so a few extreme values carry its curve and its "
                    "tests may reject too often. Try its log, or another transform."
                )
    return tuple(dict.fromkeys(notes))
