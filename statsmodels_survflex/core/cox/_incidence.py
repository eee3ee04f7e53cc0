"""Absolute risks from the hazards of several causes, with their derivatives.

At step k a row has the hazards h_j = r_j hazard_j, whose sum is h, and c is that of the causes
wanted. Those causes gain the mass S(k-) psi c, where psi = (1 - exp(-h)) / h. A value is the sum of
phi_k mass_k: phi is 1 up to a time for a risk, and what is left of that time for the time lost.
Its derivative in hazard_jk, the `load`, is

    r_j [phi_k S(k-) (psi 1[j is wanted] + psi' c) - (the value's part after k)],

and its gradient in cause j's coefficients is sum_k load (z hazard - drift), as in _baseline.py.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, by_row, divided, sum_by
from ..risk_sets._times import beyond, reached
from ._baseline import Baseline, Episodes
from ._time_intervals import LOG_RISK_LIMIT, intervals

_MERGED = 256  # steps by each of three measures, where event times are merged


class Cause(NamedTuple):
    """One cause's baseline in one stratum, by step."""

    slots: Array
    step: Array  # of each of those slots
    hazard: Array
    effects: Array  # (covariates, steps), or one column if none varies
    exposure: Array  # the distinct columns of hazard x basis, (steps, few)
    column: Array  # each coefficient's among them
    source: Array  # each coefficient's covariate
    drift: Array  # (steps, coefficients)


@dataclass(frozen=True)
class Steps:
    """The event times of all causes, for rows that share their strata."""

    causes: list[Cause]
    wanted: Sequence[bool]
    ends: Array  # the number of steps up to each time asked
    shapes: Array  # phi is `factors`' x `shapes` up to the end: (1 or 2, steps)
    factors: Array  # (1 or 2, times)

    @property
    def inside(self) -> Array:
        """(steps, times)"""
        return np.arange(self.shapes.shape[1])[:, None] < self.ends

    def upto(self, values: Array) -> Array:
        """The sums along the last axis up to each time."""
        return _at(np.cumsum(values, axis=-1), self.ends)

    def gradient(self, loads: Sequence[Array], exposed: Array) -> Array:
        """(values, coefficients), from each cause's loads, (steps, values), and the part of z."""
        return exposed - np.hstack([own.T @ cause.drift for own, cause in zip(loads, self.causes)])


def _at(running: Array, ends: Array) -> Array:
    return running[..., ends - 1] * (ends > 0)


def steps_of(
    baselines: Sequence[Baseline],
    strata: Sequence[int],
    wanted: Sequence[bool],
    start: float,
    grid: Array,
    area: bool,
    merge: bool,
) -> Steps:
    """With `merge`, runs of close event times are one step, so that a row costs little.

    Runs end at the sorted `grid` and at knots, and each spans a small share of the events, of the
    cumulative hazard and of time. What is lost is the order of the causes within a run.
    """
    slots = [
        np.flatnonzero((b.slots.strata == s) & beyond(b.slots.times, start))
        for b, s in zip(baselines, strata)
    ]
    each = [b.slots.times[own] for b, own in zip(baselines, slots)]
    times = np.unique(np.concatenate([grid[-1:], *each]))
    places, cell = [np.searchsorted(times, own) for own in each], np.arange(len(times))
    if merge:
        total = sum(sum_by(p, len(times), b.hazard[s]) for b, s, p in zip(baselines, slots, places))
        measures = (cell + 1.0, np.cumsum(total), times - times[0])
        keys = [np.floor(_MERGED * divided(own, own[-1])) for own in measures]
        keys += [intervals(b.layout, times) for b in baselines]
        keys.append(np.isin(cell, reached(times, grid)).cumsum())
        cell = np.r_[0, np.cumsum(np.diff(np.sum(keys, axis=0)) > 0)]
    ends = _at(cell + 1, reached(times, grid))
    causes, size = [], max(ends[-1], 1)
    for baseline, own, place in zip(baselines, slots, places):
        early = cell[place] < size
        causes.append(_cause(baseline, own[early], cell[place[early]], size))
    if not area:
        return Steps(causes, wanted, ends, np.ones((1, size)), np.ones((1, len(grid))))
    at = (sum_by(cell, cell[-1] + 1, times) / np.bincount(cell))[:size]
    return Steps(causes, wanted, ends, np.array([at**0, at]), np.array([grid, -(grid**0)]))


