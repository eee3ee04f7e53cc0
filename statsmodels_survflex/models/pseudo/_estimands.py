"""The estimands. All but the mean count are functions of an incidence and of its integral."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._typing import EstimandName
from ...core._arrays import Array
from ...core.nonparametric._infinitesimal_jackknife import infinitesimal_jackknife
from ...core.nonparametric._jackknife import Jackknife, jackknife
from ...core.risk_sets._times import beyond
from ...formula._messages import warn
from ...formula.sample._sample import Sample
from ...formula.tables._columns import codes_and_levels
from ...inference._estimands import ESTIMANDS

_MISSED = 8  # were this many expected to be followed to a time, none is no accident


def _effects_on_time(words: str) -> dict[str, str]:
    return {"identity": f"Difference in {words}", "log": f"Ratio of {words}"}


_EFFECTS_ON_RISK = {
    "identity": "Risk difference",
    "log": "Risk ratio",
    "logit": "Odds ratio",
    "cloglog": "Hazard ratio",
}
# By estimand, the links that it takes, and what an effect is called under each.
EFFECT_NAMES: dict[EstimandName, dict[str, str]] = {
    "survival": {
        "identity": "Risk difference (of survival)",
        "log": "Risk ratio (of survival)",
        "logit": "Odds ratio (of survival)",
        "cloglog": "Hazard ratio",
    },
    "failure": _EFFECTS_ON_RISK,
    "cuminc": _EFFECTS_ON_RISK | {"cloglog": "Subdistribution hazard ratio"},
    "rmst": _effects_on_time("mean time"),
    "conditional_mean": _effects_on_time("mean time to failure"),
    "time_lost": _effects_on_time("mean time lost"),
    "mean_count": _effects_on_time("mean count"),
}


def by_stratum(strata: Array | None, levels: list) -> list[tuple[Any, str]]:
    """The rows of each stratum, and words that name it in a message."""
    if strata is None:
        return [(slice(None), "")]
    parts = np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1])
    return [(part, f" in stratum {level!r}") for part, level in zip(parts, levels)]


def check_follow_up(time: Array, status: Array, times: Array, where: str) -> None:
    last = time.max()
    if beyond(times.max(), last) and not status[~beyond(last, time)].all():
        raise ValueError(
            f"The time {times.max():g} is past the last follow-up{where}, {last:g}, where the "
            f"curve has not reached zero. Choose times up to {last:g}."
        )


def check_groups(sample: Sample, horizon: float, variables: dict[str, Any]) -> None:
    """Warn of a group that censoring empties before the horizon: no weight can stand in for it.

    `variables` maps a name to its column. Numbers are taken in up to ten groups of equal size.
    """
    time, failed = sample.time, sample.status > 0
    counts = sample.frequencies
    followed = ~beyond(np.array(horizon), time)

    def survival(rows: Any) -> float:
        at = np.minimum([horizon], time[rows].max())
        return 1 - jackknife(time[rows], failed[rows], counts[rows], at, False).estimate[0]

    for name, column in variables.items():
        if column.dtype.kind in "iuf" and column[:1000].nunique() > 10:
            values, levels = column.to_numpy(float), None
            cuts = np.quantile(values[:: len(values) // 5000 + 1], np.arange(1, 10) / 10)
            found = np.searchsorted(cuts, values)
        else:
            found, levels = codes_and_levels(column)
        sizes = np.bincount(found, counts)
        for k in np.flatnonzero((np.bincount(found, followed) == 0) & (sizes >= _MISSED)):
            own = found == k
            uncensored = counts[followed].sum() / counts.sum() / max(survival(slice(None)), 1e-9)
            if sizes[k] * survival(own) * uncensored >= _MISSED:
                which = f"is {levels[k]!r}" if levels else f"is near {np.median(values[own]):.4g}"
                last = time[own].max()
                warn(
                    f"Where {name} {which}, follow-up ends at {last:.4g}, before the time "
                    f"{horizon:g}. The data say nothing of those subjects then, so their estimates "
                    "are biased, even with a model of censoring. Choose earlier times."
                )
                return


def pseudo_values(
    estimand: str,
    time: Array,
    status: Array,
    weights: Array | None,
    strata: Array | None,
    levels: list,
    times: Array,
    sampling: bool = False,
) -> Array:
    """The jackknife within strata, (times, rows); infinitesimal for `sampling` weights."""
    method: Any = infinitesimal_jackknife if sampling else jackknife
    out = np.empty((len(times), len(time)))
    for own, where in by_stratum(strata, levels):
        part = time[own], status[own], None if weights is None else weights[own]
        check_follow_up(part[0], part[1], times, where)
        values = from_incidence(
            estimand, partial(method, *part, times), *part, times, sampling, where
        )
        if strata is None:
            return values
        out[:, own] = values
    return out


def from_incidence(
    estimand: str,
    source: Callable[[bool], Jackknife],
    time: Array,
    status: Array,
    weights: Array | None,
    times: Array,
    sampling: bool,
    where: str = "",
) -> Array:
    """`source(False)` is the jackknife of the incidence F; `source(True)`, of the time lost L."""
    if estimand != "conditional_mean":
        probability = ESTIMANDS[estimand].unit == "probability"
        values = source(not probability).pseudo
        if estimand in ("survival", "rmst"):
            np.subtract(1 if probability else times[:, None], values, out=values)
        return values
    counts = np.ones(len(time)) if weights is None or sampling else weights
    if counts[(status > 0) & ~beyond(time, times.min())].sum() < 2:
        raise ValueError(
            f"The conditional mean at time {times.min():g} needs two events{where} by then. "
            "Choose a later time."
        )
    # The mean is tau - L / F. With f and l the pseudo-values less their estimates, leaving one
    # out gives F - f / (n - 1) and L - l / (n - 1).
    incidence, lost = source(False), source(True)
    risk, ratio = incidence.estimate[:, None], (lost.estimate / incidence.estimate)[:, None]
    left_out = risk if sampling else risk - (incidence.pseudo - risk) / (counts.sum() - 1)
    return times[:, None] - ratio - (lost.pseudo - ratio * incidence.pseudo) / left_out
