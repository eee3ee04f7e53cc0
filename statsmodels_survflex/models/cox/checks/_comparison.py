"""The likelihood ratio test of nested fits."""

from dataclasses import replace

import numpy as np

from ....core._arrays import Array, covariance_root, whitener
from ....core.fitting._estimate import Estimate
from ....core.fitting._significance import chisq_test
from ....inference._hypotheses import HypothesisTest
from .._fit import CoxFit


def compare_lr_test(first: CoxFit, second: CoxFit) -> HypothesisTest:
    """Twice the gain is z'(G_full - G_small)z in the score z, which gives its weights."""
    small, full = sorted([second, first], key=lambda fit: fit.df_model)
    if any(curve.penalty.auto for fit in (small, full) for curve in fit.curves):
        raise ValueError(
            "A df chosen from the data would bias this test. Fix df, or use term_tests()."
        )
    embedding = _embedding(full, small, _matching_rows(full, small))
    estimate = full.estimate
    restricted = replace(small.estimate, information=embedding.T @ estimate.information @ embedding)
    spread = covariance_root(estimate.meat_for(np.eye(len(estimate.params))))
    difference = _gain(estimate) - embedding @ _gain(restricted) @ embedding.T
    weights = np.linalg.eigvalsh(spread.T @ difference @ spread)
    if full.df_model - small.df_model < 1e-3 or weights.max() <= 0:
        raise ValueError("The two fits have the same degrees of freedom. Compare their aic.")
    weights = weights[weights > 1e-9 * weights.max()]
    statistic = max(2 * (full.llf - small.llf), 0.0)
    null = f"the smaller model ({small.df_model:.3g} df against {full.df_model:.3g}) is enough"
    return HypothesisTest(null, *chisq_test(statistic, weights, estimate.dof))


def _gain(estimate: Estimate) -> Array:
    """G, where z'Gz is twice the rise in the unpenalized likelihood from the truth to the fit."""
    return 2 * estimate.bread - estimate.sandwich(estimate.information)


def _matching_rows(full: CoxFit, small: CoxFit) -> Array:
    """Where each row of `full` stands in `small`."""
    one, other = full.spec.sample, small.spec.sample
    order, same = np.arange(len(one.time)), len(one.time) == len(other.time)
    if same and one.table.index.is_unique and other.table.index.is_unique:
        position = other.table.index.get_indexer(one.table.index)
        order = position if (position >= 0).all() else order
    for name in ("time", "status", "entry", "strata", "weights", "offset"):
        left, right = getattr(one, name), getattr(other, name)
        if (
            not same
            or (left is None) != (right is None)
            or (left is not None and not np.allclose(left, right[order], 1e-10, 0))
        ):
            cause = f"their {name} differs" if same else f"{full.nobs} and {small.nobs} of them"
            raise ValueError(
                f"The fits are on different rows: {cause}. Drop incomplete rows first, and change "
                "only the terms."
            )
    if full.spec.ties != small.spec.ties:
        raise ValueError("The fits differ in ties. Use the same rule for both.")
    return order


def _embedding(full: CoxFit, small: CoxFit, order: Array) -> Array:
    """The matrix that takes the smaller model's coefficients to the larger one's."""
    # Pair each row with some event times; a function of time alone is no part of the model.
    rng, like = np.random.default_rng(0), full.spec.data.likelihood
    rows = np.resize(np.arange(len(order)), max(len(order), 4000))
    times, partner = rng.choice(like.event_times.times, len(rows)), rng.permutation(rows)
    designs = []
    for fit, position in ((full, np.arange(len(order))), (small, order)):
        covariates = fit.spec.design.covariates(fit.spec.rows.values, position)
        design = fit.spec.design.layout.expand(covariates[rows] - covariates[partner], times)
        designs.append(design * fit.estimate.active)
    white = whitener(designs[0].T @ designs[0], tol=1e-14)
    embedding = np.zeros((designs[0].shape[1], designs[1].shape[1]))
    for _ in range(2):  # the second pass restores the digits that the normal equations lose
        embedding += white.T @ (white @ (designs[0].T @ (designs[1] - designs[0] @ embedding)))
    if np.any(
        np.linalg.norm(designs[1] - designs[0] @ embedding, axis=0)
        > 1e-6 * np.linalg.norm(designs[1], axis=0)
    ):
        raise ValueError(
            "The fits are not nested: the larger must hold every term of the smaller, with the "
            "same knots. Compare their aic."
        )
    return embedding
