"""Labels and legends that fit a figure as narrow as one column of a journal."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ._layout import width_in_inches

# The most characters in one line of an axis's label.
XLABEL_WIDTH = 44
YLABEL_WIDTH = 34

# The measures of a legend in its small font.
_CHARACTERS_PER_INCH = 14
_HANDLE_CHARACTERS = 6  # the room that the sample of a line takes, with its gaps
_MIN_ENTRY_WIDTH = 24  # in characters
_LINE_POINTS = 13
_TITLE_GAP_POINTS = 8


class LegendEntry(NamedTuple):
    """Something that is drawn, and what the legend calls it."""

    handle: Artist
    label: str


def escaped(label: object) -> str:
    """Return a user's label as text that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def wrapped(label: str, width: int) -> str:
    """Return a label, escaped, in lines of at most `width` characters where its words allow."""
    unbreakable_equals = "\0=\0"  # keeps a name on the same line as its value
    lines = []
    for paragraph in label.replace(" = ", unbreakable_equals).split("\n"):
        lines += textwrap.wrap(paragraph, width, break_long_words=False)
    return escaped("\n".join(lines).replace(unbreakable_equals, " = "))


def add_legend(axes: Axes, entries: Sequence[LegendEntry], title: str | None = None) -> None:
    """Put a legend above the axes, where it can cover nothing, and move their title above it."""
    if not entries:
        return
    line_width = int(width_in_inches(axes) * _CHARACTERS_PER_INCH)
    labels = [_legend_label(entry.label, line_width) for entry in entries]
    column_width = max(len(label) for label in labels) + _HANDLE_CHARACTERS
    max_columns = int(np.clip(line_width // column_width, 1, len(labels)))
    n_rows = math.ceil(len(labels) / max_columns)
    axes.legend(
        [entry.handle for entry in entries],
        labels,
        title=title,
        ncols=math.ceil(len(labels) / n_rows),  # columns of even length, which read downwards
        columnspacing=1,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
    )
    n_lines = n_rows + sum(label.count("\n") for label in labels)
    if title:
        n_lines += 1
    pad = _TITLE_GAP_POINTS + _LINE_POINTS * n_lines
    axes.set_title(axes.get_title(), fontsize="medium", pad=pad)


def _legend_label(label: str, line_width: int) -> str:
    text = wrapped(label, max(line_width - _HANDLE_CHARACTERS, _MIN_ENTRY_WIDTH))
    # A leading space keeps matplotlib from hiding a label that starts with an underscore.
    return f" {text}" if label.startswith("_") else text
