"""Pseudo-observations weighted by a Cox model of censoring."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core._arrays import Array, by_row
from ..core._jackknife import Jackknife
from ..core._process import Process
from ..core._times import beyond
from ..cox._model import PenalizedPHReg
from ..formula._messages import warn
from ..formula._parse import Formula
from ..formula._sample import Sample, read_offset, read_strata


def weighted_jackknife(
    censoring: Formula, sample: Sample, times: Array
) -> Callable[[bool], Jackknife]:
    """The jackknife of the mean of V / G(T-), where V is zero unless the cause strikes in time.

    Leaving a subject out changes the censoring model too. Its baseline and coefficients are
    not refitted n times, but moved by their first-order change.
    """
    counts = (
        np.ones(len(sample.time), int) if sample.weights is None else sample.weights.astype(int)
    )
    copies = np.repeat(np.arange(len(counts)), counts)  # Efron's rule treats weights differently
    time, status, table = sample.time[copies], sample.status[copies], sample.table.take(copies)
    censored = (status == 0) & beyond(times.max(), time)
    fit = None
    if censored.any():
        # Events come before censorings at a tied time.
        clock = 2.0 * np.unique(time, return_inverse=True)[1] + (status == 0)
        strata, levels = read_strata(censoring.roles, table)
        offset = read_offset(censoring.roles, table)
        own = replace(
            sample,
            table=table,
            time=clock,
            status=censored,
            strata=strata,
            strata_levels=levels,
            offset=offset,
            weights=None,
        )
        try:
            fit = PenalizedPHReg._of(censoring, "efron", "drop", own).fit()
        except ValueError as error:
            raise ValueError(f"In the model of censoring: {error}") from None

    def source(lost: bool) -> Jackknife:
        value = (status == 1)[:, None] & ~beyond(time[:, None], times)
        value = value * (times - time[:, None] if lost else 1.0)
        if fit is not None:
            cox = fit.model._cox
            value = cox.in_caller_order(
                _weighted(cox.process(fit._estimate.params), fit._estimate.bread, value[cox.order])
            )
        return Jackknife(value.mean(axis=0), np.ascontiguousarray(value[np.cumsum(counts) - 1].T))

    return source


def _weighted(process: Process, bread: Array, value: Array) -> Array:
    weights = np.exp(process.expected * value.any(axis=1))
    if weights.max() > max(20, len(weights) / 10):
        warn(
            f"The model of censoring gives one subject the weight {weights.max():.3g}. Few such "
            "subjects are followed this long; choose earlier times or a simpler model."
        )
    sets, weighted, scores = process.likelihood.sets, by_row(weights, value), process.scores()
    future = process.mean(weighted)  # what a censored subject would have gone on to add
    out = (
        weighted
        - process.integral(future)
        - (scores - scores.mean(axis=0)) @ (bread @ (process.scores(events=False).T @ weighted))
    )
    out[sets.failed] += sets.at_failures(future)
    return out
