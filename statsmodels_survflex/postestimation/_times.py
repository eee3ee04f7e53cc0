"""The times of a prediction or of an average: those asked for, or else the fit's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core._arrays import Array
from ..core.risk_sets._times import thin_times
from ..core.smoothers._bases import PerTimeBasis
from ..formula._messages import listing
from ..formula.tables._columns import requested_times
from ..inference._estimands import Target
from ..inference._prediction_rows import PredictionRows
from ..inference._protocol import PredictiveFit


def among_fitted(fitted_times: Array, times: ArrayLike | None) -> Array:
    """Some of a model's chosen times, exactly as it has them. By default all."""
    if times is None:
        return fitted_times
    requested = requested_times(times, "times")
    try:
        return PerTimeBasis(fitted_times)(requested) @ fitted_times
    except ValueError:
        raise ValueError(
            f"times must be among those fitted, {listing(fitted_times, 20)}."
        ) from None


def default_times(
    fit: PredictiveFit[Any], scenarios: Sequence[PredictionRows], target: Target, most: int
) -> Array:
    """At most `most` of the event times, from the start up to the shortest follow-up."""
    if target.estimand.unit == "time":
        raise ValueError("A mean time needs its horizon. Give times=.")
    start = -np.inf if target.start is None else target.start
    shortest = min(rows.follow_up.min(initial=np.inf) for rows in scenarios)
    return thin_times(fit.event_times(scenarios), start, shortest, most)
