"""The Cox partial likelihood and its derivatives.

Row i has the weight w_i, the design z_i and the risk r_i = w_i exp(z_i'b + offset_i). At step k,
with d_k events, `total` is S_k = sum of r_i over the risk set, and m_k is the r-weighted mean of z.

    value       = sum over events of w_i z_i'b - sum_k d_k log S_k
    score       = sum over events of w_i z_i   - sum_k d_k m_k
    information = sum_i expected_i z_i z_i'    - sum_k d_k m_k m_k'

where expected_i is r_i times the sum of d_k / S_k over the row's time at risk.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, Rows, blocks, by_row, gram, sum_by
from .._layout import Layout
from ..fitting._solver import Derivatives
from ..nonparametric._fine_gray_weights import FineGrayWeights, cohorts
from ..risk_sets._risk_sets import RiskSets, risk_sets
from ._time_intervals import LOG_RISK_LIMIT, TimeInterval, pieces


@dataclass(frozen=True)
class IntervalRiskSets:
    """The risk sets of one piece of time at given coefficients."""

    piece: TimeInterval
    sets: RiskSets
    steps: Rows
    mix: Array | None  # (steps, nodes)
    risk: Array  # (nodes, rows), times the case weights

    def share(self, node: int, values: Array, steps: slice = slice(None)) -> Array:
        """A node's part of values given by step."""
        return values if self.mix is None else by_row(self.mix[steps, node], values)

    def total(self, values: Array | None = None) -> Array:
        """For each step, the sum of risk * values over its risk set."""
        out = self.share(0, self.sets.total(self.risk[0], values))
        for node in range(1, len(self.risk)):
            out += self.share(node, self.sets.total(self.risk[node], values))
        return out

    def runs(self, values: Array, hazard: Array) -> Iterator[tuple[slice, slice, Array, list]]:
        """In runs that stay in the cache: rows, the steps at which they leave, the `total` of
        `values` at those steps, and by node the rows' expected events under `hazard`."""
        later = np.zeros((len(self.risk), values.shape[1]))
        earlier = np.cumsum(hazard[:, None] if self.mix is None else by_row(hazard, self.mix), 0)
        for rows, steps, sets in self.sets.runs():
            total, expected = None, []
            for node, risk in enumerate(self.risk[:, rows]):
                sums = sets.total(risk, values[rows])
                if later[node].any():
                    sums += later[node]
                later[node], sums = sums[0], self.share(node, sums, steps)
                total = sums if total is None else np.add(total, sums, out=total)
                exposure = sets.accumulate(self.share(node, hazard[steps], steps))
                expected.append(
                    risk * (exposure + earlier[steps.start - 1, node] if steps.start else exposure)
                )
            yield rows, steps, np.asarray(total), expected

    def mean(self, values: Array, total: Array) -> Array:
        sums = self.total(values)
        return np.divide(sums.T, total, out=sums.T).T


