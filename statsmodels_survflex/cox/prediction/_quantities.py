"""Subjects' cumulative hazards and restricted means, with their uncertainty.

Between the times of a grid, a subject's hazard has increments h_j with variances v_j and
gradients g_j. A value with the derivatives a_j in them has the gradient sum a_j g_j and, from the
baseline, the variance sum a_j^2 v_j. For the cumulative hazard a_j is 1 so far; for the area under
the curve, it is minus the area after time j.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core._arrays import Array, blocks, sum_by
from ...core.hazards._baseline import Exposure
from ...inference._limits import Quantity
from ._paths import Paths
from ._predictor import Predictor

Chunks = Iterator[tuple[slice, Quantity]]  # some subjects, and their values, (subjects, times)


def increments(predictor: Predictor, held: Exposure, owner: Array, grid: Array) -> Iterator[tuple]:
    """By chunks of subjects: the hazard, its variance and gradient between the grid's times."""
    count, size = (owner[-1] + 1 if len(owner) else 0), len(grid)
    edges, p = np.r_[-np.inf, grid], len(predictor.baseline.params)
    baseline = predictor.baseline.coarsened(np.unique(np.r_[grid, held.start, held.stop]))
    # Each chunk passes over the whole baseline, so it must be as large to keep time linear.
    cells = max(2**18 // max(p, 4), len(baseline.hazard))
    for subjects in blocks(count, size * len(owner) // max(count, 1), cells):
        part = slice(*np.searchsorted(owner, [subjects.start, subjects.stop]))
        start = np.maximum(held.start[part, None], edges[:-1])
        stop = np.minimum(held.stop[part, None], edges[1:])
        row, cell = np.nonzero(stop > start)
        pieces = replace(held.take(part).take(row), start=start[row, cell], stop=stop[row, cell])
        target = (owner[part][row] - subjects.start) * size + cell
        n = subjects.stop - subjects.start
        sums = [sum_by(target, n * size, values) for values in baseline.integrate(pieces)]
        yield subjects, *(part.reshape(n, size, *part.shape[1:]) for part in sums)


def cumulative_hazards(predictor: Predictor, paths: Paths, grid: Array) -> Chunks:
    for subjects, *parts in increments(predictor, paths.rows, paths.owner, grid):
        hazard, variance, gradient = (np.cumsum(part, axis=1) for part in parts)
        yield subjects, Quantity(hazard, gradient, variance)


def restricted_means(predictor: Predictor, paths: Paths, grid: Array, taus: Array) -> Chunks:
    """`grid` holds every event time up to the largest of `taus`."""
    for subjects, *parts in increments(predictor, paths.rows, paths.owner, grid):
        (hazard, variance, gradient), means = parts, []
        curve = np.exp(-np.cumsum(hazard, axis=1))
        for tau in taus:
            areas = curve * np.diff(np.minimum(np.r_[grid, np.inf], tau))
            after = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]
            slope = -np.einsum("it,itp->ip", after, gradient)
            means.append((min(grid[0], tau) + after[:, 0], slope, (after**2 * variance).sum(1)))
        yield subjects, Quantity(*(np.stack(part, axis=1) for part in zip(*means)))
