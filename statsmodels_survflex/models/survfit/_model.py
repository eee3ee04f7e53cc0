"""From a formula to its curves, with the warnings that they call for."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Missing
from ...core._arrays import Array
from ...core.nonparametric._product_limit import ProductLimit
from ...core.risk_sets._entries import THIN, last_thin_event_time, rows_meet
from ...core.risk_sets._risk_sets import EventTimes
from ...core.risk_sets._times import find_near_ties, time_order
from ...estimation._corrections import FEW_CLUSTERS
from ...estimation._guards import check_first_events, warn_of_late_start
from ...formula._messages import listing, one_of, warn
from ...formula.parsing._evaluation import CategoricalBox, evaluate_factor, unboxed
from ...formula.parsing._formula import Factor, Formula
from ...formula.sample._reading import read_given, read_sample
from ...formula.sample._sample import Sample
from ...formula.sample._status import read_events
from ...formula.sample._subjects import DEATH, RECURRENCE, Histories, read_recurrences
from ...formula.tables._columns import as_series, joint_codes
from ...formula.tables._levels import check_spellings, check_text_factor
from ...results._summary_tables import count
from ._fit import COMPETING, ESTIMANDS, SurvfitFit, cut


def read_curves(
    formula: Formula, estimand: str, cause: Any, censored: Any, given: Any, missing: Missing
) -> SurvfitFit:
    estimand, given = one_of("estimand", estimand, ESTIMANDS), read_given(given)
    factors, competing = _factors(formula), estimand in COMPETING
    if not competing and cause != 1:
        raise ValueError(f"cause is for estimand='cuminc' or 'mean_count', not {estimand!r}.")
    if estimand == "mean_count":
        whole = read_recurrences(formula, missing, cause, censored)
    else:
        reader = partial(read_events, competing=competing, cause=cause, censored=censored)
        whole = read_sample(formula, missing, reader, merge_times=False)
    sample = whole.since(given)
    group, levels = _groups(factors, sample)
    counted = (sample.status & RECURRENCE) > 0 if competing else sample.status
    if given is not None:
        _check_given(factors, whole, levels, counted, given)
    others = (sample.status & DEATH) > 0 if competing else None
    clusters, subjects, leaves = sample.cluster_codes, None, None
    if clusters is not None and sample.weights is not None:
        sample = sample.for_robust_covariance()
    sampling = sample.sampling_weights
    copies = not sampling and clusters is None
    if sample.subjects is not None:
        fixed = {"weights": sample.weights, "groups": clusters, "strata": sample.strata}
        fixed[" and ".join(factor.variable for factor in factors)] = group
        subjects, leaves = _subjects(sample, estimand, fixed)
        if clusters is None and (sampling or estimand not in ("survival", "failure")):
            clusters = subjects
            copies &= sample.weights is None or _constant(sample.weights, subjects)
    elif sample.entry is not None:
        check_first_events(sample, (sample.status > 0) & (estimand != "cumhaz"), clusters, sampling)
        if clusters is not None and rows_meet(sample.entry, sample.time, clusters):
            leaves = (
                sample.time == pd.Series(sample.time).groupby(clusters).transform("max").to_numpy()
            )
    order, time, _ = time_order(sample.time, ~counted)
    places, merged = find_near_ties(time)
    time[places] = merged
    rows = {"counted": counted, "competing": others, "entry": sample.entry, "leaves": leaves}
    rows |= {"weights": sample.weights, "strata": sample.strata, "clusters": clusters}
    rows["group"] = group.astype(np.min_scalar_type(-len(levels) - 1))
    curves = SurvfitFit(
        estimand=estimand,
        cause=cause if competing else None,
        given=given,
        variables=[factor.variable for factor in factors],
        levels=levels,
        clock=formula.roles["time"][0].text,
        time_name="Time (days)" if sample.in_days else "Time",
        facts=_facts(formula, sample, clusters, sampling),
        time=time,
        sampling=sampling,
        copies=copies,
        has_groups=sample.clusters is not None,
        **{name: cut(values, order) for name, values in rows.items()},
    )
    if sample.clusters is not None:
        _check_clusters(curves)
    if sample.entry is not None:
        _warn_of_start(curves)
    return curves


def _factors(formula: Formula) -> list[Factor]:
    factors = list({f.label: f for term in formula.terms for f in term}.values())
    if "offset" in formula.roles or any(f.kind or f.variable == "strata" for f in factors):
        raise ValueError(
            "survfit takes 1 or the variables that form the groups, with strata() and cluster(). "
            "For offset(), a flexible term or an interaction with strata(), use PenalizedPHReg."
        )
    return factors


def _groups(factors: list[Factor], sample: Sample) -> tuple[Array, list]:
    if not factors:
        return np.zeros(len(sample.time), int), ["all"]
    columns, declared = [], []
    for factor in factors:
        found = evaluate_factor(factor.expression, sample.table)
        column = as_series(unboxed(found), factor.label)
        if getattr(found, "levels", None) is not None:
            column = column.astype(pd.CategoricalDtype(list(found.levels)))
        if factor.expression.code != "_v0" and column.hasnans:
            raise ValueError(f"{factor.label} is undefined in some rows. Correct or drop them.")
        columns.append(column)
        declared.append(isinstance(found, CategoricalBox))
    group, levels = joint_codes(columns)
    each = zip(*levels) if len(factors) > 1 else [levels]
    for factor, column, boxed, own in zip(
        factors, columns, declared, map(list, map(dict.fromkeys, each))
    ):
        check_spellings(own, factor.label)
        if not boxed:
            check_text_factor(column, own, factor.label)
        numeric = column.dtype.kind in "iufmM" and not boxed and len(own) > 20
        if numeric and (
            len(own) > len(column) / 10 or (column.dtype.kind == "f" and any(column % 1))
        ):
            raise ValueError(
                f"{factor.label} has {len(own):,} values, and each would be a curve. Group them "
                f"first, as by pd.cut; or, if they are groups, write C({factor.label})."
            )
    return group, levels


def _check_given(factors: list, whole: Sample, levels: list, events: Array, given: float) -> None:
    if not events.any():
        raise ValueError(
            f"No event of the cause comes after given={given:g}. Choose an earlier time."
        )
    gone = [level for level in _groups(factors, whole)[1] if level not in levels]
    if gone:
        warn(
            f"No one in group {listing(gone)} is followed past given={given:g}, so it is left out."
        )


def _subjects(sample: Sample, estimand: str, fixed: dict) -> tuple[Array, Array]:
    """Each row's subject, and whether the row is that subject's last."""
    own = Histories.of_sample(sample)
    last = {"mean_count": DEATH, "cumhaz": 0}.get(estimand, DEATH | RECURRENCE)
    own.check(sample, (sample.status & last) > 0)
    if estimand == "mean_count":
        own.check_constant(fixed)
    return own.subjects.codes, own.is_last


def _constant(values: Array, codes: Array) -> bool:
    example = np.empty(codes.max() + 1)
    example[codes] = values
    return bool(np.all(example[codes] == values))


def _check_clusters(curves: SurvfitFit) -> None:
    counts = [len(np.unique(cut(curves.clusters, rows))) for rows in curves.rows]
    lone = [level for level, own in zip(curves.levels, counts) if own < 2]
    if lone:
        raise ValueError(
            f"groups has one value in the curve of {listing(lone)}; a robust error needs many "
            "clusters. groups= names the clusters; the curves' groups go in the formula."
        )
    total = np.max(np.asarray(curves.clusters)) + 1
    if total < FEW_CLUSTERS or min(counts) < FEW_CLUSTERS / 3:
        warn(
            f"With only {total} clusters (groups), and {min(counts)} in one curve, the errors are "
            "too small. PseudoGEE with cov_type='jackknife' compares curves with so few."
        )


def _warn_of_start(curves: SurvfitFit) -> None:
    """With delayed entry, the first few entrants can settle the whole curve."""
    for level, own in zip(curves.levels, curves.each):
        which = f"The curve of {level!r}" if curves.variables else "The curve"
        counts = own.spans.count(None if curves.sampling else own.weights)
        fell = own.times[own.survival[1:] == 0][:1]
        thin = last_thin_event_time(EventTimes(own.times, np.zeros(len(counts), int)), counts, 1)[0]
        # Once the risk set has peaked, a few stragglers who enter after it empties are ordinary.
        later = np.mean(np.asarray(own.entry) >= fell[0]) if len(fell) else 0
        if later > 0.05 or (later and fell[0] <= own.times[counts.argmax()]):
            fault = (
                f"has no one left event-free at time {fell[0]:g}: survival falls to 0 there, and "
                "those who enter later count for nothing"
            )
        elif thin > -np.inf:
            fault = (
                f"has events up to time {thin:g} with {THIN} or fewer at risk, and every later "
                "value rests on them"
            )
        else:
            _warn_of_absence(curves, own, f" in group {level!r}" * bool(curves.variables))
            continue
        warn(f"{which} {fault}. Pass given= a later time, to start with those alive then.")


def _warn_of_absence(curves: SurvfitFit, own: ProductLimit, where: str) -> None:
    """Where no one is at risk, a curve runs flat with no loss of precision."""
    entry, start = np.sort(np.asarray(own.entry)), np.min(np.asarray(curves.entry))
    warn_of_late_start(
        entry[0], start if curves.given is None else curves.given, own.time[-1], where
    )
    gaps = entry[1:] - own.time[:-1]  # positive if all who have entered leave before the next comes
    gaps = gaps[: len(entry) - len(entry) // 10 - 1]  # a straggler in the tail is ordinary
    if gaps.max(initial=0) > 0.05 * (own.time[-1] - entry[0]):
        k = gaps.argmax()
        warn(
            f"No one is at risk from time {own.time[k]:g} to {entry[k + 1]:g}{where}, so the risk "
            "then is taken as zero. Pass given= a later time, or read only the earlier part."
        )


def _facts(
    formula: Formula, sample: Sample, clusters: Array | None, sampling: bool
) -> dict[str, str]:
    facts = {"Outcome": formula.response, "Rows": count(len(sample.time))}
    facts["Rows dropped (missing)"] = count(sample.n_incomplete)
    if sample.weights is not None:
        facts["Weights"] = "sampling" if sampling else "frequency"
    if clusters is not None:
        facts["Clusters" if "groups" in formula.roles else "Subjects"] = count(clusters.max() + 1)
    if sample.strata is not None:
        facts["Strata of the test"] = count(len(sample.strata_levels))
    return facts | ({"Unit of time": "days"} if sample.in_days else {})
