"""The tables behind the diagnostic figure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ....core._arrays import Array, quantile_groups
from ....formula.design._terms import Term
from ....plotting._inputs import TermDiagnostics
from .._fit import CoxFit
from ._cumulative import checked_columns


def diagnostics(fit: CoxFit, terms: Sequence[Term]) -> Iterator[TermDiagnostics]:
    """For each column or curve: events against x, effect against time, each subject's pull."""
    cox, estimate, groups = fit.spec.data, fit.estimate, fit.groups
    like, process = cox.likelihood, cox.process(estimate.params)
    weights = like.case_weights / (like.case_weights.mean() if fit.sample.sampling_weights else 1)
    failed, count = like.sets.failed, int(np.clip(len(like.sets.failed) // 15, 3, 12))
    schoenfeld = process.schoenfeld()
    pulls = fit.scores(replace(fit.clusters, copies=False)) @ estimate.bread
    short = {term.label: term.argument for term in terms if len(term.curves) == 1}
    for label, direction, x, own, _ in checked_columns(fit, terms):
        label = short.get(label, label)
        at, observed, expected = _binned(
            x[own], count, weights[own], like.status[own], process.expected[own]
        )
        low, high = special.gammaincinv(observed + 0.5, [[0.025], [0.975]])
        expected = np.where(expected > 0, expected, np.nan)
        ratio = np.where(observed > 0, observed, np.nan) / expected
        form = _table(at, ratio, low / expected, high / expected)
        variance = direction @ estimate.information @ direction / fit.weighted_events
        at, total, events = _binned(
            like.time[failed], count, weights[failed], schoenfeld @ direction, 1.0
        )
        effect, half = total / events / variance, 1.96 / np.sqrt(events * variance)
        trend = _table(at, effect, effect - half, effect + half)
        along = estimate.information @ direction if np.count_nonzero(direction) > 1 else direction
        pull = pulls @ along / np.sqrt(along @ fit.cov @ along)
        index = fit.spec.sample.table.index if groups is None else groups.labels
        influence = pd.Series(pull if groups else cox.in_caller_order(pull), index)
        yield TermDiagnostics(term=label, form=form, trend=trend, influence=influence)


def _table(*columns: Array) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(("at", "effect", "lower", "upper"), columns)))


def _binned(x: Array, count: int, weights: Array, *values: Array | float) -> list[Array]:
    """The mean x, and the weighted sums of `values`, in bins of equal size."""
    distinct, group = np.unique(x, return_inverse=True)
    if len(distinct) > count:
        group = quantile_groups(x, None, count)
    sums = [np.bincount(group, weights * v) for v in values]
    return [np.bincount(group, x) / np.bincount(group), *sums]
