"""One figure for several outcomes, each of which has some panels of the same kind."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import TYPE_CHECKING

from .._typing import Level
from ..plotting._figures import Canvas
from ..plotting._labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_SIZE = (4.2, 4.2)  # in inches, with room for a title


def draw_each_outcome(
    draw: Callable[[Level, Canvas], Figure], panels: Mapping[Level, Sized], canvas: Canvas
) -> Figure:
    """Let `draw` fill each outcome's share of the axes. The outcome None has them all."""
    if None in panels:
        return draw(None, canvas)
    from ..plotting.drawing._layout import figure_and_axes

    labels = Labels(canvas.labels)
    n_panels = sum(map(len, panels.values()))
    figure, grid = figure_and_axes(n_panels, canvas.ax, canvas.fig, _PANEL_SIZE)
    unused_axes = iter(grid)
    for outcome, outcome_panels in panels.items():
        share = [next(unused_axes) for _ in range(len(outcome_panels))]
        draw(outcome, replace(canvas, ax=share, fig=None))
        for axes in share:
            axes.set_title(labels.setting("outcome", outcome))
    return figure
