"""Absolute risks and times lost from the hazards of all causes: for new rows, and averaged.

The formulas are in core/cox/_incidence.py. Here the rows are grouped by stratum, and the values'
derivatives in the baselines' increments become their variances.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, blocks, scale_rows
from ...core.cox._baseline import Baseline, Episodes
from ...core.cox._incidence import IncidenceSteps, absolute_risks_by_block, incidence_steps
from ...core.cox._increments import BaselineMoments, Increments
from ...inference._quantity import Average, Quantity

# Close event times are merged only if there are more of them than this, and the work of keeping
# them apart (rows times event times times the times asked for) is also more than this.
_MAX_EXACT_EVENTS = 2000
_MAX_EXACT_CELLS = 2 * 10**7
_FEW_ROWS = 8  # up to so many, each row's influence is worked out directly
_BLOCK_CELLS = 2**22
_MAX_AVERAGE_WIDTH = 2**12  # an average keeps no derivatives by row, so its chunks can be longer
_SPANNED = 1e-14  # the squared relative length of a derivative's part outside the known shapes


class _Stratum(NamedTuple):
    """Rows that share their stratum in the model of every cause."""

    positions: Array  # among all the rows
    episodes: list[Episodes]  # as each cause's model reads them
    steps: IncidenceSteps


@dataclass(frozen=True, kw_only=True)
class CauseRisks:
    """The risk of some of the causes from `start` to each time, or the time lost to them."""

    baselines: list[Baseline]  # by cause
    is_counted: list[bool]
    as_time_lost: bool
    start: float
    times: Array

    @property
    def _n_params(self) -> int:
        return sum(len(baseline.params) for baseline in self.baselines)

    @property
    def _n_increments(self) -> int:
        return sum(len(baseline.hazard) for baseline in self.baselines)

    def estimates(self, episodes: list[Episodes]) -> Array:
        """The values alone, (rows, times)."""
        values = np.empty((len(episodes[0].start), len(self.times)))
        for stratum in self._strata(episodes):
            n_steps = stratum.steps.step_factors.shape[1]
            for chunk in absolute_risks_by_block(
                stratum.steps, stratum.episodes, n_steps, slopes=False
            ):
                values[stratum.positions[chunk.rows]] = chunk.value
        return values

    def quantities(
        self, episodes: list[Episodes], increments: Increments
    ) -> Iterator[tuple[Array, Quantity]]:
        """The positions of a few rows at a time, and their values, (rows, times)."""
        for stratum in self._strata(episodes):
            steps = stratum.steps
            shapes = None
            if len(stratum.positions) > _FEW_ROWS:
                shapes = _SharedShapes(self, steps, increments)
            for chunk in absolute_risks_by_block(steps, stratum.episodes, steps.up_to_time.size):
                by_step = chunk.derivatives()
                direct = chunk.covariate_gradient().reshape(chunk.value.size, self._n_params)
                if shapes is None:
                    variance, cross = self._moments(steps, by_step, increments)
                else:
                    variance, cross = shapes.moments(by_step)
                gradient_shape = (*chunk.value.shape, self._n_params)
                quantity = Quantity(
                    value=chunk.value,
                    gradient=steps.gradient(by_step, direct).reshape(gradient_shape),
                    variance=variance.reshape(chunk.value.shape),
                    cross=None if cross is None else cross.reshape(gradient_shape),
                )
                yield stratum.positions[chunk.rows], quantity

    def average(self, episodes: list[Episodes], shares: Array, increments: Increments) -> Average:
        """The rows' values, averaged with weights that add to 1."""
        values = np.empty((len(shares), len(self.times)))
        gradient = np.zeros((len(self.times), self._n_params))
        derivatives = np.zeros((self._n_increments, len(self.times)))
        for stratum in self._strata(episodes):
            steps = stratum.steps
            by_step = [np.zeros(steps.up_to_time.shape) for _ in self.baselines]
            for chunk in absolute_risks_by_block(
                steps, stratum.episodes, min(len(steps.up_to_time), _MAX_AVERAGE_WIDTH)
            ):
                positions = stratum.positions[chunk.rows]
                values[positions] = chunk.value
                gradient += np.tensordot(shares[positions], chunk.covariate_gradient(), 1)
                for total, part in zip(by_step, chunk.summed_derivatives(shares[positions])):
                    total += part
            by_step = [total * steps.up_to_time for total in by_step]
            gradient = steps.gradient(by_step, gradient)
            self.add_by_increment(derivatives, steps, by_step)
        return Average(
            value=shares @ values,
            gradient=gradient,
            at_nodes=values,
            increments=increments,
            derivatives=derivatives,
        )

    def _strata(self, episodes: list[Episodes]) -> Iterator[_Stratum]:
        n_rows = len(episodes[0].start)
        if not n_rows:
            return
        strata = np.column_stack(
            [np.zeros(n_rows, int) if part.strata is None else part.strata for part in episodes]
        )
        n_cells = n_rows * self._n_increments * len(self.times)
        merge = self._n_increments > _MAX_EXACT_EVENTS and n_cells > _MAX_EXACT_CELLS
        order = np.lexsort(strata.T)
        changes = np.diff(strata[order], axis=0).any(axis=1)
        for positions in np.split(order, 1 + np.flatnonzero(changes)):
            steps = incidence_steps(
                self.baselines,
                strata[positions[0]],
                self.is_counted,
                self.start,
                self.times,
                self.as_time_lost,
                merge,
            )
            yield _Stratum(positions, [part.take(positions) for part in episodes], steps)

    def add_by_increment(
        self, derivatives: Array, steps: IncidenceSteps, by_step: list[Array]
    ) -> None:
        """Add each cause's derivatives, (steps, values), to those in all the increments."""
        first = 0
        for baseline, cause, cause_by_step in zip(self.baselines, steps.causes, by_step):
            derivatives[first + cause.time_index] += cause_by_step[cause.step]
            first += len(baseline.hazard)

    def by_increment(self, steps: IncidenceSteps, by_step: list[Array]) -> Array:
        """Each cause's derivatives, (steps, values), as (all the increments, values)."""
        derivatives = np.zeros((self._n_increments, by_step[0].shape[1]))
        self.add_by_increment(derivatives, steps, by_step)
        return derivatives

    def _moments(
        self, steps: IncidenceSteps, by_step: list[Array], increments: Increments
    ) -> BaselineMoments:
        parts = [
            increments.moments(self.by_increment(steps, [cause[:, values] for cause in by_step]))
            for values in blocks(by_step[0].shape[1], self._n_increments, _BLOCK_CELLS)
        ]
        crosses = [part.cross for part in parts if part.cross is not None]
        variance = np.concatenate([part.variance for part in parts])
        return BaselineMoments(variance, np.vstack(crosses) if crosses else None)


