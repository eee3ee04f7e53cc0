"""An allowance for the bias of smoothing: two views of the coefficients, whose limits are joined.

The first is the fit's own, with the covariance inverse(H) (meat + phi P) inverse(H), where phi is
a curve's design effect. The second is a rougher fit, one Newton step away, with its sandwich. Each
of its penalties is a quarter of the smaller of the fit's own and REML's choice.

On the quadratic approximation of l, multiplying a curve's penalty by k raises REML's criterion by

    sum over its directions of [(1 - k) c^2 / (phi d) - log d + log k] / 2,   d = 1 - (1 - k) s,

where s are the eigenvalues of sqrt(P) inverse(H) sqrt(P) and c is sqrt(P) b along its eigenvectors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...storage._kinds import stored
from .._arrays import Array
from ._estimate import Estimate
from ._smoothing import Penalty

_FACTORS = 10.0 ** -np.arange(0, 9, 0.05)


@stored("allowance")
@dataclass(frozen=True)
class BiasAllowance:
    wide: Array  # the first view's covariance
    shift: Array  # from the fit to the rougher fit
    bread: Array  # of the rougher fit
    cov: Array  # its covariance

    def mapped(self, change: Array) -> "BiasAllowance":
        """The same for the coefficients `change` times b."""
        wide, bread, cov = (change @ own @ change.T for own in (self.wide, self.bread, self.cov))
        return BiasAllowance(wide, change @ self.shift, bread, cov)


def reml_factors(
    estimate: Estimate, penalties: Sequence[Penalty], dispersions: Sequence[float]
) -> tuple[Array, Array]:
    """For each penalty, REML's factor on it, up to 1, and the gain from that beside the others'."""
    factors, gains = np.ones(len(penalties)), np.zeros(len(penalties))
    for j in [*range(len(penalties))] * 2:
        factors[j] = 1
        base = _scaled(estimate, penalties, factors) if factors.min() < 1 else estimate
        own = penalties[j].columns
        rough = own.start + np.flatnonzero(estimate.penalty.diagonal()[own])
        root = np.sqrt(estimate.penalty.diagonal()[rough])
        s, axes = np.linalg.eigh(base.bread[rough][:, rough] * root[:, None] * root)
        c, k = (root * base.params[rough]) @ axes, _FACTORS[:, None]
        d = 1 - (1 - k) * s.clip(0, 1)
        gain = ((1 - k) * c**2 / (dispersions[j] * d) - np.log(d / k)).sum(axis=1) / 2
        best = np.argmax(gain > gain.max() - 1e-6)  # where the criterion is flat, change least
        factors[j], gains[j] = _FACTORS[best], gain[best]
        if j == len(penalties) - 1 and np.all(factors[1:] == 1):
            break  # each has been chosen beside the others' final values
    return factors, gains


def _scaled(estimate: Estimate, penalties: Sequence[Penalty], factors: Array) -> Estimate:
    return estimate.repenalized(estimate.penalty * _spread(estimate, penalties, factors))


def _spread(estimate: Estimate, penalties: Sequence[Penalty], values: Sequence | Array) -> Array:
    out = np.ones(len(estimate.params))
    for penalty, value in zip(penalties, values):
        out[penalty.columns] = value
    return out


def allowance(
    estimate: Estimate, penalties: Sequence[Penalty], dispersions: Sequence[float], factors: Array
) -> BiasAllowance:
    prior = estimate.penalty * _spread(estimate, penalties, dispersions)
    rough = _scaled(estimate, penalties, factors / 4)
    wide, shift = estimate.sandwich(estimate.meat + prior), rough.params - estimate.params
    return BiasAllowance(wide, shift, rough.bread, rough.sandwich(estimate.meat))
