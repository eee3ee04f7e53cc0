"""The panels of `plot_calibration`: observed against predicted risk, at each horizon."""

from dataclasses import dataclass

import numpy as np

from ...core._arrays import Array
from .._inputs import Calibration
from .._labels import Labels
from ._estimates import Estimates
from ._wording import interval_name

_HISTOGRAM_BINS = 60
_MIN_AXIS_LENGTH = 1e-3  # for when every risk is zero


@dataclass(frozen=True, kw_only=True)
class CalibrationPanel:
    """Calibration at one horizon, and the histogram of the predicted risks."""

    smooth: Estimates | None
    groups: Estimates
    max_risk: float  # at which both axes end
    bin_counts: Array  # (bins,)
    bin_edges: Array  # (bins + 1,)
    xlabel: str
    interval_name: str


def calibration_panel(
    calibration: Calibration, weights: Array | None, alpha: float, labels: Labels
) -> CalibrationPanel:
    """Describe the calibration at one horizon. The weights are those of the subjects."""
    smooth = None
    if calibration.curve is not None:
        smooth = Estimates.from_table(calibration.curve, at="predicted")
    groups = Estimates.from_table(calibration.groups, at="predicted")
    max_risk = _max_risk(calibration.risks, groups)
    counts, edges = np.histogram(calibration.risks, _HISTOGRAM_BINS, (0, max_risk), weights=weights)
    return CalibrationPanel(
        smooth=smooth,
        groups=groups,
        max_risk=max_risk,
        bin_counts=counts,
        bin_edges=edges,
        xlabel=f"Predicted risk by {labels.horizon(calibration.horizon)}",
        interval_name=interval_name("confidence interval", alpha),
    )


def _max_risk(risks: Array, groups: Estimates) -> float:
    """Return a risk a little above the groups' confidence intervals and 99% of the subjects."""
    highest = np.nanmax([np.quantile(risks, 0.99), *groups.at, *groups.upper, _MIN_AXIS_LENGTH])
    return min(1.08 * highest, 1.0)
