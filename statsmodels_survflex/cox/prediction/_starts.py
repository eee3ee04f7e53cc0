"""Whether exp(-cumulative hazard) is a survival curve: not before entry, nor if events recur."""

from typing import Any

import numpy as np

from ...core._arrays import Array
from ...core.hazards._baseline import Exposure
from ...core.hazards._likelihood import PartialLikelihood
from ...formula._messages import warn
from ._predictor import Predictor

_THIN = 3  # at risk, where later there are ten times as many


def entry_facts(
    like: PartialLikelihood, subjects: Array | None, order: Array, strata: int
) -> dict[str, Any]:
    """The fields of a `Predictor` for rows with entry times."""
    if like.entry is None:
        return {}
    entered, settled, most = np.full(strata, np.inf), np.full(strata, -np.inf), np.zeros(strata)
    np.minimum.at(entered, 0 * order if like.strata is None else like.strata, like.entry)
    slots, at_risk = like.structure[0], like.sets.spans.total(np.ones(len(order)))
    np.maximum.at(most, slots.strata, at_risk)
    peak = np.full(strata, -np.inf)
    fullest = at_risk == most[slots.strata]
    np.maximum.at(peak, slots.strata[fullest], slots.times[fullest])
    thin = (at_risk <= np.minimum(_THIN, most[slots.strata] / 10)) & (
        slots.times < peak[slots.strata]
    )
    np.maximum.at(settled, slots.strata[thin], slots.times[thin])
    return {"entered": entered, "settled": settled, "recurrent": _recurs(like, subjects, order)}


def _recurs(like: PartialLikelihood, subjects: Array | None, order: Array) -> bool:
    """Whether follow-up goes on after events: within clusters whose rows do not overlap, as a
    centre's would, or else from one row of the table to the next."""
    entry = np.asarray(like.entry)
    rows = np.argsort(order) if subjects is None else np.lexsort([entry, subjects])
    gaps, failed = entry[rows[1:]] - like.time[rows[:-1]], like.status[rows[:-1]]
    if subjects is not None:
        same = np.diff(subjects[rows]) == 0
        if same.any() and np.mean(gaps[same] >= 0) > 0.95:
            return bool(np.any(same & failed & (gaps >= 0)))
    return bool(np.sum(failed & (gaps == 0)) >= max(5, 0.3 * failed.sum()))


def check_start(predictor: Predictor, starts: Exposure, times: Array) -> None:
    """`starts` has the first row of each curve."""
    if predictor.recurrent:
        warn(
            "The fit is of recurrent events, so cumhaz is the mean number of events, and "
            "exp(-cumhaz) is not the chance of having none. For that, fit the first event alone."
        )
    if predictor.entered is None or predictor.settled is None or not len(starts.start):
        return
    strata = np.zeros(len(starts.start), int) if starts.strata is None else starts.strata
    start, first = np.maximum(starts.start, 0), predictor.entered[strata]
    # A short wait for the first entrant is ordinary; years of age before any are not.
    unseen = first - start > 0.05 * (predictor.follow_up[strata] - first)
    unseen |= (start < times.min()) & (times.min() <= first)
    thin = start < predictor.settled[strata]
    if thin.any():
        last = predictor.settled[strata][thin].max()
        warn(
            f"Up to time {last:g}, events occur with {_THIN} or fewer rows at risk, and every "
            "later value rests on them. Pass given= a later time, for those alive then."
        )
    elif unseen.any():
        warn(
            f"No one is at risk before time {first[unseen].max():g}, so the curve takes the risk "
            "until then as zero. Pass given= that time or a later one, for those alive then."
        )
