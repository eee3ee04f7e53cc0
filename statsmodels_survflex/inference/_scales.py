"""Scales: how a quantity's value becomes the estimate that is reported, and its confidence limits.

A confidence limit lies some distance d from the value, such as 1.96 standard errors. If the
interval is to be symmetric on the scale f, that limit x has f(x) = f(value) + f'(value) d.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import ConfType
from ..core._arrays import Array, divide_or_zero
from ..formula._messages import one_of
from ._links import CLOGLOG_OF_RISK, CLOGLOG_OF_SURVIVAL, IDENTITY, LOG, Link

_MAX_LOG = 300  # keeps an exponential finite
_EDGE = 1e-9  # a share this near to 0 or 1 has no interval on the logit scale


@dataclass(frozen=True)
class Scale:
    """The plain scale, on which the value is the estimate. The others derive from it."""

    def estimate(self, value: Array) -> Array:
        """The estimate that is reported for a value."""
        return value

    def slope(self, value: Array) -> Array | float:
        """The estimate's derivative in the value, for the delta method."""
        return 1.0

    def limit(self, value: Array, distance: Array) -> Array:
        """The confidence limit of the estimate that lies `distance` from the value."""
        return self.within_range(self.estimate(value + distance))

    def within_range(self, limit: Array) -> Array:
        """A confidence limit, cut to the values that are possible."""
        return limit

    def cumulative_hazard(self, value: Array) -> Array:
        """Minus the log of the estimate, where that is a survival probability."""
        with np.errstate(divide="ignore"):
            return 0 - np.log(self.estimate(value))  # a bare minus would give -0.0

    @property
    def pooling_link(self) -> Link:
        """The link on whose scale the estimates from several imputations are averaged."""
        return IDENTITY


@dataclass(frozen=True)
class Bounded(Scale):
    """The plain scale, with the limits cut to a range, as for a restricted mean time."""

    lowest: Array | float = 0.0
    highest: Array | float = np.inf

    def within_range(self, limit: Array) -> Array:
        return np.clip(limit, self.lowest, self.highest)


@dataclass(frozen=True)
class LogRatio(Scale):
    """The value is the log of the ratio that is reported."""

    def estimate(self, value: Array) -> Array:
        return np.exp(value)

    def slope(self, value: Array) -> Array:
        return np.exp(value)

    @property
    def pooling_link(self) -> Link:
        return LOG


@dataclass(frozen=True)
class LinearPredictor(Scale):
    """The value is the linear predictor of the mean that is reported."""

    link: Link

    def estimate(self, value: Array) -> Array:
        return self.link.mean(value).value

    def slope(self, value: Array) -> Array:
        return self.link.mean(value).slope

    @property
    def pooling_link(self) -> Link:
        return self.link


@dataclass(frozen=True)
class Positive(Scale):
    """The value is positive, and its interval is symmetric on the log scale."""

    def limit(self, value: Array, distance: Array) -> Array:
        return value * np.exp(divide_or_zero(distance, value))

    @property
    def pooling_link(self) -> Link:
        return LOG


@dataclass(frozen=True)
class Share(Scale):
    """The value lies between 0 and 1, and its interval is symmetric on the logit scale."""

    def limit(self, value: Array, distance: Array) -> Array:
        inside = value.clip(_EDGE, 1 - _EDGE)
        limit = special.expit(special.logit(inside) + distance / (inside * (1 - inside)))
        return np.where(inside == value, limit, value)


@dataclass(frozen=True)
class _OfSurvival(Scale):
    """A probability whose interval is that of a survival curve, on the scale `conf_type`."""

    conf_type: ConfType = "log-log"
    is_risk: bool = False  # whether the estimate is one minus that curve

    def __post_init__(self) -> None:
        one_of("conf_type", self.conf_type, ("log-log", "log", "plain"))

    def _survival_limit(self, hazard: Array, survival: Array, distance: Array) -> Array:
        """The limit of survival, exp(-hazard), where the hazard's limit lies `distance` away."""
        conf_type = self.conf_type.lower()
        if conf_type == "plain":
            return (survival * (1 - distance)).clip(0, 1)
        if conf_type == "log-log":
            on_log_scale = distance / np.where(hazard > 0, hazard, 1)
            distance = hazard * np.expm1(np.minimum(on_log_scale, _MAX_LOG))
        return np.exp(-hazard - distance).clip(0, 1)

    @property
    def pooling_link(self) -> Link:
        return CLOGLOG_OF_RISK if self.is_risk else CLOGLOG_OF_SURVIVAL


@dataclass(frozen=True)
class Probability(_OfSurvival):
    """The value is a probability.

    At 0 and at 1 its interval has no width. A value outside that range, as a linear model may
    give, has the plain interval.
    """

    def limit(self, value: Array, distance: Array) -> Array:
        survival = 1 - value if self.is_risk else value
        change = -distance if self.is_risk else distance
        positive = survival > 0
        clipped = np.clip(survival, 1e-300, 1)
        hazard_distance = positive / -clipped * change
        limit = self._survival_limit(-np.log(clipped), clipped, hazard_distance) * positive
        if self.is_risk:
            limit = 1 - limit
        return np.where((value >= 0) & (value <= 1), limit, value + distance)


@dataclass(frozen=True)
class CumulativeHazard(_OfSurvival):
    """The value is a cumulative hazard, and the survival or the risk that it gives is reported."""

    def estimate(self, value: Array) -> Array:
        return -np.expm1(-value) if self.is_risk else np.exp(-value)

    def slope(self, value: Array) -> Array:
        return np.exp(-value) if self.is_risk else -np.exp(-value)

    def limit(self, value: Array, distance: Array) -> Array:
        limit = self._survival_limit(value, np.exp(-value), distance)
        return 1 - limit if self.is_risk else limit

    def cumulative_hazard(self, value: Array) -> Array:
        return value


PLAIN = Scale()
LOG_RATIO = LogRatio()


def effect_scale(is_ratio: bool) -> Scale:
    """The scale of an effect: a ratio is worked out as its log, and a difference as it is."""
    return LOG_RATIO if is_ratio else PLAIN
