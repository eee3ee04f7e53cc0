"""Links between a mean and a linear predictor, which stay finite far out in their tails."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from ..core._arrays import Array
from ..formula._messages import one_of
from ..storage._kinds import stored

_STATSMODELS_LINKS = {
    "identity": links.Identity,
    "log": links.Log,
    "cloglog": links.CLogLog,
    "logit": links.Logit,
}
_MAX_LOG = 300  # its exponential can be squared without overflow


class Mean(NamedTuple):
    """The inverse of a link at some linear predictors."""

    value: Array
    slope: Array  # its derivative in the linear predictor


class Link(Protocol):
    """A function from a mean to a linear predictor, with its inverse."""

    @property
    def name(self) -> str: ...

    def __call__(self, mean: Array) -> Array: ...

    def mean(self, eta: Array) -> Mean: ...


@stored("link", renamed={"other": "custom"})
@dataclass(frozen=True)
class MeanLink:
    """The identity, log, cloglog or logit link, or else any `custom` link of statsmodels."""

    name: str
    of_survival: bool = False  # cloglog is then log(-log S), and not log(-log(1 - risk))
    custom: links.Link | None = None

    @classmethod
    def of(cls, link: str | links.Link | type[links.Link], of_survival: bool) -> MeanLink:
        """Read a user's `link` argument."""
        if isinstance(link, type) and issubclass(link, links.Link):
            link = link()
        if not isinstance(link, links.Link):
            return cls(one_of("link", link, list(_STATSMODELS_LINKS)), of_survival)
        name = type(link).__name__.lower()
        return cls(name, of_survival, None if name in _STATSMODELS_LINKS else link)

    def __call__(self, mean: Array) -> Array:
        if self.custom is not None:
            return self.custom(mean)
        if self.name == "identity":
            return np.array(mean)
        if self.name == "logit":
            return special.logit(mean)
        if self.name == "log":
            return np.log(mean)
        log_survival = np.log(mean) if self.of_survival else np.log1p(-mean)
        return np.log(-log_survival)

    def mean(self, eta: Array) -> Mean:
        """The mean at the linear predictor `eta`, and its derivative."""
        if self.custom is not None:
            return Mean(self.custom.inverse(eta), self.custom.inverse_deriv(eta))
        if self.name == "identity":
            return Mean(eta, np.ones_like(eta))
        if self.name == "logit":
            mean = special.expit(eta)
            return Mean(mean, mean * (1 - mean))
        hazard = np.exp(np.minimum(eta, _MAX_LOG))
        if self.name == "log":
            return Mean(hazard, hazard)
        survival = np.exp(-hazard)
        if self.of_survival:
            return Mean(survival, -hazard * survival)
        return Mean(-np.expm1(-hazard), hazard * survival)

    def curvature(self, eta: Array) -> Array:
        """The second derivative of the mean in the linear predictor."""
        if self.custom is not None:
            return self.custom.inverse_deriv2(eta)
        mean, slope = self.mean(eta)
        if self.name == "identity":
            return np.zeros_like(slope)
        if self.name == "logit":
            return slope * (1 - 2 * mean)
        if self.name == "log":
            return slope
        return slope * (1 - np.exp(np.minimum(eta, _MAX_LOG)))

    def for_statsmodels(self) -> links.Link:
        if self.name == "cloglog" and self.of_survival:
            return _LogMinusLog()
        return self.custom or _STATSMODELS_LINKS[self.name]()


@dataclass(frozen=True)
class ComplementLink:
    """The link of what a mean leaves of a total, as the risk is of survival."""

    link: Link
    total: Array

    @property
    def name(self) -> str:
        return self.link.name

    def __call__(self, mean: Array) -> Array:
        return self.link(self.total - mean)

    def mean(self, eta: Array) -> Mean:
        mean, slope = self.link.mean(eta)
        return Mean(self.total - mean, -slope)


IDENTITY = MeanLink("identity")
LOG = MeanLink("log")
CLOGLOG_OF_RISK = MeanLink("cloglog")
CLOGLOG_OF_SURVIVAL = MeanLink("cloglog", of_survival=True)


@stored("log-log link")
class _LogMinusLog(links.Link):
    """The link log(-log p), which statsmodels lacks."""

    def __call__(self, p: Array) -> Array:
        return CLOGLOG_OF_SURVIVAL(np.clip(p, 1e-16, 1 - 1e-16))

    def inverse(self, z: Array) -> Array:
        return CLOGLOG_OF_SURVIVAL.mean(z).value

    def inverse_deriv(self, z: Array) -> Array:
        return CLOGLOG_OF_SURVIVAL.mean(z).slope

    def deriv(self, p: Array) -> Array:
        return 1 / self.inverse_deriv(self(p))
