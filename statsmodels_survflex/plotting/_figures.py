"""The way in: each function takes a result's table, and returns its figure.

The modules that draw are imported only here, and only when called, since matplotlib is optional.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._text import count
from .._typing import LabelMap
from ..core._arrays import Array
from ..formula.sample._sample import Sample
from ..formula.tables._table import Table
from ..inference._fit import Fit
from ..inference._protocol import PredictiveFit
from . import _step_panels, _table_panels
from ._inputs import Calibration, CumulativeResiduals, Residuals, StepCurves, TermDiagnostics
from ._labels import Labels, group_names
from ._residual_panels import residual_panels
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


def default_ref(fit: Fit, variable: str) -> float | None:
    """The value against which a continuous variable is drawn, where a user gives none."""
    return _table_panels.default_ref(fit, variable)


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


def criteria(table: pd.DataFrame, term: str, canvas: Canvas) -> Figure:
    from . import _draw_checks

    return _draw_checks.plot_criteria(table, Labels(canvas.labels)(term), canvas.ax, canvas.fig)


def cumulative_residuals(fit: Fit, paths: Sequence[CumulativeResiduals], canvas: Canvas) -> Figure:
    from . import _draw_checks

    labels = Labels(canvas.labels)
    rows = [(labels(p.term), p.test, p.points, p.observed, p.simulated, p.pvalue) for p in paths]
    return _draw_checks.plot_paths(rows, labels.time(fit), canvas.ax, canvas.fig)


def diagnostics(fit: Fit, terms: Sequence[TermDiagnostics], canvas: Canvas) -> Figure:
    from . import _draw_checks

    labels = Labels(canvas.labels)
    rows = [(labels(t.term), t.form, t.trend, t.influence) for t in terms]
    return _draw_checks.plot_diagnostics(rows, labels.time(fit), canvas.ax, canvas.fig)


def residuals(values: Residuals, sample: Sample, variable: str | None, canvas: Canvas) -> Figure:
    from . import _draw_checks

    rows = residual_panels(sample, variable, values.times, values.fitted, values.residuals)
    xlabel = Labels(canvas.labels)(variable) if variable else values.fitted_name
    return _draw_checks.plot_residuals(rows, xlabel, values.residual_name, canvas.ax, canvas.fig)


def _horizon(time: float, canvas: Canvas) -> str:
    return Labels(canvas.labels).labels.get(f"{time:.6g}", f"time {time:g}")


def calibration(
    horizons: Sequence[Calibration], weights: Array | None, alpha: float, canvas: Canvas
) -> Figure:
    from . import _draw_validation

    rows = [(_horizon(h.horizon, canvas), h.curve, h.groups, h.risks) for h in horizons]
    band = _table_panels.band_name(alpha)
    return _draw_validation.plot_calibration(rows, weights, band, canvas.ax, canvas.fig)


def decision_curves(tables: Sequence[pd.DataFrame], canvas: Canvas) -> Figure:
    from . import _draw_validation

    rows = [(_horizon(table["time"].iloc[0], canvas), table) for table in tables]
    return _draw_validation.plot_decisions(rows, canvas.ax, canvas.fig)


def step_curves(picture: StepCurves, canvas: Canvas) -> Figure:
    from . import _draw_steps

    labels, curves, at_risk = Labels(canvas.labels), picture.curves, picture.at_risk
    steps = _draw_steps.Steps(
        group_names(picture.variables, [curve.level for curve in curves], labels),
        [curve.steps for curve in curves],
        [(curve.censored_at, curve.censored_height) for curve in curves] if picture.marks else [],
        _step_panels.xlabel(picture, labels),
        _step_panels.ylabel(picture, labels),
        None if picture.band_alpha is None else _table_panels.band_name(picture.band_alpha),
        picture.estimand == "survival",
        picture.ticks,
        at_risk and (lambda times: [[count(n) for n in row] for row in at_risk(times)]),
        [curve.median for curve in curves],
        f"{picture.test[0]} {_table_panels.p_is(picture.test[1])}" if picture.test else "",
    )
    return _draw_steps.plot_steps(steps, canvas.ax, canvas.fig)


def _draw(found: Iterable[dict], canvas: Canvas) -> Figure:
    from . import _draw_curves

    title = Labels(canvas.labels).labels.get("curve", "")
    return _draw_curves.plot_terms(
        [_draw_curves.Panel(**own) for own in found], title, canvas.ax, canvas.fig
    )
