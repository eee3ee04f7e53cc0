"""Drawing of a forest plot: estimates in rows, with their numbers beside them."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..panels._forest import ForestPanel, ForestRow
from ._layout import UserAxes, figure_and_axes
from ._marks import colour
from ._scales import set_effect_axis
from ._text import escaped, wrapped

FontSize = Literal["x-small", "small"]

_ROW_INCHES = 0.26
_NARROW_INCHES = 5  # a narrower figure gets a smaller font and shorter lines
# The axis of ratios ends here, so that one wild row does not squeeze the others.
_MIN_RATIO = 1e-3
_MAX_RATIO = 1e3


class _Tick(NamedTuple):
    """The words to the left of one line of the forest."""

    label: str
    weight: Literal["normal", "bold"]


def draw_forest(panel: ForestPanel, ax: UserAxes, fig: Figure | None) -> Figure:
    """Draw a forest plot, with a line for each heading and for each row."""
    n_rows = sum(len(section.rows) for section in panel.sections)
    n_headings = sum(1 for section in panel.sections if section.heading)
    height = 1.0 + _ROW_INCHES * (n_rows + n_headings)
    figure, (axes,) = figure_and_axes(1, ax, fig, panel_size=(6.8, height))
    is_narrow = figure.bbox.width / figure.dpi < _NARROW_INCHES
    fontsize: FontSize = "x-small" if is_narrow else "small"

    set_effect_axis(axes, panel.is_ratio, "x")
    ticks: list[_Tick] = []
    for section in panel.sections:
        if section.heading:
            _write_beside(axes, len(ticks), section.note, fontsize, italic=True)
            ticks.append(_Tick(section.heading, "bold"))
        for row in section.rows:
            _draw_row(axes, len(ticks), row)
            _write_beside(axes, len(ticks), row.numbers, fontsize)
            ticks.append(_Tick(row.label, "normal"))

    _label_lines(axes, ticks, fontsize)
    axes.tick_params(axis="x", labelsize=fontsize)
    axes.set_xlabel(wrapped(panel.xlabel, 40 if is_narrow else 70), fontsize=fontsize)
    if panel.is_ratio:
        _cut_off_wild_ratios(axes, panel)
    return figure


def _draw_row(axes: Axes, line: int, row: ForestRow) -> None:
    """Draw an estimate on its confidence interval. A common effect is a black diamond."""
    row_colour = "black" if row.is_common else colour(0)
    marker = "D" if row.is_common else "s"
    axes.plot([row.lower, row.upper], [line, line], color=row_colour, linewidth=1.4)
    axes.plot(row.estimate, line, marker, color=row_colour, markersize=5)


def _write_beside(
    axes: Axes, line: int, words: str, fontsize: FontSize, italic: bool = False
) -> None:
    """Write words to the right of the axes, level with one line of the forest."""
    text = axes.annotate(
        words,
        xy=(1, line),
        xycoords=axes.get_yaxis_transform(),
        xytext=(5, 0),
        textcoords="offset points",
        va="center",
        fontsize=fontsize,
        annotation_clip=False,
    )
    if italic:
        text.set_fontstyle("italic")


def _label_lines(axes: Axes, ticks: list[_Tick], fontsize: FontSize) -> None:
    """Turn the y axis into a bare column of labels, which reads from the top."""
    axes.set_yticks(range(len(ticks)), [escaped(tick.label) for tick in ticks], fontsize=fontsize)
    for text, tick in zip(axes.get_yticklabels(), ticks):
        text.set_fontweight(tick.weight)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_ylim(len(ticks) - 0.4, -0.6)


def _cut_off_wild_ratios(axes: Axes, panel: ForestPanel) -> None:
    """Shorten the x axis if a confidence limit is extreme. The axis still holds 1."""
    rows = [row for section in panel.sections for row in section.rows]
    ends = [1.0] + [row.lower for row in rows] + [row.upper for row in rows]
    low = np.nanmin(ends)
    high = np.nanmax(ends)
    if low < _MIN_RATIO or high > _MAX_RATIO:
        axes.set_xlim(0.9 * max(low, _MIN_RATIO), 1.1 * min(high, _MAX_RATIO))
