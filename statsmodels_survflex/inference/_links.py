"""Links that stay finite far out in their tails."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from ..core._arrays import Array
from ..formula._messages import one_of
from ..storage._kinds import stored
from ._intervals import Limits

_CLASSES = {
    "identity": links.Identity,
    "log": links.Log,
    "cloglog": links.CLogLog,
    "logit": links.Logit,
}


@stored("link")
@dataclass(frozen=True)
class MeanLink:
    """One of the four named links, or else `other`, a link of statsmodels."""

    name: str
    of_survival: bool  # cloglog is then log(-log S)
    other: Any = None

    @classmethod
    def of(cls, link: Any, of_survival: bool) -> "MeanLink":
        link = link() if isinstance(link, type) and issubclass(link, links.Link) else link
        if not isinstance(link, links.Link):
            return cls(one_of("link", link, list(_CLASSES)), of_survival)
        name = type(link).__name__.lower()
        return cls(name, of_survival, None if name in _CLASSES else link)

    def __call__(self, mean: Array) -> Array:
        if self.name == "cloglog":
            return np.log(-(np.log(mean) if self.of_survival else np.log1p(-mean)))
        return (
            self.other or {"identity": np.array, "log": np.log, "logit": special.logit}[self.name]
        )(mean)

    def mean(self, eta: Array) -> tuple[Array, Array]:
        if self.other is not None:
            return self.other.inverse(eta), self.other.inverse_deriv(eta)
        if self.name == "identity":
            return eta, np.ones_like(eta)
        if self.name == "logit":
            mean = special.expit(eta)
            return mean, mean * (1 - mean)
        hazard = np.exp(np.minimum(eta, 300))
        if self.name == "log":
            return hazard, hazard
        survival = np.exp(-hazard)
        if self.of_survival:
            return survival, -hazard * survival
        return -np.expm1(-hazard), hazard * survival

    def curvature(self, eta: Array) -> Array:
        if self.other is not None:
            return self.other.inverse_deriv2(eta)
        mean, slope = self.mean(eta)
        if self.name == "cloglog":
            return slope * (1 - np.exp(np.minimum(eta, 300)))
        return slope * {"identity": 0, "log": 1, "logit": 1 - 2 * mean}[self.name]

    def for_statsmodels(self) -> Any:
        if self.name == "cloglog" and self.of_survival:
            return _LogMinusLog()
        return self.other or _CLASSES[self.name]()


@stored("log-log link")
class _LogMinusLog(links.Link):
    """log(-log p), which statsmodels lacks."""

    _own = MeanLink("cloglog", True)

    def __call__(self, p: Array) -> Array:
        return self._own(np.clip(p, 1e-16, 1 - 1e-16))

    def inverse(self, z: Array) -> Array:
        return self._own.mean(z)[0]

    def inverse_deriv(self, z: Array) -> Array:
        return self._own.mean(z)[1]

    def deriv(self, p: Array) -> Array:
        return 1 / self.inverse_deriv(self(p))


def on_mean_scale(link: MeanLink, eta: Limits) -> dict[str, Array]:
    mean, slope = link.mean(eta.estimate)
    lower, upper = np.sort([link.mean(eta.estimate + end)[0] for end in (eta.below, eta.above)], 0)
    return {"estimate": mean, "se": eta.se * np.abs(slope), "lower": lower, "upper": upper}
