"""Drawing of the criteria by which a term's degrees of freedom are chosen."""

from matplotlib.figure import Figure

from ..panels._criteria import CriteriaPanel
from ._layout import UserAxes, figure_and_axes
from ._marks import colour, line_style
from ._text import LegendEntry, add_legend, escaped


def draw_criteria(panel: CriteriaPanel, ax: UserAxes, fig: Figure | None) -> Figure:
    """Draw each criterion, with a ring around its minimum."""
    figure, (axes,) = figure_and_axes(1, ax, fig, panel_size=(5.2, 3.7))
    entries = []
    for pen, criterion in enumerate(panel.criteria):
        (line,) = axes.plot(panel.df, criterion.excess, marker=".", **line_style(pen))
        entries.append(LegendEntry(line, criterion.name))
        ring_size = 8 + 3 * pen  # so that rings around the same minimum can all be seen
        axes.plot(
            criterion.best_df, 0, "o", color=colour(pen), fillstyle="none", markersize=ring_size
        )
    axes.set(xlabel=escaped(panel.xlabel), ylabel="Criterion above its minimum")
    add_legend(axes, entries)
    return figure
