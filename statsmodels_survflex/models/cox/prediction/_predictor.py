"""What a Cox fit keeps for prediction."""

from dataclasses import dataclass

import numpy as np

from ....core._arrays import Array
from ....core.cox._baseline import Baseline, Episodes
from ....formula.design._new_rows import NewRows, Reader
from ....storage._kinds import stored


@stored("predictor")
@dataclass(frozen=True)
class Predictor:
    """All that prediction needs; none of it is a subject's row."""

    reader: Reader
    baseline: Baseline
    centre: Array
    offset_centre: float
    follow_up: Array  # by stratum
    entered: Array | None = None  # the first entry in each stratum, if there is delayed entry
    settled: Array | None = None  # and the last of the early events with hardly anyone at risk
    recurrent: bool = False

    def exposure(self, new: NewRows, start: float = -np.inf) -> Episodes:
        """The new rows, each held for all time from `start`."""
        offset = None if new.offset is None else new.offset - self.offset_centre
        forever = np.full(len(new.covariates), np.inf)
        return Episodes(
            new.covariates - self.centre, offset, new.strata, np.full(len(forever), start), forever
        )

    def last_times(self, held: Episodes) -> Array:
        return self.follow_up[
            np.zeros(len(held.start), int) if held.strata is None else held.strata
        ]

    def event_times(self, held: Episodes) -> Array:
        slots = self.baseline.slots
        own = (
            slots.times if held.strata is None else slots.times[np.isin(slots.strata, held.strata)]
        )
        return np.unique(own if len(own) else slots.times)
