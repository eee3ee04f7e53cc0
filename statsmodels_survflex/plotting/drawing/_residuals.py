"""Drawing of residuals as a cloud of points, with their means in bins."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..panels._residuals import ResidualPanel
from ._layout import UserAxes, figure_and_axes
from ._marks import draw_with_bars
from ._scales import set_effect_axis
from ._text import LegendEntry, add_legend, escaped

_MAX_POINTS = 3000


def draw_residuals(
    panels: Sequence[ResidualPanel], xlabel: str, ax: UserAxes, fig: Figure | None
) -> Figure:
    """Draw the residuals at each time. The first panel's legend explains the means for all."""
    figure, grid = figure_and_axes(len(panels), ax, fig, panel_size=(3.9, 3.0))
    for axes, panel in zip(grid, panels):
        crosses = _draw_cloud(axes, panel)
        set_effect_axis(axes, is_ratio=False)
        means = draw_with_bars(axes, panel.means)
        axes.set(xlabel=escaped(xlabel), ylabel=panel.ylabel)
        axes.set_title(panel.title, fontsize="medium")
        entries = []
        if axes is grid[0]:
            entries.append(LegendEntry(means.interval, "mean, with 95% CI"))
        if crosses is not None:
            entries.append(LegendEntry(crosses, "off the scale"))
        add_legend(axes, entries)
    return figure


def _draw_cloud(axes: Axes, panel: ResidualPanel) -> Line2D | None:
    """Draw the residuals, with extreme ones as crosses at the edge. Return any such crosses."""
    # One subject with a fitted risk near 0 or 1 must not flatten the means.
    usual_size = np.nanquantile(abs(panel.residuals), 0.99)
    edge = np.nanmax([3 * usual_size, *-panel.means.lower, *panel.means.upper])

    stride = len(panel.at) // _MAX_POINTS + 1
    at = panel.at[::stride]
    residuals = panel.residuals[::stride]
    is_extreme = abs(residuals) > edge
    axes.plot(at[~is_extreme], residuals[~is_extreme], ".", color="0.7", markersize=3)
    if not is_extreme.any():
        return None
    (crosses,) = axes.plot(
        at[is_extreme], residuals[is_extreme].clip(-edge, edge), "x", color="0.4"
    )
    return crosses
