"""Scores that compare groups, with their covariances. Each is summed over the strata.

Group g's score is sum_k weight_k (e_gk - e_k R_gk / R_k): its events less its share of them all.
In the log-rank family R is the number at risk Y, and the weight is S(k-)^rho. In Gray's (1988)
test R is N (1 - F(k-)), with the group's own incidence F and N = Y / S(k-), and the weight is
(1 - F0(k-))^rho, where the pooled incidence F0 adds e / N at each slot.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, by_row, divided, gram, sums_after
from .._layout import Layout
from ..fitting._clusters import Clusters
from ..nonparametric._product_limit import survivors
from ..risk_sets._risk_sets import risk_sets
from ._counting_process import CountingProcess
from ._likelihood import PartialLikelihood


@dataclass(frozen=True)
class Comparison:
    """Rows sorted by time, with `counted` and `ends` as in _product_limit.py."""

    time: Array
    counted: Array
    ends: Array
    entry: Array | None
    weights: Array | None
    group: Array
    strata: Array | None

    @cached_property
    def _tallies(self) -> tuple:
        """The slots; and by slot and group, the weight at risk, counted, and ended."""
        slots, sets = risk_sets(self.time, self.counted | self.ends, self.entry, self.strata, False)
        found = np.empty((3, self.group.max() + 1, len(slots.times)))
        for g in range(found.shape[1]):
            rows = np.flatnonzero(self.group == g)
            spans, own = sets.spans.take(rows), None if self.weights is None else self.weights[rows]
            found[0, g], found[1, g] = spans.count(own), spans.ending(self.counted[rows], own)
            same = self.ends is self.counted
            found[2, g] = found[1, g] if same else spans.ending(self.ends[rows], own)
        return slots, *(part.T for part in found)

    def _before(self, values: Array) -> Array:
        """The sum over the earlier slots of the stratum."""
        return sums_after(values[::-1], self._tallies[0].strata[::-1])[::-1]

    def _survival(self, at_risk: Array, deaths: Array) -> Array:
        """The product-limit curve before each slot."""
        factor = np.where(deaths > 0, divided(survivors(at_risk, deaths), at_risk), 1)
        logs = np.log(factor, out=np.full(factor.shape, -1e3), where=factor > 0)
        return np.exp(self._before(logs))

    def _pooled(self, rho: float) -> Array:
        """The log-rank weights."""
        _, at_risk, events, _ = self._tallies
        if not rho:
            return np.ones(len(events))
        return self._survival(at_risk.sum(axis=1), events.sum(axis=1)) ** rho

    def log_rank(self, rho: float) -> tuple[Array, Array, Array]:
        """The observed and the expected, and the hypergeometric covariance of their difference."""
        _, at_risk, events, _ = self._tallies
        total, count, weight = at_risk.sum(axis=1), events.sum(axis=1), self._pooled(rho)
        spread = weight**2 * count * (total - count) / (np.maximum(total - 1, 1) * total)
        cov = np.diag(spread @ at_risk) - at_risk.T @ by_row(spread / total, at_risk)
        return weight @ events, (weight * count / total) @ at_risk, cov

    @cached_property
    def _incidence(self) -> tuple[Array, Array, Array]:
        """S(k-) and N by group, and 1 - F0(k-)."""
        _, at_risk, events, deaths = self._tallies
        survival = self._survival(at_risk, deaths)
        size = divided(at_risk, survival)
        return survival, size, 1 - self._before(divided(events.sum(axis=1), size.sum(axis=1)))

    def gray(self, rho: float) -> tuple[Array, Array, Array]:
        """Likewise, with Gray's covariance.

        Under the null, an event of the cause in group j moves the scores by a + (1 - q) c, and a
        competing one by -q c. Here a is weight N_g (1[g = j] - N_j / N), c is the later sum of
        a dF0 / (1 - F0(k-)), and q is (1 - F0) / S_j. Tied events count as drawn without return.
        """
        (slots, at_risk, events, deaths), (survival, size, free) = self._tallies, self._incidence
        total, count = size.sum(axis=1), (events * (size > 0)).sum(axis=1)
        weight, rise = np.maximum(free, 0) ** rho, divided(count, total)
        risk = size * (1 - self._before(survival * divided(events, at_risk)))
        cov = np.zeros((size.shape[1],) * 2)
        for j, (own, others) in enumerate(zip(size.T, (deaths - events).T)):
            a = by_row(-weight * divided(own, total), size)
            a[:, j] += weight * own
            c = sums_after(by_row(_ratio(rise, free), a), slots.strata)
            q = divided(free - rise, divided(survivors(at_risk[:, j], deaths[:, j]), own))
            tied = 1 - np.where(count > 1, _ratio(count - 1, total * survival[:, j] - 1), 0)
            cov += gram(a + by_row(1 - q, c), tied * divided(rise, own))
            tied = 1 - divided(np.maximum(others - 1, 0), at_risk[:, j] - 1)
            cov += gram(c, tied * q**2 * divided(others, own**2))
        return (
            weight @ (events * (size > 0)),
            (weight * divided(count, risk.sum(axis=1))) @ risk,
            cov,
        )

    def robust(self, rho: float, clusters: Clusters, recurrent: bool) -> tuple[Array, Array, Array]:
        """Likewise, from the clusters' score residuals in a Cox or Fine-Gray model of the groups.

        With `recurrent` events, that is Ghosh and Lin's model of the mean count.
        """
        count, events = self.group.max() + 1, self._tallies[2]
        columns = 1.0 * (self.group[:, None] == np.arange(count))
        rows = self.time, self.counted, self.entry, self.strata, None, self.weights
        like, weight = (
            PartialLikelihood(Layout(np.arange(count)), columns, *rows),
            self._pooled(rho),
        )
        competing = self.ends if recurrent else self.ends & ~self.counted
        if competing.any():
            cells = self.group if self.strata is None else self.group + count * self.strata
            like = replace(like, competing=competing, censoring=cells, recurrent=recurrent)
            weight = np.maximum(self._incidence[2], 0) ** rho
        observed, weight = weight @ events, weight[events.any(axis=1)]
        scores = clusters.sums(CountingProcess(like, np.zeros(count)).scores(weight))
        return observed, observed - like(np.zeros(count), weight).score, scores.T @ scores


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom != 0)
