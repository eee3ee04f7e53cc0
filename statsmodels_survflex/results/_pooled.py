"""`pool`, and its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..formula._messages import held_warnings, probabilities
from ..inference._fit import Fit
from ..inference._hypotheses import table_of
from ..inference._links import MeanLink
from ..postestimation._adjusted import MEANS
from ..postestimation.pooling import _pooled_fit
from ..postestimation.pooling import _tables as tables
from ..postestimation.pooling._forecasts import forecaster
from ..postestimation.pooling._pooled_fit import Imputations, read_imputations
from ..postestimation.pooling._tables import LOG, PLAIN, RISK, SURVIVAL
from ..postestimation.validation._model_risks import validate
from ..storage._kinds import stored
from ..storage._wrapper import wrap
from ._effects import DrawnWithAverages, plot_predicted
from ._members import Unavailable, members
from ._saving import Saved
from ._summary import Summary
from ._validation import ValidationResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pool(fits: Any) -> PooledResults:
    """Combine the fits of one model to several imputed tables, by Rubin's rules.

    Parameters
    ----------
    fits : list or dict
        Results of `PenalizedPHReg`, `TVCPHReg`, `FineGrayReg` or `PseudoGEE`, with one formula
        and one number of rows. Messages count them from 1, or use a dict's keys.

    Returns
    -------
    PooledResults
    """
    return wrap(PooledResults, read_imputations(fits))


@stored("PooledResults")
@members(refused={"subgroups": "Pool fits that have the interaction, and use contrast(at=)."})
class PooledResults(DrawnWithAverages, Saved):
    """Estimates and tests from `pool`.

    Each method is that of the single fits, whose arguments it takes; the first fit settles any
    default points. Ratios are pooled as logs, and probabilities on the log-log scale.
    """

    _value: Imputations

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self._value.fits)} imputations; see summary()>"

    @property
    def _shown(self) -> Fit:
        return self._value.fits[0]

    def remove_data(self) -> None:
        """Take the subjects' rows away from this object; the fits that it pools keep theirs."""
        self._value = replace(self._value, fits=[fit.without_data() for fit in self._value.fits])
        self._value.fits[0].spec.reader.warn_of_tables()

    @property
    def params(self) -> pd.Series:
        """The coefficients, without those of basis functions, which differ between the fits."""
        names, found = self._value.coefficients()
        return pd.Series(found.limits.estimate, names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params`."""
        names, found = self._value.coefficients()
        return pd.Series(found.limits.se, names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `params`."""
        names, found = self._value.coefficients()
        return pd.Series(found.pvalue, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Limits for `params` at the level 1 - `alpha`."""
        names, found = self._value.coefficients(alpha)
        ends = found.limits.columns()
        return pd.DataFrame({0: ends["lower"], 1: ends["upper"]}, names)

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The plain terms, with limits at 1 - `alpha`, and the tests of factors and curves."""
        return _pooled_fit.summary(self._value, title, alpha)

    def effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The plain terms, with Barnard and Rubin's `df` and the missing information, `fmi`."""
        (names, columns), effect = self._value.effects(alpha), self._shown.effect_name
        table = pd.DataFrame(columns, names).rename_axis(columns=effect)
        table.attrs = {"effect": effect.lower(), "alpha": alpha}
        return table

    def term_tests(self) -> pd.DataFrame:
        """One joint test of each term, on a basis that the imputations share.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` by (`term`, `test`). The statistic is on the
            chi-square scale: over `df`, it is referred to an F distribution.
        """
        return table_of(self._value.term_tests(), ["term", "test"])

    def _band(
        self, ask: Callable, simultaneous: bool, ratio: bool, alpha: float, name: str
    ) -> pd.DataFrame:
        """`ask` takes the results, the first table, and whether the limits are simultaneous."""
        single = tables.each_table(self._value, lambda res, first: ask(res, first, False))
        link = LOG if ratio else PLAIN
        table = tables.pooled_table(self._value, single, link, alpha, name)
        if not simultaneous:
            return table
        with held_warnings():  # they have just been given
            joint = tables.each_table(self._value, lambda res, first: ask(res, first, True))
        return tables.widened(table, single, joint, link, name)

    def term_effect(
        self,
        term: str,
        at: Any = None,
        ref: float | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        exp: bool = False,
        *,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """The curve of a flexible term, pooled point by point."""

        def ask(res: Any, first: Any, joint: bool) -> pd.DataFrame:
            points = first["at"].unique() if at is None and first is not None else at
            return res.term_effect(term, points, ref, alpha, joint, exp, rng=rng)

        return self._band(ask, simultaneous, exp, alpha, "effect")

    def contrast(
        self,
        variable: str,
        values: Any = None,
        ref: Any = None,
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """The model's ratio, or difference, for some values of a variable against another."""

        def ask(res: Any, first: Any, joint: bool) -> pd.DataFrame:
            own, when = _settled(first, "value", values), _settled(first, "time", times)
            base = ref if first is None else first.attrs["ref"]
            return res.contrast(variable, own, base, at, when, alpha, joint, rng=rng)

        return self._band(ask, simultaneous, self._shown.is_ratio, alpha, "estimate")

    def adjusted(
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        times: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """A risk or a mean, averaged over `data` or over each fit's own imputed table."""

        def ask(res: Any, first: Any) -> pd.DataFrame:
            own, when = _settled(first, "value", values), _settled(first, "time", times)
            return res.adjusted(variable, own, data, when, ref, alpha, **options)

        each = tables.each_table(self._value, ask)
        estimand = each[0].attrs["estimand"]
        link = {"survival": SURVIVAL, "failure": RISK, "cuminc": RISK}.get(estimand, PLAIN)
        if ref is not None:
            link = LOG if each[0].attrs["scale"] == "ratio" else PLAIN
        table = tables.pooled_table(self._value, each, link, alpha)
        if ref is None and link is PLAIN:
            return tables.within_horizon(table, table["time"] if estimand in MEANS else None)
        return table

    def _predicted(
        self, method: str, link: MeanLink, data: Any, times: Any, alpha: float, options: dict
    ) -> pd.DataFrame:
        if not hasattr(wrap(self._value.kind, self._shown), method):
            others = [k for k in dir(self) if k.startswith("predict_") and k != method]
            offered = [k for k in others if hasattr(wrap(self._value.kind, self._shown), k)]
            raise Unavailable(f"These fits have no {method}. Use {' or '.join(offered)}.")
        if options.get("conf_type", "log-log") != "log-log":
            raise ValueError("Probabilities are pooled on the log-log scale. Remove conf_type.")

        def ask(res: Any, first: Any) -> pd.DataFrame:
            when = (
                {} if method == "predict_estimand" else {"tau" if link is PLAIN else "times": times}
            )
            return getattr(res, method)(data, **when, alpha=alpha, **options)

        default = times is None and link is not PLAIN and method != "predict_estimand"
        with held_warnings():
            first = ask(wrap(self._value.kind, self._shown), None) if default else None
            times = times if first is None else np.unique(first["time"])
        name = "survival" if method == "predict_survival" else "estimate"
        return tables.pooled_table(
            self._value, tables.each_table(self._value, ask, default), link, alpha, name
        )

    def predict_survival(
        self, data: Any, times: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Survival curves from Cox fits."""
        table = self._predicted("predict_survival", SURVIVAL, data, times, alpha, options)
        with np.errstate(divide="ignore"):
            table["cumhaz"] = 0 - np.log(table["survival"])
        given = options.get("given")
        table.attrs["given"] = given if isinstance(given, int | float) else None
        return table

    def predict_quantile(
        self, data: Any, q: Any = 0.5, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """The times at which the pooled curves, and their limits, reach 1 - `q`."""
        levels = probabilities("q", q)
        curves = self.predict_survival(data, None, alpha, **options)
        return tables.quantiles(curves, len(curves) // curves["time"].nunique(), levels)

    def predict_rmst(
        self, data: Any, tau: Any, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Restricted means from Cox fits."""
        table = self._predicted("predict_rmst", PLAIN, data, tau, alpha, options)
        return tables.within_horizon(table, table["tau"])

    def predict_cuminc(
        self, data: Any, times: Any = None, cause: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Absolute risks from Fine-Gray fits."""
        options["cause"] = cause
        return self._predicted("predict_cuminc", RISK, data, times, alpha, options)

    def predict_time_lost(
        self, data: Any, tau: Any, cause: Any = None, alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """Mean times lost from Fine-Gray fits."""
        options["cause"] = cause
        table = self._predicted("predict_time_lost", PLAIN, data, tau, alpha, options)
        return tables.within_horizon(table, table["tau"])

    def predict_estimand(self, data: Any, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """The estimand of regressions on pseudo-observations, pooled on the scale of the link."""
        link = getattr(self._value.fits[0].spec, "link", PLAIN)
        return self._predicted("predict_estimand", link, data, None, alpha, options)

    def validate(self, data: Any = None, times: Any = None, **options: Any) -> ValidationResults:
        """Score the pooled risks on new, complete `data`."""
        if data is None:
            raise ValueError(
                "Pooled fits need new data=. Cross-validation would have to impute again in each "
                "fold, or the held-out outcomes would leak through the imputations."
            )
        model, spec = forecaster(self._value), self._value.fits[0].spec
        times = getattr(spec, "times", None) if times is None else times
        options |= {"given": spec.given} if hasattr(spec, "given") else {}
        return validate(model, data, times, 0, 0, None, **options)

    def plot_survival(
        self,
        data: Any,
        times: Any = None,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
        **options: Any,
    ) -> Figure:
        """Draw `predict_survival` for each row. `labels`, `ax` and `fig` are as in `plot_terms`."""
        return plot_predicted(
            self._shown, self.predict_survival, data, times, options, labels, ax, fig
        )

    def plot_cuminc(
        self,
        data: Any,
        times: Any = None,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
        **options: Any,
    ) -> Figure:
        """Draw `predict_cuminc` for each row. `labels`, `ax` and `fig` are as in `plot_terms`."""
        return plot_predicted(
            self._shown, self.predict_cuminc, data, times, options, labels, ax, fig
        )


def _settled(first: pd.DataFrame | None, column: str, given: Any) -> Any:
    """What was given, or else the points that the first fit chose."""
    if given is not None or first is None or column not in first:
        return given
    return list(first[column].unique())
