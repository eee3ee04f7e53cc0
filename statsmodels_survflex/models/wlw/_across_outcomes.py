"""Comparing and pooling an effect across outcomes.

An effect is an array of contrasts, (outcomes, components, coefficients). Its components are the
columns of a plain term, points on a curve, or a curve's leading shapes.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...core._arrays import Array, covariance_root, inverse, whitener
from ...core.fitting._estimate import Estimate
from ...core.fitting._significance import Test, wald_test
from ...core.smoothers._bases import evaluation_points
from ...formula.design._terms import Curve
from ...inference._hypotheses import nearest
from ...postestimation._term_effects import default_points

_RIDGE = 1e-10  # lets outcomes that are perfectly correlated share their weight equally
_DRAWS = 100_000


def leading_shapes(estimate: Estimate, curves: Sequence[Curve]) -> tuple[Array, Array]:
    """Curves with knots of their own, summarised by as many shared shapes as they have df.

    The remaining directions are those that the penalties have emptied. Also returns the
    coefficients of the shapes: they must escape the penalty, or unequal shrinkage would pass
    for a difference between outcomes.
    """
    low, high = default_points(curves, shared=True)[[0, -1]]
    points = np.concatenate([evaluation_points(curve.basis, 4) for curve in curves])
    points = np.union1d(points[(points > low) & (points < high)], np.linspace(low, high, 12)[1:-1])
    size = len(estimate.params)
    values = np.array([curve.reported_contrasts(curve.basis(points), size) for curve in curves])
    if not curves[0].basis.has_constant:
        values -= values.mean(axis=1, keepdims=True)
    count = max(round(min(estimate.edf[curve.columns].sum() for curve in curves)), 1)
    spread = np.hstack(list(values @ covariance_root(estimate.sandwich(estimate.information))))
    if not spread.size:
        raise ValueError("The curves carry no information, so they cannot be compared.")
    shapes, sizes, _ = np.linalg.svd(spread, full_matrices=False)
    shapes = shapes[:, : min(count, np.sum(sizes > 1e-7 * sizes[0]))]
    spared = [curve.fitted_contrasts(nearest(curve, points, shapes).T, size) for curve in curves]
    return shapes.T @ values, np.vstack(spared).T


def _precision(contrast: Array, cov: Array) -> Array:
    own = contrast @ cov @ contrast.T
    return inverse(own + np.diag(_RIDGE * own.diagonal() + 1e-250))


def pooled(effect: Array, cov: Array) -> Array:
    """Each component's mean over outcomes, with the weights that give it the least variance."""
    weights = np.array([_precision(own, cov).sum(axis=1) for own in effect.swapaxes(0, 1)])
    return np.einsum("cg,gcp->cp", weights / weights.sum(axis=1, keepdims=True), effect)


def slope(effect: Array, cov: Array, scores: Array) -> Array:
    """The generalised least squares slope of each component on the outcomes' scores."""
    components, flat = effect.shape[1], effect.reshape(-1, effect.shape[2])
    design = np.kron(
        np.column_stack([np.ones(len(scores)), scores - scores.mean()]), np.eye(components)
    )
    weighted = design.T @ _precision(flat, cov)
    return (inverse(weighted @ design) @ weighted @ flat)[components:]


def contrast_test(estimate: Estimate, contrast: Array, penalized: bool) -> Test:
    if penalized:
        return estimate.gray_test(contrast)
    # Beside the variance for independent outcomes, that between identical ones is nothing.
    reference = 1e2 * np.einsum("ij,ij->i", contrast @ estimate.bread, contrast)
    pull = contrast @ estimate.bread
    reference *= np.trace(estimate.bread @ estimate.meat) / max(estimate.edf.sum(), 1)
    return wald_test(
        contrast @ estimate.params, pull @ estimate.meat @ pull.T, reference, estimate.dof
    )


def step_down(
    effect: Array, cov: Array, pvalues: Array, one_sided: bool, rng: np.random.Generator
) -> Array:
    """Wei and Stram's adjusted p-values, with the dependence of the outcomes' effects."""
    standard = [whitener(own @ cov @ own.T) @ own for own in effect]
    if any(len(own) < effect.shape[1] for own in standard):
        raise ValueError("An outcome's covariance is singular; there are too few subjects.")
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    for step, outcome in enumerate(order):
        rest = np.vstack([standard[k] for k in order[step:]])
        adjusted[outcome] = _any_beyond(
            rest @ cov @ rest.T, effect.shape[1], pvalues[outcome], one_sided, rng
        )
    adjusted[order] = np.maximum.accumulate(adjusted[order]).clip(max=1)
    return adjusted


def _any_beyond(corr: Array, df: int, p: float, one_sided: bool, rng: np.random.Generator) -> float:
    """The chance that any outcome lands in its tail of probability p.

    Force each outcome into its tail in turn, and average 1 / (number of outcomes in theirs).
    Unlike plain simulation, this keeps its relative accuracy however small p is.
    """
    outcomes, spread = len(corr) // df, covariance_root(corr)
    if outcomes == 1 or not 1e-290 < p < 1:
        return p * outcomes
    draws, total = _DRAWS // outcomes, 0.0
    tail = p * np.r_[1, (np.arange(draws) + 0.5) / draws]
    radii = -special.ndtri(tail) if one_sided else np.sqrt(special.chdtri(df, tail))
    for own in np.split(np.arange(len(corr)), outcomes):
        z = rng.standard_normal((draws, spread.shape[1])) @ spread.T
        direction = (
            1.0 if one_sided else z[:, own] / np.linalg.norm(z[:, own], axis=1, keepdims=True)
        )
        z += (radii[1:, None] * direction - z[:, own]) @ corr[own]
        reach = z if one_sided else np.linalg.norm(z.reshape(draws, outcomes, df), axis=2)
        total += np.mean(1 / np.maximum(np.sum(reach >= radii[0], axis=1), 1))
    return p * total
