"""The variance of a running influence at every slot, without a table of clusters by slots.

At slot k, cluster g's influence B_g first falls by c_k q_k R_gk, where q_k = d_k / S_k^2 and R_gk
is the cluster's risk, and then jumps at each of its events. So the sum of the B_g^2 changes by

    (c q)^2 sum R_g^2 - 2 c q sum R_g B_g + sum over the jumps j of (2 B_g + j) j.

Between the slots at which its rows come and go, a cluster has a fixed R, and B_g = level - R Q with
Q the running sum of c q. These *segments* are spans, so the sums over clusters are sums over risk
sets. Where risks change with time, R and Q have a column for each node.
"""

import numpy as np

from .._arrays import Array, by_row, running_within, sum_by
from ..fitting._clusters import Clusters
from ..risk_sets._risk_sets import Spans
from ._counting_process import CountingProcess
from ._likelihood import IntervalRiskSets


class RunningVariance:
    """Call it with a load for each slot. Each stratum's influence starts at zero."""

    def __init__(self, process: CountingProcess, clusters: Clusters) -> None:
        like = process.likelihood
        owner = np.arange(len(like.time)) if clusters.codes is None else clusters.codes
        if like.strata is not None:
            owner = np.unique(owner * (like.strata.max() + 1) + like.strata, return_inverse=True)[1]
        scale = np.ones(len(owner)) if clusters.scale is None else clusters.scale
        self.strata, self.count = like.structure[0].strata, owner.max() + 1
        self.parts = [
            _Segments(stretch, total, like.step_weights, owner, scale, self.strata)
            for stretch, total in like.stretches(process.params)
        ]

    def __call__(self, load: Array) -> Array:
        growth, carried = np.zeros(len(load)), np.zeros(self.count)
        for part in self.parts:
            growth[part.slots] = part.growth(load[part.slots], carried)
        return np.maximum(running_within(growth, self.strata), 0)


class _Segments:
    """One piece of time, with the rows' entries and exits in order of cluster and then slot."""

    def __init__(
        self,
        stretch: IntervalRiskSets,
        total: Array,
        events: Array,
        owner: Array,
        scale: Array,
        strata: Array,
    ) -> None:
        piece, sets, spans = stretch.piece, stretch.sets, stretch.sets.spans
        events, owner, scale = events[stretch.steps], owner[piece.rows], scale[piece.rows]
        self.slots, self.strata = piece.slots, strata[piece.slots]
        self.mix = np.ones((spans.size, 1)) if piece.mix is None else piece.mix
        self.q, risk = sets.at_slots(events / total**2), by_row(scale, piece.risk.T)
        jump = np.zeros(len(owner))
        jump[sets.failed] = scale[sets.failed] * sets.at_failures(1 / total)
        if sets.fraction is not None:  # Efron's rule spares a failing row part of the fall
            spared = by_row(sets.at_slots(events * sets.fraction / total**2), self.mix)
            jump[sets.failed] += (risk[sets.failed] * spared[sets.failed_slot]).sum(axis=1)
        first = np.zeros_like(spans.last) if spans.first is None else spans.first
        live = np.flatnonzero(spans.last > first)
        rows, place = np.r_[live, live], np.r_[spans.last[live], first[live]]
        order = np.argsort(owner[rows] * (spans.size + 1) + place, kind="stable")
        rows, place, enters = rows[order], place[order], order >= len(live)
        self.owner, self.jump = owner[rows], jump[rows] * ~enters
        self.slot = place - ~enters  # where the row is first or last at risk
        self.change, self.enters = by_row(2.0 * enters - 1, risk[rows]), enters
        present = np.cumsum(2 * enters - 1) > 0
        self.risk = by_row(present, running_within(self.change, self.owner))
        self.last = np.r_[np.diff(self.owner) > 0, True]
        present &= np.r_[np.diff(place) > 0, False]
        spans = Spans(place * present, np.roll(place, -1) * present, spans.size)
        self.spans = spans.guarded(sets.slot_means(total) ** 2)
        self.products = sum(
            by_row(share, self.spans.total(own, self.risk))
            for share, own in zip(self.mix.T, self.risk.T)
        )  # sum R_gk R_g, (slots, nodes)

    def growth(self, load: Array, carried: Array) -> Array:
        """The change in the variance at each slot. `carried`, each B_g so far, is brought up."""
        fall = by_row(load * self.q, self.mix)
        after = running_within(fall, self.strata)
        q = after[self.slot] - by_row(self.enters, fall[self.slot])
        jump = self.jump * load[self.slot]
        level = carried[self.owner]
        level += running_within(np.einsum("ij,ij->i", self.change, q) + jump, self.owner)
        value = level - np.einsum("ij,ij->i", self.risk, q)
        carried[self.owner[self.last]] = value[self.last]
        middle = np.einsum("kj,kj->k", self.products, after - fall / 2)
        overlap = np.einsum("kj,kj->k", self.spans.total(level, self.risk), self.mix) - middle
        return sum_by(self.slot, len(load), (2 * value - jump) * jump) - 2 * load * self.q * overlap
