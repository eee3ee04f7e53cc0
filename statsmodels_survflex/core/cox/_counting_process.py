"""The fitted counting process: the two integrals from which all residuals follow.

With the risk r_i, the hazard d_k / S_k and the risk-set mean m_k of _likelihood.py, row i's
martingale moves at step k by dM_ik = (its event there) - r_i d_k / S_k. Then

    martingale_i = sum_k dM_ik,    score_i = sum_k (z_i - m_k) dM_ik,    schoenfeld_i = z_i - m_k

with the last at the row's own event. `mean` sums over rows for each step; `integral` the reverse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, blocks, by_row, products_by, sum_by
from ._likelihood import IntervalRiskSets, PartialLikelihood


@dataclass(frozen=True)
class CountingProcess:
    """A partial likelihood at given coefficients. Rows are in the likelihood's order."""

    likelihood: PartialLikelihood
    params: Array

    def mean(self, values: Array) -> Array:
        """For each step, the risk-weighted mean of the rows' `values` over its risk set."""
        out = np.empty((len(self.likelihood.step_times), *values.shape[1:]))
        for stretch, total in self.likelihood.stretches(self.params):
            means = stretch.mean(values[stretch.piece.rows], total)
            if not self.likelihood.layout.varying:
                return means
            out[stretch.steps] = means
        return out

    def integral(self, values: Array) -> Array:
        """For each row, the integral of the steps' `values` against its cumulative hazard."""
        like = self.likelihood
        out = np.zeros((len(like.time), *values.shape[1:]))
        for stretch, total in like.stretches(self.params):
            hazard, own = like.step_weights[stretch.steps] / total, values[stretch.steps]
            for node, risk in enumerate(stretch.piece.risk):
                term = stretch.sets.accumulate(stretch.share(node, hazard), own)
                np.multiply(term.T, risk, out=term.T)
                if not like.layout.varying:
                    return term
                out[stretch.piece.rows] += term
        return out

    @cached_property
    def total_risk(self) -> Array:
        out = np.empty(len(self.likelihood.step_times))
        for stretch, total in self.likelihood.stretches(self.params):
            out[stretch.steps] = total
        return out

    @cached_property
    def expected(self) -> Array:
        """Each row's cumulative hazard over its time at risk."""
        return np.maximum(self.integral(np.ones(len(self.likelihood.step_times))), 0)

    @cached_property
    def design_mean(self) -> Array:
        """(steps, coefficients)"""
        like = self.likelihood
        return like.layout.expand(self.mean(like.covariates), like.step_times)

    def martingale(self) -> Array:
        return self.likelihood.status - self.expected

    def schoenfeld(self) -> Array:
        like = self.likelihood
        out = like.covariates.take(like.sets.failed, axis=0)
        out -= like.sets.at_failures(self.mean(like.covariates))
        return like.layout.expand(out, like.time[like.sets.failed])

    def scores(self, emphasis: Array | None = None, events: bool = True) -> Array:
        """Score residuals: the integral of emphasis * (z - mean z) against the martingale.

        Without its `events`, this is the derivative of the martingale residual in the coefficients.
        With competing events, it includes the row's influence on their weights.
        """
        like, layout = self.likelihood, self.likelihood.layout
        out = np.zeros((len(like.time), len(self.params)))
        for stretch, total in like.stretches(self.params):
            piece = stretch.piece
            sets = stretch.sets
            covariates = like.covariates[stretch.piece.rows]
            factor = np.ones(len(total)) if emphasis is None else emphasis[stretch.steps]
            hazard = like.step_weights[stretch.steps] * factor / total
            mean = stretch.mean(covariates, total)
            part = out[piece.rows]
            for node, risk in enumerate(piece.risk):
                share, spread = stretch.share(node, hazard), layout.spread(piece.basis[node])
                change, exposure = sets.accumulate(share, mean), sets.accumulate(share)
                part = part if layout.varying else change
                for rows in blocks(*part.shape):
                    change[rows] -= by_row(exposure[rows], covariates[rows])
                    change[rows] *= risk[rows, None]
                    if layout.varying:
                        part[rows] += change[rows] @ spread
            means, factor, slot = sets.slot_means(mean), sets.slot_means(factor), sets.failed_slot
            for own in blocks(len(slot) if events else 0, len(self.params), 2**17):
                failed, at = sets.failed[own], slot[own]
                deviation = by_row(
                    factor[at], covariates.take(failed, axis=0) - means.take(at, axis=0)
                )
                part[failed] += layout.expand(deviation, like.slot_times[piece.slots][at])
            if not layout.varying:
                out = part
            elif not isinstance(piece.rows, slice):
                out[piece.rows] = part
            if events:
                self._through_weights(out, stretch, hazard, mean, covariates)
        return out

    def add_through_weights(self, out: Array, values: Array) -> None:
        """Add each row's influence, through the tails' weights, on the sum over the rows of the
        integrals of the steps' `values` against their martingales."""
        like = self.likelihood
        for stretch, total in like.stretches(self.params) if like.cohorts else ():
            hazard = like.step_weights[stretch.steps] / total
            self._through_weights(out, stretch, hazard, values[stretch.steps], None)

    def _through_weights(
        self,
        out: Array,
        stretch: IntervalRiskSets,
        hazard: Array,
        values: Array,
        covariates: Array | None,
    ) -> None:
        """With `covariates`, what is integrated is the design of those less `values`."""
        like, piece, sets = self.likelihood, stretch.piece, stretch.sets
        for cohort, tail in zip(like.cohorts, sets.spans.tails):
            slots = events = np.zeros(1)
            for node, risk in enumerate(stretch.risk[:, tail.rows]):
                share = stretch.share(node, hazard)
                sums, share = sets.at_slots(values, -share), sets.at_slots(share)
                down, along = by_row(tail.total(risk), sums), tail.accumulate(share**0, sums)
                if covariates is not None:
                    x, spread = (
                        covariates.take(tail.rows, axis=0),
                        like.layout.spread(-piece.basis[node]),
                    )
                    down += by_row(share, tail.total(risk, x))
                    along += by_row(tail.accumulate(share), x)
                    down, along = down @ spread, along @ spread
                along *= risk[:, None]
                slots, events = (slots + down, events + along) if node else (down, along)
            rows = np.arange(len(out))[piece.rows][tail.rows]
            out[cohort.rows] += cohort.influence(piece.slots, slots, rows, events)

    def shares(self, owner: Array, count: int, weights: Array | None) -> Array:
        """The rows' information, summed by `owner` where that is not -1: (count, p, p).

        A row's share integrates (z - mean z)(z - mean z)' against its hazard. That takes a matrix
        for each step, so in large data the mean is held at its average over the row's time.
        """
        like, size = self.likelihood, self.likelihood.covariates.shape[1]
        steps, source = len(like.step_times), like.layout.source
        exact = steps <= 1000 and max(steps, np.sum(owner >= 0)) * size**2 <= 2**22
        out = np.zeros((count, len(source), len(source)))
        for stretch, total in like.stretches(self.params):
            piece, own = stretch.piece, np.flatnonzero(owner[stretch.piece.rows] >= 0)
            if not len(own):
                continue
            sets, covariates = stretch.sets.take(own), like.covariates[piece.rows]
            hazard, mean = like.step_weights[stretch.steps] / total, stretch.mean(covariates, total)
            x, codes = covariates[own], owner[piece.rows][own]
            risks = piece.risk[:, own] * (1 if weights is None else weights[piece.rows][own])
            if exact:
                squares = _outer(mean, mean)
            else:
                exposure = sets.accumulate(hazard)
                x = x - by_row(
                    1 / np.where(exposure > 0, exposure, 1), sets.accumulate(hazard, mean)
                )
            for node, (risk, basis) in enumerate(zip(risks, piece.basis)):
                share = stretch.share(node, hazard)
                exposed = by_row(sets.accumulate(share), x)
                if exact:
                    parts = _outer(x, exposed - 2 * sets.accumulate(share, mean))
                    parts = sum_by(codes, count, parts + sets.accumulate(share, squares), risk)
                else:
                    parts = products_by(codes, count, by_row(risk, exposed), x)
                out += like.layout.products(parts.reshape(count, size, size), basis)
        return (out + out.swapaxes(1, 2)) / 2

    def leverage(self, bread: Array) -> Array:
        """The diagonal of A_i `bread`, where A_i is row i's share of the information.

        A_i integrates (z - mean z)(z - mean z)'. Both z - mean z and bread (z - mean z) are short
        sums of a factor by row times a factor by step, so no p-by-p matrix per row is needed.
        """
        like, layout = self.likelihood, self.likelihood.layout
        basis, covariates = layout.basis(like.step_times), like.covariates[:, layout.source]
        fixed = np.ones(len(bread), bool)
        right: list[tuple] = [(-1.0, self.design_mean @ bread)]
        for columns, _ in layout.varying:
            fixed[columns] = False
            right.append((covariates[:, [columns.start]], basis[:, columns] @ bread[columns]))
        right.append((covariates[:, fixed] @ bread[fixed], 1.0))
        out = np.zeros(covariates.shape)
        for row_factor, step_factor in right:
            own, mean = (self.integral(step_factor * part) for part in (basis, self.design_mean))
            out += row_factor * (covariates * own - mean)
        return out


def _outer(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
