"""The results of Fine and Gray's regression: the Cox models', less what does not apply."""

from __future__ import annotations

from typing import Any

from ...results._members import members
from ...results._predictions import PredictionResults
from ...results._summary import Summary
from ...storage._kinds import stored
from ..cox._results import PenalizedPHRegResults
from ._fit import NO_SURVIVAL, FineGrayFit

_NO_MARTINGALE = "Its weighted residuals are no martingales. Use ph_test(), or test a bs_pen()."
_REFUSED = {
    "predict_survival predict_quantile get_distribution": NO_SURVIVAL.format("predict_cuminc()"),
    "predict_estimand": "Use predict_cuminc() or predict_time_lost().",
    "predict_rmst": NO_SURVIVAL.format("predict_time_lost()"),
    "plot_survival": NO_SURVIVAL.format("plot_cuminc()"),
    "adjusted_survival": NO_SURVIVAL.format("adjusted()"),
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

    # A Cox model refuses these.
    predict_cuminc = PredictionResults.predict_cuminc
    predict_time_lost = PredictionResults.predict_time_lost
    plot_cuminc = PredictionResults.plot_cuminc

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """As `PenalizedPHRegResults.summary`, with subdistribution hazard ratios."""
        title = title or "Fine-Gray model of the subdistribution hazard"
        return super().summary(yname, xname, title, alpha)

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
            advice = NO_SURVIVAL.format("predict_cuminc()")
            raise ValueError(f"A Fine-Gray model has no pred_type={kind!r}. {advice}")
        return super().predict(*args, **options)
