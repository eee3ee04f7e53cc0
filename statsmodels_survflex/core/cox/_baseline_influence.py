"""The clusters' influence, through the baseline, on sums of its increments.

A value moves with increment k by its `load` c_k. Cluster g's influence on it is

    B_g = sum over its rows of w_i sum_k c_k dM_ik / S_k,

with the martingale dM and the total risk S of _process.py: w_i times the derivative in w_i, at
fixed coefficients. Limits need two moments: the `variance`, sum B_g^2, and `cross`, sum B_g U_g
with the clusters' scores U_g, through which they move the coefficients.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, blocks, by_row, running_within, sum_by
from ..fitting._clusters import Clusters
from ..risk_sets._times import TOLERANCE, beyond, reached
from ._baseline import Baseline, Episodes
from ._counting_process import CountingProcess
from ._running_variance import RunningVariance

FEW_CELLS, SMALL_TABLE = 64, 2**21  # within either, the cells' influences are tabled
Moments = tuple[Array, Array]  # the variance, and `cross`, which has an axis for the coefficients


@dataclass(frozen=True)
class BaselineInfluence:
    process: CountingProcess
    clusters: Clusters
    scores: Array  # (clusters, coefficients)
    inflation: float = 1.0  # of each B_g, to match the scores of a jackknife

    def of(self, loads: Array) -> Array:
        """(clusters, values), from loads that are (slots, values)."""
        like, parts = self.process.likelihood, []
        for columns in blocks(loads.shape[1], len(like.time), 2**21):
            steps = by_row(1 / self.process.total_risk, like.sets.at_steps(loads[:, columns]))
            rows = -self.process.integral(steps)
            rows[like.sets.failed] += like.sets.at_failures(steps)
            self.process.add_through_weights(rows, steps)
            parts.append(self.clusters.sums(rows))
        return self.inflation * np.hstack(parts)

    def moments(self, loads: Array) -> Moments:
        variance, cross = np.empty(loads.shape[1]), np.empty((loads.shape[1], self.scores.shape[1]))
        for columns in blocks(loads.shape[1], len(self.process.likelihood.time), 2**21):
            own = self.of(loads[:, columns])
            variance[columns], cross[columns] = np.einsum("gj,gj->j", own, own), own.T @ self.scores
        return variance, cross

    @cached_property
    def cross(self) -> Array:
        """That of each increment, (slots, coefficients)."""
        like, codes, scale = self.process.likelihood, self.clusters.codes, self.clusters.scale
        own = self.scores if codes is None else self.scores[codes]
        own = own if scale is None else by_row(scale / like.case_weights, own)
        events = like.over_failures(by_row(like.case_weights, own)[like.sets.failed])
        steps = events - by_row(like.step_weights, self.process.mean(own))
        return like.sets.at_slots(steps, self.inflation / self.process.total_risk)


class RunningMoments:
    """The moments of subjects' cumulative hazards at many times.

    If the times and the rows' ends, the `cuts`, leave few cells of time, one small matrix of the
    cells' moments serves every subject. Otherwise each distinct curve takes a
    `RunningVariance` or, with
    competing events, a pass over the rows for each time.
    """

    def __init__(self, influence: BaselineInfluence, baseline: Baseline, cuts: Array) -> None:
        self.influence, self.baseline, like = influence, baseline, influence.process.likelihood
        cell = baseline.cells(cuts)
        count = cell[-1] + 1
        self.tabled = count <= FEW_CELLS or count * len(like.time) <= SMALL_TABLE
        if not self.tabled:
            self.sweep = (
                None if like.cohorts else RunningVariance(influence.process, influence.clusters)
            )
            return
        self.baseline = baseline.coarsened(cuts)
        self.order = np.argsort(self.baseline.slots.times, kind="stable")
        table = influence.of(1.0 * (cell[:, None] == self.order))
        products = table.T @ table
        # The variance of a running sum grows at each cell by its own term and twice those before.
        self.growth = np.triu(products) + np.triu(products, 1)
        self.cross = table.T @ influence.scores

    def __call__(self, rows: Episodes, owner: Array, times: Array) -> Moments:
        """`owner` numbers each row's subject from 0 up, and `times` are (subjects, times)."""
        variance = np.zeros(times.shape)
        cross = np.zeros((*times.shape, self.influence.scores.shape[1]))
        if not self.tabled:
            self._swept(rows, owner, times, variance, cross)
            return variance, cross
        for part in blocks(len(times), self.cross.size, 2**19):
            own = slice(*np.searchsorted(owner, [part.start, part.stop]))
            loads = self.baseline.loads(rows.take(own))[:, self.order]
            loads = sum_by(owner[own] - part.start, part.stop - part.start, loads)
            ends = reached(self.baseline.slots.times[self.order], times[part])
            place, seen = (np.arange(len(ends))[:, None], ends - 1), ends > 0
            variance[part] = np.cumsum(loads * (loads @ self.growth), axis=1)[place] * seen
            cross[part] = np.cumsum(loads[:, :, None] * self.cross, axis=1)[place] * seen[..., None]
        return variance, cross

    def _swept(
        self,
        rows: Episodes,
        owner: Array,
        times: Array,
        variance: Array,
        cross: Array,
    ) -> None:
        baseline, slots = self.baseline, self.baseline.slots
        strata = np.zeros(len(owner), int) if rows.strata is None else rows.strata
        firsts, factor = np.searchsorted(owner, np.arange(len(times) + 1)), np.ones(len(times))
        shape = np.arange(len(times))
        if len(owner) == len(times):  # curves that differ by a constant factor share a sweep
            varying = np.zeros(rows.covariates.shape[1], bool)
            varying[[baseline.layout.source[own.start] for own, _ in baseline.layout.varying]] = 1
            offset = 0 if rows.offset is None else rows.offset
            factor = np.exp(rows.covariates * ~varying @ baseline.effects[:, 0] + offset)
            rows = replace(rows, covariates=rows.covariates * varying, offset=None)
            keys = np.column_stack([rows.covariates[:, varying], rows.start, rows.stop])
            keys = np.column_stack([keys, strata]) if self.sweep is None else keys
            shape = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for alike in np.split(np.argsort(shape, kind="stable"), np.cumsum(np.bincount(shape))[:-1]):
            own = slice(firsts[alike[0]], firsts[alike[0] + 1])
            if np.ptp(strata[own]) or self.sweep is None:  # the first is no run of slots
                load = baseline.loads(rows.take(own)).sum(axis=0)[:, None]
                (at, place), size = (
                    np.unique(times[alike], return_inverse=True),
                    factor[alike, None],
                )
                parts = [
                    self.influence.moments(load * ~beyond(slots.times[:, None], at[part]))
                    for part in blocks(len(at), len(load), 2**21)
                ]
                found = (np.concatenate(own)[place.reshape(len(alike), -1)] for own in zip(*parts))
                variance[alike], cross[alike] = next(found) * size**2, next(found) * size[..., None]
                continue
            load = baseline.loads(replace(rows.take(own), strata=None)).sum(axis=0)
            at, size = times[alike], factor[alike, None]
            stratum = np.broadcast_to(strata[firsts[alike], None], at.shape)
            ends = slots.spans(stratum.ravel(), None, at.ravel() * (1 + TOLERANCE)).last
            squares = np.r_[0, self.sweep(load) * self.influence.inflation**2]
            sums = running_within(by_row(load, self.influence.cross), slots.strata)
            sums = np.vstack([np.zeros(sums.shape[1]), sums])
            variance[alike] = squares[ends].reshape(at.shape) * size**2
            cross[alike] = sums[ends].reshape(*at.shape, -1) * size[..., None]
