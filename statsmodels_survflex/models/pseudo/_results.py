"""The results of a regression on pseudo-observations."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_estimating_equations import GEEResults

from ...core._arrays import Array
from ...formula._messages import one_of
from ...formula.sample._sample import read_given
from ...plotting._labels import Labels
from ...plotting._residual_panels import residual_panels
from ...postestimation._adjusted import Question
from ...postestimation.validation._model_risks import validate
from ...results._effects import DrawnWithAverages
from ...results._members import members
from ...results._summary import Summary
from ...results._terms import TermResults
from ...results._validation import ValidationResults
from ...storage._kinds import stored
from . import _summary
from ._adjusted import adjusted, among_fitted
from ._estimands import ESTIMANDS
from ._fit import PseudoFit
from ._forecasts import forecaster
from ._subgroups import subgroups

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_LIKELIHOOD = (
    "Pseudo-observations have no likelihood or deviance. Use term_tests() or wald_test()."
)


_REFUSED = {
    "llf llf_scaled llnull aic bic bic_llf bic_deviance info_criteria qic "
    "deviance null null_deviance pearson_chi2 pseudo_rsquared "
    "get_distribution score_test": NO_LIKELIHOOD,
    "resid_deviance resid_working resid_anscombe resid_anscombe_scaled "
    "resid_anscombe_unscaled": "Use resid.",
    "resid_split split_resid resid_centered centered_resid "
    "resid_centered_split split_centered_resid": "Group resid by model.groups.",
    "cov_naive": "Pseudo-observations have no model for their variance. Use cov_params().",
    "summary2": "Use summary().",
    "get_prediction predict_survival predict_cuminc predict_rmst "
    "predict_time_lost": "Use predict_estimand().",
    "get_margeff": "Use predict_estimand(), or the identity link.",
    "get_influence get_hat_matrix_diag plot_added_variable plot_ceres_residuals "
    "plot_partial_residuals plot_isotropic_dependence": "Use plot_residuals() or plot_terms().",
    "params_sensitivity sensitivity_params": "Fit again with another cov_struct.",
    "initialize": "Use model.fit().",
}


@stored("PseudoGEEResults")
@members("cov_struct scale", _REFUSED)
class PseudoGEEResults(TermResults, DrawnWithAverages, GEEResults):
    """The fit of a `PseudoGEE`.

    Attributes
    ----------
    converged : bool
    cov_type : str
    cov_struct : statsmodels CovStruct
        The fitted working covariance.
    scale : float
        The mean squared residual; no standard error depends on it.
    nobs : int
        Subjects times `times`.
    """

    _value: PseudoFit
    k_constant = 1

    def __init__(self, model: Any, fit: PseudoFit) -> None:
        self.model, self._value = model, fit

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The facts of the fit, effects in words, the baseline, and tests of flexible terms.

        Parameters
        ----------
        yname, xname, title, alpha
            As for `PenalizedPHRegResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        return _summary.summary(self._value, yname, xname, title, alpha)

    def predict_estimand(
        self, data: Any, alpha: float = 0.05, *, offset: Any = None
    ) -> pd.DataFrame:
        """The estimand for new rows at each of the model's times.

        Parameters
        ----------
        data : DataFrame
            A row with a missing value gives NaN.
        alpha : float
            The limits, symmetric on the link's scale, have the level 1 - `alpha`.
        offset : str or array_like, optional
            For the new rows, if the fit took it as an array.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`. Under the identity or log
            link a probability may leave [0, 1]; it is not clipped, and a warning says so.
        """
        return _summary.predict_estimand(self._value, data, alpha, offset)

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
        offset: Any = None,
    ) -> pd.DataFrame:
        """The estimand, averaged over a population with `variable` at each value.

        Parameters
        ----------
        variable, values, data, ref, alpha, scale, covariates, weights, offset
            As for `PenalizedPHRegResults.adjusted`.
        times : array_like, optional
            Some of the model's times; by default all.
        estimand : str, optional
            The model's own, which is the default, or its complement: "survival" and "failure",
            or "time_lost" from "rmst".
        given, cause : optional
            Both are settled by the model, so they can only repeat it.

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        self._given(given)
        estimand = estimand or self._value.spec.estimand
        question = Question(variable, values, ref, estimand, scale, covariates, alpha)
        roles = {"weights": weights, "offset": offset}
        return adjusted(self._value, question, data, times, cause, roles)

    def validate(
        self,
        data: Any = None,
        times: Any = None,
        folds: int = 10,
        rng: Any = 0,
        n_jobs: int | None = 1,
        **options: Any,
    ) -> ValidationResults:
        """As `PenalizedPHRegResults.validate`, at some of the model's times; by default all."""
        model, options["given"] = forecaster(self._value), self._given(options.get("given"))
        times = among_fitted(self._value.spec, times)
        return validate(model, data, times, folds, rng, n_jobs, **options)

    def _given(self, given: Any) -> float | None:
        if read_given(given) not in (None, self._value.spec.given):
            raise ValueError("given changes the pseudo-observations. Pass it to from_formula.")
        return self._value.spec.given

    def _subgroups(self, variable: str, by: Any, options: dict[str, Any]) -> pd.DataFrame:
        return subgroups(self._value, variable, by, options)

    def predict(self, exog: Any = None) -> Any:
        """The `estimate` column of `predict_estimand`; by default, the fitted values."""
        if exog is None:
            return self.fittedvalues
        table = self.predict_estimand(exog)
        return table.set_index("row" if len(self.model.times) == 1 else ["row", "time"])["estimate"]

    def plot_residuals(
        self, variable: str | None = None, *, labels: Any = None, ax: Any = None, fig: Any = None
    ) -> "Figure":
        """Draw the residuals at each time, with their means in bins, which should stay near zero.

        Parameters
        ----------
        variable : str, optional
            A numeric column for the horizontal axis; by default the fitted value.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : list of Axes, optional
            One for each time.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ...plotting import _draw_checks

        spec = self._value.spec
        fitted = self.fittedvalues.reshape(-1, len(spec.times)).T
        panels = residual_panels(spec.sample, variable, spec.times, fitted, spec.pseudo - fitted)
        xlabel = (
            Labels(labels)(variable) if variable else f"Fitted {ESTIMANDS[spec.estimand].words}"
        )
        return _draw_checks.plot_residuals(
            panels, xlabel, "Pseudo-observation less fitted", ax, fig
        )

    def standard_errors(self, cov_type: str | None = None) -> Array:
        """Standard errors from the fit's own covariance, or from the "robust" one."""
        covs = self._value.covs
        return np.sqrt(covs[one_of("cov_type", cov_type or self.cov_type, list(covs))].diagonal())

    @property
    def cov_robust(self) -> Array:
        """The usual GEE sandwich."""
        return self._value.covs["robust"].copy()

    @property
    def cov_params_default(self) -> Array:
        """`cov_params` as an array."""
        return self._value.cov.copy()

    @property
    def family(self) -> Any:
        """Constant variance, with the model's link."""
        return self.model.family

    @property
    def fittedvalues(self) -> Array:
        """The fitted means, in the order of ``model.pseudo_data``."""
        return self.model.predict(self._value.estimate.params)

    @property
    def resid(self) -> Array:
        """The pseudo-observations less `fittedvalues`."""
        fitted = self.fittedvalues
        return self.model.endog - fitted

    mu = fittedvalues
    resid_response = resid_pearson = resid
