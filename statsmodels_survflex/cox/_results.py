"""The results of the Cox models. Each method calls a function and labels its output."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHRegResults

from ..core._arrays import Array
from ..core._baseline import baseline
from ..core._estimate import Estimate
from ..core._solver import Solution
from ..formula._columns import requested_times
from ..formula._messages import warn
from ..formula._terms import Term, find_term
from ..inference._fitting import fitted_terms
from ..inference._hypotheses import HypothesisTest
from ..inference._results import TermResults
from ..inference._storage import unavailable
from ..inference._summary import Summary
from . import _checks, _inherited, _prediction, _report, _smoothness
from ._adjusted import adjusted_survival
from ._comparison import compare_lr_test
from ._cumulative import cumulative_paths
from ._data import Groups
from ._diagnostics import diagnostics
from ._residuals import residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PenalizedPHRegResults(TermResults, PHRegResults):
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

    _wald_if_unpenalized = False
    k_constant = 0

    def __init__(
        self,
        model: Any,
        solution: Solution,
        estimate: Estimate,
        cov_type: str,
        groups: Groups | None = None,
        small_sample: bool = False,
        criterion: str = "reml",
    ) -> None:
        self.model, self._solution, self._estimate = model, solution, estimate
        self._groups, self._small_sample, self._criterion = groups, small_sample, criterion
        self.cov_type = self.covariance_type = cov_type
        self._cov = estimate.bread if cov_type == "bayes" else estimate.sandwich(estimate.meat)
        self._terms, self._names = fitted_terms(model._design, solution), model._design.names
        self._labelled, self.converged, self.nobs = model._labelled, solution.converged, model.nobs
        self._time_name = "Time (days)" if model._sample.in_days else "Time"
        self._events = float(model._cox.likelihood.step_weights.sum())
        self._sampling_weights = model._sample.sampling_weights or (
            cov_type == "robust" and groups is None
        )
        self.df_model = float(estimate.edf.sum())
        self.df_resid = self.nobs - self.df_model
        self.aic = 2 * self.df_model - 2 * self.llf
        self.bic = float(np.log(self._events)) * self.df_model - 2 * self.llf
        self._references = model._design.references
        self._facts = _report.facts(self)
        self._stored_predictor: _prediction.Predictor | None = None

    @property
    def llf(self) -> float:
        """The log partial likelihood, without the penalty."""
        return float(self._solution.at.value)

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
        return _report.summary(self, yname, xname, title, alpha)

    def remove_data(self) -> None:
        """Take the subjects' rows away. The summary, tests of terms and predictions still work."""
        self._stored_predictor = self._predictor
        self.model, self._groups = self.model._without_data(), None

    @property
    def _predictor(self) -> _prediction.Predictor:
        if self._stored_predictor is None:
            cox, sample = self.model._cox, self.model._sample
            follow_up = np.zeros(max(len(sample.strata_levels), 1))
            np.maximum.at(
                follow_up, 0 * cox.order if sample.strata is None else sample.strata, sample.time
            )
            hazard = baseline(cox.process(self._estimate.params), self._sampling_weights)
            self._stored_predictor = _prediction.Predictor(
                self.model._reader, hazard, self._cov, cox.centre, cox.offset_centre, follow_up
            )
        return self._stored_predictor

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
        paths = self._predictor.paths(data, given, subject, strata, offset)
        return _prediction.survival(self._predictor, paths, times, alpha, conf_type)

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
        paths = self._predictor.paths(data, given, subject, strata, offset)
        return _prediction.quantile(self._predictor, paths, q, alpha, conf_type)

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
        paths = self._predictor.paths(data, given, subject, strata, offset)
        return _prediction.restricted_mean(self._predictor, paths, tau, alpha)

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
        """Survival averaged over a population, with `variable` set to each value in turn.

        The limits treat the population's covariates as given.

        Parameters
        ----------
        variable : str
            A column that the model reads.
        values : list, optional
            By default all its values, if they are ten or fewer.
        data : DataFrame, optional
            The population, one row for each subject. By default the sample, with its weights.
        times : array_like, optional
            By default the event times, thinned to at most 500.
        ref : optional
            Give the differences from the curve at this value.
        alpha : float
            The limits have the level 1 - `alpha`.
        weights : str or array_like, optional
            For the rows of the population.
        strata, offset : str or array_like, optional
            As for `predict_survival`.

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        if data is None:
            sample = self.model._sample
            data, weights = sample.table, sample.weights if weights is None else weights
            if sample.entry is not None and np.isin(sample.entry, sample.time).mean() > 0:
                warn(
                    "The average counts each (start, stop] row as a subject. If subjects have "
                    "several, pass data= with one row for each."
                )
        table = self._predictor.reader.table(data)
        roles = {"weights": weights, "strata": strata, "offset": offset}
        return adjusted_survival(self._predictor, table, roles, variable, values, times, ref, alpha)

    def resid(self, kind: str = "martingale", *, order_by: Any = None) -> Any:
        """Residuals, with the caller's index and row order.

        Parameters
        ----------
        kind : str
            "martingale", "deviance", "projected" and "recursive" give a Series; "score" and
            "dfbeta" a DataFrame; "schoenfeld" and "scaled_schoenfeld" a DataFrame of the events.
            The first few recursive residuals do not exist, and are NaN.
        order_by : str or array_like, optional
            The covariate that orders the recursive residuals; by default the risk score.

        Returns
        -------
        Series or DataFrame
        """
        return residuals(self, kind, order_by)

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
            Take the score's variance from the clusters or rows. By default only with
            fractional weights; otherwise the test is that of R's ``cox.zph``.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, then `overall`.
        """
        return _checks.ph_test(
            self, transform, self.model._sample.sampling_weights if robust is None else robust
        )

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
        return _checks.gof_test(self, n_groups)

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
        paths = cumulative_paths(self, n_sim, rng)
        rows = [(path.statistic, (1 + path.exceeded) / (1 + n_sim)) for path in paths.values()]
        return pd.DataFrame(
            rows, pd.MultiIndex.from_tuples(paths, names=["term", "test"]), ["statistic", "pvalue"]
        )

    def concordance(self) -> pd.Series:
        """Harrell's concordance within strata, with its infinitesimal-jackknife standard error.

        Returns
        -------
        Series
            `estimate` and `se`.
        """
        return _checks.concordance(self)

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
        from ._adoption import adopt

        return compare_lr_test(self, adopt(other, "other"))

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
        """
        return _smoothness.select_df(
            self, find_term(self._terms, term, True), grid, cv, n_jobs, rng
        )

    def plot_select_df(
        self, term: str, grid: Any = None, *, ax: Any = None, fig: Any = None, **options: Any
    ) -> "Figure":
        """Draw the criteria of `select_df`, which takes the `options`, against df."""
        from ..graphics import _checks as figures

        label = find_term(self._terms, term, True).label
        return figures.plot_criteria(self.select_df(term, grid, **options), label, ax, fig)

    def plot_residual_test(
        self, n_sim: int = 1000, *, rng: Any = 0, ax: Any = None, fig: Any = None
    ) -> "Figure":
        """Draw each path of `residual_test` among some of those simulated under the model."""
        from ..graphics import _checks as figures

        panels = [
            (
                label,
                test,
                p.points[p.shown],
                p.observed[p.shown],
                p.simulated,
                (1 + p.exceeded) / (1 + n_sim),
            )
            for (label, test), p in cumulative_paths(self, n_sim, rng).items()
        ]
        return figures.plot_paths(panels, self._time_name, ax, fig)

    def plot_diagnostics(
        self, terms: str | Sequence[str] | None = None, *, ax: Any = None, fig: Any = None
    ) -> "Figure":
        """Look for a missed curve, a fading effect and an influential subject.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all. Each column or curve gets a row of three panels.
        ax : array of Axes, optional
            Three for each row.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ..graphics import _checks as figures

        wanted = [terms] if isinstance(terms, str) else terms
        chosen = [find_term(self._terms, term) for term in wanted] if wanted else self._terms
        return figures.plot_diagnostics(list(diagnostics(self, chosen)), self._time_name, ax, fig)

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
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ..graphics import _curves as figures

        table = self._predictor.reader.table(data)
        paths = self._predictor.paths(table, given, subject, strata, offset)
        labels = self._predictor.reader.legend(table) if subject is None else list(paths.labels)
        numbered = replace(paths, labels=pd.RangeIndex(len(labels)))  # labels may repeat
        curves = _prediction.survival(self._predictor, numbered, times, alpha, conf_type)
        start = (
            requested_times(given, "given")[0]
            if np.ndim(given) == 0 and not isinstance(given, str | None)
            else 0.0
        )
        return figures.plot_survival(
            curves,
            labels,
            start,
            f"{100 * (1 - alpha):g}% pointwise limits",
            self._time_name,
            ax,
            fig,
        )

    def _rug(self, term: Term) -> Array | None:
        return self.model._axis_values(term)

    def _constant_effects(self) -> Array | None:
        return _smoothness.constant_effects(self) if self.model._has_data else None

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
        return _inherited.predict(self, endog, exog, strata, offset, pred_type)

    @property
    def standard_errors(self) -> Any:
        """The same as `bse`."""
        return self.bse

    @property
    def groups(self) -> Array | None:
        """The cluster of each row used, or None."""
        groups = self._groups
        return (
            None if groups is None else groups.labels[self.model._cox.in_caller_order(groups.codes)]
        )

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
        out = np.full((self.nobs, len(self._names)), np.nan)
        out[self.model._sample.status] = self.resid("schoenfeld")
        return out

    @property
    def baseline_cumulative_hazard(self) -> list[list[Array]]:
        """For each stratum: event times, cumulative hazard and survival, with all columns at 0."""
        return _inherited.baseline_hazard(self._predictor)

    @property
    def baseline_cumulative_hazard_function(self) -> dict[Any, Callable]:
        """`baseline_cumulative_hazard` as a step function of time, by stratum."""
        return _inherited.baseline_functions(self._predictor)

    @property
    def weighted_covariate_averages(self) -> list[Array]:
        """For each stratum, the risk-set mean of the design at each event time."""
        return _inherited.covariate_averages(self._predictor)

    get_distribution = unavailable("Use predict_survival() or predict_quantile().")
    initialize = unavailable("Use model.fit().")
