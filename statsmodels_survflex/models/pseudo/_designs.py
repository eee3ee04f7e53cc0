"""Samples with delayed entry or recurrent events become one weighted row for each subject."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ...core._arrays import Array
from ...core.nonparametric._infinitesimal_jackknife import entry_weights, infinitesimal_mean_count
from ...core.nonparametric._jackknife import jackknife_mean_count
from ...core.nonparametric._product_limit import ProductLimit
from ...core.risk_sets._times import beyond, time_order
from ...estimation._guards import warn_of_late_start
from ...formula._messages import listing, warn
from ...formula.parsing._evaluation import evaluate_factor, unboxed
from ...formula.parsing._formula import Formula
from ...formula.sample._sample import Sample
from ...formula.sample._subjects import DEATH, RECURRENCE, Histories
from ._estimands import by_stratum, check_follow_up

_FEW = 12  # at risk at an exit, who then carries that share of all the weight
OTHER_WAYS = (
    "For recurrent events use estimand='mean_count' with subject=; for covariates that change, "
    "PenalizedPHReg. If the rows are different subjects, say so with subject=."
)


def entered(sample: Sample, horizon: float, given: float | None) -> Sample:
    """Those who enter before the horizon, weighted to stand for all who were there at the start."""
    inside = beyond(np.array(horizon), np.asarray(sample.entry))
    present = np.bincount(0 * inside if sample.strata is None else sample.strata, inside) > 0
    if not present.all():
        where = (
            listing(np.array(sample.strata_levels, object)[~present])
            if sample.strata_levels
            else ""
        )
        raise ValueError(
            f"No one enters before time {horizon:g}{' in stratum ' * bool(where)}{where}. times "
            "are on the clock of the formula, such as age. Choose later times."
        )
    sample = sample.keep(inside)
    entry, time, factor = np.asarray(sample.entry), sample.time, np.ones(len(sample.time))
    for rows, where in by_stratum(sample.strata, sample.strata_levels):
        warn_of_late_start(entry[rows].min(), given or 0.0, horizon, where)
    if not np.ptp(entry):
        return sample
    for rows, where in by_stratum(sample.strata, sample.strata_levels):
        weights = None if sample.weights is None else sample.weights[rows]
        factor[rows], exits = entry_weights(entry[rows], np.minimum(time[rows], horizon), weights)
        _check_entrants(exits, not sample.sampling_weights, where)
    counted = sample.weights is not None and not sample.sampling_weights
    weights = factor if sample.weights is None else factor * sample.weights
    counts = sample.weights if counted else None
    return replace(
        sample, weights=weights, counts=counts, weight_type="sampling", weight_kind="sampling"
    )


def _check_entrants(exits: ProductLimit, counted: bool, where: str) -> None:
    if exits.survival[-2] == 0:
        empty = exits.times[exits.survival[1:] == 0][0]
        raise ValueError(
            f"No one is at risk just after time {empty:g}{where}, so the early entrants would "
            "carry all the weight. Pass given= a later time, when many are at risk."
        )
    at_risk = exits.spans.count(exits.weights if counted else None)
    thin = (at_risk <= _FEW * exits.survival[:-1]) & (at_risk < at_risk.max() / 3)
    thin &= np.arange(len(thin)) < at_risk.argmax()
    if thin.any():
        enough = np.flatnonzero(at_risk >= min(3 * _FEW, at_risk.max()))
        later = exits.times[enough[enough > np.flatnonzero(thin)[-1]][0]]
        warn(
            f"A few early entrants carry the weights{where}: one who leaves at time "
            f"{exits.times[thin][0]:g} has {at_risk[thin][0]:g} at risk. The estimates are "
            f"unsteady and the limits too narrow. Pass a later given=, such as {later:.4g}."
        )


def counted_subjects(formula: Formula, sample: Sample, times: Array) -> tuple[Sample, Array]:
    """A row for each subject, whose status is death; and the mean count's pseudo-observations."""
    entry, time, status = np.asarray(sample.entry), sample.time, sample.status
    subjects, dies = Histories.of_sample(sample), (status & DEATH) > 0
    unseen = "The events then are unknown, so the subject has no pseudo-observation."
    subjects.check(sample, dies, f"{unseen} End its follow-up at the gap, or use survfit.")
    read = [f.expression for term in formula.terms for f in term]
    read += [e for k in ("strata", "offset", "weights", "groups") for e in formula.roles.get(k, [])]
    # A copy, so that a transform learns from the subjects and not from their rows.
    subjects.check_constant(
        {e.text: unboxed(evaluate_factor(copy.deepcopy(e), sample.table)) for e in read}
    )
    first, last = subjects.is_first, subjects.is_last
    late = first & (entry > entry.min())
    if late.any():
        raise ValueError(
            f"Follow-up starts late, after time {entry.min():g}, for subject "
            f"{listing(subjects.subjects.row_labels[late], 4)}. {unseen} With delayed entry "
            "use survfit, or measure time from each subject's entry."
        )
    place = np.empty(len(subjects.subjects.labels), int)
    place[subjects.subjects.codes[first]] = np.arange(len(place))
    owner, ends = place[subjects.subjects.codes], np.empty(len(place), int)
    ends[owner[last]] = np.flatnonzero(last)
    recurs, people = (status & RECURRENCE) > 0, sample.keep(first)
    events = np.bincount(owner, recurs & ~beyond(time, times[-1]))
    people = replace(people, time=time[ends], status=dies[ends], entry=None, event_counts=events)
    out, counts = np.empty((len(times), len(place))), people.frequencies
    parts = (by_stratum(own.strata, own.strata_levels) for own in (sample, people))
    for (rows, _), (own, where) in zip(*parts):
        check_follow_up(people.time[own], people.status[own], times, where)
        rows = np.arange(len(time))[rows][time_order(time[rows], dies[rows])[0]]
        weights = None if sample.weights is None else sample.weights[rows]
        curve = ProductLimit(time[rows], recurs[rows], dies[rows], entry[rows], weights)
        whose = owner[rows] if sample.strata is None else own.searchsorted(owner[rows])
        if sample.sampling_weights:
            total = np.asarray(people.weights)[own].sum()
            out[:, own] = infinitesimal_mean_count(curve, whose, total, times)
        else:
            final = np.empty(whose.max() + 1, int)
            final[whose[last[rows]]] = np.flatnonzero(last[rows])
            out[:, own] = jackknife_mean_count(curve, whose, final, counts[own].sum(), times)
    return people, out
