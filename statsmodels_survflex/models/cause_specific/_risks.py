"""Absolute risks and times lost from cause-specific fits: for new rows, and averaged over them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core._arrays import Array, blocks, by_row
from ...core.cox._baseline import Episodes
from ...core.cox._baseline_influence import BaselineInfluence
from ...core.cox._incidence import Steps, risks, steps_of
from ...inference._intervals import Quantity
from ..cox.prediction._quantities import influence_of
from ..wlw._fit import JointFit

_EXACT_STEPS, _EXACT_CELLS = 2000, 2 * 10**7  # beyond both, close event times are merged


@dataclass(frozen=True)
class Target:
    """The risk of the causes wanted or, with `area`, the time lost to them."""

    wanted: list[bool]
    area: bool
    start: float
    grid: Array


def _groups(fit: JointFit, held: list[Episodes], target: Target) -> Iterator[tuple]:
    """The places, rows and steps of those that share a stratum in every cause's model."""
    baselines, n = [own.predictor.baseline for own in fit.margins.values()], len(held[0].start)
    strata = np.column_stack([np.zeros(n, int) if h.strata is None else h.strata for h in held])
    count = sum(len(own.hazard) for own in baselines)
    merge = count > _EXACT_STEPS and n * count * len(target.grid) > _EXACT_CELLS
    order = np.lexsort(strata.T)
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(strata[order], axis=0).any(axis=1))):
        if len(rows):
            question = target.wanted, target.start, target.grid, target.area
            steps = steps_of(baselines, strata[rows[0]], *question, merge)
            yield rows, [own.take(rows) for own in held], steps


class Pulls:
    """The clusters' influence, through all the baselines, on values with given loads."""

    def __init__(self, fit: JointFit) -> None:
        margins = list(fit.margins.values())
        self.baselines, self.scores = [own.predictor.baseline for own in margins], None
        self.influences, self.inflation = [], 1.0
        if fit.clusters is None or fit.subjects is None:
            influence_of(replace(margins[0], robust_curves=True))  # warns
            return
        count, scores = fit.clusters[0].count, fit.subjects[1]
        self.inflation = np.sqrt(count / (count - 1)) if fit.cov_type == "jackknife" else 1.0
        parts = zip(margins, fit.clusters, scores)
        self.influences = [BaselineInfluence(m.process, c, s, self.inflation) for m, c, s in parts]
        self.scores = np.hstack(scores)

    def __call__(self, parts: list[tuple[Steps, list[Array]]]) -> Array:
        """(clusters, values). Without the rows, each increment stands in as a cluster."""
        found = []
        for j, baseline in enumerate(self.baselines):
            loads = np.zeros((len(baseline.hazard), parts[0][1][j].shape[1]))
            for steps, own in parts:
                loads[steps.causes[j].slots] += own[j][steps.causes[j].step]
            independent = by_row(np.sqrt(baseline.variance), loads)
            found.append(self.influences[j].of(loads) if self.influences else independent)
        return np.sum(found, axis=0) if self.influences else np.vstack(found)

    def cross(self, pulls: Array) -> Array | None:
        return None if self.scores is None else pulls.T @ self.scores


