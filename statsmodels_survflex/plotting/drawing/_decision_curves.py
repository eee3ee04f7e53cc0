"""Drawing of decision curves: a model's net benefit, beside that of treating all or none."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..panels._decision_curves import DecisionPanel
from ._layout import UserAxes, figure_and_axes
from ._marks import GUIDE_GREY, LineStyle, dashes, line_style
from ._text import XLABEL_WIDTH, LegendEntry, add_legend, wrapped

_MIN_TOP_BENEFIT = 1e-3  # for when no rule has any benefit


def draw_decision_curves(
    panels: Sequence[DecisionPanel], ax: UserAxes, fig: Figure | None
) -> Figure:
    """Draw the decision curves at each horizon."""
    figure, grid = figure_and_axes(len(panels), ax, fig)
    for axes, panel in zip(grid, panels):
        _draw_panel(axes, panel)
    return figure


def _draw_panel(axes: Axes, panel: DecisionPanel) -> None:
    (model,) = axes.plot(panel.thresholds, panel.model, **line_style(0))
    (treat_all,) = axes.plot(panel.thresholds, panel.treat_all, **_grey_style(1))
    (treat_none,) = axes.plot(panel.thresholds, panel.treat_none, **_grey_style(2))

    # A rule with a negative net benefit is worse than treating none, so little of that is shown.
    top = np.nanmax([*panel.model, *panel.treat_all, _MIN_TOP_BENEFIT])
    axes.set(ylim=(-0.15 * top, 1.08 * top), xlim=(0, None))
    axes.set(xlabel=wrapped(panel.xlabel, XLABEL_WIDTH), ylabel="Net benefit")
    entries = [
        LegendEntry(model, "model"),
        LegendEntry(treat_all, "treat all"),
        LegendEntry(treat_none, "treat none"),
    ]
    add_legend(axes, entries)


def _grey_style(pen: int) -> LineStyle:
    """Return a grey line with the dashes that curve number `pen` has in any figure."""
    return LineStyle(color=GUIDE_GREY, linestyle=dashes(pen), linewidth=1.2)