def _cause(baseline: Baseline, slots: Array, step: Array, size: int) -> Cause:
    layout, times, own = baseline.layout, baseline.slots.times[slots], baseline.hazard[slots]
    hazard, varies = sum_by(step, size, own), np.zeros(len(layout.source), bool)
    for columns, _ in layout.varying:
        varies[columns] = True
    exposure, effects = hazard[:, None], baseline.params[:, None]
    if layout.varying:
        summed = sum_by(step, size, layout.basis(times), own)
        exposure = np.column_stack([hazard, summed[:, varies]])
        effects = layout.effects(baseline.params, by_row(divided(1.0, hazard), summed))
    drift = sum_by(step, size, layout.expand(baseline.drift[slots], times))
    return Cause(
        slots, step, hazard, effects, exposure, varies * varies.cumsum(), layout.source, drift
    )


@dataclass(frozen=True)
class Risks:
    """Of a few rows. A load is `factors`' x `own` - `value` x `risk`, up to the time's end."""

    steps: Steps
    rows: slice
    value: Array  # (rows, times)
    risk: list[Array]  # for each cause, (rows, steps)
    own: list[Array]  # (shapes, rows, steps)
    covariates: list[Array]

    def exposed(self) -> Array:
        """The gradient's part sum_k load z hazard, (rows, times, coefficients)."""
        parts, upto = [], self.steps.upto
        for cause, risk, own, x in zip(self.steps.causes, self.risk, self.own, self.covariates):
            sums = [
                (upto(own * e) * self.steps.factors[:, None]).sum(axis=0)
                - self.value * upto(risk * e)
                for e in cause.exposure.T
            ]
            parts.append(np.stack(sums, axis=-1)[..., cause.column] * x[:, None, cause.source])
        return np.concatenate(parts, axis=-1)

    def loads(self) -> list[Array]:
        """For each cause, (steps, rows x times)."""
        steps, found = self.steps, []
        for risk, own in zip(self.risk, self.own):
            loads = own.T @ steps.factors - risk.T[..., None] * self.value
            found.append((loads * steps.inside[:, None]).reshape(len(loads), -1))
        return found

    def mean_loads(self, share: Array) -> list[Array]:
        """Their sum over the rows, times `share`, but for the cut at each time's end."""
        values = by_row(share, self.value)
        return [
            (share @ own).T @ self.steps.factors - risk.T @ values
            for risk, own in zip(self.risk, self.own)
        ]


def risks(
    steps: Steps, rows: Sequence[Episodes], width: int, slopes: bool = True
) -> Iterator[Risks]:
    """`rows` are as each cause's model reads them; a chunk has room for `width` numbers a row."""
    for part in blocks(len(rows[0].start), width, 2**15 * (1 if width <= 2**12 else 64)):
        held, risk = [own.take(part) for own in rows], []
        for cause, own in zip(steps.causes, held):
            eta = own.covariates @ cause.effects + (
                0 if own.offset is None else own.offset[:, None]
            )
            risk.append(np.exp(eta.clip(-LOG_RISK_LIMIT, LOG_RISK_LIMIT)))
        hazards = [own * cause.hazard for own, cause in zip(risk, steps.causes)]
        h = sum(hazards, np.full((1, 1), 1e-200))
        c = sum(own for own, wanted in zip(hazards, steps.wanted) if wanted)
        before, fall = np.ones(h.shape), np.expm1(-h)
        np.cumprod(1 + fall[:, :-1], axis=1, out=before[:, 1:])
        psi = -fall / h
        gain = before * psi
        running = np.cumsum(gain * c * steps.shapes[:, None], axis=2)
        value, found = (_at(running, steps.ends) * steps.factors[:, None]).sum(axis=0), []
        if slopes:
            change = before * (1 + fall - psi) * (c / h)
            for own, wanted in zip(risk, steps.wanted):
                direct = change + gain if wanted else change
                found.append(own * (direct * steps.shapes[:, None] + running))
        yield Risks(steps, part, value, risk, found, [own.covariates for own in held])
