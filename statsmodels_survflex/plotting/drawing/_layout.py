"""The figure and the axes to draw on: those that a user gives, or new ones in a grid."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The argument `ax` of a plot. An array of any shape, as from `pyplot.subplots`, will also do.
UserAxes: TypeAlias = Axes | Sequence[Axes] | None

_MAX_COLUMNS = 3


def figure_and_axes(
    n_panels: int, ax: UserAxes, fig: Figure | None, panel_size: tuple[float, float] = (4.4, 3.5)
) -> tuple[Figure, list[Axes]]:
    """Return a figure, and an Axes for each panel.

    They are the user's `ax` if that is given, and otherwise new axes in the user's `fig` or in a
    new figure. In a new figure, each panel has the width and the height `panel_size`, in inches.
    """
    if ax is not None:
        given = np.asarray(ax, dtype=object).ravel()
        if len(given) < n_panels:
            raise ValueError(
                f"ax must hold {n_panels} Axes, one for each panel; got {len(given)}. Or pass fig=."
            )
        return given[0].figure, list(given[:n_panels])

    n_columns = 2 if n_panels == 4 else min(n_panels, _MAX_COLUMNS)  # four panels make a square
    n_rows = math.ceil(n_panels / n_columns)
    if fig is None:
        width, height = panel_size
        fig = pyplot.figure(figsize=(width * n_columns, height * n_rows), layout="constrained")
    grid = [fig.add_subplot(n_rows, n_columns, position + 1) for position in range(n_panels)]
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return fig, grid


def width_in_inches(axes: Axes) -> float:
    """Return the width of an Axes as it stands, before any automatic layout."""
    return axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
