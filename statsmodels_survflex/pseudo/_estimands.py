"""The six estimands as functions of a cumulative incidence and of its integral."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..core.hazards._jackknife import Jackknife, jackknife
from ..core.hazards._times import beyond
from ..formula._columns import as_series, binary_status, codes
from ..formula._messages import listing, rows, warn


@dataclass(frozen=True)
class Estimand:
    words: str
    is_probability: bool
    competing: bool
    effects: dict[str, str]  # what an effect is called under each link


def _of_time(words: str, short: str, competing: bool = False) -> Estimand:
    return Estimand(
        words, False, competing, {"identity": f"Difference in {short}", "log": f"Ratio of {short}"}
    )


_RISK = {
    "identity": "Risk difference",
    "log": "Risk ratio",
    "logit": "Odds ratio",
    "cloglog": "Hazard ratio",
}
_SURVIVAL = {
    "identity": "Risk difference (of survival)",
    "log": "Risk ratio (of survival)",
    "logit": "Odds ratio (of survival)",
}
ESTIMANDS = {
    "survival": Estimand("probability of survival", True, False, _RISK | _SURVIVAL),
    "failure": Estimand("probability of the event", True, False, _RISK),
    "cuminc": Estimand(
        "cumulative incidence", True, True, _RISK | {"cloglog": "Subdistribution hazard ratio"}
    ),
    "rmst": _of_time("restricted mean time", "mean time"),
    "conditional_mean": _of_time("mean time among those who fail", "mean time to failure"),
    "time_lost": _of_time("mean time lost", "mean time lost", competing=True),
}


def read_events(values: Any, label: str, competing: bool, cause: Any, censored: Any) -> Array:
    """Booleans or, with competing risks, 0 for censored, 1 for the cause and 2 for any other."""
    if not competing and not isinstance(censored, str) and censored == 0:
        return binary_status(values, label)
    column = as_series(values, label)
    found, levels = codes(column)
    if censored not in levels and censored not in getattr(column.dtype, "categories", ()):
        message = f"censored={censored!r} is not among the values of {label}, {listing(levels)}"
        if isinstance(censored, str) != any(isinstance(level, str) for level in levels):
            raise ValueError(message + ". Give the code that means no event.")
        if censored != 0:
            warn(message + ", so no row is taken as censored.")
    if not competing:
        if sum(level != censored for level in levels) > 1:
            raise ValueError(
                f"{label} has the values {listing(levels)}. For any event write {label} != "
                f"{censored!r}; for one cause, use estimand='cuminc' or 'time_lost'."
            )
        return np.array([level != censored for level in levels])[found]
    if cause not in levels or cause == censored:
        causes = [level for level in levels if level != censored]
        raise ValueError(
            f"cause={cause!r} never occurs as an event in {label}, whose causes are "
            f"{listing(causes) or 'none'}."
        )
    return np.array(
        [0 if level == censored else 1 if level == cause else 2 for level in levels], np.int8
    )[found]


def check_frequencies(weights: Array | None) -> None:
    if weights is not None and np.any(weights % 1):
        raise ValueError(
            f"weights is fractional in {rows(np.count_nonzero(weights % 1))}. The jackknife leaves "
            "out one subject at a time, so weights must be whole numbers (frequencies)."
        )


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


def pseudo_values(
    estimand: str,
    time: Array,
    status: Array,
    weights: Array | None,
    strata: Array | None,
    levels: list,
    times: Array,
) -> Array:
    """The exact jackknife within strata, (times, rows)."""
    out = np.empty((len(times), len(time)))
    for own, where in by_stratum(strata, levels):
        part = time[own], status[own], None if weights is None else weights[own]
        check_follow_up(part[0], part[1], times, where)
        values = from_incidence(estimand, partial(jackknife, *part, times), *part, times, where)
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
    where: str = "",
) -> Array:
    """`source(False)` is the jackknife of the incidence F; `source(True)`, of the time lost L."""
    if estimand != "conditional_mean":
        probability = ESTIMANDS[estimand].is_probability
        values = source(not probability).pseudo
        if estimand in ("survival", "rmst"):
            np.subtract(1 if probability else times[:, None], values, out=values)
        return values
    counts = np.ones(len(time)) if weights is None else weights
    if counts[(status > 0) & ~beyond(time, times.min())].sum() < 2:
        raise ValueError(
            f"The conditional mean at time {times.min():g} needs two events{where} by then. "
            "Choose a later time."
        )
    # The mean is tau - L / F. With f and l the pseudo-values less their estimates, leaving one
    # out gives F - f / (n - 1) and L - l / (n - 1).
    incidence, lost = source(False), source(True)
    risk, ratio = incidence.estimate[:, None], (lost.estimate / incidence.estimate)[:, None]
    left_out = risk - (incidence.pseudo - risk) / (counts.sum() - 1)
    return times[:, None] - ratio - (lost.pseudo - ratio * incidence.pseudo) / left_out
