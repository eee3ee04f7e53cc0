"""The summary of some curves, and what their figure shows."""

from __future__ import annotations

import contextlib

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.risk_sets._times import count_up_to
from ...plotting._labels import Labels, group_names
from ...results._summary import Summary
from ...results._summary_tables import count, pvalue
from . import _tables, _tests
from ._fit import SurvfitFit

_TITLES = {
    "survival": "Kaplan-Meier survival",
    "failure": "Kaplan-Meier risk",
    "cumhaz": "Nelson-Aalen cumulative hazard",
    "cuminc": "Aalen-Johansen cumulative incidence",
    "mean_count": "Mean number of events",
}
_DOTS = 600  # along an axis; finer steps cannot be seen


def summary(curves: SurvfitFit, title: str | None, alpha: float) -> Summary:
    by_time, level = curves.estimand in ("survival", "failure"), f"{100 * (1 - alpha):g}%"
    medians, rows = _tables.quantile(curves, 0.5, alpha, "log-log") if by_time else None, []
    labels = (
        group_names(curves.variables, curves.levels, Labels(None))
        if len(curves.variables) > 1
        else map(str, curves.levels)
    )
    for g, (label, own) in enumerate(zip(labels, curves.each)):
        seen = {k: int(v[0]) for k, v in _tables.counts(curves, g, own.time[-1:]).items()}
        seen = {"subjects": _tables.size(curves, g)} | seen
        seen.pop("censored", None)
        if medians is not None:
            figures = medians.loc[g, ["estimate", "lower", "upper"]]
        else:
            last = _tables.values(curves, g, [-1], alpha, "log-log")
            figures = [own.time[-1], *(last[k][0] for k in ("estimate", "lower", "upper"))]
        absent = "not reached" if by_time else "none"
        cells = [f"{v:.5g}" if by_time or not k else f"{v:#.3g}" for k, v in enumerate(figures)]
        rows.append([label, *map(count, seen.values()), *(c.replace("nan", absent) for c in cells)])
    titles = [name.capitalize() for name in seen] + (
        ["Median"] if by_time else ["By time", "Value"]
    )
    titles[0] = "Rows" if curves.entry is not None and curves.leaves is None else titles[0]
    header = [", ".join(curves.variables) or "Group", *titles, f"{level} low", f"{level} high"]
    jackknifed = curves.robust or curves.estimand == "cuminc"
    errors = "Aalen" if curves.estimand == "cumhaz" else "Greenwood"
    facts = curves.facts | {"Errors": "infinitesimal jackknife" if jackknifed else errors}
    facts |= {} if curves.cause is None else {"Cause": str(curves.cause)}
    return Summary(title or _TITLES[curves.estimand], facts, [[header, *rows]], _notes(curves))


def _notes(curves: SurvfitFit) -> list[str]:
    notes = []
    if curves.given is not None or origin(curves) > 0:
        notes.append(f"The curves are of those who are event-free at time {origin(curves):g}.")
    if curves.sampling:
        notes.append("Counts are of the sample, without its weights.")
    strata = 0 if curves.strata is None else curves.strata.max()
    if len(curves.levels) > 20 or (strata > 50 and curves.robust and curves.competing is not None):
        return [*notes, "With so many groups or strata the test takes long; see test()."]
    with contextlib.suppress(ValueError):  # there may be nothing to compare
        test = _tests.test(curves, 0)
        notes.append(
            f"Test that {test.null}: chi-square {test.statistic:.2f} on {test.df:g} df, "
            f"p-value {pvalue(test.pvalue)}."
        )
    return notes


def origin(curves: SurvfitFit) -> float:
    """Where the curves start: at `given`, or at the first entry."""
    return (curves.given or 0.0) if curves.entry is None else float(curves.entry.min())


def picture(curves: SurvfitFit, alpha: float, conf_type: str) -> tuple[list, list]:
    """Each curve's steps and censoring marks, as many as can be told apart."""
    start, steps, marks = origin(curves), [], []
    width = (curves.time[-1] - start) or 1.0
    height = max(own.curve[-1] for own in curves.each) or 1.0
    for g, own in enumerate(curves.each):
        times = np.r_[start, own.times]
        at = _visible((times - start) / width + own.curve / height)
        at = np.r_[at, len(own.times)]
        found = _tables.values(curves, g, at, alpha, conf_type)
        steps.append(pd.DataFrame({"time": np.r_[times[at[:-1]], own.time[-1]], **found}))
        lost = own.time[_tables.censorings(curves, g)]
        lost = lost[_visible((lost - start) / width / 3)]
        heights = _tables.values(curves, g, count_up_to(own.times, lost), alpha, conf_type)
        marks.append((lost, heights["estimate"]))
    return steps, marks


def _visible(distance: Array) -> Array:
    """The first point in each dot along a rising path."""
    return np.flatnonzero(np.diff(np.floor(distance * _DOTS), prepend=-1) > 0)


def numbers_at_risk(curves: SurvfitFit, times: Array) -> list[Array]:
    """At the start, those who enter then are counted."""
    each = (_tables.at_risk(curves, g, times, origin(curves)) for g in range(len(curves.each)))
    return list(each)
