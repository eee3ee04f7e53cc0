"""An allowance for smoothing bias, which joins the confidence intervals of two fits.

The notation is that of _estimate.py. The first interval is the fit's own, with the covariance
inverse(H) (meat + phi P) inverse(H), where phi is a curve's design effect. The second is that of
a rougher fit, one Newton step away, with its sandwich covariance. Each penalty of the rougher fit
is a quarter of the smaller of the fit's own and REML's choice.

On the quadratic approximation of the objective, multiplying a curve's penalty by k raises REML's
criterion by

    sum over its directions of [(1 - k) c^2 / (phi d) - log d + log k] / 2,   d = 1 - (1 - k) s,

where s are the eigenvalues of sqrt(P) inverse(H) sqrt(P) and c is sqrt(P) b along its eigenvectors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...storage._kinds import stored
from .._arrays import Array
from ._estimate import Estimate
from ._smoothing import Penalty

_CANDIDATE_FACTORS = 10.0 ** -np.arange(0, 9, 0.05)  # the values of k, from 1 down to about 1e-9
_NEGLIGIBLE_GAIN = 1e-6  # in log likelihood units
_SWEEPS = 2  # over the penalties, because the best factor for one depends on the others
_UNDERSMOOTHING = 4  # the rougher fit's penalties are divided by this


@stored("allowance", renamed={"wide": "widened_cov"})
@dataclass(frozen=True)
class BiasAllowance:
    """What the two confidence intervals need, beyond the fit itself."""

    widened_cov: Array  # the fit's own covariance, widened by the penalty
    shift: Array  # the rougher fit's coefficients less the fit's own
    bread: Array  # inverse(H) of the rougher fit
    cov: Array  # the sandwich covariance of the rougher fit

    def transformed(self, change: Array) -> "BiasAllowance":
        """Return the allowance for the transformed coefficients, `change` times b."""
        return BiasAllowance(
            widened_cov=change @ self.widened_cov @ change.T,
            shift=change @ self.shift,
            bread=change @ self.bread @ change.T,
            cov=change @ self.cov @ change.T,
        )


class RemlFactors(NamedTuple):
    """How far REML would relax each penalty."""

    factors: Array  # the multiplier of each penalty, at most 1
    gains: Array  # the rise in REML's criterion from each, given the other factors


def reml_factors(
    estimate: Estimate, penalties: Sequence[Penalty], dispersions: Sequence[float]
) -> RemlFactors:
    """Return the factor, at most 1, by which REML would multiply each penalty, and its gain."""
    factors = np.ones(len(penalties))
    gains = np.zeros(len(penalties))
    for _ in range(_SWEEPS):
        for j, penalty in enumerate(penalties):
            factors[j] = 1
            others_relaxed = estimate
            if factors.min() < 1:
                others_relaxed = _with_scaled_penalties(estimate, penalties, factors)
            candidate_gains = _reml_gains(others_relaxed, penalty.columns, dispersions[j])
            # Where the criterion is flat, take the factor that changes the penalty least.
            best = np.argmax(candidate_gains > candidate_gains.max() - _NEGLIGIBLE_GAIN)
            factors[j] = _CANDIDATE_FACTORS[best]
            gains[j] = candidate_gains[best]
        if np.all(factors[1:] == 1):
            break  # Every factor was chosen beside the final values of the others.
    return RemlFactors(factors, gains)


def _reml_gains(estimate: Estimate, columns: slice, dispersion: float) -> Array:
    """Return the rise in REML's criterion from each candidate factor on one curve's penalty.

    The letters are those of the formula at the top of this file.
    """
    diagonal = estimate.penalty.diagonal()
    penalized = columns.start + np.flatnonzero(diagonal[columns])
    root_penalty = np.sqrt(diagonal[penalized])
    shrinkage = estimate.bread[penalized][:, penalized] * root_penalty[:, None] * root_penalty
    s, eigenvectors = np.linalg.eigh(shrinkage)
    c = (root_penalty * estimate.params[penalized]) @ eigenvectors
    k = _CANDIDATE_FACTORS[:, None]
    d = 1 - (1 - k) * s.clip(0, 1)
    return ((1 - k) * c**2 / (dispersion * d) - np.log(d / k)).sum(axis=1) / 2


def bias_allowance(
    estimate: Estimate, penalties: Sequence[Penalty], dispersions: Sequence[float], factors: Array
) -> BiasAllowance:
    """Return the allowance for smoothing bias, given the `factors` from `reml_factors`."""
    dispersed_penalty = estimate.penalty * _per_coefficient(estimate, penalties, dispersions)
    rougher = _with_scaled_penalties(estimate, penalties, factors / _UNDERSMOOTHING)
    return BiasAllowance(
        widened_cov=estimate.sandwich(estimate.meat + dispersed_penalty),
        shift=rougher.params - estimate.params,
        bread=rougher.bread,
        cov=rougher.sandwich(estimate.meat),
    )


def _with_scaled_penalties(
    estimate: Estimate, penalties: Sequence[Penalty], factors: Array
) -> Estimate:
    """Return the estimate, one Newton step away, with each penalty multiplied by its factor."""
    return estimate.repenalized(estimate.penalty * _per_coefficient(estimate, penalties, factors))


def _per_coefficient(
    estimate: Estimate, penalties: Sequence[Penalty], factors: Sequence[float] | Array
) -> Array:
    """Repeat each penalty's factor over its columns, with 1 for all other coefficients."""
    multipliers = np.ones(len(estimate.params))
    for penalty, factor in zip(penalties, factors):
        multipliers[penalty.columns] = factor
    return multipliers
