"""What is read from the curves: their values, quantiles, means and comparisons."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._typing import ConfType
from ...core._arrays import Array, blocks, divide_or_zero
from ...core.fitting._significance import two_sided_pvalue
from ...core.risk_sets._times import TOLERANCE, count_up_to, thin_times
from ...formula._messages import listing, one_of, probabilities, warn
from ...formula.sample._reading import warn_if_before
from ...formula.tables._columns import as_text, requested_times
from ...inference._intervals import confidence_interval
from ...inference._quantity import Quantity
from ...inference._scales import Bounded, Positive, Probability, Scale, effect_scale
from ._fit import COMPETING, UNBOUNDED, SurvfitFit, cut

Columns = dict[str, Array]
_ROUNDING = 1e-9  # within this, a curve rests on a quantile


def _stacked(curves: SurvfitFit, parts: dict[int, Columns], **facts: Any) -> pd.DataFrame:
    """One table of the columns of some groups."""
    sizes = [len(own["estimate"]) for own in parts.values()]
    levels = pd.Index([curves.levels[g] for g in parts], tupleize_cols=False)
    columns = {k: np.concatenate([own[k] for own in parts.values()]) for k in [*parts.values()][0]}
    table = pd.DataFrame({"group": levels.repeat(sizes), **columns}, copy=False)
    table.attrs = {"estimand": curves.estimand, **facts}
    return table


def _unknown(curves: SurvfitFit, times: Array, name: str) -> list[Array]:
    """Flag, with one warning, the times past each group's follow-up."""
    warn_if_before(times, curves.given)
    late = [own.is_past_follow_up(times) for own in curves.each]
    if np.any(late):
        last, g = min((own.time[-1], g) for g, own in enumerate(curves.each) if late[g].any())
        where = f" of group {curves.levels[g]!r}" * bool(curves.variables)
        warn(
            f"{name} goes past the last follow-up{where}, {last:g}. The data say nothing there, so "
            "those rows are NaN."
        )
    return late


def values(curves: SurvfitFit, g: int, at: Any, alpha: float, conf_type: str) -> Columns:
    """The estimate and its limits after the numbers of slots `at`."""
    own, se, estimand = curves.each[g], np.sqrt(curves.variances[g][at]), curves.estimand
    kind: ConfType = one_of("conf_type", conf_type, ("log-log", "log", "plain"))
    estimate = (own.survival if estimand == "survival" else own.curve)[at]
    scale: Scale = Probability(kind, is_risk=estimand == "failure")
    value = estimate
    if estimand in UNBOUNDED:
        scale = Bounded() if kind == "plain" else Positive()
    elif estimand == "cuminc":
        value = np.minimum(estimate, 1)
    elif estimand == "failure":
        value = 1 - own.survival[at]
    interval = confidence_interval(Quantity.with_standard_error(value, se), None, alpha, scale)
    lower, upper = interval.lower, interval.upper
    if (
        estimand not in UNBOUNDED and own.survival[-1] == 0 and own.curve[-1] > 1 - _ROUNDING
    ):  # no error is known there
        for column in (se, lower, upper):
            column[own.survival[at] == 0] = np.nan
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}


def _so_far(curves: SurvfitFit, g: int, chosen: Any, places: Array) -> Array:
    """How many chosen rows are among a group's first. Sampling weights are not counts."""
    weights = None if curves.sampling else curves.each[g].weights
    if weights is None and chosen is None:
        return places
    own = (
        chosen if weights is None else weights.astype(np.int64) * (1 if chosen is None else chosen)
    )
    if weights is None:
        return np.flatnonzero(own).searchsorted(places)
    return np.concatenate([[0], np.cumsum(own)])[places]


def at_risk(curves: SurvfitFit, g: int, times: Array, start: float | None) -> Array:
    """Those who enter at `start` count as present then: earlier entries are moved up to `given`."""
    own, before = curves.each[g], times / (1 + TOLERANCE)
    weights = None if curves.sampling else own.weights
    entered = _so_far(curves, g, None, np.array([len(own.time)]))
    if own.entry is not None:
        order = np.argsort(own.entry)
        sizes = np.ones(len(order), int) if weights is None else weights[order].astype(np.int64)
        since = np.where(times == start, np.nextafter(times, np.inf), before)
        entered = np.r_[0, np.cumsum(sizes)][own.entry[order].searchsorted(since)]
    return entered - _so_far(curves, g, None, own.time.searchsorted(before))


