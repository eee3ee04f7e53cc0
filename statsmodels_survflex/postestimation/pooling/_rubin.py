"""Rubin's rules, for values and for tests.

Of m imputations' estimates with the mean variance U and the variance B between them, the mean has
the variance U + (1 + 1/m) B, on Barnard and Rubin's df. Where the limits allow for smoothing bias,
the mean distance to each, in units of its multiplier, stands in for the root of U.

Li, Raghunathan and Rubin's D1 divides a quadratic form in the mean by 1 + r, where r is the mean
ratio of (1 + 1/m) B to U. Here the form is Gray's, of which Wald's is the unpenalized case.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core._arrays import Array, divided, whitener
from ...core.fitting._estimate import Test, chisq_test
from ...inference._intervals import Limits


@dataclass(frozen=True)
class PooledValues:
    limits: Limits
    df: Array
    fmi: Array  # the fraction of missing information
    pvalue: Array


def _observed_df(complete: float, share: Array | float) -> Array | float:
    """What is left of the complete data's df, if this `share` of the variance is between."""
    return (complete + 1) / (complete + 3) * complete * np.maximum(1 - share, 1e-12)


@np.errstate(over="ignore", invalid="ignore")
def pooled_values(each: Limits, multiplier: float, complete: float, alpha: float) -> PooledValues:
    """The arrays of `each` are (imputations, values), with limits `multiplier` errors away."""
    m, mean = len(each.estimate), each.estimate.mean(axis=0)
    between = (1 + 1 / m) * each.estimate.var(axis=0, ddof=1)
    total = np.mean(each.se**2, axis=0) + between
    share = divided(between, total)
    df = 1 / (share**2 / (m - 1) + 1 / _observed_df(complete, share))
    below, above = (
        np.sqrt(np.mean(np.fmax(side / multiplier, each.se) ** 2, axis=0) + between)
        for side in (-each.below, each.above)
    )
    t, z = -special.stdtrit(df, alpha / 2), divided(np.abs(mean), np.where(mean > 0, below, above))
    found = Limits(mean, np.sqrt(total), -t * below, t * above)
    rest = df, share + (1 - share) * 2 / (df + 3), 2 * special.stdtr(df, -z)
    return PooledValues(found, *(np.where(np.isnan(mean + total), np.nan, own) for own in rest))


def pooled_test(
    effects: Array, metric: Array, cov: Array, complete: float, scales: list[Array]
) -> Test:
    """`effects` are (imputations, contrasts); the matrices are means over the imputations.

    `scales`, if the statistic has none of its own, are the model's covariance and the sandwich.
    """
    white = whitener(metric, tol=1e-13)
    m, effects, weights = len(effects), effects @ white.T, np.linalg.eigvalsh(white @ cov @ white.T)
    weights = weights[weights > 1e-13]
    if not len(weights):
        return Test(0.0, 0.0, 1.0)
    r = (1 + 1 / m) * effects.var(axis=0, ddof=1).sum() / weights.sum()
    k = weights.sum() ** 2 / (weights @ weights)
    t, inverse = k * (m - 1), (r / (1 + r)) ** 2
    if t > 4 and k > 1 + 1e-9:
        inverse = r**2 / (4 * r**2 + (t - 4) * (r + 1 - 2 / t) ** 2)
    else:
        inverse /= t * (1 + 1 / k) / 2
    df = 1 / (inverse + 1 / _observed_df(complete, r / (1 + r)))
    model, meat = (np.trace(white @ own @ white.T) for own in scales or (metric, metric))
    statistic, weights = (
        np.sum(effects.mean(axis=0) ** 2) / (1 + r) * model / meat,
        weights * model / meat,
    )
    # The point of a chi-square with the F's tail keeps the far tail of unequal weights.
    tail = special.fdtrc(k, df, statistic / weights.sum())
    point = special.chdtri(k, max(tail, 1e-300)) / k * weights.sum()
    return Test(float(statistic), *chisq_test(point, weights)[1:])
