"""The results of a regression on pseudo-observations."""

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.genmod.generalized_estimating_equations import GEEResults

from ...core._arrays import Array
from ...formula._messages import one_of
from ...inference._estimands import ESTIMANDS
from ...plotting import _figures
from ...plotting._inputs import Residuals
from ...results._members import members
from ...results._predictions import PredictionResults
from ...results._summary import Summary
from ...results._terms import TermResults
from ...storage._kinds import stored
from . import _summary
from ._fit import PseudoFit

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
    "predict_time_lost predict_quantile plot_survival plot_cuminc": "Use predict_estimand().",
    "get_margeff": "Use predict_estimand(), or the identity link.",
    "get_influence get_hat_matrix_diag plot_added_variable plot_ceres_residuals "
    "plot_partial_residuals plot_isotropic_dependence": "Use plot_residuals() or plot_terms().",
    "params_sensitivity sensitivity_params": "Fit again with another cov_struct.",
    "initialize": "Use model.fit().",
}


@stored("PseudoGEEResults")
@members("cov_struct", _REFUSED)
class PseudoGEEResults(TermResults, PredictionResults, GEEResults):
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
        spec = self._value.spec
        fitted = self.fittedvalues.reshape(-1, len(spec.times)).T
        residuals = Residuals(
            times=spec.times,
            fitted=fitted,
            residuals=spec.pseudo - fitted,
            fitted_name=f"Fitted {ESTIMANDS[spec.estimand].description}",
            residual_name="Pseudo-observation less fitted",
        )
        return _figures.residuals(
            residuals, spec.sample, variable, _figures.Canvas(labels, ax, fig)
        )

    def standard_errors(self, cov_type: str | None = None) -> Array:
        """Standard errors from the fit's own covariance, or from the "robust" one."""
        covs = self._value.covs
        return np.sqrt(covs[one_of("cov_type", cov_type or self.cov_type, list(covs))].diagonal())

    @property
    def scale(self) -> float:  # type: ignore[override]
        """The mean squared residual. No standard error depends on it."""
        return self._value.dispersion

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