def censorings(curves: SurvfitFit, g: int) -> Array:
    """The rows of a group at whose end a subject is lost to sight."""
    own, leaves = curves.each[g], cut(curves.leaves, curves.rows[g])
    if leaves is None:
        return ~(own.counted | own.ends)
    return leaves & ~own.ends


def size(curves: SurvfitFit, g: int) -> int:
    """A group's subjects, or its rows if they are not known."""
    rows = curves.rows[g]
    return int(_so_far(curves, g, cut(curves.leaves, rows), np.array([len(rows)]))[0])


def counts(curves: SurvfitFit, g: int, times: Array) -> Columns:
    """The events, the competing events and the censorings so far."""
    own, flags = curves.each[g], {"events": curves.each[g].counted}
    if curves.estimand in COMPETING:
        flags["competing"] = cut(curves.competing, curves.rows[g])
        flags["censored"] = censorings(curves, g)
    places = count_up_to(own.time, times)
    return {name: _so_far(curves, g, chosen, places) for name, chosen in flags.items()}


def table(curves: SurvfitFit, times: Any, alpha: float, conf_type: str) -> pd.DataFrame:
    asked, parts = None if times is None else requested_times(times, "times"), {}
    late = [] if asked is None else _unknown(curves, asked, "times")
    for g, own in enumerate(curves.each):
        at = np.flatnonzero(own.events) + 1 if asked is None else count_up_to(own.times, asked)
        when = own.times[at - 1] if asked is None else asked
        found, seen = values(curves, g, at, alpha, conf_type), counts(curves, g, when)
        for column in found.values() if late else ():
            column[late[g]] = np.nan
        first = {
            "time": when,
            "at_risk": at_risk(curves, g, when, curves.given),
            "events": seen.pop("events"),
        }
        parts[g] = first | found | seen
    return _stacked(curves, parts, alpha=alpha)


def quantile(curves: SurvfitFit, q: Any, alpha: float, conf_type: str) -> pd.DataFrame:
    if curves.estimand in UNBOUNDED:
        raise ValueError(
            f"estimand={curves.estimand!r} has no quantiles. Use table() or compare()."
        )
    levels = probabilities("q", q)
    parts, alive = {}, curves.estimand == "survival"
    for g, own in enumerate(curves.each):
        found, parts[g] = values(curves, g, slice(1, None), alpha, conf_type), {"q": levels}
        sources = ("estimate", "lower", "upper") if alive else ("estimate", "upper", "lower")
        for name, source in zip(("estimate", "lower", "upper"), sources):
            risk = 1 - found[source] if alive else found[source]
            parts[g][name] = _crossing(own.times, risk, levels, own.time[-1])
    return _stacked(curves, parts, alpha=alpha)


def _crossing(times: Array, risk: Array, levels: Array, last: float) -> Array:
    """The first time that reaches each level, or the middle of a stretch that rests on it."""
    highest = np.maximum.accumulate(np.nan_to_num(risk))
    reaches, passes = (highest.searchsorted(levels + side * _ROUNDING) for side in (-1, 1))
    return (np.r_[times, np.nan][reaches] + np.r_[times, last][passes]) / 2


def _estimates(curves: SurvfitFit, g: int, times: Array, area: bool) -> Array:
    own = curves.each[g]
    at = count_up_to(own.times, times)
    if not area:
        return (own.survival if curves.estimand == "survival" else own.curve)[at]
    lost = times * own.curve[at] - np.r_[0, np.cumsum(own.mass * own.times)][at]
    return times - lost if curves.estimand == "survival" else lost


def _variance(curves: SurvfitFit, slopes: dict[int, Array], times: Array, area: bool) -> Array:
    """Of the sum of some groups' estimates, each times its slope. Clusters may span the groups."""
    if not area and (curves.clusters is None or len(slopes) == 1):
        at = {g: count_up_to(curves.each[g].times, times) for g in slopes}
        return np.sum([curves.variances[g][at[g]] * own**2 for g, own in slopes.items()], axis=0)
    out = np.zeros(len(times))
    for part in blocks(len(times), len(curves.time), 2**22):
        pulls = []
        for g, slope in slopes.items():
            own, clusters = curves.each[g], curves.jackknifed(g)
            loads = own.mass_coefficients(times[part], area) * slope[part]
            if clusters is None:
                out[part] += own.variance(loads)
            else:
                pulls.append(clusters.sums(own.influence(loads)))
        for pull in pulls if curves.clusters is None else [np.sum(pulls, axis=0)]:
            out[part] += np.einsum("gj,gj->j", pull, pull)
    return out