class _Span:
    """Many rows' loads are sums of a few shapes, so only those need a pass over the sample."""

    def __init__(self, pulls: Pulls, steps: Steps, size: int) -> None:
        self.pulls, self.steps = pulls, steps
        self.scale = np.sqrt(np.concatenate([own.hazard for own in steps.causes]))
        self.shapes = np.empty((len(self.scale), 0))
        self.found: list[Array] = []
        self.products, self.cross = np.empty((0, 0)), np.empty((0, size))

    def moments(self, loads: list[Array]) -> tuple[Array, Array]:
        scaled = by_row(self.scale, np.vstack(loads))
        lengths = np.linalg.norm(scaled, axis=0) + 1e-300
        left, new = (scaled - self.shapes @ (self.shapes.T @ scaled)) / lengths, []
        while (sizes := np.einsum("ij,ij->j", left, left)).max() > 1e-14:
            shape = left[:, sizes.argmax()]
            shape = shape - self.shapes @ (self.shapes.T @ shape)
            new.append(shape / np.linalg.norm(shape))
            self.shapes = np.column_stack([self.shapes, new[-1]])
            left -= np.outer(new[-1], new[-1] @ left)
        if new:
            self._extend(np.column_stack(new))
        weights = self.shapes.T @ scaled
        return np.einsum("aj,aj->j", self.products @ weights, weights), weights.T @ self.cross

    def _extend(self, shapes: Array) -> None:
        loads = by_row(1 / np.where(self.scale > 0, self.scale, 1), shapes)
        own = self.pulls([(self.steps, np.split(loads, len(self.steps.causes)))])
        self.found.append(own)
        mixed, cross = np.vstack([part.T @ own for part in self.found]), self.pulls.cross(own)
        self.products = np.vstack([np.hstack([self.products, mixed[: -own.shape[1]]]), mixed.T])
        cross = np.zeros((own.shape[1], self.cross.shape[1])) if cross is None else cross
        self.cross = np.vstack([self.cross, cross])


def values(fit: JointFit, held: list[Episodes], target: Target) -> Array:
    """The estimates alone, (rows, times)."""
    out = np.empty((len(held[0].start), len(target.grid)))
    for places, rows, steps in _groups(fit, held, target):
        for own in risks(steps, rows, steps.shapes.shape[1], slopes=False):
            out[places[own.rows]] = own.value
    return out


def of_rows(
    fit: JointFit, held: list[Episodes], target: Target
) -> Iterator[tuple[Array, Quantity]]:
    """The places of some rows, and their values, (rows, times)."""
    pulls, size = Pulls(fit), len(fit.cov)
    for places, rows, steps in _groups(fit, held, target):
        span = _Span(pulls, steps, size) if len(places) > 8 else None
        for own in risks(steps, rows, steps.inside.size):
            loads, shape = own.loads(), own.value.shape
            gradient = steps.gradient(loads, own.exposed().reshape(own.value.size, size))
            variance, cross = span.moments(loads) if span else _moments(pulls, steps, loads)
            cross = None if cross is None else cross.reshape(*shape, size)
            yield (
                places[own.rows],
                Quantity(own.value, gradient.reshape(*shape, size), variance.reshape(shape), cross),
            )


def _moments(pulls: Pulls, steps: Steps, loads: list[Array]) -> tuple[Array, Any]:
    rows = (
        max(len(own.hazard) for own in pulls.baselines)
        if pulls.scores is None
        else len(pulls.scores)
    )
    found = []
    for part in blocks(loads[0].shape[1], rows, 2**22):
        own = pulls([(steps, [each[:, part] for each in loads])])
        found.append((np.einsum("gj,gj->j", own, own), pulls.cross(own)))
    variance, cross = zip(*found)
    return np.concatenate(variance), None if pulls.scores is None else np.vstack(cross)


@dataclass(frozen=True)
class Average:
    value: Array  # by time
    gradient: Array
    loads: list[tuple[Steps, list[Array]]]
    deviations: Array  # of the rows from `value`


def average(fit: JointFit, held: list[Episodes], share: Array, target: Target) -> Average:
    each, parts = np.empty((len(share), len(target.grid))), []
    gradient = np.zeros((len(target.grid), len(fit.cov)))
    for places, rows, steps in _groups(fit, held, target):
        loads = [np.zeros(steps.inside.shape) for _ in held]
        for own in risks(steps, rows, min(len(steps.inside), 2**12)):
            weights, each[places[own.rows]] = share[places[own.rows]], own.value
            gradient += np.tensordot(weights, own.exposed(), 1)
            for whole, part in zip(loads, own.mean_loads(weights)):
                whole += part
        parts.append((steps, [own * steps.inside for own in loads]))
        gradient = steps.gradient(parts[-1][1], gradient)
    return Average(share @ each, gradient, parts, each - share @ each)