class _SharedShapes:
    """The variances of many rows' values, from the few shapes that span all their derivatives.

    Only a shape needs a pass over the sample. The shapes are an orthonormal basis, which grows by
    Gram and Schmidt's method as rows arrive that it does not yet span.
    """

    def __init__(self, risks: CauseRisks, steps: IncidenceSteps, increments: Increments) -> None:
        self.risks = risks
        self.steps = steps
        self.increments = increments
        # A derivative matters in proportion to the standard deviation of its increment.
        self.scale = np.sqrt(np.concatenate([cause.hazard for cause in steps.causes]))
        self.shapes = np.empty((len(self.scale), 0))
        self.influences: list[Array] = []  # of the clusters on the shapes, in batches
        self.cov = np.empty((0, 0))  # of the shapes
        self.crosses: list[Array] = []

    def moments(self, by_step: list[Array]) -> BaselineMoments:
        scaled = scale_rows(self.scale, np.vstack(by_step))
        self._span(scaled)
        sizes = self.shapes.T @ scaled  # (shapes, values)
        variance = np.einsum("aj,aj->j", self.cov @ sizes, sizes)
        return BaselineMoments(
            variance, sizes.T @ np.vstack(self.crosses) if self.crosses else None
        )

    def _span(self, scaled: Array) -> None:
        """Add shapes, always for the longest remainder, until they span these columns."""
        n_known = self.shapes.shape[1]
        lengths = np.linalg.norm(scaled, axis=0) + 1e-300
        remainder = (scaled - self.shapes @ (self.shapes.T @ scaled)) / lengths
        while True:
            squared_lengths = np.einsum("ij,ij->j", remainder, remainder)
            if not squared_lengths.max() > _SPANNED:
                break
            shape = remainder[:, squared_lengths.argmax()]
            shape = shape - self.shapes @ (self.shapes.T @ shape)  # again, against rounding
            shape /= np.linalg.norm(shape)
            self.shapes = np.column_stack([self.shapes, shape])
            remainder -= np.outer(shape, shape @ remainder)
        if self.shapes.shape[1] > n_known:
            self._add_moments(self.shapes[:, n_known:])

    def _add_moments(self, shapes: Array) -> None:
        unscaled = scale_rows(1 / np.where(self.scale > 0, self.scale, 1), shapes)
        by_step = np.split(unscaled, len(self.steps.causes))
        influence = self.increments.influence(self.risks.by_increment(self.steps, by_step))
        self.influences.append(influence)
        with_new = np.vstack([batch.T @ influence for batch in self.influences])
        known_with_new = with_new[: len(self.cov)]
        self.cov = np.vstack([np.hstack([self.cov, known_with_new]), with_new.T])
        cross = self.increments.cross(influence)
        if cross is not None:
            self.crosses.append(cross)
