"""Whether exp(-cumulative hazard) is a survival curve: not before entry, nor if events recur."""

from typing import Any

import numpy as np

from ....core._arrays import Array
from ....core.cox._baseline import Episodes
from ....core.cox._likelihood import PartialLikelihood
from ....core.risk_sets._entries import THIN, events_recur, settled
from ....formula._messages import warn
from ....formula.sample._sample import warn_if_before
from ._predictor import Predictor


def entry_facts(
    like: PartialLikelihood, subjects: Array | None, order: Array, strata: int
) -> dict[str, Any]:
    """The fields of a `Predictor` for rows with entry times."""
    if like.entry is None:
        return {}
    entered = np.full(strata, np.inf)
    np.minimum.at(entered, 0 * order if like.strata is None else like.strata, like.entry)
    return {
        "entered": entered,
        "settled": settled(like.structure[0], like.sets.spans.count(), strata),
        "recurrent": events_recur(like.entry, like.time, like.status, subjects, np.argsort(order)),
    }


def check_start(predictor: Predictor, starts: Episodes, times: Array) -> None:
    """`starts` has the first row of each curve."""
    if predictor.recurrent:
        warn(
            "The fit is of recurrent events, so cumhaz is the mean number of events, and "
            "exp(-cumhaz) is not the chance of having none. For that, fit the first event alone."
        )
    warn_if_before(times, starts.start.min() if len(starts.start) else None)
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
            f"Up to time {last:g}, events occur with {THIN} or fewer rows at risk, and every "
            "later value rests on them. Pass given= a later time, for those alive then."
        )
    elif unseen.any():
        warn(
            f"No one is at risk before time {first[unseen].max():g}, so the curve takes the risk "
            "until then as zero. Pass given= that time or a later one, for those alive then."
        )
