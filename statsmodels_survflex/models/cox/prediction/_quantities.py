"""Subjects' cumulative hazards and restricted means, with their uncertainty.

A value with the derivatives a_k in the baseline's increments, whose variances are v_k, has from
them the variance sum a_k^2 v_k. A robust fit takes the clusters' influence on them instead.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....core._arrays import Array, blocks, by_row, sum_by
from ....core.cox._baseline import Baseline, Episodes
from ....core.cox._baseline_influence import BaselineInfluence, RunningMoments
from ....core.cox._interpolation import interpolation_nodes
from ....core.cox._time_lost import areas
from ....formula._messages import warn
from ....inference._intervals import Quantity
from .._fit import CoxFit
from ._paths import Paths
from ._predictor import Predictor

Chunks = Iterator[tuple[slice, Quantity]]  # some subjects, and their values, (subjects, times)


MOST_ROWS = 5 * 10**7  # of a table returned
MOST_CELLS = 2 * 10**9  # subjects times event times, where the whole curve is needed


def check_size(subjects: int, times: int, most: int, remedy: str) -> None:
    if subjects * times > most:
        raise MemoryError(
            f"{subjects:,} subjects at {times:,} times make {subjects * times:,} predictions "
            f"({subjects * times * 56 / 1e9:,.1f} GB); the limit is {most:,}. {remedy}"
        )


def increments(predictor: Predictor, held: Episodes, owner: Array, grid: Array) -> Iterator[tuple]:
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


def influence_of(fit: CoxFit) -> BaselineInfluence | None:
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


def _cuts(rows: Episodes, times: Array) -> Array:
    return np.unique(np.r_[times, rows.start, rows.stop])


def hazards_at_stop(fit: CoxFit, rows: Episodes) -> Quantity:
    """Each row's cumulative hazard at its own time."""
    baseline, influence = fit.predictor.baseline, influence_of(fit)
    hazard, variance, gradient = baseline.integrate(rows)
    if influence is None:
        return Quantity(hazard, gradient, variance)
    running, always = RunningMoments(influence, baseline, np.unique(rows.stop)), rows.stop + np.inf
    variance, cross = running(
        replace(rows, stop=always), np.arange(len(hazard)), rows.stop[:, None]
    )
    return Quantity(hazard, gradient, variance[:, 0], cross[:, 0])


def cumulative_hazards(fit: CoxFit, paths: Paths, grid: Array) -> Chunks:
    predictor, influence, cross = fit.predictor, influence_of(fit), None
    running = influence and RunningMoments(influence, predictor.baseline, _cuts(paths.rows, grid))
    for subjects, *parts in increments(predictor, paths.rows, paths.owner, grid):
        hazard, variance, gradient = (np.cumsum(part, axis=1) for part in parts)
        if running:
            variance, cross = running(*paths.of(subjects), np.broadcast_to(grid, hazard.shape))
        yield subjects, Quantity(hazard, gradient, variance, cross)


def moments(baseline: Baseline, influence: BaselineInfluence | None, loads: Array) -> tuple:
    """The baseline's `variance` and `cross` for values with these derivatives, (slots, values)."""
    if influence is None:
        return (baseline.variance @ loads**2,)
    return influence.moments(loads)


def restricted_means(fit: CoxFit, paths: Paths, taus: Array) -> Chunks:
    baseline, influence, count = fit.predictor.baseline, influence_of(fit), len(paths.end)
    if not count:
        return
    rows, owner, nodes = paths.rows, paths.owner, None
    if len(owner) == count:
        nodes = interpolation_nodes(baseline, rows)
        rows, owner = nodes.rows, np.arange(len(nodes.rows.start))
    check_size(owner[-1] + 1, len(baseline.hazard), MOST_CELLS, "Pass fewer rows at a time.")
    means = []
    for tau in taus:
        found = []
        for area in areas(baseline, rows, owner, tau):
            loads = np.zeros((len(area.lost), len(baseline.hazard)))
            loads[:, area.slots] = -area.pull
            found.append(
                (area.lost, area.slope, area.gradient, *moments(baseline, influence, loads.T))
            )
        parts = [np.concatenate(part) for part in zip(*found)]
        lost, slope, gradient, *rest = parts if nodes is None else [nodes.mix @ p for p in parts]
        gradient = gradient if nodes is None else gradient + by_row(slope, nodes.fixed)
        means.append((tau - lost, -gradient, *rest))
    yield slice(None), Quantity(*(np.stack(part, axis=1) for part in zip(*means)))
