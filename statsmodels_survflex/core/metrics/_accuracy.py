"""How well risks foretell an event by a horizon, with each row's influence on the scores.

A row whose fate is known by then has the weight u = w / G, with G the Kaplan-Meier curve of
censoring just before its event, or at the horizon; any other has none. Events come before tied
censorings, so the u add up to the w and the cases' share is the Aalen-Johansen risk. A score with
the derivatives g in the u moves with w_i by g_i / G_i, and through G by that of sum u g.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, sum_by, sums_after
from .._layout import Layout
from ..cox._likelihood import PartialLikelihood
from ..nonparametric._product_limit import ProductLimit
from ..risk_sets._times import beyond, time_order
from ._concordance import concordance

Score = tuple[float, Array]  # and its derivative in each row's weight


@dataclass(frozen=True)
class Accuracy:
    """Rows sorted by time, events first. `status` is 1 for the cause and 2 for any other."""

    time: Array
    status: Array
    weights: Array
    risk: Array
    horizon: float

    @cached_property
    def _early(self) -> Array:
        return ~beyond(self.time, self.horizon)

    @cached_property
    def cases(self) -> Array:
        return self._early & (self.status == 1)

    @cached_property
    def _censoring(self) -> ProductLimit:
        lost = self._early & (self.status == 0)
        clock = np.r_[0.0, np.cumsum((np.diff(self.time) > 0) | (lost[1:] != lost[:-1]))]
        return ProductLimit(clock, lost, lost, None, self.weights)

    @cached_property
    def _inverse(self) -> Array:
        """1 / G, or 0 for the censored."""
        curve = self._censoring
        return ~curve.counted / curve.survival[curve.spans.last]

    @cached_property
    def _shares(self) -> Array:
        return self._inverse * self.weights / self.weights.sum()

    def _influence(self, slopes: Array) -> Array:
        """From the derivatives in the shares, whose mean over them is zero."""
        curve = self._censoring
        each = sum_by(curve.spans.last, curve.spans.size + 1, slopes * self._inverse * self._shares)
        through = curve.influence(sums_after(each)[:-1, None])[:, 0]
        return slopes * self._inverse / self.weights.sum() + through

    def _mean(self, values: Array) -> Score:
        mean = float(self._shares @ values)
        return mean, self._influence(values - mean)

    @cached_property
    def observed(self) -> Score:
        return self._mean(self.cases)

    @cached_property
    def brier(self) -> Score:
        return self._mean((self.cases - self.risk) ** 2)

    @property
    def scaled_brier(self) -> Score:
        """With no covariates the Brier score is p (1 - p)."""
        (brier, change), (p, moves) = self.brier, self.observed
        null = p * (1 - p)
        return 1 - brier / null, (brier * (1 - 2 * p) * moves / null - change) / null

    @property
    def observed_expected(self) -> Score:
        (p, moves), total = self.observed, self.weights.sum()
        expected = float(self.weights @ self.risk / total) or np.nan
        return p / expected, (moves - p * (self.risk / expected - 1) / total) / expected

    @cached_property
    def _rank(self) -> Array:
        order, ordered, _ = time_order(self.risk, np.zeros(len(self.risk), bool))
        rank = np.empty(len(order), np.intp)
        rank[order] = np.r_[0, np.cumsum(np.diff(ordered) > 0)]
        return rank

    @cached_property
    def auc(self) -> Score:
        """Those with a competing event are among the controls."""
        rank, p = self._rank, self.observed[0]
        cases = sum_by(rank, rank.max() + 1, self._shares * self.cases) / p
        controls = sum_by(rank, rank.max() + 1, self._shares * ~self.cases) / (1 - p)
        below, above = np.cumsum(controls) - controls / 2, 1 - np.cumsum(cases) + cases / 2
        auc = float(np.clip(cases @ below, 0, 1))
        slopes = np.where(self.cases, (below[rank] - auc) / p, (above[rank] - auc) / (1 - p))
        return auc, self._influence(slopes)

    @property
    def concordance(self) -> Score:
        """Harrell's. After a competing event, a row outlasts every case (Wolbers and others)."""
        outlasts = ~self._early | (self.status == 2)
        order = np.argsort(outlasts, kind="stable")
        time = np.where(outlasts, 2 * self.time[-1] + 1, self.time)[order]
        rows = 1.0 * self._rank[order, None], time, self.cases[order]
        like = PartialLikelihood(Layout(np.arange(1)), *rows, weights=self.weights[order])
        estimate, influence = concordance(like, np.ones(1))
        out = np.empty(len(order))
        out[order] = influence
        return estimate, out
