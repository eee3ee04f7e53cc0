"""The fitted counting process: the two integrals from which all residuals follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._arrays import Array, by_row
from ._likelihood import PartialLikelihood


@dataclass(frozen=True)
class Process:
    """A partial likelihood at given coefficients. Rows are in the likelihood's order."""

    likelihood: PartialLikelihood
    params: Array

    def mean(self, values: Array) -> Array:
        """For each step, the risk-weighted mean of the rows' `values` over its risk set."""
        out = np.empty((len(self.likelihood.step_times), *values.shape[1:]))
        for stretch, total in self.likelihood.stretches(self.params):
            out[stretch.steps] = by_row(1 / total, stretch.total(values[stretch.piece.rows]))
        return out

    def integral(self, values: Array) -> Array:
        """For each row, the integral of the steps' `values` against its cumulative hazard."""
        like = self.likelihood
        out = np.zeros((len(like.time), *values.shape[1:]))
        for stretch, total in like.stretches(self.params):
            steps = by_row(like.step_weights[stretch.steps] / total, values[stretch.steps])
            for node, risk in enumerate(stretch.piece.risk):
                term = stretch.sets.accumulate(stretch.share(node, steps))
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
        out = like.failure_design()
        out -= like.sets.at_failures(self.design_mean)
        return out

    def drift(self, emphasis: Array | None = None) -> Array:
        """The derivative of each row's martingale residual, (rows, coefficients)."""
        like, layout = self.likelihood, self.likelihood.layout
        means = self.design_mean if emphasis is None else by_row(emphasis, self.design_mean)
        out = self.integral(means)
        if layout.varying:
            basis = layout.basis(like.step_times)
            exposure = self.integral(basis if emphasis is None else by_row(emphasis, basis))
            out -= np.multiply(exposure, like.covariates[:, layout.source], out=exposure)
        else:
            exposure = self.expected if emphasis is None else self.integral(emphasis)
            out -= by_row(exposure, like.covariates)
        return out

    def scores(self, emphasis: Array | None = None) -> Array:
        """Score residuals: the integral of emphasis * (z - mean z) against the martingale."""
        sets = self.likelihood.sets
        out, own = self.drift(emphasis), self.schoenfeld()
        out[sets.failed] += own if emphasis is None else by_row(sets.at_failures(emphasis), own)
        return out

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
