"""P-values and critical values for estimates that are approximately normal.

Throughout, `dof` is the degrees of freedom on which a covariance was estimated, and calls for t and
F distributions. None means that the covariance is taken as known, and calls for normal and
chi-square distributions.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array, covariance_root, whitener
from ._chisq import weighted_chisq_sf

_BAND_DRAWS = 20000


class Test(NamedTuple):
    """The outcome of a test. For a weighted sum of chi-squares, `df` is the sum of the weights."""

    statistic: float
    df: float
    pvalue: float


class HotellingScaling(NamedTuple):
    """A Wald statistic over its df, times `factor`, is F with `denominator_df`."""

    factor: float
    denominator_df: float


def chisq_test(statistic: float, weights: Array, dof: float | None = None) -> Test:
    """Refer a statistic to a weighted sum of chi-square(1) variables.

    If the weights come from a covariance on `dof` degrees of freedom, their total is noisy too.
    The ratio of the statistic to that total is then referred to an F distribution.
    """
    total_weight = float(weights.sum())
    if dof is None or not len(weights):
        return Test(statistic, total_weight, weighted_chisq_sf(statistic, weights))
    satterthwaite_df = total_weight**2 / (weights @ weights)
    pvalue = special.fdtrc(satterthwaite_df, satterthwaite_df * dof, statistic / total_weight)
    return Test(statistic, total_weight, float(pvalue))


def hotelling_scaling(df: int, dof: float) -> HotellingScaling:
    """Return the scaling that turns a Wald statistic on `df` into an F, as for Hotelling's T^2."""
    denominator_df = max(dof - df + 1, 1)
    return HotellingScaling(denominator_df / dof, denominator_df)


def wald_test(
    effect: Array, cov: Array, reference: Array | None = None, dof: float | None = None
) -> Test:
    """Test that an effect is zero by effect' inverse(cov) effect, on the rank of `cov`.

    Directions whose variance is negligible beside the `reference` variances are left out.
    """
    white_effect = whitener(cov, reference) @ effect
    statistic = float(white_effect @ white_effect)
    df = len(white_effect)
    if dof is None or df == 0:
        return chisq_test(statistic, np.ones(df))
    scaling = hotelling_scaling(df, dof)
    pvalue = special.fdtrc(df, scaling.denominator_df, scaling.factor * statistic / df)
    return Test(statistic, float(df), float(pvalue))


def two_sided_pvalue(z: Array, dof: float | None) -> Array:
    """Return the two-sided p-values of estimates divided by their standard errors."""
    if dof is None:
        return 2 * special.ndtr(-np.abs(z))
    return 2 * special.stdtr(dof, -np.abs(z))


def critical_value(alpha: float, dof: float | None) -> float:
    """Return the half-width, in standard errors, of a 1 - alpha confidence interval."""
    if dof is None:
        return float(-special.ndtri(alpha / 2))
    return float(-special.stdtrit(dof, alpha / 2))


def draw_variance_ratios(rng: np.random.Generator, dof: float | None, draws: int) -> Array:
    """Draw the ratio of an estimated variance to the true one."""
    if dof is None:
        return np.ones(draws)
    return rng.chisquare(dof, draws) / dof


def band_multiplier(
    contrast: Array, cov: Array, alpha: float, dof: float | None, rng: np.random.Generator
) -> float:
    """Return the half-width, in standard errors, of a simultaneous confidence band.

    Each row of `contrast` gives one point of a curve. The half-width is the simulated 1 - alpha
    quantile of the largest standardised error along it, and never less than the pointwise one.
    """
    loadings = contrast @ covariance_root(cov)
    se = np.linalg.norm(loadings, axis=1)
    loadings = loadings[se > 0] / se[se > 0, None]
    shape = (_BAND_DRAWS, loadings.shape[1])
    largest_errors = np.abs(rng.standard_normal(shape) @ loadings.T).max(axis=1, initial=0)
    largest_errors /= np.sqrt(draw_variance_ratios(rng, dof, _BAND_DRAWS))
    simulated = float(np.quantile(largest_errors, 1 - alpha))
    return max(simulated, critical_value(alpha, dof))
