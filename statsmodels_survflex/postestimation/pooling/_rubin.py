"""Rubin's rules, for values and for tests.

Take m imputations' estimates, with the mean variance U and the variance B between them. Their mean
has the variance U + (1 + 1/m) B, on Barnard and Rubin's df. Where the intervals allow for smoothing
bias, the mean distance to each limit, in units of its multiplier, stands in for the root of U.

Li, Raghunathan and Rubin's test D1 divides a quadratic form in the mean by 1 + r, where r is the
mean ratio of (1 + 1/m) B to U. Here the form is Gray's, of which Wald's is the unpenalized case.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core._arrays import Array, divide_or_zero, whitener
from ...core.fitting._significance import Test, chisq_test, critical_value
from ...formula._messages import probability
from ...inference._intervals import Margins

_NEGLIGIBLE = 1e-13  # as a variance, in units of the metric
# A test's df are computed, so whole ones may be off by rounding. That must not choose a formula.
_DF_ROUNDING = 1e-6


@dataclass(frozen=True)
class PooledValues:
    margins: Margins
    df: Array
    fmi: Array  # the fraction of missing information
    pvalue: Array


class QuadraticForm(NamedTuple):
    """The matrices of a test of some contrasts, each a mean over the imputations."""

    metric: Array  # the statistic is the form in its inverse
    cov: Array  # of the contrasts under the null hypothesis
    # A statistic that has no scale of its own takes the ratio of these two covariances.
    model_cov: Array
    robust_cov: Array

    @classmethod
    def wald(cls, cov: Array) -> QuadraticForm:
        """Wald's form, for contrasts with this covariance."""
        return cls(cov, cov, cov, cov)


def total_covariance(estimates: Array, covs: Array) -> Array:
    """Rubin's covariance of the mean of (imputations, values), given each one's covariance."""
    m = len(estimates)
    deviations = estimates - estimates.mean(axis=0)
    return covs.mean(axis=0) + (1 + 1 / m) * deviations.T @ deviations / (m - 1)


@dataclass(frozen=True)
class RubinRules:
    complete_df: float  # what the data would have with no value missing
    fit_dof: float | None  # of the t distribution behind the single fits' intervals, if any

    def _observed_df(self, between_share: Array | float) -> Array | float:
        """What is left of the complete data's df, if this share of the variance is between."""
        df = self.complete_df
        return (df + 1) / (df + 3) * df * np.maximum(1 - between_share, 1e-12)

    @np.errstate(over="ignore", invalid="ignore")
    def pool(self, single: Margins, alpha: float) -> PooledValues:
        """Pool values whose arrays are (imputations, values), with limits at the same level."""
        m = len(single.value)
        mean = single.value.mean(axis=0)
        between = (1 + 1 / m) * single.value.var(axis=0, ddof=1)
        total = np.mean(single.se**2, axis=0) + between
        between_share = divide_or_zero(between, total)
        df = 1 / (between_share**2 / (m - 1) + 1 / self._observed_df(between_share))

        multiplier = critical_value(probability("alpha", alpha), self.fit_dof)

        def implied_se(distance: Array) -> Array:
            within = np.fmax(distance / multiplier, single.se) ** 2
            return np.sqrt(np.mean(within, axis=0) + between)

        se_below = implied_se(-single.below)
        se_above = implied_se(single.above)
        t_quantile = -special.stdtrit(df, alpha / 2)
        t_value = divide_or_zero(np.abs(mean), np.where(mean > 0, se_below, se_above))
        unknown = np.isnan(mean + total)
        return PooledValues(
            margins=Margins(mean, np.sqrt(total), -t_quantile * se_below, t_quantile * se_above),
            df=np.where(unknown, np.nan, df),
            fmi=np.where(unknown, np.nan, between_share + (1 - between_share) * 2 / (df + 3)),
            pvalue=np.where(unknown, np.nan, 2 * special.stdtr(df, -t_value)),
        )

    def test(self, effects: Array, form: QuadraticForm) -> Test:
        """Test that some contrasts, (imputations, contrasts), are all zero."""
        whiten = whitener(form.metric, tol=_NEGLIGIBLE)
        effects = effects @ whiten.T
        weights = np.linalg.eigvalsh(whiten @ form.cov @ whiten.T)  # of the null's chi-squares
        weights = weights[weights > _NEGLIGIBLE]
        if not len(weights):
            return Test(0.0, 0.0, 1.0)

        m = len(effects)
        r = (1 + 1 / m) * effects.var(axis=0, ddof=1).sum() / weights.sum()
        numerator_df = weights.sum() ** 2 / (weights @ weights)
        denominator_df = self._denominator_df(numerator_df, m, r)

        unit = np.trace(whiten @ form.model_cov @ whiten.T)
        unit /= np.trace(whiten @ form.robust_cov @ whiten.T)
        statistic = np.sum(effects.mean(axis=0) ** 2) / (1 + r) * unit
        weights = weights * unit
        # Take the point of a chi-square that has the F's tail, to keep that of unequal weights.
        f_tail = special.fdtrc(numerator_df, denominator_df, statistic / weights.sum())
        point = special.chdtri(numerator_df, max(f_tail, 1e-300)) / numerator_df * weights.sum()
        reference = chisq_test(point, weights)
        return Test(float(statistic), reference.df, reference.pvalue)

    def _denominator_df(self, k: float, m: int, r: float) -> float:
        """Li, Raghunathan and Rubin's df for k contrasts, joined to those of the observed data."""
        t = k * (m - 1)
        if t > 4 + _DF_ROUNDING and k > 1 + _DF_ROUNDING:
            inverse_df = r**2 / (4 * r**2 + (t - 4) * (r + 1 - 2 / t) ** 2)
        else:
            inverse_df = (r / (1 + r)) ** 2 / (t * (1 + 1 / k) / 2)
        return float(1 / (inverse_df + 1 / self._observed_df(r / (1 + r))))
