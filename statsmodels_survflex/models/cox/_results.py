"""The results of the Cox models. Each method calls a function and labels its output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHRegResults

from ...core._arrays import Array
from ...formula.design._terms import find_term
from ...formula.sample._sample import read_given
from ...inference._hypotheses import HypothesisTest
from ...plotting._labels import Labels
from ...plotting._residual_panels import residual_panels
from ...postestimation._adjusted import Question
from ...postestimation.validation._model_risks import validate
from ...results._effects import DrawnWithAverages, curve_names, draw_predicted
from ...results._members import members
from ...results._summary import Summary
from ...results._terms import TermResults
from ...results._validation import ValidationResults
from ...storage._kinds import stored
from . import _smoothness, _summary
from ._fit import CoxFit
from ._forecasts import forecaster
from ._phreg import adopt
from ._subgroups import subgroups
from .checks import _cumulative, _score_tests
from .checks._comparison import compare_lr_test
from .checks._diagnostics import diagnostics
from .checks._pseudo_residuals import pseudo_residuals
from .checks._residuals import residuals
from .prediction import _curves, _phreg_members
from .prediction._averages import adjusted
from .prediction._paths import read_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("PenalizedPHRegResults")
@members(
    "llf aic bic",
    refused={
        "get_distribution": "Use predict_survival() or predict_quantile().",
        "initialize": "Use model.fit().",
    },
)
class PenalizedPHRegResults(TermResults, DrawnWithAverages, PHRegResults):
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

    def predict_survival(
        self,
        data: Any,
        times: Any = None,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        given: Any = None,
        subject: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival curves, with limits that include the baseline's variance.

        Parameters
        ----------
        data : DataFrame
            The rows to predict for. One with a missing value gives NaN.
        times : array_like, optional
            In any order. By default, every event time up to the end of each row's follow-up.
            A time past the last follow-up gives NaN and a warning.
        alpha : float
            The limits have the level 1 - `alpha`.
        conf_type : {"log-log", "log", "plain"}
            The scale on which the limits are symmetric.
        given : float, str or array_like, optional
            A time already survived, or one for each row. `times` stay on the original clock.
        subject : str or array_like, optional
            Joins (start, stop] rows into one person's path; a gap is time not at risk.
            Without it, each row holds from time 0.
        strata, offset : str or array_like, optional
            For the new rows, if the fit took them as arrays.

        Returns
        -------
        DataFrame
            `row` (the index label, or the subject), `time`, `survival`, `se`, `lower`, `upper`
            and `cumhaz`.
        """
        paths = read_paths(self._value.predictor, data, given, subject, strata, offset)
        return _curves.survival(self._value, paths, times, alpha, conf_type)

    def predict_quantile(
        self,
        data: Any,
        q: Any = 0.5,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        given: Any = None,
        subject: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The first time by which a share `q` has had the event.

        Parameters
        ----------
        data, alpha, conf_type, given, subject, strata, offset
            As for `predict_survival`.
        q : float or array_like

        Returns
        -------
        DataFrame
            `row`, `q`, `estimate`, and as `lower` and `upper` the times at which the curve's
            limits cross 1 - `q`. A time not reached is NaN.
        """
        paths = read_paths(self._value.predictor, data, given, subject, strata, offset)
        return _curves.quantile(self._value, paths, q, alpha, conf_type)

    def predict_rmst(
        self,
        data: Any,
        tau: Any,
        alpha: float = 0.05,
        given: Any = None,
        subject: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The restricted mean: the area under the survival curve from 0 to `tau`.

        Parameters
        ----------
        data, alpha, given, subject, strata, offset
            As for `predict_survival`. The time `given` counts as lived.
        tau : float or array_like

        Returns
        -------
        DataFrame
            `row`, `tau`, `estimate`, `se`, `lower` and `upper`.
        """
        paths = read_paths(self._value.predictor, data, given, subject, strata, offset)
        return _curves.restricted_mean(self._value, paths, tau, alpha)

    def adjusted(
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        times: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        *,
        estimand: str = "survival",
        scale: str = "difference",
        given: Any = None,
        cause: Any = None,
        covariates: str = "sampled",
        weights: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival, risk or mean time, averaged over a population with `variable` at each value.

        Parameters
        ----------
        variable : str
            A column that the model reads. Every term that the formula makes of it moves with it.
        values : list, optional
            By default all its values, if they are ten or fewer.
        data : DataFrame, optional
            The population, one row for each subject. By default the sample, with its weights.
        times : array_like, optional
            By default the event times, thinned to at most 500. For a mean, the horizons.
        ref : optional
            Compare each value with this one.
        alpha : float
            The limits have the level 1 - `alpha`.
        estimand : {"survival", "failure", "rmst", "time_lost"}
        scale : {"difference", "ratio"}
            Of the comparison. A ratio has limits on the log scale, and is NaN where a side is 0.
        given : float, optional
            A time that everyone has survived, such as an age. It counts as lived.
        cause : None
            A Cox model has one cause.
        covariates : {"sampled", "fixed"}
            Whether the limits are for the population from which the rows were drawn, or for
            these rows alone. ``attrs["covariates"]`` records it.
        weights : str or array_like, optional
            For the rows of the population.
        strata, offset : str or array_like, optional
            As for `predict_survival`.

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        if cause is not None:
            raise ValueError("cause is for competing risks, and a Cox model has one. Remove it.")
        question = Question(variable, values, ref, estimand, scale, covariates, alpha)
        roles = {"weights": weights, "strata": strata, "offset": offset}
        return adjusted(self._value, question, data, times, given, roles)

    def _subgroups(self, variable: str, by: Any, options: dict[str, Any]) -> pd.DataFrame:
        return subgroups(self._value, variable, by, options)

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
        roles = {"weights": weights, "strata": strata, "offset": offset}
        table = self.adjusted(
            variable, values, data, times, ref, alpha, covariates="fixed", **roles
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

    def validate(
        self,
        data: Any = None,
        times: Any = None,
        folds: int = 10,
        rng: Any = 0,
        n_jobs: int | None = 1,
        **options: Any,
    ) -> ValidationResults:
        """Score the predicted risks on new data or, without any, by cross-validation.

        Parameters
        ----------
        data : DataFrame, optional
            New subjects, with the outcome and the model's variables. The columns of the fit's
            weights and groups are used if it has them.
        times : float or array_like
            The horizons.
        folds : int
            Each refits everything, knots and automatic df included. Clusters stay whole.
        rng : int or numpy.random.Generator
            For the folds.
        n_jobs : int, optional
            Folds to fit at once; needs joblib.
        **options
            `given`, a time at which the risks are of those then at risk, who alone are scored;
            `progress`, True or False, where by default the folds are counted after two seconds;
            `weights`, `weight_type` and `groups`, for the rows scored; and for new rows whatever
            the fit took as an array: `endog`, `status`, `entry`, `strata` or `offset`.

        Returns
        -------
        ValidationResults
        """
        return validate(forecaster(self._value), data, times, folds, rng, n_jobs, **options)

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
        return compare_lr_test(self._value, adopt(other, "other"))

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
        return _smoothness.select_df(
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
        from ...plotting import _draw_checks as figures

        label = Labels(labels)(find_term(self._value.terms, term, True).label)
        return figures.plot_criteria(self.select_df(term, grid, **options), label, ax, fig)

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
        from ...plotting import _draw_checks as figures

        panels = _cumulative.panels(self._value, n_sim, rng, Labels(labels))
        return figures.plot_paths(panels, Labels(labels).time(self._value), ax, fig)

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
        from ...plotting import _draw_checks as figures

        fit = self._value
        panels = residual_panels(fit.spec.sample, variable, *pseudo_residuals(fit, times))
        xlabel = Labels(labels)(variable) if variable else "Fitted survival"
        return figures.plot_residuals(panels, xlabel, "Pseudo-residual", ax, fig)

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
        from ...plotting import _draw_checks as figures

        wanted = [terms] if isinstance(terms, str) else terms
        chosen = (
            [find_term(self._value.terms, term) for term in wanted] if wanted else self._value.terms
        )
        name = Labels(labels)
        rows = [(name(label), *rest) for label, *rest in diagnostics(self._value, chosen)]
        return figures.plot_diagnostics(rows, name.time(self._value), ax, fig)

    def plot_survival(
        self,
        data: Any,
        times: Any = None,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        given: Any = None,
        subject: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Draw the survival curve of each row of `data`, with its limits.

        Parameters
        ----------
        data : DataFrame
            Curves are labelled by the index or, if it only numbers the rows, by the covariates
            that differ.
        times, alpha, conf_type, given, subject, strata, offset
            As for `predict_survival`.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        fit, name = self._value, Labels(labels)
        table = fit.predictor.reader.table(data)
        paths = read_paths(fit.predictor, table, given, subject, strata, offset)
        keys = curve_names(fit, table, None if subject is None else paths.labels, name)
        numbered = replace(paths, labels=pd.RangeIndex(len(keys)))  # labels may repeat
        curves = _curves.survival(fit, numbered, times, alpha, conf_type)
        shared = np.ndim(given) == 0 and not isinstance(given, str)
        curves.attrs["given"] = read_given(given) if shared else None
        return draw_predicted(fit, keys, curves, alpha, name, ax, fig)

    def _constant_effects(self) -> Array | None:
        return _smoothness.constant_effects(self._value) if self._value.spec.kept else None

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
        return self._value.group_labels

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
