"""Perme and Andersen's pseudo-residuals: what happened to each subject, against the fitted curve.

With the pseudo-observation P of the Kaplan-Meier curve and the fitted survival S, the residual at
a time is (P - S) / sqrt(S (1 - S)). Its mean is zero at every time and for any covariates if the
model holds and censoring does not depend on them.
"""

from typing import Any

import numpy as np

from ....core._arrays import Array, weighted_quantiles
from ....core.cox._baseline import Episodes
from ....core.nonparametric._jackknife import jackknife
from ....core.risk_sets._times import beyond
from ....formula.tables._columns import requested_times
from .._fit import CoxFit


def pseudo_residuals(fit: CoxFit, times: Any) -> tuple[Array, Array, Array]:
    """The times, and the fitted survival and the residuals, (times, rows) in the caller's order."""
    data, like = fit.spec.data, fit.spec.data.likelihood
    if (like.entry is not None and like.entry.max() > 0) or (
        like.weights is not None and fit.sample.sampling_weights
    ):
        raise ValueError(
            "Pseudo-residuals need follow-up from time 0 and no sampling weights. Use "
            "resid('martingale') or residual_test()."
        )
    if times is None:
        weights = like.case_weights[like.status]
        times = np.unique(weighted_quantiles(like.time[like.status], weights, np.arange(1, 5) / 5))
    times = requested_times(times, "times")
    if beyond(times, like.time[-1]).any():
        raise ValueError(
            f"times goes past the last follow-up. Choose times up to {like.time[-1]:g}."
        )
    pseudo, always = (
        1 - jackknife(like.time, like.status, like.weights, times, False).pseudo,
        np.full(fit.nobs, np.inf),
    )
    fitted = np.empty(pseudo.shape)
    for j, time in enumerate(times):
        rows = Episodes(like.covariates, like.offset, like.strata, -always, np.full(fit.nobs, time))
        fitted[j] = np.exp(-fit.predictor.baseline.coarsened(np.unique(times)).integrate(rows)[0])
        fitted[j, beyond(time, fit.predictor.last_times(rows))] = np.nan
    spread = np.sqrt(fitted * (1 - fitted))
    residuals = (pseudo - fitted) / np.where(spread > 0, spread, np.nan)
    return times, data.in_caller_order(fitted.T).T, data.in_caller_order(residuals.T).T
