"""The one way from a value and its uncertainty to limits.

A quantity with the gradient g in the coefficients, whose covariance is V, has the variance

    g'Vg + `variance` + 2 g' inverse(H) `cross`,

where the last two are the moments of the clusters' influence through the baseline. Its limits lie
z standard errors to either side. With an allowance for bias they are the hull of two such
intervals, the second around the rougher fit's value, which is g'shift away. On a scale f, the limit
at the distance d is the inverse of f at f(value) + f'(value) d.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core._arrays import Array, standard_errors
from ..core.fitting._estimate import band_multiplier, critical_value, two_sided
from ..formula._messages import one_of, probability
from ._fit import Fit


@dataclass(frozen=True)
class Quantity:
    value: Array  # of any shape
    gradient: Array  # (*shape, coefficients)
    variance: Array | float = 0.0  # what does not come through the coefficients: the baseline's
    cross: Array | None = None  # shaped as the gradient; None if the two parts are independent

    @classmethod
    def linear(cls, contrast: Array, fit: Fit) -> Quantity:
        return cls(contrast @ fit.estimate.params, contrast)


@dataclass(frozen=True)
class Limits:
    estimate: Array
    se: Array
    below: Array  # from the estimate to its lower limit, so negative
    above: Array

    @classmethod
    def normal(cls, estimate: Array, se: Array, alpha: float, dof: float | None = None) -> Limits:
        half = critical_value(probability("alpha", alpha), dof) * se
        return cls(estimate, se, -half, half)

    @np.errstate(over="ignore", invalid="ignore")  # an infinite coefficient has had its warning
    def columns(self, name: str = "estimate", exp: bool = False) -> dict[str, Array]:
        found = [self.estimate, self.estimate + self.below, self.estimate + self.above]
        estimate, lower, upper = np.exp(found) if exp else found
        se = self.se * estimate if exp else self.se
        return {name: estimate, "se": se, "lower": lower, "upper": upper}

    def survival(self, conf_type: str) -> dict[str, Array]:
        """The limits of a cumulative hazard as those of exp(-hazard)."""
        curve = np.exp(-self.estimate)
        lower, upper = (_end(self.estimate, curve, s, conf_type) for s in (self.above, self.below))
        return {"survival": curve, "se": curve * self.se, "lower": lower, "upper": upper}

    def of_chance(self, conf_type: str) -> tuple[Array, Array]:
        """The limits of a probability p, from those of -log p. At 0 and 1 they have no width."""
        chance = np.clip(self.estimate, 1e-300, 1)
        hazard, scale = -np.log(chance), (self.estimate > 0) / -chance
        ends = [_end(hazard, chance, scale * step, conf_type) for step in (self.below, self.above)]
        return ends[0] * (self.estimate > 0), ends[1] * (self.estimate > 0)


@np.errstate(over="ignore")  # an enormous upper hazard is a lower limit of 0
def _end(hazard: Array, curve: Array, step: Array, conf_type: str) -> Array:
    """The limit of the curve exp(-hazard) for the hazard's limit `step` away."""
    kind = one_of("conf_type", conf_type, ("log-log", "log", "plain"))
    if kind == "log-log":
        step = hazard * np.expm1(np.minimum(step / np.where(hazard > 0, hazard, 1), 300))
    return (curve * (1 - step) if kind == "plain" else np.exp(-hazard - step)).clip(0, 1)


def z_values(effect: Array, se: Array) -> Array:
    """A coefficient held at zero has no error, and a z of 0."""
    return np.divide(effect, se, out=np.zeros(se.shape), where=se > 0)


@np.errstate(over="ignore", invalid="ignore")
def _views(quantity: Quantity, fit: Fit) -> tuple[Array, list[tuple[Any, Array, Array]]]:
    """The standard error; and for each interval to join, its shift, error and covariance."""
    shape, extra = quantity.value.shape, fit.allowance
    gradient = quantity.gradient.reshape(quantity.value.size, len(fit.cov))

    def error(cov: Array, bread: Array) -> Array:
        spread = np.einsum("ij,ij->i", gradient @ cov, gradient)
        if quantity.cross is not None:
            cross = quantity.cross.reshape(gradient.shape)
            spread += 2 * np.einsum("ij,ij->i", gradient @ bread, cross)
        return np.sqrt(np.maximum(spread.reshape(shape) + quantity.variance, 0))

    se = error(fit.cov, fit.estimate.bread)
    # A value that no penalized coefficient enters keeps its own limits, as its tests do.
    if extra is None or not np.any(gradient.any(axis=0) & fit.estimate.penalized):
        return se, [(0.0, se, fit.cov)]
    wide = se if fit.cov_type == "bayes" else error(extra.wide, fit.estimate.bread)
    if (
        len(fit.outcomes) > 1
    ):  # curves that are pooled are alike, so their biases do not average out
        prior = extra.wide - fit.cov
        parts = [standard_errors(gradient[:, own], prior[own, own]) for own in fit.outcomes]
        wide = np.hypot(se, np.sum(parts, axis=0).reshape(shape))
    shift = (gradient @ extra.shift).reshape(shape)
    return se, [(0.0, wide, extra.wide), (shift, error(extra.cov, extra.bread), extra.cov)]


@np.errstate(over="ignore", invalid="ignore")
def limits(quantity: Quantity, fit: Fit, alpha: float = 0.05, band: Any = None) -> Limits:
    """With a generator as `band`, the limits hold for all the values at once."""
    (se, views), dof = _views(quantity, fit), fit.estimate.dof
    multiplier, below, above = critical_value(probability("alpha", alpha), dof), np.inf, -np.inf
    for shift, error, cov in views:
        if band is not None:
            multiplier = band_multiplier(quantity.gradient, cov, alpha, dof, band)
        below = np.minimum(below, shift - multiplier * error)
        above = np.maximum(above, shift + multiplier * error)
    return Limits(quantity.value, se, np.asarray(below), np.asarray(above))


def pvalues(quantity: Quantity, fit: Fit) -> Array:
    """The alpha at which a limit reaches zero."""
    z = np.array(
        [z_values(quantity.value + shift, se) for shift, se, _ in _views(quantity, fit)[1]]
    )
    return two_sided(np.abs(z).min(axis=0) * (z[0] * z[-1] > 0), fit.estimate.dof)


def of_coefficients(fit: Fit, alpha: float = 0.05, columns: Any = slice(None)) -> Limits:
    """As statsmodels gives them; the allowance is for curves, not for their basis."""
    return Limits.normal(fit.estimate.params[columns], fit.se[columns], alpha, fit.estimate.dof)


def coefficient_pvalues(fit: Fit) -> Array:
    return two_sided(z_values(fit.estimate.params, fit.se), fit.estimate.dof)
