"""Subjects' cumulative hazards and restricted means, with their uncertainty.

Between the times of a grid, a subject's hazard has increments h_j with variances v_j and
gradients g_j. A value with the derivatives a_j in them has the gradient sum a_j g_j and, from the
baseline, the variance sum a_j^2 v_j. For the cumulative hazard a_j is 1 so far; for the area under
the curve, it is minus the area after time j. A robust fit takes the baseline's part from the
clusters' influence instead.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core._arrays import Array, blocks, sum_by
from ...core.hazards._baseline import Exposure
from ...core.hazards._influence import Influence, Running
from ...formula._messages import warn
from ...inference._limits import Quantity
from .._fit import CoxFit
from ._paths import Paths
from ._predictor import Predictor

Chunks = Iterator[tuple[slice, Quantity]]  # some subjects, and their values, (subjects, times)


def increments(predictor: Predictor, held: Exposure, owner: Array, grid: Array) -> Iterator[tuple]:
    """By chunks of subjects: the hazard, its variance and gradient between the grid's times."""
    count, size = (owner[-1] + 1 if len(owner) else 0), len(grid)
    edges, p = np.r_[-np.inf, grid], len(predictor.baseline.params)
    baseline = predictor.baseline.coarsened(_cuts(held, grid))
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


def influence_of(fit: CoxFit) -> Influence | None:
    """None for a model-based error, with a warning if that is all that a robust fit has left."""
    clustered = fit.facts.get("Clusters", fit.facts["Rows"]) != fit.facts["Rows"]
    if fit.influence is None and (fit.robust_curves or (fit.robust and clustered)):
        cause = (
            "remove_data() took the rows away" if fit.robust_curves else "the fit is of format 1"
        )
        warn(
            f"The baseline's part of these errors is model-based, not robust, because {cause}. "
            "With clusters the limits may be far too narrow. Fit again, and predict from that fit."
        )
    return fit.influence


def _cuts(rows: Exposure, times: Array) -> Array:
    return np.unique(np.r_[times, rows.start, rows.stop])


def hazards_at_stop(fit: CoxFit, rows: Exposure) -> Quantity:
    """Each row's cumulative hazard at its own time."""
    baseline, influence = fit.predictor.baseline, influence_of(fit)
    hazard, variance, gradient = baseline.integrate(rows)
    if influence is None:
        return Quantity(hazard, gradient, variance)
    running, always = Running(influence, baseline, np.unique(rows.stop)), rows.stop + np.inf
    variance, cross = running(
        replace(rows, stop=always), np.arange(len(hazard)), rows.stop[:, None]
    )
    return Quantity(hazard, gradient, variance[:, 0], cross[:, 0])


def cumulative_hazards(fit: CoxFit, paths: Paths, grid: Array) -> Chunks:
    predictor, influence, cross = fit.predictor, influence_of(fit), None
    running = influence and Running(influence, predictor.baseline, _cuts(paths.rows, grid))
    for subjects, *parts in increments(predictor, paths.rows, paths.owner, grid):
        hazard, variance, gradient = (np.cumsum(part, axis=1) for part in parts)
        if running:
            variance, cross = running(*paths.of(subjects), np.broadcast_to(grid, hazard.shape))
        yield subjects, Quantity(hazard, gradient, variance, cross)


def restricted_means(fit: CoxFit, paths: Paths, grid: Array, taus: Array) -> Chunks:
    """`grid` holds every event time up to the largest of `taus`."""
    predictor, influence = fit.predictor, influence_of(fit)
    cell = np.searchsorted(grid, predictor.baseline.slots.times)  # one past the grid, if later
    for subjects, *parts in increments(predictor, paths.rows, paths.owner, grid):
        (hazard, variance, gradient), means = parts, []
        curve = np.exp(-np.cumsum(hazard, axis=1))
        if influence is not None:
            rows, owner = paths.of(subjects)
            loads = sum_by(owner, len(curve), predictor.baseline.loads(rows))
        for tau in taus:
            areas = curve * np.diff(np.minimum(np.r_[grid, np.inf], tau))
            after = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]
            moments: tuple = ((after**2 * variance).sum(axis=1),)
            if influence is not None:
                moments = influence.moments(-(loads * np.pad(after, [(0, 0), (0, 1)])[:, cell]).T)
            slope = -np.einsum("it,itp->ip", after, gradient)
            means.append((min(grid[0], tau) + after[:, 0], slope, *moments))
        yield subjects, Quantity(*(np.stack(part, axis=1) for part in zip(*means)))
