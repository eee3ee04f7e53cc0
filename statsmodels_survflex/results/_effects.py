"""What every regression's results offer, pooled ones included: effects, and their figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from .._typing import LabelMap, Level, Levels, Seed
from ..core._arrays import Array
from ..plotting import _figures
from ..postestimation._contrasts import Contrast
from ..postestimation._term_effects import TermEffect
from ._saving import Saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class EffectResults(Saved):
    """Each method puts a question to the fit, which may be single, joint or pooled."""

    _value: Any

    def effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def _constant_effects(self) -> Array | None:
        """The coefficients of the same model with every effect constant over time, if known."""
        return None

    def term_effect(
        self,
        term: str,
        at: ArrayLike | None = None,
        ref: float | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        exp: bool = False,
        *,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The curve of a flexible term, with its band.

        Parameters
        ----------
        term : str
            The term's text, or its variable.
        at : array_like, optional
            Values of the variable or, for `tvc`, times. By default, points over the range.
        ref : float, optional
            Give f(at) - f(ref). Without it a smooth curve has mean zero over the sample, and
            `tvc` gives the coefficient itself.
        alpha : float
            The band has the level 1 - `alpha`.
        simultaneous : bool
            Cover the whole curve at once, not each point alone.
        exp : bool
            Give ratios, not their logarithms.
        rng : int or numpy.random.Generator
            For the simultaneous band.

        Returns
        -------
        DataFrame
            `at`, `effect`, `se`, `lower`, `upper`, and `level` or `outcome` if the term has
            several curves. Unless the fit had ``bias_aware=False``, the limits allow for the
            bias of smoothing, so they are wider than `se` implies, and need not be symmetric.
        """
        question = TermEffect(
            term=term, at=at, ref=ref, alpha=alpha, simultaneous=simultaneous, exp=exp, rng=rng
        )
        return self._value.answer(question)

    def contrast(
        self,
        variable: str,
        values: Levels | None = None,
        ref: Level | None = None,
        at: Mapping[str, Levels] | None = None,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The model's ratio, or difference, for each of some values of a variable against another.

        Parameters
        ----------
        variable : str
            A column of the table. Values are in its own units, whatever the formula makes of it.
        values : list, optional
            By default the other levels, or points over the range of a continuous variable.
        ref : optional
            By default the reference level, or the least of a few numbers. A continuous variable
            needs one. The table's heading states it.
        at : dict, optional
            Values of what the variable interacts with, as in ``{"age": [50, 70]}``. A factor that
            is not given takes all its levels; a continuous variable is asked for.
        times : array_like, optional
            For an effect that varies over time; by default, points over its range.
        alpha : float
            The limits have the level 1 - `alpha`.
        simultaneous : bool
            Make the limits cover all the rows at once. The p-values stay those of single rows.
        rng : int or numpy.random.Generator
            For the simultaneous limits.

        Returns
        -------
        DataFrame
            `value`, a column for each of `at`, `time` if the effect varies, `estimate`, `se` (of
            a ratio, by the delta method), `lower`, `upper` and `pvalue`; in a joint fit, by
            `outcome`.
        """
        question = Contrast(
            variable=variable,
            values=values,
            ref=ref,
            at=at,
            times=times,
            alpha=alpha,
            simultaneous=simultaneous,
            rng=rng,
        )
        return self._value.answer(question)

    def plot_terms(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ref: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        labels: LabelMap | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        fig: Figure | None = None,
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
        return _figures.terms(
            self._value.representative,
            self.term_effect,
            self._constant_effects,
            terms,
            ref,
            alpha,
            simultaneous,
            _figures.Canvas(labels, ax, fig),
        )

    def plot_contrast(
        self,
        variable: str,
        values: Levels | None = None,
        ref: Level | None = None,
        at: Mapping[str, Levels] | None = None,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        labels: LabelMap | None = None,
        ax: Axes | None = None,
        fig: Figure | None = None,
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
        fit = self._value.representative
        if ref is None:
            ref = _figures.default_ref(fit, variable)
        table = self.contrast(variable, values, ref, at, times, alpha, simultaneous)
        return _figures.contrast(fit, table, simultaneous, _figures.Canvas(labels, ax, fig))

    def plot_forest(
        self,
        table: pd.DataFrame | None = None,
        *,
        alpha: float = 0.05,
        labels: LabelMap | None = None,
        ax: Axes | None = None,
        fig: Figure | None = None,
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
        if table is None:
            table = self.effect_table(alpha)
        return _figures.forest(self._value.representative, table, _figures.Canvas(labels, ax, fig))
