"""The time lost before a horizon: the area above a survival curve, and its derivatives.

An increment of the baseline hazard at slot k shrinks all the area that lies after it, so the time
lost moves by pull_k = (the row's risk there) x (the area under the curve from k to the horizon).
Its gradient is sum pull_k (z hazard_k - drift_k), and its derivative in eta is sum pull_k hazard_k.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks, by_row, sum_by
from ..risk_sets._risk_sets import EventTimes
from ..risk_sets._times import beyond
from ._baseline import Baseline, Episodes


class Area(NamedTuple):
    subjects: slice
    slots: Array  # those that concern these subjects
    lost: Array
    pull: Array  # (subjects, slots)
    gradient: Array
    slope: Array  # in eta


def areas(baseline: Baseline, rows: Episodes, owner: Array, tau: float) -> Iterator[Area]:
    """By chunks of subjects. `owner`, ascending from 0, is the subject of each row."""
    layout, count, known = baseline.layout, owner.max(initial=-1) + 1, None
    early = np.flatnonzero(~beyond(baseline.slots.times, tau))
    early = early[np.argsort(baseline.slots.times[early], kind="stable")]
    for subjects in blocks(count, len(early) * len(owner) // max(count, 1), 2**19):
        part = slice(*np.searchsorted(owner, [subjects.start, subjects.stop]))
        own, whose = rows.take(part), owner[part] - subjects.start
        strata = [0] if own.strata is None else np.unique(own.strata).tolist()
        if strata != known:
            known, slots = strata, early[np.isin(baseline.slots.strata[early], strata)]
            times, hazard = baseline.slots.times[slots], baseline.hazard[slots]
            kept = EventTimes(times, baseline.slots.strata[slots]), hazard, hazard, hazard
            near, widths = Baseline(layout, baseline.params, *kept), np.diff(times, append=tau)
            drift = layout.expand(baseline.drift[slots], times)
            exposure = by_row(hazard, layout.basis(times)) if layout.varying else hazard[:, None]
        loads, size = near.loads(own), subjects.stop - subjects.start
        steps = loads if size == len(whose) else sum_by(whose, size, loads)
        risk = -np.expm1(-np.cumsum(steps * hazard, axis=1))
        after = np.cumsum(((1 - risk) * widths)[:, ::-1], axis=1)[:, ::-1]
        pull = after * steps
        by_rows = pull if size == len(whose) else after[whose] * loads
        gradient = own.covariates[:, layout.source] * (by_rows @ exposure) - by_rows @ drift
        yield Area(
            subjects, slots, risk @ widths, pull, sum_by(whose, size, gradient), pull @ hazard
        )
