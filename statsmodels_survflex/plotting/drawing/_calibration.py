"""Drawing of observed against predicted risks, above a histogram of the predictions."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..panels._calibration import CalibrationPanel
from ._layout import UserAxes, figure_and_axes
from ._marks import GUIDE_GREY, draw_with_band, draw_with_bars
from ._text import XLABEL_WIDTH, LegendEntry, add_legend, wrapped

_HISTOGRAM_DEPTH = 0.12  # below zero, as a share of the axis of risks


def draw_calibration(
    panels: Sequence[CalibrationPanel], ax: UserAxes, fig: Figure | None
) -> Figure:
    """Draw the calibration at each horizon."""
    figure, grid = figure_and_axes(len(panels), ax, fig, panel_size=(4.2, 4.5))
    for axes, panel in zip(grid, panels):
        _draw_panel(axes, panel)
    return figure


def _draw_panel(axes: Axes, panel: CalibrationPanel) -> None:
    (diagonal,) = axes.plot([0, 1], [0, 1], ":", color=GUIDE_GREY, linewidth=1)
    entries = [LegendEntry(diagonal, "ideal")]
    if panel.smooth is not None:
        smooth = draw_with_band(axes, panel.smooth, pen=0)
        entries.append(LegendEntry(smooth.line, "smooth"))
    groups = draw_with_bars(axes, panel.groups, pen=1)
    entries.append(LegendEntry(groups.line, "groups"))

    # The histogram stands on the floor of the axes, and its tallest bar stops just short of zero.
    top = panel.max_risk
    floor = -_HISTOGRAM_DEPTH * top
    bar_tops = floor * (1 - 0.9 * panel.bin_counts / panel.bin_counts.max())
    histogram = axes.stairs(bar_tops, panel.bin_edges, baseline=floor, fill=True, color="0.65")
    entries.append(LegendEntry(histogram, "subjects"))

    axes.set(xlim=(-0.01 * top, 1.01 * top), ylim=(floor, 1.01 * top))
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= top]
    axes.set(xticks=ticks, yticks=ticks)
    axes.set(xlabel=wrapped(panel.xlabel, XLABEL_WIDTH), ylabel="Observed risk")
    add_legend(axes, entries, f"With {panel.interval_name}")
