"""Perme and Andersen's pseudo-residuals: what happened to each subject, against the fitted curve.

With the pseudo-observation P of the Kaplan-Meier curve and the fitted survival S, the residual at
a time is (P - S) / sqrt(S (1 - S)). Its mean is zero at every time and for any covariates if the
model holds and censoring does not depend on them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....core._arrays import Array, weighted_quantiles
from ....core.cox._baseline import Episodes
from ....core.cox._likelihood import PartialLikelihood
from ....core.nonparametric._jackknife import jackknife
from ....core.risk_sets._times import beyond
from ....formula.tables._columns import requested_times
from .._fit import CoxFit

_QUINTILES = np.arange(1, 5) / 5


class PseudoResiduals(NamedTuple):
    """The pseudo-residuals at a few times, with the rows in the caller's order."""

    times: Array
    fitted_survival: Array  # (times, rows)
    residuals: Array  # (times, rows)


def pseudo_residuals(fit: CoxFit, times: ArrayLike | None) -> PseudoResiduals:
    """Return the pseudo-residuals at `times`, by default the quintiles of the event times."""
    data = fit.spec.data
    likelihood = data.likelihood
    has_delayed_entry = likelihood.entry is not None and likelihood.entry.max() > 0
    has_sampling_weights = likelihood.weights is not None and fit.sample.sampling_weights
    if has_delayed_entry or has_sampling_weights:
        raise ValueError(
            "Pseudo-residuals need follow-up from time 0 and no sampling weights. Use "
            "resid('martingale') or residual_test()."
        )
    times = _read_times(likelihood, times)

    pseudo_survival = _pseudo_survival(likelihood, times)
    fitted = _fitted_survival(fit, times)
    binomial_sd = np.sqrt(fitted * (1 - fitted))
    residuals = (pseudo_survival - fitted) / np.where(binomial_sd > 0, binomial_sd, np.nan)
    return PseudoResiduals(
        times=times,
        fitted_survival=data.in_caller_order(fitted.T).T,
        residuals=data.in_caller_order(residuals.T).T,
    )


def _read_times(likelihood: PartialLikelihood, times: ArrayLike | None) -> Array:
    """Return a user's times, or the default ones. They must lie within the follow-up."""
    if times is None:
        event_times = likelihood.time[likelihood.status]
        event_weights = likelihood.case_weights[likelihood.status]
        times = np.unique(weighted_quantiles(event_times, event_weights, _QUINTILES))
    times = requested_times(times, "times")
    last_time = likelihood.time[-1]
    if beyond(times, last_time).any():
        raise ValueError(f"times goes past the last follow-up. Choose times up to {last_time:g}.")
    return times


def _pseudo_survival(likelihood: PartialLikelihood, times: Array) -> Array:
    """Return each row's pseudo-observation of the Kaplan-Meier curve at the times."""
    risk = jackknife(likelihood.time, likelihood.status, likelihood.weights, times, lost=False)
    return 1 - risk.pseudo


def _fitted_survival(fit: CoxFit, times: Array) -> Array:
    """Return each row's fitted survival at the times. It is NaN past its stratum's follow-up."""
    likelihood = fit.spec.data.likelihood
    baseline = fit.predictor.baseline.coarsened(np.unique(times))
    start = np.full(fit.nobs, -np.inf)
    survival = np.empty((len(times), fit.nobs))
    for position, time in enumerate(times):
        episodes = Episodes(
            covariates=likelihood.covariates,
            offset=likelihood.offset,
            strata=likelihood.strata,
            start=start,
            stop=np.full(fit.nobs, time),
        )
        survival[position] = np.exp(-baseline.integrate(episodes).hazard)
        survival[position, beyond(time, fit.predictor.last_times(episodes))] = np.nan
    return survival
