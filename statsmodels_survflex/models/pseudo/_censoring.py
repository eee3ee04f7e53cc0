"""Pseudo-observations weighted by a Cox model of censoring.

Subject i's outcome V_i is zero unless the cause strikes by the time t. Then it is 1 for the
incidence, and t - T_i for the time lost. The estimate is the mean of V_i / G_i, where G_i is the
chance of staying uncensored until the event: exp(-the cumulative hazard of censoring).

Leaving a subject out changes the model of censoring too. That model is not refitted n times, but
moved by its first-order change. So subject i's pseudo-observation is V_i / G_i plus its influence
through G, which has two parts:

- through the baseline, the integral of the risk-set mean of V / G against its censoring martingale;
- through the coefficients, its dfbeta times the gradient of the sum of V / G.
"""

import numpy as np

from ..._warnings import warn
from ...core._arrays import Array, scale_rows
from ...core.cox._counting_process import CountingProcess
from ...core.nonparametric._jackknife import Jackknife
from ...core.risk_sets._times import beyond
from ...formula.parsing._formula import Formula
from ...formula.sample._reading import kind_of_weights, read_offset, read_strata
from ...formula.sample._sample import Sample
from ...formula.tables._table import Table
from ...warnings import FollowUpWarning
from ..cox._fit import CoxFit, CoxOptions, fit_cox
from ..cox._spec import cox_spec
from ._jackknife import IncidenceJackknife

# One subject's weight 1 / G brings a warning if it exceeds both this and a tenth of the rows.
_LARGE_WEIGHT = 20


def weighted_jackknife(censoring: Formula, sample: Sample, times: Array) -> IncidenceJackknife:
    """Fit the model of censoring, and return the function that jackknifes the mean of V / G."""
    sampling_weights = sample.weights if sample.sampling_weights else None
    # Frequencies become repeated rows, since Efron's rule for ties treats weights differently.
    frequencies = sample.frequencies.astype(int)
    copies = np.repeat(np.arange(len(frequencies)), frequencies)
    time = sample.time[copies]
    status = sample.status[copies]
    table = sample.table if len(copies) == len(frequencies) else sample.table.take(copies)
    censoring_fit = _fit_censoring(censoring, table, time, status, sampling_weights, times.max())

    def incidence_jackknife(lost: bool) -> Jackknife:
        values = _observed_outcomes(time, status, times, lost)
        if censoring_fit is not None:
            data = censoring_fit.spec.data
            values = data.in_caller_order(
                _weighted_values(
                    censoring_fit.process, censoring_fit.estimate.bread, values[data.order]
                )
            )
        estimate = np.average(values, axis=0, weights=sampling_weights)
        last_copies = np.cumsum(frequencies) - 1  # all copies of a row have the same values
        return Jackknife(estimate, np.ascontiguousarray(values[last_copies].T))

    return incidence_jackknife


def _fit_censoring(
    censoring: Formula,
    table: Table,
    time: Array,
    status: Array,
    sampling_weights: Array | None,
    horizon: float,
) -> CoxFit | None:
    """Return the Cox fit of the censorings before the horizon, or None if there are none."""
    censored = (status == 0) & beyond(np.array(horizon), time)
    if not censored.any():
        return None
    # Only the order of the times matters. Doubled ranks leave room to put the censorings at a tied
    # time after its events.
    ranked_time = 2.0 * np.unique(time, return_inverse=True)[1] + (status == 0)
    strata, strata_levels = read_strata(censoring.roles, table)
    sample = Sample(
        table=table,
        time=ranked_time,
        status=censored,
        strata=strata,
        strata_levels=strata_levels,
        offset=read_offset(censoring.roles, table),
        weights=sampling_weights,
        weight_kind=kind_of_weights(sampling_weights, None),
    )
    try:
        spec = cox_spec(censoring, "efron", "drop", sample)
        return fit_cox(spec, groups=None, options=CoxOptions(cov_type="bayes"))
    except ValueError as error:
        raise ValueError(f"In the model of censoring: {error}") from None


def _observed_outcomes(time: Array, status: Array, times: Array, lost: bool) -> Array:
    """Return V, (rows, times), for the incidence or, if `lost`, for the time lost."""
    has_occurred = (status == 1)[:, None] & ~beyond(time[:, None], times)
    if lost:
        return has_occurred * (times - time[:, None])
    return has_occurred.astype(float)


def _weighted_values(process: CountingProcess, bread: Array, outcomes: Array) -> Array:
    """Return V / G plus each row's influence through G, with the rows in the Cox fit's order."""
    # A row whose V is always zero needs no weight, so it gets 1 and cannot cause the warning.
    inverse_chances = np.exp(process.expected * outcomes.any(axis=1))
    if inverse_chances.max() > max(_LARGE_WEIGHT, len(inverse_chances) / 10):
        warn(
            f"The model of censoring gives one subject the weight {inverse_chances.max():.3g}. Few "
            "such subjects are followed this long; choose earlier times or a simpler model.",
            FollowUpWarning,
        )
    weighted = scale_rows(inverse_chances, outcomes)
    scores = process.scores()
    # The risk-set mean of V / G is what a censored subject would have gone on to add.
    future_mean = process.mean(weighted)
    case_weights = process.likelihood.case_weights
    gradient = process.scores(events=False).T @ scale_rows(case_weights, weighted)

    # The martingale is the row's own censoring, added last, less its cumulative hazard.
    values = weighted - process.integral(future_mean)
    values -= (scores - np.average(scores, axis=0, weights=case_weights)) @ (bread @ gradient)
    risk_sets = process.likelihood.sets
    values[risk_sets.failed] += risk_sets.at_failures(future_mean)
    return values
