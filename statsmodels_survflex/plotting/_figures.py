"""The way in: each function takes a result's table, and returns its figure.

The modules that draw are imported only here, and only when called, since matplotlib is optional.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._typing import LabelMap
from ..core._arrays import Array
from ..formula.tables._table import Table
from ..inference._fit import Fit
from ..inference._protocol import PredictiveFit
from . import _table_panels
from ._labels import Labels
from ._term_panels import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Canvas:
    """Where a user wants a figure drawn, and in what words."""

    labels: LabelMap | None
    ax: Axes | Sequence[Axes] | None
    fig: Figure | None


def terms(
    fit: Fit,
    term_effect: Callable[..., pd.DataFrame],
    constant_effects: Callable[[], Array | None],
    names: str | Sequence[str] | None,
    ref: float | Mapping[str, float] | None,
    alpha: float,
    simultaneous: bool,
    canvas: Canvas,
) -> Figure:
    labels = Labels(canvas.labels)
    return _draw(
        panels(fit, term_effect, names, ref, alpha, simultaneous, constant_effects, labels), canvas
    )


def contrast(fit: Fit, table: pd.DataFrame, simultaneous: bool, canvas: Canvas) -> Figure:
    panel = _table_panels.contrast_panel(fit, table, simultaneous, Labels(canvas.labels))
    return forest(fit, table, canvas) if panel is None else _draw([panel], canvas)


def adjusted(fit: PredictiveFit[Any], table: pd.DataFrame, canvas: Canvas) -> Figure:
    panel = _table_panels.adjusted_panel(fit, table, Labels(canvas.labels))
    return forest(fit, table, canvas) if panel is None else _draw([panel], canvas)


def predictions(
    fit: Fit, table: pd.DataFrame, rows: Table | None, alpha: float, canvas: Canvas
) -> Figure:
    """The table's `row` is a position among `rows` or, without those, a subject's label."""
    labels = Labels(canvas.labels)
    if rows is None:
        positions, subjects = pd.factorize(table["row"])
        table = table.assign(row=positions)
        names = [labels.text(subject) for subject in subjects]
    else:
        names = labels.rows(rows, fit.variables)
    return _draw([_table_panels.predicted_panel(fit, names, table, alpha, labels)], canvas)


def forest(fit: Fit, table: pd.DataFrame, canvas: Canvas) -> Figure:
    from . import _draw_forest

    rows, xlabel, is_ratio = _table_panels.forest(fit, table, Labels(canvas.labels))
    return _draw_forest.plot_forest(rows, xlabel, is_ratio, canvas.ax, canvas.fig)


def _draw(found: Iterable[dict], canvas: Canvas) -> Figure:
    from . import _draw_curves

    title = Labels(canvas.labels).labels.get("curve", "")
    return _draw_curves.plot_terms(
        [_draw_curves.Panel(**own) for own in found], title, canvas.ax, canvas.fig
    )