@dataclass(frozen=True)
class PartialLikelihood:
    """Survival data sorted by time, with covariates and offset centred."""

    layout: Layout
    covariates: Array  # (rows, covariates)
    time: Array
    status: Array
    entry: Array | None = None
    strata: Array | None = None
    offset: Array | None = None
    weights: Array | None = None
    efron: bool = False
    competing: Array | None = None  # rows that stay at risk after their time, as in _cohort.py
    censoring: Array | None = None  # the strata in which their weights are estimated
    recurrent: bool = False  # whether follow-up goes on after an event that is not competing

    def subset(self, rows: Array) -> "PartialLikelihood":
        arrays = {name: getattr(self, name) for name in self.__dataclass_fields__}
        cut: dict = {k: v[rows] for k, v in arrays.items() if isinstance(v, np.ndarray)}
        return replace(self, **cut)

    def reweighted(self, weights: Array) -> "PartialLikelihood":
        """Rows of weight 0 are left out."""
        if not np.any(weights[self.status]):
            raise ValueError("No event is left.")
        return replace(self, weights=weights).subset(weights > 0)

    @cached_property
    def _observed_sets(self) -> tuple:
        return risk_sets(self.time, self.status, self.entry, self.strata, self.efron)

    @cached_property
    def cohorts(self) -> list[FineGrayWeights]:
        if self.competing is None or not self.competing.any():
            return []
        any_event, slots = self.status | self.competing, self._observed_sets[0]
        flags = any_event, self.competing if self.recurrent else any_event, self.competing
        return cohorts(
            self.time, self.entry, self.weights, flags, self.censoring, slots, self.strata
        )

    @cached_property
    def structure(self) -> tuple:
        (slots, sets), tails = self._observed_sets, tuple(own.tail for own in self.cohorts)
        return slots, replace(sets, spans=replace(sets.spans, tails=tails))

    @property
    def slot_times(self) -> Array:
        return self.structure[0].times

    @property
    def sets(self) -> RiskSets:
        return self.structure[1]

    @cached_property
    def step_times(self) -> Array:
        return self.sets.at_steps(self.slot_times)

    @property
    def case_weights(self) -> Array:
        return np.ones(len(self.time)) if self.weights is None else self.weights

    @cached_property
    def step_weights(self) -> Array:
        return self.over_failures(self.case_weights[self.sets.failed])

    def over_failures(self, values: Array) -> Array:
        """Values of the failing rows, summed by slot and shared equally among its steps."""
        sets = self.sets
        total = sum_by(sets.failed_slot, sets.spans.size, values)
        if sets.step_slot is None:
            return total
        return sets.at_steps(by_row(1 / np.bincount(sets.step_slot), total))

    def _failure_design(self, events: slice) -> Array:
        """The design of each failing row at its own time."""
        failed = self.sets.failed[events]
        return self.layout.expand(self.covariates.take(failed, axis=0), self.time[failed])

    def _design_sum(self, weights: Array) -> Array:
        """The weighted sum of the failing rows' designs."""
        if not self.layout.varying:
            return np.bincount(self.sets.failed, weights, len(self.time)) @ self.covariates
        parts = blocks(len(weights), len(self.layout.source), 2**17)
        return np.sum([weights[events] @ self._failure_design(events) for events in parts], axis=0)

    @cached_property
    def _observed(self) -> Array:
        return self._design_sum(self.case_weights[self.sets.failed])

    def stretches(self, params: Array) -> Iterator[tuple[IntervalRiskSets, Array]]:
        """Each piece of time, with the total risk at each of its steps."""
        spans = self.sets.spans
        for piece in pieces(
            self.layout, params, self.covariates, self.offset, spans, self.slot_times
        ):
            sets, steps = self._restricted(piece)
            risk = piece.risk if self.weights is None else piece.risk * self.weights[piece.rows]
            stretch = IntervalRiskSets(
                piece, sets, steps, None if piece.mix is None else sets.at_steps(piece.mix), risk
            )
            total = stretch.total()
            safe = sets.spans.guarded(total)
            if safe is not sets.spans:
                stretch = replace(stretch, sets=replace(sets, spans=safe))
                total = stretch.total()
            yield stretch, total

    def _restricted(self, piece: TimeInterval) -> tuple[RiskSets, Rows]:
        whole = self.sets
        if not self.layout.varying:
            return whole, slice(None)
        times = self.slot_times[piece.slots]
        failed = np.flatnonzero(self.status[piece.rows] & (self.time[piece.rows] <= times.max()))
        if whole.step_slot is None or whole.fraction is None:
            return RiskSets(piece.spans, failed), piece.slots
        steps = np.flatnonzero((self.step_times >= times.min()) & (self.step_times <= times.max()))
        step_slot = np.searchsorted(piece.slots, whole.step_slot[steps])  # type: ignore[arg-type]
        return RiskSets(piece.spans, failed, step_slot, whole.fraction[steps]), steps

    def _failures_log_risk(self, stretch: IntervalRiskSets) -> float:
        piece, sets = stretch.piece, stretch.sets
        own = np.log(piece.risk.take(sets.failed, axis=1))
        own = own[0] if piece.mix is None else (own.T * piece.mix[sets.failed_slot]).sum(axis=1)
        return own.sum() if self.weights is None else self.weights[piece.rows][sets.failed] @ own

    def __call__(self, params: Array, emphasis: Array | None = None) -> Derivatives:
        """`emphasis` weights the steps in the score and the information."""
        source, p = self.layout.source, len(params)
        value, score, moment, means = 0.0, np.zeros(p), np.zeros((p, p)), np.zeros((p, p))
        capped = 0
        if emphasis is None:
            score += self._observed
        else:
            weights = self.case_weights[self.sets.failed] * self.sets.at_failures(emphasis)
            score += self._design_sum(weights)
        for stretch, total in self.stretches(params):
            piece, events = stretch.piece, self.step_weights[stretch.steps]
            covariates = self.covariates[piece.rows]
            value += self._failures_log_risk(stretch) - events @ np.log(total)
            capped = max(capped, _count_capped(piece.risk, total))
            hazard = (events if emphasis is None else events * emphasis[stretch.steps]) / total
            for rows, steps, sums, expected in stretch.runs(covariates, hazard):
                for basis, own in zip(piece.basis, expected):
                    moment += self.layout.products(gram(covariates[rows], own), basis)
                weights = hazard[steps] / total[steps]
                if piece.mix is None:
                    score -= (hazard[steps] @ sums)[source] * piece.basis[0]
                    means += self.layout.products(gram(sums, weights), piece.basis[0])
                else:
                    sums = self.layout.expand(sums, self.step_times[stretch.steps][steps])
                    score -= hazard[steps] @ sums
                    means += gram(sums, weights)
        return Derivatives(value, score, moment - means, moment.diagonal(), capped < 2)


def _count_capped(risk: Array, total: Array) -> int:
    """One capped risk dominates or vanishes as the true one would; two can be misjudged."""
    limit = np.exp(LOG_RISK_LIMIT - 20)
    if risk.max() < limit and total.min() > 1 / limit:
        return 0
    return int(max(np.sum(risk > limit, axis=1).max(), np.sum(total < 1 / limit)))
