"""The figures of a validation, which have a panel for each outcome and horizon."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._typing import Level
from ..core._arrays import Array
from ..plotting import _figures
from ..plotting._inputs import Calibration
from ..plotting._labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A histogram of this many quantiles differs from the weighted one by less than can be seen.
_N_QUANTILES = 20_000


def calibration_figure(
    panels: Mapping[Level, Sequence[Calibration]],
    weights: Mapping[Level, Array | None],
    alpha: float,
    canvas: _figures.Canvas,
) -> Figure:
    """Draw each outcome's calibration. Where there is one outcome, its key is None."""
    if None in panels:
        return _figures.calibration(panels[None], weights[None], alpha, canvas)
    # The panels of a figure share their weights, and the outcomes do not.
    unweighted = [
        replace(panel, risks=_equally_weighted(panel.risks, weights[outcome]))
        for outcome, outcome_panels in panels.items()
        for panel in outcome_panels
    ]
    figure = _figures.calibration(unweighted, None, alpha, canvas)
    _title_by_outcome(figure, panels, canvas)
    return figure


def decision_figure(
    tables: Mapping[Level, Sequence[pd.DataFrame]], canvas: _figures.Canvas
) -> Figure:
    """Draw each outcome's net benefit. Where there is one outcome, its key is None."""
    figure = _figures.decision_curves([table for part in tables.values() for table in part], canvas)
    if None not in tables:
        _title_by_outcome(figure, tables, canvas)
    return figure


def _equally_weighted(risks: Array, weights: Array | None) -> Array:
    """Evenly spaced quantiles of the weighted risks, which have the same distribution."""
    if weights is None:
        return risks
    order = np.argsort(risks)
    shares = np.cumsum(weights[order]) / weights.sum()
    levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    return risks[order][np.searchsorted(shares, levels)]


def _title_by_outcome(
    figure: Figure, panels: Mapping[Level, Sized], canvas: _figures.Canvas
) -> None:
    """Name the outcome of each panel. Their axes are the user's, or else the figure's newest."""
    outcomes = [outcome for outcome, part in panels.items() for _ in range(len(part))]
    grid = figure.axes[-len(outcomes) :]
    if canvas.ax is not None:
        grid = list(np.asarray(canvas.ax, dtype=object).ravel())
    labels = Labels(canvas.labels)
    for axes, outcome in zip(grid, outcomes):
        axes.set_title(labels.setting("outcome", outcome))
