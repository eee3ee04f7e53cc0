"""The linear algebra of comparing and pooling an effect across outcomes.

An effect is an array of contrasts, (outcomes, components, coefficients). Its components are the
columns of a plain term, points on a curve, or a curve's leading shapes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, covariance_root, inverse
from ...core.fitting._estimate import Estimate
from ...core.fitting._significance import Test, wald_test
from ...core.smoothers._bases import evaluation_points
from ...formula.design._terms import Curve
from ...inference._hypotheses import project_on_basis
from ...postestimation._term_effects import default_points

_RELATIVE_RIDGE = 1e-10  # lets outcomes that are perfectly correlated share their weight equally
_ABSOLUTE_RIDGE = 1e-250  # lets a contrast with no variance, as at a reference value, be inverted

# Curves are compared at this many points between neighbouring landmarks, and on an even grid.
_POINTS_PER_INTERVAL = 4
_N_EVEN_POINTS = 10
_NEGLIGIBLE_SHAPE = 1e-7  # a singular value, relative to the largest

# Wald's test judges the rank of a covariance against this multiple of the reference variances.
_WALD_REFERENCE_MULTIPLE = 1e2


class LeadingShapes(NamedTuple):
    """The outcomes' curves, summarised by a few shapes that they share."""

    effect: Array  # how much of each shape each curve has, (outcomes, shapes, coefficients)
    directions: Array  # the coefficients that draw the shapes, (coefficients, outcomes * shapes)


def leading_shapes(estimate: Estimate, curves: Sequence[Curve]) -> LeadingShapes:
    """Summarise curves that have knots of their own by as many shared shapes as they have df.

    The shapes are those in which the estimated curves vary most; the penalties have emptied the
    rest. The caller must free `directions` from the penalty, or unequal shrinkage would pass for a
    difference between outcomes.
    """
    points = _comparison_points(curves)
    n_params = len(estimate.params)
    # (outcomes, points, coefficients)
    values = np.array([curve.reported_contrasts(curve.basis(points), n_params) for curve in curves])
    if not curves[0].basis.has_constant:
        values -= values.mean(axis=1, keepdims=True)

    model_cov = estimate.sandwich(estimate.information)
    variation = np.hstack(list(values @ covariance_root(model_cov)))
    if not variation.size:
        raise ValueError("The curves carry no information, so they cannot be compared.")
    shapes, singular_values, _ = np.linalg.svd(variation, full_matrices=False)

    smallest_df = min(estimate.edf[curve.columns].sum() for curve in curves)
    rank = np.sum(singular_values > _NEGLIGIBLE_SHAPE * singular_values[0])
    n_shapes = min(max(round(smallest_df), 1), rank)
    shapes = shapes[:, :n_shapes]

    directions = [
        curve.fitted_contrasts(project_on_basis(curve, points, shapes).T, n_params)
        for curve in curves
    ]
    return LeadingShapes(effect=shapes.T @ values, directions=np.vstack(directions).T)


def _comparison_points(curves: Sequence[Curve]) -> Array:
    """Return points strictly inside the range that all the curves cover."""
    low, high = default_points(curves, shared=True)[[0, -1]]
    points = np.concatenate(
        [evaluation_points(curve.basis, _POINTS_PER_INTERVAL) for curve in curves]
    )
    is_inside = (points > low) & (points < high)
    even_grid = np.linspace(low, high, _N_EVEN_POINTS + 2)[1:-1]
    return np.union1d(points[is_inside], even_grid)


def _precision(contrast: Array, cov: Array) -> Array:
    """Return the inverse of a contrast's covariance, with a ridge in case that is singular."""
    contrast_cov = contrast @ cov @ contrast.T
    ridge = _RELATIVE_RIDGE * contrast_cov.diagonal() + _ABSOLUTE_RIDGE
    return inverse(contrast_cov + np.diag(ridge))


def minimum_variance_mean(effect: Array, cov: Array) -> Array:
    """Return the contrasts, (components, coefficients), of each component's mean over outcomes.

    With G the covariance of a component's estimates in the outcomes, the weights that give the
    least variance are proportional to inverse(G) 1.
    """
    by_component = effect.swapaxes(0, 1)
    weights = np.array([_precision(contrast, cov).sum(axis=1) for contrast in by_component])
    weights = weights / weights.sum(axis=1, keepdims=True)
    return np.einsum("cg,gcp->cp", weights, effect)


def trend_slopes(effect: Array, cov: Array, scores: Array) -> Array:
    """Return the contrasts, (components, coefficients), of each component's slope on `scores`.

    Each component has a line of its own over the outcomes, and the lines are fitted together by
    generalised least squares.
    """
    _, n_components, n_params = effect.shape
    contrasts = effect.reshape(-1, n_params)
    line = np.column_stack([np.ones(len(scores)), scores - scores.mean()])
    design = np.kron(line, np.eye(n_components))
    weighted_design = design.T @ _precision(contrasts, cov)
    intercepts_then_slopes = inverse(weighted_design @ design) @ weighted_design @ contrasts
    return intercepts_then_slopes[n_components:]


def robust_wald_test(estimate: Estimate, contrast: Array) -> Test:
    """Test by Wald's statistic that a contrast between outcomes is zero.

    A difference between identical outcomes has a variance that is only rounding error, and must
    add no df. The reference that shows this is the variance that independent outcomes would give,
    rescaled by the mean ratio of the robust variance to the model's.
    """
    sensitivity = contrast @ estimate.bread  # of the contrast to the score
    reference = _WALD_REFERENCE_MULTIPLE * np.einsum("ij,ij->i", sensitivity, contrast)
    reference *= np.trace(estimate.bread @ estimate.meat) / max(estimate.edf.sum(), 1)
    contrast_cov = sensitivity @ estimate.meat @ sensitivity.T
    return wald_test(contrast @ estimate.params, contrast_cov, reference, estimate.dof)
