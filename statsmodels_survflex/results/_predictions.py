"""Predictions, adjusted estimates and validation: the same methods for every fit that predicts."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd
from numpy.typing import ArrayLike

from .._typing import (
    ColumnLike,
    ComparisonScale,
    ConfType,
    EstimandName,
    LabelMap,
    Level,
    Levels,
    Seed,
    TableLike,
    WeightType,
)
from ..formula._messages import one_of
from ..inference._protocol import PredictiveFit, Predicts
from ..inference._question import Question
from ..plotting import _figures
from ..postestimation._adjusted import Adjusted, Covariates
from ..postestimation._by_outcome import ask_each_outcome, stacked_by_outcome
from ..postestimation._predictions import Prediction, Quantiles
from ..postestimation._variables import require_variable
from ..postestimation.validation._cross_validation import Folds
from ..postestimation.validation._model_risks import OutcomeArguments, ValidationRequest
from ..postestimation.validation._outcomes import validate_each_outcome
from ..storage._wrapper import wrap
from ._effects import EffectResults, RegressionFit
from ._members import Unavailable
from ._validation import ValidationResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Default(Enum):
    """The default of `cause`, where None means an event of any cause."""

    MAIN_CAUSE = "the model's own cause, or 1"

    def __repr__(self) -> str:
        return f"<{self.value}>"


# The estimand that a fit must have for each method. A model of a few chosen times has none of
# these methods. Every fit has `predict_estimand`.
_NEEDS: dict[str, EstimandName] = {
    "predict_cuminc": "cuminc",
    "predict_quantile": "survival",
    "predict_rmst": "rmst",
    "predict_survival": "survival",
    "predict_time_lost": "cuminc",
}


class FitWithPredictions(RegressionFit, Protocol):
    """A fit that predicts, for its one outcome or for each of several."""

    def predicting_fits(self) -> dict[Level, Predicts]: ...


def _prediction_methods(fit: PredictiveFit[Any]) -> list[str]:
    """Return the names of the `predict_` methods that a fit can answer."""
    if fit.fitted_times is not None:
        return ["predict_estimand"]
    methods = [method for method, estimand in _NEEDS.items() if estimand in fit.estimands]
    return [*methods, "predict_estimand"]


class PredictionResults(EffectResults):
    """The results of a fit that predicts. No method here asks which model the fit is of."""

    _value: FitWithPredictions

    @property
    def _model_fit(self) -> PredictiveFit[Any]:
        """A single fit, which tells what the model can predict."""
        return next(iter(self._value.predicting_fits().values())).representative

    def _predicted(self, question: Question[PredictiveFit[Any]]) -> pd.DataFrame:
        """Return the answer of the fit or, one after another, those of its outcomes."""
        fits = self._value.predicting_fits()
        return stacked_by_outcome(ask_each_outcome(lambda name: fits[name].answer(question), fits))

    def _rows_of_outcome(self, data: TableLike | None, outcome: Level) -> TableLike | None:
        if data is None or outcome is None:
            return data
        return self._value.representative.rows_of_outcome(data, outcome)

    def _require(self, method: str) -> None:
        """Raise if the fit cannot answer a method. For pooled fits that depends on their model."""
        offered = _prediction_methods(self._model_fit)
        if method not in offered:
            raise Unavailable(f"These fits have no {method}. Use {' or '.join(offered)}.")

    def _cause(self, cause: Level | _Default) -> Level | None:
        """Return the cause that a user named or, by default, the fit's main cause."""
        return self._model_fit.main_cause if cause is _Default.MAIN_CAUSE else cause

    def predict_survival(
        self,
        data: TableLike,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        conf_type: ConfType = "log-log",
        given: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        *,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Predict survival curves, with confidence intervals that include the baseline's variance.

        With competing causes, survival is the chance of no event of any cause.

        Parameters
        ----------
        data : DataFrame
            The rows to predict for. One with a missing value gives NaN.
        times : array_like, optional
            In any order. A time past the last follow-up gives NaN and a warning. By default,
            every event time up to the end of each row's follow-up; with competing causes, up to
            200 of the event times.
        alpha : float
            The confidence intervals have the level 1 - `alpha`.
        conf_type : {"log-log", "log", "plain"}
            The scale on which the intervals are symmetric.
        given : float, str or array_like, optional
            A time already survived. `times` stay on the original clock. In Cox and cause-specific
            fits it may differ by row.
        subject : str or array_like, optional
            In Cox and cause-specific fits, joins (start, stop] rows into one person's path; a gap
            is time not at risk. Without it, each row holds from time 0.
        strata, offset : str or array_like, optional
            For the new rows, if the fit took them as arrays.

        Returns
        -------
        DataFrame
            `row` (the index label, or the subject), `time`, `survival`, `se`, `lower`, `upper`
            and `cumhaz`.

        See Also
        --------
        predict_quantile : The time at which a curve falls to some level.
        predict_rmst : The area under a curve.
        adjusted : The average of the curves over a population.
        plot_survival : Draw the curves.

        Examples
        --------
        >>> import statsmodels_survflex as sf
        >>> gbsg = sf.datasets.load("gbsg")
        >>> formula = "Surv(rfstime, status) ~ hormon + bs_pen(age)"
        >>> res = sf.PenalizedPHReg.from_formula(formula, gbsg).fit()
        >>> patients = {"hormon": [0, 1], "age": [55, 55]}
        >>> res.predict_survival(patients, times=[730, 1825]).round(2)
           row    time  survival    se  lower  upper  cumhaz
        0    0   730.0      0.71  0.03   0.62   0.76    0.35
        1    0  1825.0      0.42  0.04   0.30   0.50    0.87
        2    1   730.0      0.80  0.03   0.73   0.84    0.23
        3    1  1825.0      0.57  0.04   0.45   0.65    0.57
        """
        self._require("predict_survival")
        question = Prediction(
            data=data,
            estimand="survival",
            times=times,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
            conf_type=conf_type,
            estimate_column="survival",
            with_cumulative_hazard=True,
        )
        return self._predicted(question)

    def predict_quantile(
        self,
        data: TableLike,
        q: ArrayLike = 0.5,
        alpha: float = 0.05,
        conf_type: ConfType = "log-log",
        given: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        *,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Predict the first time by which a share `q` has had the event.

        Parameters
        ----------
        data, alpha, conf_type, given, subject, strata, offset
            As for `predict_survival`.
        q : float or array_like
            By default one half, for the median.

        Returns
        -------
        DataFrame
            `row`, `q`, `estimate`, and as `lower` and `upper` the times at which the curve's
            confidence limits cross 1 - `q`. A time not reached is NaN.

        See Also
        --------
        predict_survival : The curves from which the quantiles are read.
        predict_rmst : A summary that exists even where the median is not reached.

        References
        ----------
        Brookmeyer, R. and Crowley, J. (1982). A confidence interval for the median survival time.
        Biometrics, 38, 29-41.

        Examples
        --------
        The days by which a quarter have relapsed or died:

        >>> import statsmodels_survflex as sf
        >>> gbsg = sf.datasets.load("gbsg")
        >>> formula = "Surv(rfstime, status) ~ hormon + bs_pen(age)"
        >>> res = sf.PenalizedPHReg.from_formula(formula, gbsg).fit()
        >>> res.predict_quantile({"hormon": [0, 1], "age": [55, 55]}, q=0.25)
           row     q  estimate  lower   upper
        0    0  0.25     600.0  525.0   755.0
        1    1  0.25     865.0  648.0  1174.0
        """
        self._require("predict_quantile")
        curves = Prediction(
            data=data,
            estimand="survival",
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
            conf_type=conf_type,
        )
        return self._predicted(Quantiles(curves, q))

    def predict_rmst(
        self,
        data: TableLike,
        tau: ArrayLike,
        alpha: float = 0.05,
        given: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        *,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Predict the restricted mean: the area under the survival curve from 0 to `tau`.

        Parameters
        ----------
        data, alpha, given, subject, strata, offset
            As for `predict_survival`. The time `given` counts as lived.
        tau : float or array_like
            The horizons.

        Returns
        -------
        DataFrame
            `row`, `tau`, `estimate`, `se`, `lower` and `upper`.

        See Also
        --------
        predict_survival : The curves themselves.
        adjusted : With ``estimand="rmst"``, the average over a population.

        Examples
        --------
        The mean number of days free of relapse, in the first five years:

        >>> import statsmodels_survflex as sf
        >>> gbsg = sf.datasets.load("gbsg")
        >>> formula = "Surv(rfstime, status) ~ hormon + bs_pen(age)"
        >>> res = sf.PenalizedPHReg.from_formula(formula, gbsg).fit()
        >>> res.predict_rmst({"hormon": [0, 1], "age": [55, 55]}, tau=1825).round()
           row     tau  estimate    se   lower   upper
        0    0  1825.0    1244.0  49.0  1107.0  1339.0
        1    1  1825.0    1407.0  46.0  1294.0  1497.0
        """
        self._require("predict_rmst")
        question = Prediction(
            data=data,
            estimand="rmst",
            times=tau,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
            time_column="tau",
        )
        return self._predicted(question)

    def predict_cuminc(
        self,
        data: TableLike,
        times: ArrayLike | None = None,
        cause: Level | _Default = _Default.MAIN_CAUSE,
        alpha: float = 0.05,
        given: ColumnLike | None = None,
        *,
        subject: ColumnLike | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Predict the absolute risk of a cause, with confidence intervals.

        The intervals allow for the estimates of the baseline hazards and, in a Fine-Gray model,
        of censoring. That model's first prediction fits it to the other causes too, to warn of
        risks that add to more than 1.

        Parameters
        ----------
        data : DataFrame
            The rows to predict for. One with a missing value gives NaN.
        times : array_like, optional
            By default, up to 200 of the event times.
        cause : optional
            For cause-specific fits the default is 1, and None is any cause. A Fine-Gray model has
            its own, which this can only repeat.
        alpha : float
            The confidence intervals have the level 1 - `alpha`.
        given : float, str or array_like, optional
            A time reached event-free. `times` stay on the original clock. In cause-specific fits
            it may differ by row. A Fine-Gray model has its own, which this can only repeat.
        subject : str or array_like, optional
            In cause-specific fits, joins (start, stop] rows into one person's path, as in
            `predict_survival`.
        strata, offset : str or array_like, optional
            For the new rows, if the fit took them as arrays.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`.

        See Also
        --------
        predict_time_lost : The area under these curves.
        adjusted : Their average over a population.
        plot_cuminc : Draw the curves.

        Examples
        --------
        The risk of relapse, with death in remission as a competing event:

        >>> import statsmodels_survflex as sf
        >>> bmt = sf.datasets.load("bmt")
        >>> res = sf.cause_specific("Surv(tdfs, event) ~ fab", bmt)
        >>> res.predict_cuminc({"fab": [0, 1]}, times=365, cause=1).round(2)
           row   time  estimate    se  lower  upper
        0    0  365.0      0.14  0.03   0.09   0.23
        1    1  365.0      0.34  0.06   0.24   0.48
        """
        self._require("predict_cuminc")
        question = Prediction(
            data=data,
            estimand="cuminc",
            times=times,
            cause=self._cause(cause),
            of_any_cause=cause is None,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
        )
        return self._predicted(question)

    def predict_time_lost(
        self,
        data: TableLike,
        tau: ArrayLike,
        cause: Level | _Default = _Default.MAIN_CAUSE,
        alpha: float = 0.05,
        given: ColumnLike | None = None,
        *,
        subject: ColumnLike | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Predict the mean time lost to a cause before `tau`: the area under `predict_cuminc`.

        Parameters
        ----------
        data, cause, alpha, given, subject, strata, offset
            As for `predict_cuminc`.
        tau : float or array_like
            The horizons.

        Returns
        -------
        DataFrame
            `row`, `tau`, `estimate`, `se`, `lower` and `upper`.

        See Also
        --------
        predict_cuminc : The curves themselves.
        predict_rmst : The mean time that is lost to no cause.

        References
        ----------
        Andersen, P. K. (2013). Decomposition of number of life years lost according to causes of
        death. Statistics in Medicine, 32, 5278-5285.

        Examples
        --------
        The days lost to relapse in the first two years:

        >>> import statsmodels_survflex as sf
        >>> bmt = sf.datasets.load("bmt")
        >>> res = sf.cause_specific("Surv(tdfs, event) ~ fab", bmt)
        >>> res.predict_time_lost({"fab": [0, 1]}, tau=730, cause=1).round()
           row    tau  estimate    se  lower  upper
        0    0  730.0     101.0  21.0   59.0  144.0
        1    1  730.0     235.0  39.0  158.0  312.0
        """
        self._require("predict_time_lost")
        question = Prediction(
            data=data,
            estimand="time_lost",
            times=tau,
            cause=self._cause(cause),
            of_any_cause=cause is None,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
            time_column="tau",
        )
        return self._predicted(question)

    def predict_estimand(
        self,
        data: TableLike,
        alpha: float = 0.05,
        *,
        estimand: EstimandName | None = None,
        times: ArrayLike | None = None,
        cause: Level | None = None,
        given: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Predict any estimand of the model, in one layout for all models.

        Parameters
        ----------
        data : DataFrame
            The rows to predict for. One with a missing value gives NaN.
        alpha : float
            The confidence intervals have the level 1 - `alpha`.
        estimand, cause : optional
            As for `adjusted`.
        times : array_like, optional
            A mean time needs its horizons. A curve takes the event times by default, as in
            `predict_survival`. `PseudoGEE` takes some of its own times, by default all.
        given : float, str or array_like, optional
            A time already survived, which may differ by row. Survival is 1 up to it, and it counts
            as lived. `FineGrayReg` and `PseudoGEE` take it with the model, and this can only
            repeat it.
        subject, strata, offset : str or array_like, optional
            As for `predict_survival`.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`. Under the identity or log link of
            `PseudoGEE` a probability may leave [0, 1]; it is not clipped, and a warning says so.

        See Also
        --------
        adjusted : The average of these predictions over a population.

        Examples
        --------
        The risk by five years, for one woman at the start and one who is well after two years:

        >>> import statsmodels_survflex as sf
        >>> gbsg = sf.datasets.load("gbsg")
        >>> res = sf.PenalizedPHReg.from_formula("Surv(rfstime, status) ~ hormon", gbsg).fit()
        >>> women = {"hormon": [1, 1], "well": [0, 730]}
        >>> res.predict_estimand(women, estimand="failure", times=1825, given="well").round(2)
           row    time  estimate    se  lower  upper
        0    0  1825.0      0.43  0.03   0.37   0.50
        1    1  1825.0      0.28  0.03   0.23   0.35
        """
        question = Prediction(
            data=data,
            estimand=estimand,
            times=times,
            cause=cause,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
        )
        return self._predicted(question)

    def adjusted(
        self,
        variable: str,
        values: Levels | None = None,
        data: TableLike | None = None,
        times: ArrayLike | None = None,
        ref: Level | None = None,
        alpha: float = 0.05,
        *,
        estimand: EstimandName | None = None,
        scale: ComparisonScale = "difference",
        given: float | None = None,
        cause: Level | None = None,
        covariates: Covariates = "sampled",
        weights: ColumnLike | None = None,
        weight_type: WeightType | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> pd.DataFrame:
        """Average a risk or a mean time over a population, with `variable` set to each value.

        This is standardisation, or the g-formula.

        Parameters
        ----------
        variable : str
            A column that the model reads. Every term that the formula makes of it moves with it.
        values : list, optional
            By default all its values in the fit, if they are ten or fewer.
        data : DataFrame, optional
            The population. By default the sample; for pooled fits, each fit's own imputed table.
            The columns of the fit's weights, groups and subjects are used if it has them. A named
            subject counts once, with its first row.
        times : array_like, optional
            For a mean time, the horizons. By default the event times, thinned to at most 500, or
            200 for cause-specific fits. `PseudoGEE` takes some of its own times, by default all.
        ref : optional
            Compare each value with this one.
        alpha : float
            The confidence intervals have the level 1 - `alpha`.
        estimand : str, optional
            A Cox model has "survival", the default, "failure", "rmst", "time_lost" and "cumhaz".
            Cause-specific fits have the first four, of any event, and "cuminc", which is the
            default if there is a `cause`. A Fine-Gray model has "cuminc" and "time_lost".
            `PseudoGEE` has its own estimand, the default, and the complement: "survival" and
            "failure" of each other, and "time_lost" of "rmst".
        scale : {"difference", "ratio"}
            Of the comparison. A ratio has its interval on the log scale, and is NaN where a side
            is 0.
        given : float, optional
            A time that everyone has survived, such as an age. It counts as lived. `FineGrayReg`
            and `PseudoGEE` take it with the model, and this can only repeat it.
        cause : optional
            For cause-specific fits: by default 1 for "cuminc", and all causes for "time_lost".
            In the other models it can only repeat the model's own.
        covariates : {"sampled", "fixed"}
            Whether the intervals are for the population from which the rows were drawn, or for
            these rows alone. ``attrs["covariates"]`` records it.
        weights : str or array_like, optional
            For the rows of the population, in place of the fit's own.
        weight_type : {"frequency", "sampling"}, optional
            What those weights are. By default whole numbers are read as the fit reads its own.
        strata, offset : str or array_like, optional
            For the rows of `data`, if the fit took them as arrays.

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`. With `ref` there is also
            `pvalue`, of Wald's test on the scale of the confidence interval.

        See Also
        --------
        contrast : The comparison on the model's own scale, such as a hazard ratio.
        plot_adjusted : Draw this table.

        References
        ----------
        Sjölander, A. (2016). Regression standardization with the R package stdReg. European
        Journal of Epidemiology, 31, 563-574.

        Examples
        --------
        Survival at five years if no one, or everyone, had hormonal therapy:

        >>> import statsmodels_survflex as sf
        >>> gbsg = sf.datasets.load("gbsg")
        >>> formula = "Surv(rfstime, status) ~ hormon + bs_pen(age)"
        >>> res = sf.PenalizedPHReg.from_formula(formula, gbsg).fit()
        >>> res.adjusted("hormon", times=1825).round(2)
        Survival  value    time  estimate    se  lower  upper
        0             0  1825.0      0.44  0.03   0.38   0.49
        1             1  1825.0      0.58  0.03   0.51   0.64

        The difference between the two:

        >>> res.adjusted("hormon", values=[1], times=1825, ref=0).round(2)
        Survival difference  value    time  estimate    se  lower  upper  pvalue
        0                        1  1825.0      0.14  0.04   0.06   0.23     0.0
        """
        question = Adjusted(
            variable=variable,
            values=values,
            data=data,
            times=times,
            ref=ref,
            alpha=alpha,
            estimand=estimand,
            scale=one_of("scale", scale, ("difference", "ratio")),
            given=given,
            cause=cause,
            covariates=one_of("covariates", covariates, ("sampled", "fixed")),
            weights=weights,
            weight_type=weight_type,
            strata=strata,
            offset=offset,
        )
        require_variable(variable, self._value.representative.variables)
        fits = self._value.predicting_fits()

        def table_of_outcome(outcome: Level) -> pd.DataFrame:
            population = self._rows_of_outcome(data, outcome)
            return fits[outcome].answer(replace(question, data=population))

        outcomes = [name for name, fit in fits.items() if variable in fit.representative.variables]
        return stacked_by_outcome(ask_each_outcome(table_of_outcome, outcomes))

    def validate(
        self,
        data: TableLike | None = None,
        times: ArrayLike | None = None,
        folds: int = 10,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        *,
        cause: Level | _Default = _Default.MAIN_CAUSE,
        given: float | None = None,
        progress: bool | None = None,
        weights: ColumnLike | None = None,
        weight_type: WeightType | None = None,
        groups: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        endog: ColumnLike | None = None,
        status: ColumnLike | None = None,
        entry: ColumnLike | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
    ) -> ValidationResults:
        """Score the predicted risks on new data or, without any, by cross-validation.

        A WLW fit is scored for each outcome, on that outcome's rows.

        Parameters
        ----------
        data : DataFrame, optional
            New subjects, with the outcome and the model's variables. The columns of the fit's
            weights, groups and subjects are used if it has them. Pooled fits need it.
        times : float or array_like
            The horizons. `PseudoGEE` takes some of its own times, by default all.
        folds : int
            Each refits everything, knots and automatic df included. Clusters and subjects stay
            whole.
        rng : int or numpy.random.Generator
            For the folds.
        n_jobs : int, optional
            Folds to fit at once; needs joblib.
        cause : optional
            With competing risks, the cause whose incidence is scored. By default the model's
            own, or 1.
        given : float, optional
            The risks are of those at risk at this time, who alone are scored. By default it is
            the model's own landmark, if it has one.
        progress : bool, optional
            Whether to count the folds on the screen. By default, once two seconds have passed.
        weights, weight_type, groups : optional
            For the rows that are scored. The fit's own weights are read as the fit read them.
        subject : str or array_like, optional
            Whose (start, stop] row each is. A subject is scored once, by the covariates and the
            weight of its first row, or its first after `given`, and by the outcome of its last.
            Its follow-up ends at its first event.
        endog, status, entry, strata, offset : str or array_like, optional
            For the new rows, if the fit took them as arrays.

        Returns
        -------
        ValidationResults

        See Also
        --------
        validate_risks : Score risks that come from any other model.
        ValidationResults : The scores, and their figures.

        References
        ----------
        Graf, E., Schmoor, C., Sauerbrei, W. and Schumacher, M. (1999). Assessment and comparison
        of prognostic classification schemes for survival data. Statistics in Medicine, 18,
        2529-2545.

        Examples
        --------
        >>> import statsmodels_survflex as sf
        >>> gbsg = sf.datasets.load("gbsg")
        >>> formula = "Surv(rfstime, status) ~ hormon + nodes"
        >>> res = sf.PenalizedPHReg.from_formula(formula, gbsg).fit()
        >>> validation = res.validate(times=1825, folds=5, progress=False)
        >>> validation.table(["auc", "brier"]).round(2)
                       estimate    se  lower  upper
        metric time
        auc    1825.0      0.69  0.03   0.64   0.75
        brier  1825.0      0.22  0.00   0.21   0.23
        """
        arguments = OutcomeArguments(
            endog=endog,
            status=status,
            entry=entry,
            strata=strata,
            offset=offset,
            weights=weights,
            weight_type=weight_type,
            groups=groups,
            subject=subject,
        )
        request = ValidationRequest(
            data=data,
            times=times,
            cause=self._cause(cause),
            given=given,
            arguments=arguments,
            folds=Folds(count=folds, rng=rng, n_jobs=n_jobs, progress=progress),
        )
        scores = validate_each_outcome(
            self._value.predicting_fits(), request, self._rows_of_outcome
        )
        return wrap(ValidationResults, scores)

    def plot_survival(
        self,
        data: TableLike,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        conf_type: ConfType = "log-log",
        given: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        *,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
        labels: LabelMap | None = None,
        ax: Axes | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Draw the survival curve of each row of `data`, with its confidence band.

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
        self._require("predict_survival")
        question = Prediction(
            data=data,
            estimand="survival",
            times=times,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
            conf_type=conf_type,
            estimate_column="survival",
        )
        return self._plot_prediction(question, _figures.Canvas(labels, ax, fig))

    def plot_cuminc(
        self,
        data: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Level | _Default = _Default.MAIN_CAUSE,
        alpha: float = 0.05,
        given: ColumnLike | None = None,
        subject: ColumnLike | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
        labels: LabelMap | None = None,
        ax: Axes | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Draw the cumulative incidence of each row of `data`, with its confidence band.

        Parameters
        ----------
        data : DataFrame
            Curves are labelled by the index or, if it only numbers the rows, by the covariates
            that differ.
        times, cause, alpha, given, subject, strata, offset
            As for `predict_cuminc`.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        self._require("predict_cuminc")
        question = Prediction(
            data=data,
            estimand="cuminc",
            times=times,
            cause=self._cause(cause),
            of_any_cause=cause is None,
            given=given,
            subject=subject,
            strata=strata,
            offset=offset,
            alpha=alpha,
        )
        return self._plot_prediction(question, _figures.Canvas(labels, ax, fig))

    def _plot_prediction(self, question: Prediction, canvas: _figures.Canvas) -> Figure:
        """Draw the curves that answer a question, labelled by the rows that they are for."""
        fit = self._model_fit
        rows = None
        if question.subject is None:  # the index may repeat a label, so the curves are numbered
            rows = fit.first_spec.reader.table(question.data)
            question = replace(question, numbered=True)
        return _figures.predictions(fit, self._predicted(question), rows, question.alpha, canvas)

    def plot_adjusted(
        self,
        variable: str,
        *args: Any,
        labels: LabelMap | None = None,
        ax: Axes | None = None,
        fig: Figure | None = None,
        **options: Any,
    ) -> Figure:
        """Draw `adjusted` over time or, at one time, by value.

        Parameters
        ----------
        variable, *args, **options
            As for `adjusted`.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        table = self.adjusted(variable, *args, **options)
        canvas = _figures.Canvas(labels, ax, fig)
        return _figures.adjusted(self._model_fit, table, canvas)
