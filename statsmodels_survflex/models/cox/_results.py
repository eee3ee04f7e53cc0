"""The results of the Cox models. Each method calls a function and labels its output."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHRegResults

from ...core._arrays import Array
from ...formula.design._terms import find_term
from ...inference._hypotheses import HypothesisTest
from ...plotting import _figures
from ...plotting._inputs import Residuals
from ...results._members import members
from ...results._predictions import PredictionResults
from ...results._summary import Summary
from ...results._terms import TermResults
from ...storage._kinds import stored
from . import _phreg_members, _summary
from ._fit import CoxFit
from ._phreg import adopt
from .checks import _cumulative, _score_tests, _select_df
from .checks._comparison import compare_lr_test
from .checks._diagnostics import diagnostics
from .checks._pseudo_residuals import pseudo_residuals
from .checks._residuals import residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("PenalizedPHRegResults")
@members(
    "llf aic bic",
    refused={
        "get_distribution": "Use predict_survival() or predict_quantile().",
        "predict_cuminc predict_time_lost plot_cuminc": (
            "A Cox model has one cause. Use predict_survival(), or cause_specific()."
        ),
        "predict_estimand": "Use predict_survival(), or another of the predict_ methods.",
        "initialize": "Use model.fit().",
    },
)
class PenalizedPHRegResults(TermResults, PredictionResults, PHRegResults):
    """The fit of a `PenalizedPHReg` or a `TVCPHReg`.

    Attributes
    ----------
    llf : float
        The log partial likelihood, without the penalty.
    aic, bic : float
        With the effective degrees of freedom; `bic` counts events, not rows.
    df_model : float
        The sum of `edf`.
    converged : bool
        False also when a coefficient runs to infinity.
    cov_type : str
    nobs : int
        The number of rows used.
    """

    _value: CoxFit
    k_constant = 0

    def __init__(self, model: Any, fit: CoxFit) -> None:
        self.model, self._value = model, fit

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The facts of the fit, hazard ratios of plain terms, and tests of flexible ones.

        Parameters
        ----------
        yname, xname, title : optional
            Replace the outcome's name, the names of `params`, and the title.
        alpha : float
            The limits have the level 1 - `alpha`.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return _summary.summary(self._value, yname, xname, title, alpha)

    def adjusted_survival(
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        times: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        *,
        weights: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """`adjusted` with ``covariates="fixed"``: the limits are for these rows alone."""
        table = self.adjusted(
            variable,
            values,
            data,
            times,
            ref,
            alpha,
            covariates="fixed",
            weights=weights,
            strata=strata,
            offset=offset,
        )
        return table.rename_axis(columns=None)

    def resid(self, kind: str = "martingale", *, order_by: Any = None, times: Any = None) -> Any:
        """Residuals, with the caller's index and row order.

        Parameters
        ----------
        kind : str
            "martingale", "deviance", "projected" and "recursive" give a Series; "score" and
            "dfbeta" a DataFrame; "schoenfeld" and "scaled_schoenfeld" a DataFrame of the events.
            The first few recursive residuals do not exist, and are NaN. "pseudo" gives a
            column for each of `times`: the pseudo-observation of survival less the fitted S,
            over sqrt(S (1 - S)). It is NaN where the fit says nothing or S is 1.
        order_by : str or array_like, optional
            The covariate that orders the recursive residuals; by default the risk score.
        times : array_like, optional
            For the pseudo-residuals; by default the quintiles of the event times.

        Returns
        -------
        Series or DataFrame
        """
        return residuals(self._value, kind, order_by, times)

    def ph_test(
        self, transform: str | Callable = "km", *, robust: bool | None = None
    ) -> pd.DataFrame:
        """Test proportional hazards, by the score for adding each term times g(t).

        A smooth term is tested through its fitted curve. For `tvc` terms see `term_tests`.

        Parameters
        ----------
        transform : {"km", "identity", "log", "rank"} or callable
            The function g.
        robust : bool, optional
            Take the score's variance from the clusters or rows. By default in a robust fit or
            with sampling weights; otherwise the test is that of R's ``cox.zph``.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, then `overall`.
        """
        return _score_tests.ph_test(self._value, transform, robust)

    def gof_test(self, n_groups: int | None = None) -> HypothesisTest:
        """Gronnesby and Borgan's test of observed against expected events by risk group.

        Parameters
        ----------
        n_groups : int, optional
            By default one for every 40 events, from 2 to 10.

        Returns
        -------
        HypothesisTest
            Its `table` holds the counts.
        """
        return _score_tests.gof_test(self._value, n_groups)

    def residual_test(self, n_sim: int = 1000, *, rng: Any = 0) -> pd.DataFrame:
        """Lin, Wei and Ying's tests of each covariate's form and of proportional hazards.

        Parameters
        ----------
        n_sim : int
            Paths simulated under the model; the least p-value is 1 / (`n_sim` + 1).
        rng : int or numpy.random.Generator

        Returns
        -------
        DataFrame
            `statistic`, the largest excursion of the cumulative residuals, and `pvalue`, by
            (`term`, `test`), where the test is `form` or `proportional`.
        """
        return _cumulative.residual_test(self._value, n_sim, rng)

    def concordance(self) -> pd.Series:
        """Harrell's concordance within strata, with its infinitesimal-jackknife standard error.

        Returns
        -------
        Series
            `estimate` and `se`.
        """
        return _score_tests.concordance(self._value)

    def compare_lr_test(self, other: Any) -> HypothesisTest:
        """Compare two nested fits of the same rows by twice the gain in `llf`.

        Parameters
        ----------
        other : PenalizedPHRegResults or PHRegResults
            The smaller fit, or the larger.

        Returns
        -------
        HypothesisTest
        """
        return compare_lr_test(self._value, cox_fit_of(other, "other"))

    def select_df(
        self,
        term: str,
        grid: Any = None,
        *,
        cv: bool = False,
        n_jobs: int | None = None,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """Refit with a flexible term at each df of a grid; `plot_select_df` draws the table.

        Parameters
        ----------
        term : str
            The term's text, or its variable.
        grid : array_like, optional
            By default the whole numbers up to 8.
        cv : bool
            Add the ten-fold cross-validated deviance.
        n_jobs, rng
            For the folds, as in `fit`.

        Returns
        -------
        DataFrame
            `df`, `lam`, `llf`, and the criteria `aic`, `bic`, `reml` and `cv`. Lower is better.
            In a robust fit they divide `llf` by the design effect, so `aic` is not the fit's own.
        """
        return _select_df.select_df(
            self._value, find_term(self._value.terms, term, True), grid, cv, n_jobs, rng
        )

    def plot_select_df(
        self,
        term: str,
        grid: Any = None,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
        **options: Any,
    ) -> "Figure":
        """Draw the criteria of `select_df`, which takes the `options`, against df."""
        label = find_term(self._value.terms, term, True).label
        table = self.select_df(term, grid, **options)
        return _figures.criteria(table, label, _figures.Canvas(labels, ax, fig))

    def plot_residual_test(
        self,
        n_sim: int = 1000,
        *,
        rng: Any = 0,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Draw each path of `residual_test` among some of those simulated under the model."""
        paths = _cumulative.panels(self._value, n_sim, rng)
        return _figures.cumulative_residuals(self._value, paths, _figures.Canvas(labels, ax, fig))

    def plot_residuals(
        self,
        variable: str | None = None,
        times: Any = None,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Draw the pseudo-residuals at each time, with means in bins that should stay near zero.

        A bend at every time is a missed curve; a slope that turns over time, a changing effect.

        Parameters
        ----------
        variable : str, optional
            A numeric column for the horizontal axis; by default the fitted survival.
        times : array_like, optional
            As for `resid`.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : list of Axes, optional
            One for each time.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        times, fitted, values = pseudo_residuals(self._value, times)
        shown = Residuals(
            times=times,
            fitted=fitted,
            residuals=values,
            fitted_name="Fitted survival",
            residual_name="Pseudo-residual",
        )
        return _figures.residuals(
            shown, self._value.sample, variable, _figures.Canvas(labels, ax, fig)
        )

    def plot_diagnostics(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Look for a missed curve, a fading effect and an influential subject.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all. Each column or curve gets a row of three panels.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : array of Axes, optional
            Three for each row.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        wanted = [terms] if isinstance(terms, str) else terms
        chosen = (
            [find_term(self._value.terms, term) for term in wanted] if wanted else self._value.terms
        )
        rows = list(diagnostics(self._value, chosen))
        return _figures.diagnostics(self._value, rows, _figures.Canvas(labels, ax, fig))

    def _constant_effects(self) -> Array | None:
        return _select_df.constant_effects(self._value) if self._value.spec.has_rows else None

    def predict(
        self,
        endog: Any = None,
        exog: Any = None,
        strata: Any = None,
        offset: Any = None,
        transform: bool = True,
        pred_type: str = "lhr",
    ) -> Any:
        """PHReg's prediction, with `predicted_values` and `standard_errors`.

        Parameters
        ----------
        endog : array_like, optional
            A time for each row, for "surv" and "cumhaz". A table here is taken as `exog`.
        exog : DataFrame, optional
            New rows; by default the sample.
        strata, offset : array_like, optional
            As for `predict_survival`.
        transform : bool
            Must be True: the terms always build their own columns.
        pred_type : {"lhr", "hr", "surv", "cumhaz"}
        """
        if not transform:
            raise ValueError("transform=False is not supported. Pass the variables themselves.")
        return _phreg_members.predict(self._value, endog, exog, strata, offset, pred_type)

    @property
    def standard_errors(self) -> Any:
        """The same as `bse`."""
        return self.bse

    @property
    def covariance_type(self) -> str:
        """The same as `cov_type`."""
        return self.cov_type

    @property
    def groups(self) -> Array | None:
        """The cluster of each row used, or None."""
        groups = self._value.groups
        return None if groups is None else groups.row_labels

    @property
    def martingale_residuals(self) -> Array:
        """``resid("martingale")`` as an array."""
        return np.asarray(self.resid("martingale"))

    @property
    def score_residuals(self) -> Array:
        """``resid("score")`` as an array."""
        return np.asarray(self.resid("score"))

    @property
    def schoenfeld_residuals(self) -> Array:
        """``resid("schoenfeld")`` as an array, with NaN in the censored rows."""
        out = np.full((self.nobs, len(self._value.names)), np.nan)
        out[self._value.spec.sample.status] = self.resid("schoenfeld")
        return out

    @property
    def baseline_cumulative_hazard(self) -> list[list[Array]]:
        """For each stratum: event times, cumulative hazard and survival, with all columns at 0."""
        return _phreg_members.baseline_hazard(self._value.predictor)

    @property
    def baseline_cumulative_hazard_function(self) -> dict[Any, Callable]:
        """`baseline_cumulative_hazard` as a step function of time, by stratum."""
        return _phreg_members.baseline_functions(self._value.predictor)

    @property
    def weighted_covariate_averages(self) -> list[Array]:
        """For each stratum, the risk-set mean of the design at each event time."""
        return _phreg_members.covariate_averages(self._value.predictor)


def cox_fit_of(results: PHRegResults, name: str) -> CoxFit:
    """The fit behind our Cox results or statsmodels' own. `name` is what a message calls them."""
    return adopt(results, name)