def _horizons(curves: SurvfitFit, tau: Any) -> Array:
    if curves.estimand == "cumhaz":
        raise ValueError("A cumulative hazard has no restricted mean. Use estimand='survival'.")
    return requested_times(tau, "tau")


def rmst(curves: SurvfitFit, tau: Any, alpha: float) -> pd.DataFrame:
    taus, parts = _horizons(curves, tau), {}
    most = np.inf if curves.estimand in UNBOUNDED else taus
    for g, late in enumerate(_unknown(curves, taus, "tau")):
        se = np.sqrt(_variance(curves, {g: np.ones(len(taus))}, taus, True))
        mean = Quantity.with_standard_error(_estimates(curves, g, taus, True), se)
        found = confidence_interval(mean, None, alpha, Bounded(0.0, most)).columns()
        parts[g] = {"tau": taus} | {k: np.where(late, np.nan, v) for k, v in found.items()}
    return _stacked(curves, parts, alpha=alpha)


def require_groups(curves: SurvfitFit, method: str) -> None:
    if len(curves.levels) < 2:
        raise ValueError(
            f"{method} needs two or more groups, and there is one. Put a variable that has "
            "several values on the right side of the formula."
        )


def compare(
    curves: SurvfitFit, times: Any, tau: Any, ref: Any, scale: str, alpha: float
) -> pd.DataFrame:
    require_groups(curves, "compare")
    ratio, area = one_of("scale", scale, ("difference", "ratio")) == "ratio", tau is not None
    ref = curves.levels[0] if ref is None else tuple(ref) if isinstance(ref, list) else as_text(ref)
    if isinstance(ref, np.ndarray | pd.Series) or ref not in curves.levels:
        raise ValueError(
            f"ref must be one of the groups, {listing(curves.levels, 12)}; got {ref!r}."
        )
    if area and times is not None:
        raise ValueError("Give times, for the curves' values, or tau, for their means; not both.")
    if area or times is not None:
        asked = _horizons(curves, tau) if area else requested_times(times, "times")
    else:
        asked = np.unique(curves.time[curves.counted])
        started = max(own.time[own.counted].min(initial=np.inf) for own in curves.each)
        last = min(own.time[-1] for own in curves.each)
        asked = thin_times(asked, started if started < np.inf else 0, last)
    late, base, parts = (
        _unknown(curves, asked, "tau" if area else "times"),
        curves.levels.index(ref),
        {},
    )
    empty: dict[int, float] = {}
    for g in (g for g in range(len(curves.levels)) if g != base):
        own, other = (_estimates(curves, k, asked, area) for k in (g, base))
        unknown, slopes = late[g] | late[base], {g: 1 + 0 * own, base: -1 + 0 * own}
        if ratio:
            unknown |= (own <= 0) | (other <= 0)
            slopes = {g: divide_or_zero(1.0, own), base: -divide_or_zero(1.0, other)}
            own, other = (np.log(np.where(unknown, 1, part)) for part in (own, other))
        se = np.where(unknown, np.nan, np.sqrt(_variance(curves, slopes, asked, area)))
        effect = np.where(unknown, np.nan, own - other)
        z = effect / np.where(se > 0, se, np.where(effect == 0, 1, np.nan))
        comparison = Quantity.with_standard_error(effect, se)
        interval = confidence_interval(comparison, None, alpha, effect_scale(ratio))
        parts[g] = {"time": asked, **interval.columns()}
        parts[g]["pvalue"] = two_sided_pvalue(z, None)
        for k in (k for k in (g, base) if not ratio):
            bare = (curves.each[k].curve[count_up_to(curves.each[k].times, asked)] == 0) & (se > 0)
            empty |= {k: asked[bare].max()} if bare.any() else {}
    for k, time in list(empty.items())[:1]:
        warn(
            f"Group {curves.levels[k]!r} has no event by time {time:g}, and so no error there. The "
            "limits of its differences are too narrow. Choose later times, or use test()."
        )
    return _stacked(curves, parts, alpha=alpha, ref=ref, scale=scale)
