"""The results of cause-specific fits, with the absolute risks that they give together."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...formula._messages import listing
from ...postestimation._adjusted import Question
from ...postestimation.validation._model_risks import Forecaster, validate
from ...results._effects import DrawnWithAverages, plot_predicted
from ...results._validation import ValidationResults
from ...storage._kinds import stored
from ..wlw._results import WLWResults
from . import _forecasts, _predictions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("CauseSpecificResults")
class CauseSpecificResults(WLWResults, DrawnWithAverages):
    """The fits from `cause_specific`: a `WLWResults` whose outcomes are the causes.

    A fit among `margins` takes the other causes as censoring, so its own `predict_survival` is
    no one's chance. The methods here join all the causes.
    """

    def __repr__(self) -> str:
        return f"<CauseSpecificResults: causes {listing(self._value.margins)}; see summary()>"

    def predict_cuminc(
        self,
        data: Any,
        times: Any = None,
        cause: Any = 1,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The absolute risk of a cause, with limits that allow for all the fits and baselines.

        Parameters
        ----------
        data, alpha, strata, offset
            As for `PenalizedPHRegResults.predict_survival`.
        times : array_like, optional
            By default, up to 200 of the event times.
        cause : optional
            None is any cause.
        given : float, optional
            A time that all have reached event-free. `times` stay on the original clock.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        return self._predict("cuminc", data, times, cause, alpha, given, strata, offset)

    def predict_survival(
        self,
        data: Any,
        times: Any = None,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The chance of no event of any cause. It and the causes' risks add up to 1.

        Parameters
        ----------
        data, times, alpha, given, strata, offset
            As for `predict_cuminc`.
        conf_type : {"log-log", "log", "plain"}

        Returns
        -------
        DataFrame
            `row`, `time`, `survival`, `se`, `lower`, `upper` and `cumhaz`.
        """
        table = self._predict(
            "survival", data, times, None, alpha, given, strata, offset, conf_type
        )
        with np.errstate(divide="ignore"):
            table["cumhaz"] = 0 - np.log(table["estimate"])
        return table.rename(columns={"estimate": "survival"})

    def predict_time_lost(
        self,
        data: Any,
        tau: Any,
        cause: Any = 1,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The mean time lost to a cause before `tau`: the area under `predict_cuminc`.

        Parameters
        ----------
        data, cause, alpha, given, strata, offset
            As for `predict_cuminc`.
        tau : float or array_like

        Returns
        -------
        DataFrame
            `row`, `tau`, `estimate`, `se`, `lower` and `upper`.
        """
        return self._predict("time_lost", data, tau, cause, alpha, given, strata, offset)

    def predict_rmst(
        self,
        data: Any,
        tau: Any,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The mean time before `tau` with no event: `tau` less `predict_time_lost` to any cause."""
        return self._predict("rmst", data, tau, None, alpha, given, strata, offset)

    def _predict(
        self,
        estimand: str,
        data: Any,
        times: Any,
        cause: Any,
        alpha: float,
        given: Any,
        strata: Any,
        offset: Any,
        conf_type: str = "log-log",
    ) -> pd.DataFrame:
        paths = _predictions.read_rows(
            self._value, data, given, {"strata": strata, "offset": offset}
        )
        return _predictions.predict(
            self._value, paths, times, cause, estimand, given, alpha, conf_type
        )

    def adjusted(
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        times: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        *,
        estimand: str | None = None,
        scale: str = "difference",
        given: Any = None,
        cause: Any = None,
        covariates: str = "sampled",
        weights: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """A risk or a mean time, averaged over a population with `variable` at each value.

        Parameters
        ----------
        variable, values, data, times, ref, alpha, scale, given, covariates, weights, strata, offset
            As for `PenalizedPHRegResults.adjusted`.
        estimand : {"survival", "failure", "rmst", "cuminc", "time_lost"}, optional
            The first three are of any event. By default "cuminc" if there is a `cause`, and
            otherwise "survival".
        cause : optional
            By default 1 for "cuminc", and all causes for "time_lost".

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        estimand = estimand or ("survival" if cause is None else "cuminc")
        question = Question(variable, values, ref, estimand, scale, covariates, alpha)
        roles = {"weights": weights, "strata": strata, "offset": offset}
        return _predictions.adjusted(self._value, question, data, times, given, cause, roles)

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

    def validate(
        self,
        data: Any = None,
        times: Any = None,
        folds: int = 10,
        rng: Any = 0,
        n_jobs: int | None = 1,
        *,
        cause: Any = 1,
        **options: Any,
    ) -> ValidationResults:
        """As `PenalizedPHRegResults.validate`, of the incidence of one `cause`."""
        fit, risks = self._value, partial(_forecasts.risks, _predictions.wanted(self._value, cause))
        model = Forecaster(fit, risks, _forecasts.refit, True, cause, fit.censored)
        return validate(model, data, times, folds, rng, n_jobs, **options)
