"""Pseudo-observations weighted by a Cox model of censoring.

The estimate is the mean of V_i / G_i, where G_i = exp(-expected_i) is the chance of staying
uncensored until the event. Subject i's value is V_i / G_i plus its influence through G: through
the baseline, the integral of `future`, the risk-set mean of V / G, against its censoring
martingale; through the coefficients, its dfbeta times the gradient of the sum of V / G.
"""

from collections.abc import Callable

import numpy as np

from ...core._arrays import Array, scale_rows
from ...core.cox._counting_process import CountingProcess
from ...core.nonparametric._jackknife import Jackknife
from ...core.risk_sets._times import beyond
from ...formula._messages import warn
from ...formula.parsing._formula import Formula
from ...formula.sample._reading import kind_of_weights, read_offset, read_strata
from ...formula.sample._sample import Sample
from ...storage._wrapper import unwrap, wrap
from ..cox._model import PenalizedPHReg
from ..cox._spec import cox_spec


def weighted_jackknife(
    censoring: Formula, sample: Sample, times: Array
) -> Callable[[bool], Jackknife]:
    """The jackknife of the mean of V / G(T-), where V is zero unless the cause strikes in time.

    Leaving a subject out changes the censoring model too. Its baseline and coefficients are
    not refitted n times, but moved by their first-order change.
    """
    sampling = sample.weights if sample.sampling_weights else None
    counts = sample.frequencies.astype(int)
    copies = np.repeat(np.arange(len(counts)), counts)  # Efron's rule treats weights differently
    time, status = sample.time[copies], sample.status[copies]
    table = sample.table if len(copies) == len(counts) else sample.table.take(copies)
    censored = (status == 0) & beyond(times.max(), time)
    fit = None
    if censored.any():
        # Events come before censorings at a tied time.
        clock = 2.0 * np.unique(time, return_inverse=True)[1] + (status == 0)
        strata, levels = read_strata(censoring.roles, table)
        offset = read_offset(censoring.roles, table)
        own = Sample(
            table=table,
            time=clock,
            status=censored,
            strata=strata,
            strata_levels=levels,
            offset=offset,
            weights=sampling,
            weight_kind=kind_of_weights(sampling, None),
        )
        try:
            model = wrap(PenalizedPHReg, cox_spec(censoring, "efron", "drop", own))
            fit = unwrap(model.fit(cov_type="bayes"))
        except ValueError as error:
            raise ValueError(f"In the model of censoring: {error}") from None

    def source(lost: bool) -> Jackknife:
        value = (status == 1)[:, None] & ~beyond(time[:, None], times)
        value = value * (times - time[:, None] if lost else 1.0)
        if fit is not None:
            cox = fit.spec.data
            value = cox.in_caller_order(
                _weighted(fit.process, fit.estimate.bread, value[cox.order])
            )
        return Jackknife(
            np.average(value, 0, sampling), np.ascontiguousarray(value[np.cumsum(counts) - 1].T)
        )

    return source


def _weighted(process: CountingProcess, bread: Array, value: Array) -> Array:
    weights = np.exp(process.expected * value.any(axis=1))
    if weights.max() > max(20, len(weights) / 10):
        warn(
            f"The model of censoring gives one subject the weight {weights.max():.3g}. Few such "
            "subjects are followed this long; choose earlier times or a simpler model."
        )
    sets, weighted, scores = process.likelihood.sets, scale_rows(weights, value), process.scores()
    future = process.mean(weighted)  # what a censored subject would have gone on to add
    case_weights = process.likelihood.case_weights
    gradient = process.scores(events=False).T @ scale_rows(case_weights, weighted)
    out = (
        weighted
        - process.integral(future)
        - (scores - np.average(scores, 0, case_weights)) @ (bread @ gradient)
    )
    out[sets.failed] += sets.at_failures(future)
    return out
