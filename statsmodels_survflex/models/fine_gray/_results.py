"""The results of Fine and Gray's regression: the Cox models', less what does not apply."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from ...formula._messages import one_of
from ...formula.sample._sample import read_given
from ...formula.tables._columns import as_text
from ...postestimation._adjusted import headed
from ...results._effects import plot_predicted
from ...results._members import members
from ...results._summary import Summary
from ...results._validation import ValidationResults
from ...storage._kinds import stored
from ..cox import _summary
from ..cox._results import PenalizedPHRegResults
from ..cox.prediction import _curves
from ..cox.prediction._paths import read_paths
from ._fit import FineGrayFit, check_total, incidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NO_SURVIVAL = "One minus an incidence is no survival. Use {}, or cause_specific()."
_NO_MARTINGALE = "Its weighted residuals are no martingales. Use ph_test(), or test a bs_pen()."
_REFUSED = {
    "predict_survival predict_quantile get_distribution": _NO_SURVIVAL.format("predict_cuminc()"),
    "predict_rmst": _NO_SURVIVAL.format("predict_time_lost()"),
    "plot_survival": _NO_SURVIVAL.format("plot_cuminc()"),
    "adjusted_survival": _NO_SURVIVAL.format("adjusted()"),
    "gof_test residual_test plot_residual_test plot_residuals plot_diagnostics "
    "martingale_residuals": _NO_MARTINGALE,
    "compare_lr_test": "Its likelihood is no true one. Use term_tests() or wald_test().",
    "concordance": "Use validate(), which allows for the competing events.",
}
_RESIDUALS = ("score", "dfbeta", "schoenfeld", "scaled_schoenfeld")


@stored("FineGrayResults")
@members(refused=_REFUSED)
class FineGrayResults(PenalizedPHRegResults):
    """The fit of a `FineGrayReg`.

    It has the members of `PenalizedPHRegResults`, with the subdistribution hazard for the hazard.
    Those that speak of survival or rest on martingales are refused, and name what to use.
    """

    _value: FineGrayFit

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """As `PenalizedPHRegResults.summary`, with subdistribution hazard ratios."""
        title = title or "Fine-Gray model of the subdistribution hazard"
        return _summary.summary(self._value, yname, xname, title, alpha)

    def predict_cuminc(
        self,
        data: Any,
        times: Any = None,
        cause: Any = None,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The absolute risk of the cause, with limits that allow for the baseline and censoring.

        The first call fits the same model to the other causes, to warn of risks that add to more
        than 1.

        Parameters
        ----------
        data, alpha, strata, offset
            As for `PenalizedPHRegResults.predict_survival`.
        times : array_like, optional
            By default, up to 200 of the event times.
        cause, given : optional
            They are settled by the model, so they can only repeat it.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        fit = self._checked(cause)
        paths = read_paths(fit.predictor, data, self._given(given), None, strata, offset)
        return incidence(fit, paths, times, alpha)

    def predict_time_lost(
        self,
        data: Any,
        tau: Any,
        cause: Any = None,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The mean time lost to the cause before `tau`: the area under `predict_cuminc`.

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
        fit = self._checked(cause)
        paths = read_paths(fit.predictor, data, self._given(given), None, strata, offset)
        table = _curves.restricted_mean(fit, paths, tau, alpha)
        check_total(fit, paths, table["tau"].max())
        sources = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
        return table.assign(**{k: table["tau"] - table[v] for k, v in sources.items()})

    def adjusted(  # type: ignore[override]
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        times: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        *,
        estimand: str = "cuminc",
        given: Any = None,
        cause: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The cause's incidence or time lost, averaged with `variable` at each value.

        Parameters
        ----------
        variable, values, data, times, ref, alpha, **options
            As for `PenalizedPHRegResults.adjusted`.
        estimand : {"cuminc", "time_lost"}
        given, cause : optional
            Both are settled by the model, so they can only repeat it.

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        if estimand in ("survival", "failure", "rmst"):
            advice = _NO_SURVIVAL.format("estimand='cuminc' or 'time_lost'")
            raise ValueError(f"A Fine-Gray model has no estimand={estimand!r}. {advice}")
        spec, estimand = (
            self._checked(cause).spec,
            one_of("estimand", estimand, ("cuminc", "time_lost")),
        )
        options |= {"estimand": estimand.replace("cuminc", "failure"), "given": self._given(given)}
        table = super().adjusted(variable, values, data, times, ref, alpha, **options)
        return headed(table, estimand=estimand, cause=spec.cause)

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
        cause: Any = None,
        **options: Any,
    ) -> ValidationResults:
        """As `PenalizedPHRegResults.validate`, of the cause's incidence."""
        self._checked(cause)
        options["given"] = self._given(options.get("given"))
        return super().validate(data, times, folds, rng, n_jobs, **options)

    def _given(self, given: Any) -> float | None:
        if read_given(given) not in (None, self._value.spec.given):
            raise ValueError("given changes a Fine-Gray model itself. Pass it to from_formula.")
        return self._value.spec.given

    def _checked(self, cause: Any) -> FineGrayFit:
        own = self._value.spec.cause
        if cause is not None and as_text(cause) != as_text(own):
            raise ValueError(f"The model is of cause={own!r}. Fit another for cause={cause!r}.")
        return self._value

    def resid(self, kind: str = "schoenfeld", **options: Any) -> Any:
        """The "schoenfeld", "scaled_schoenfeld", "score" or "dfbeta" residuals.

        The last two include each row's influence on the estimate of censoring.
        """
        if kind not in _RESIDUALS:
            raise ValueError(
                f"A Fine-Gray model has no {kind!r} residuals. kind must be one of {_RESIDUALS}."
            )
        return super().resid(kind, **options)

    def predict(self, *args: Any, **options: Any) -> Any:
        """As `PenalizedPHRegResults.predict`, for `pred_type` "lhr" or "hr"."""
        kind = options.get("pred_type", args[5] if len(args) > 5 else "lhr")
        if kind in ("surv", "cumhaz"):
            advice = _NO_SURVIVAL.format("predict_cuminc()")
            raise ValueError(f"A Fine-Gray model has no pred_type={kind!r}. {advice}")
        return super().predict(*args, **options)
