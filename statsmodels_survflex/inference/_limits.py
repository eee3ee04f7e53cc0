"""The one way from a value and its uncertainty to limits.

A quantity with the gradient g in the coefficients, whose covariance is V, has the variance
g'Vg + `variance`. Its limits lie z standard errors to either side, on any scale f: the limit at
the distance d becomes inverse f of f(value) + f'(value) d.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..core._arrays import Array
from ..core.fitting._estimate import band_multiplier
from ..formula._messages import one_of, probability
from ._fit import Fit


@dataclass(frozen=True)
class Quantity:
    value: Array  # of any shape
    gradient: Array  # (*shape, coefficients)
    variance: Array | float = 0.0  # what does not come through the coefficients: the baseline's

    @classmethod
    def linear(cls, contrast: Array, fit: Fit) -> "Quantity":
        return cls(contrast @ fit.estimate.params, contrast)


@dataclass(frozen=True)
class Limits:
    estimate: Array
    se: Array
    below: Array  # from the estimate to its lower limit, so negative
    above: Array

    @property
    def pvalue(self) -> Array:
        return 2 * special.ndtr(-np.abs(z_values(self.estimate, self.se)))

    @np.errstate(over="ignore", invalid="ignore")  # an infinite coefficient has had its warning
    def columns(self, name: str = "estimate", exp: bool = False) -> dict[str, Array]:
        found = [self.estimate, self.estimate + self.below, self.estimate + self.above]
        estimate, lower, upper = np.exp(found) if exp else found
        se = self.se * estimate if exp else self.se
        return {name: estimate, "se": se, "lower": lower, "upper": upper}

    @np.errstate(over="ignore")  # an enormous upper hazard is a lower limit of 0
    def survival(self, conf_type: str) -> dict[str, Array]:
        """The limits of a cumulative hazard as those of exp(-hazard)."""
        hazard, curve = self.estimate, np.exp(-self.estimate)
        kind, ends = one_of("conf_type", conf_type, ("log-log", "log", "plain")), []
        for step in (self.above, self.below):
            if kind == "log-log":
                step = hazard * np.expm1(np.minimum(step / np.where(hazard > 0, hazard, 1), 300))
            ends.append(curve * (1 - step) if kind == "plain" else np.exp(-hazard - step))
        lower, upper = (end.clip(0, 1) for end in ends)
        return {"survival": curve, "se": curve * self.se, "lower": lower, "upper": upper}


def z_values(effect: Array, se: Array) -> Array:
    """A coefficient held at zero has no error, and a z of 0."""
    return np.divide(effect, se, out=np.zeros(se.shape), where=se > 0)


@np.errstate(over="ignore", invalid="ignore")
def limits(quantity: Quantity, fit: Fit, alpha: float = 0.05, band: Any = None) -> Limits:
    """With a generator as `band`, the limits hold for all the values at once."""
    gradient = quantity.gradient.reshape(quantity.value.size, len(fit.cov))
    spread = np.einsum("ij,ij->i", gradient @ fit.cov, gradient)
    se = np.sqrt(np.maximum(spread, 0).reshape(quantity.value.shape) + quantity.variance)
    multiplier = -special.ndtri(probability("alpha", alpha) / 2)
    if band is not None:
        multiplier = band_multiplier(gradient, fit.cov, alpha, band)
    return Limits(quantity.value, se, -multiplier * se, multiplier * se)


def of_coefficients(fit: Fit, alpha: float = 0.05, columns: Any = slice(None)) -> Limits:
    return limits(Quantity.linear(np.eye(len(fit.cov))[columns], fit), fit, alpha)
