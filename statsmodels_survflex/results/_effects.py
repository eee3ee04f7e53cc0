"""The figures that single and pooled results share. Each draws a table that they return."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..formula.tables._table import Table
from ..inference._fit import Fit
from ..plotting import _table_panels
from ..plotting._labels import Labels
from ..plotting._term_panels import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawn:
    _value: Any
    term_effect: Callable[..., pd.DataFrame]
    contrast: Callable[..., pd.DataFrame]
    effect_table: Callable[..., pd.DataFrame]

    @property
    def _shown(self) -> Fit:
        """The fit that gives the figures their names, ranges and rugs."""
        return self._value

    def _constant_effects(self) -> Array | None:
        """The coefficients of the same model with every effect constant over time."""
        return None

    def plot_terms(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ref: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> Figure:
        """Draw each flexible term with its band, a rug, and a line at no effect.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all flexible terms.
        ref : float or dict, optional
            The value with which a smooth curve is compared, or one for each variable. By
            default, the variable's median. Under the name of a variable it is in that variable's
            units, whatever its transform.
        alpha : float
            The bands have the level 1 - `alpha`.
        simultaneous : bool
            Draw simultaneous bands, not pointwise ones.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
            The key "curve" names this fit, for when several are drawn on one `ax`.
        ax : Axes or list of Axes, optional
            One for each term.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        name = Labels(labels)
        found = panels(
            self._shown,
            self.term_effect,
            terms,
            ref,
            alpha,
            simultaneous,
            self._constant_effects,
            name,
        )
        return _draw(found, name, ax, fig)

    def plot_contrast(
        self,
        variable: str,
        values: Any = None,
        ref: Any = None,
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> Figure:
        """Draw `contrast` along the time, the variable, or what it interacts with.

        Parameters
        ----------
        variable, values, ref, at, times, alpha, simultaneous
            As for `contrast`. A continuous variable without `ref` takes its median, and the axis
            says so. A contrast with nothing to draw a curve along becomes a forest.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        fit = self._shown
        ref = _table_panels.default_ref(fit, variable) if ref is None else ref
        table = self.contrast(variable, values, ref, at, times, alpha, simultaneous)
        name = Labels(labels)
        panel = _table_panels.contrast_panel(fit, table, simultaneous, name)
        if panel is None:
            return self.plot_forest(table=table, labels=labels, ax=ax, fig=fig)
        return _draw([panel], name, ax, fig)

    def plot_forest(
        self,
        table: pd.DataFrame | None = None,
        *,
        alpha: float = 0.05,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> Figure:
        """Draw estimates and their limits in rows, with the numbers beside them.

        Parameters
        ----------
        table : DataFrame, optional
            From `subgroups`, `contrast` or `effect_table`, or rows of one. By default the last.
        alpha : float
            For the default table, the limits have the level 1 - `alpha`.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ..plotting import _draw_forest

        table = self.effect_table(alpha) if table is None else table
        return _draw_forest.plot_forest(
            *_table_panels.forest(self._shown, table, Labels(labels)), ax, fig
        )


class DrawnWithAverages(Drawn):
    adjusted: Callable[..., pd.DataFrame]

    def plot_adjusted(
        self,
        variable: str,
        *args: Any,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
        **options: Any,
    ) -> Figure:
        """Draw `adjusted` over time or, at one time, by value.

        `labels`, `ax` and `fig` are as in `plot_terms`.
        """
        table = self.adjusted(variable, *args, **options)
        name = Labels(labels)
        panel = _table_panels.adjusted_panel(self._shown, table, name)
        if panel is None:
            return self.plot_forest(table=table, labels=labels, ax=ax, fig=fig)
        return _draw([panel], name, ax, fig)


def plot_predicted(
    fit: Fit,
    predict: Callable,
    data: Any,
    times: Any,
    options: dict,
    labels: Any,
    ax: Any,
    fig: Any,
) -> Figure:
    """The curve of each row of `data`, from a `predict` that gives them all the same times."""
    table = next(iter(fit.specs.values())).reader.table(data)
    found, name = predict(table, times, **options), Labels(labels)
    subjects = None if options.get("subject") is None else found["row"].unique()
    keys = curve_names(fit, table, subjects, name)
    found["row"] = np.arange(len(keys)).repeat(len(found) // len(keys))
    return draw_predicted(fit, keys, found, options.get("alpha", 0.05), name, ax, fig)


def curve_names(fit: Fit, table: Table, subjects: Any, name: Labels) -> list[str]:
    variables = dict.fromkeys(v for spec in fit.specs.values() for v in spec.reader.variables)
    return name.rows(table, list(variables)) if subjects is None else list(map(name.text, subjects))


def draw_predicted(
    fit: Fit, keys: list[str], table: pd.DataFrame, alpha: float, name: Labels, ax: Any, fig: Any
) -> Figure:
    panel = _table_panels.predicted_panel(fit, keys, table, alpha, name)
    return _draw([panel], name, ax, fig)


def _draw(found: Iterable[dict], name: Labels, ax: Any, fig: Any) -> Figure:
    from ..plotting import _draw_curves

    return _draw_curves.plot_terms(
        [_draw_curves.Panel(**own) for own in found], name.labels.get("curve", ""), ax, fig
    )
