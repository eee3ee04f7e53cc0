"""Samples on which a model would give a confident number that the data cannot support."""

from collections.abc import Iterator

import numpy as np

from ..core._arrays import Array
from ..core.risk_sets._entries import events_recur, looks_split
from ..formula._messages import listing, warn
from ..formula.sample._sample import Sample
from ..inference._spec import Spec

_TRIAL = 200  # rows on which a column is looked at before all of it is


def _grouped(spec: Spec) -> Iterator[tuple[str, Array, list]]:
    """The codes and levels of each factor, two-valued column and interaction of such."""
    found = {}
    for label, coding in spec.design.codings.items():
        values = spec.rows.values[label]
        if coding.levels is not None:
            found[label] = values, list(coding.levels)
        elif coding.width == 1 and len(set(values[:_TRIAL, 0].tolist())) <= 2:
            low, high = values.min(), values.max()
            if np.all((values == low) | (values == high)):
                found[label] = (values[:, 0] == high).astype(int), [float(low), float(high)]
    crossed = (tuple(k for k, _ in block.factors if k in found) for block in spec.design.blocks)
    for labels in dict.fromkeys([*((label,) for label in found), *filter(None, crossed)]):
        codes, levels = found[labels[0]]
        for other, more in (found[label] for label in labels[1:]):
            codes, levels = codes * len(more) + other, [f"{a}, {b}" for a in levels for b in more]
        yield ":".join(labels), codes, levels


def check_levels(spec: Spec, clusters: Array | None, repeats: Array | None = None) -> None:
    """A lone cluster's residual is zero at the fit, so a sandwich sees no variance in its level.

    `clusters` has a code for each row; without it a row counts as its `repeats`.
    """
    for label, codes, levels in _grouped(spec):
        counts = np.bincount(codes, repeats if clusters is None else None, len(levels))
        lone = counts == 1
        if clusters is not None:
            example = np.zeros(len(levels), int)
            example[codes] = clusters
            lone = (counts > 0) & (np.bincount(codes, clusters != example[codes], len(levels)) == 0)
        if lone.any():
            warn(
                f"{label} has just one subject or cluster at the level "
                f"{listing(levels[k] for k in np.flatnonzero(lone))}, so a robust error that "
                "involves it is far too small. Merge the level, or drop its rows."
            )
            return


def copied_outcome(spec: Spec) -> str:
    """A warning's text, if a covariate is the follow-up time or the status in another form."""
    sample, roles = spec.sample, spec.rows.formula.roles
    some = slice(None, None, len(sample.time) // _TRIAL + 1)
    order = np.argsort(sample.time[some])
    later = np.diff(sample.time[some][order]) > 0
    clock = [name for e in roles.get("time", []) if e.code == "_v0" for name in e.names]
    # On split follow-up, an interaction with the time is a way to let an effect vary.
    alone = {term.variable for term in spec.design.terms}
    for label, coding in spec.design.codings.items():
        text, values, copied = coding.expression.text, spec.rows.values[label], ""
        values = values if values.ndim == 1 else values[:, 0]
        if sample.entry is not None and text not in alone:
            continue
        tried = values[some][order]
        steps, top = (tried[1:] - tried[:-1])[later], tried.max()
        follows = max(map(np.count_nonzero, (steps > 0, steps < 0))) >= max(15, 0.98 * len(steps))
        if follows or (sample.entry is None and set(clock) & set(coding.expression.names)):
            copied = "follow-up time"
        elif len(order) > 20 and sample.status.dtype == bool and tried.min() < top:
            same = (values[some] == top) == sample.status[some]
            if np.count_nonzero(same) in (0, len(same)):
                same = (values == top) == sample.status
                copied = "status" if same.all() or not same.any() else ""
        if copied:
            return (
                f"{text} is a copy or a function of the {copied}, which is the outcome, so its "
                "effect is circular and the others are distorted. Use only what is known at the "
                "start of each row; for an effect that changes over time, use tvc()."
            )
    return ""


def starts_late(first_entry: Array | float, start: Array | float, end: Array | float) -> Array:
    """Whether no one is at risk for long after the start. A short wait is ordinary."""
    return np.asarray(first_entry - start > 0.05 * (end - first_entry))


def warn_of_late_start(first: float, start: float, end: float, where: str) -> None:
    if starts_late(first, start, end):
        warn(
            f"No one is at risk before time {first:g}{where}, so the risk until then is taken as "
            "zero. Pass given= that time or a later one, for those alive then."
        )


def check_entries(spec: Spec) -> None:
    """Weights cannot stand in for a level that has no one at risk while many others enter."""
    entry = np.asarray(spec.sample.entry)
    for label, codes, levels in _grouped(spec):
        first, sizes = np.full(len(levels), -np.inf), np.bincount(codes, minlength=len(levels))
        first[sizes > 0] = np.inf
        np.minimum.at(first, codes, entry)
        expected = np.sort(entry).searchsorted(first) * sizes / len(entry)
        if expected.max() >= 12:
            k = expected.argmax()
            warn(
                f"Where {label} is {levels[k]!r}, no one enters before time {first[k]:g}, so entry "
                "depends on it and the estimates are biased. Pass given= that time or a later "
                "one, and name the variable in strata=."
            )
            return


def check_small_strata(strata: Array | None, clusters: Array | None, events: Array) -> None:
    """A stratum's residuals add up to nothing, so with m clusters a sandwich misses 1 / m of it."""
    if (
        strata is None
        or strata.max() + 1 < (len(strata) if clusters is None else clusters.max()) / 20
    ):
        return
    size = strata.max() + 1
    pairs = strata if clusters is None else np.unique(clusters * size + strata) % size
    members, counts = np.bincount(pairs, minlength=size), np.bincount(strata, events, size)
    counts = counts * (members > 1)
    if counts @ (1 / np.maximum(members, 1)) > 0.16 * counts.sum():
        warn(
            "The strata hold only a few subjects or clusters each, as matched sets do, so a robust "
            "variance is too small. Pass groups= the column of the strata."
        )


def check_first_events(sample: Sample, events: Array, clusters: Array | None, robust: bool) -> None:
    """For a risk, (start, stop] rows must end at the first event; a sandwich must know whose."""
    if sample.entry is None:
        return
    if events_recur(sample.entry, sample.time, events, clusters, np.arange(len(events))):
        warn(
            "Follow-up goes on after events, so these are not the risks of a first event. Keep the "
            "rows up to each first event, or use survfit's estimand='mean_count' with subject=."
        )
    elif robust and clusters is None and looks_split(sample.entry, sample.time, None):
        warn(
            "Subjects seem to have several (start, stop] rows, and the errors take each row as a "
            "subject. Pass groups=, the column that says whose rows they are."
        )
