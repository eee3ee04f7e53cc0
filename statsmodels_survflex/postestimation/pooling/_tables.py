"""The same table from each imputation's fit becomes one. Values are pooled, never coefficients."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.risk_sets._times import first_reached
from ...formula._messages import held_warnings, warn
from ...formula.design._design import BEYOND
from ...inference._intervals import Limits
from ...inference._links import MeanLink, on_mean_scale
from ...storage._wrapper import wrap
from ._pooled_fit import Imputations

PLAIN, LOG = MeanLink("identity", False), MeanLink("log", False)
SURVIVAL, RISK = MeanLink("cloglog", True), MeanLink("cloglog", False)


def each_table(
    pooled: Imputations,
    ask: Callable[[Any, pd.DataFrame | None], pd.DataFrame],
    default_times: bool = False,
) -> list[pd.DataFrame]:
    """`ask(results, first)` is given the first fit's table, from which it takes any defaults."""
    tables: list[pd.DataFrame] = []
    said = []
    for fit in pooled.fits:
        with held_warnings() as own:
            tables.append(ask(wrap(pooled.kind, fit), tables[0] if tables else None))
        said.append([m for m in own if not (default_times and m[0].startswith("times goes past"))])
    # An imputed extreme moves a curve's range, and that is no fault.
    beyond = all(any(BEYOND in message for message, _ in own) for own in said)
    first = [m for m in said[0] if beyond or BEYOND not in m[0]]
    others = {m[0][:25]: m for own in said[1:] for m in own if BEYOND not in m[0]}
    for message in (others | {m[0][:25]: m for m in first}).values():
        warn(*message)
    if len({len(table) for table in tables}) > 1:
        raise ValueError("The imputations give different rows. State the values and times wanted.")
    return tables


def pooled_table(
    pooled: Imputations,
    tables: list[pd.DataFrame],
    link: MeanLink,
    alpha: float,
    name: str = "estimate",
) -> pd.DataFrame:
    """On the scale of `link`; or on the plain scale, where some value is at or beyond its edge."""
    value, se, lower, upper = np.array(
        [own[[name, "se", "lower", "upper"]].to_numpy(float).T for own in tables]
    ).swapaxes(0, 1)
    value, found = np.where(np.isnan(se), np.nan, value), []
    for own in (link, PLAIN):
        with np.errstate(all="ignore"):
            eta = own(value)
            ends = np.sort(
                np.nan_to_num([own(lower) - eta, own(upper) - eta], posinf=0, neginf=0), axis=0
            )
            result = pooled.pooled(Limits(eta, se / np.abs(own.mean(eta)[1]), *ends), alpha)
            found.append(on_mean_scale(own, result.limits) | {"pvalue": result.pvalue})
    edge = ~np.isfinite(found[0]["estimate"] + found[0]["se"])
    if link.name == "cloglog":  # a probability's plain limits must not leave its range
        inside = (found[1]["estimate"] >= 0) & (found[1]["estimate"] <= 1)
        found[1] |= {
            k: np.where(inside, found[1][k].clip(0, 1), found[1][k]) for k in ("lower", "upper")
        }
    table = tables[0].copy()
    for key in ("estimate", "se", "lower", "upper", *["pvalue"] * ("pvalue" in table)):
        table[name if key == "estimate" else key] = np.where(edge, found[1][key], found[0][key])
    return table


def widened(
    table: pd.DataFrame,
    single: list[pd.DataFrame],
    joint: list[pd.DataFrame],
    link: MeanLink,
    name: str,
) -> pd.DataFrame:
    """Pooled limits, widened as much as simultaneous limits widen those of the single fits."""
    for end in ("lower", "upper"):
        reach = [
            np.mean([link(t[end]) - link(t[name]) for t in own], axis=0) for own in (joint, single)
        ]
        factor = np.divide(reach[0], reach[1], out=np.ones(len(table)), where=reach[1] != 0)
        centre = link(table[name])
        table[end] = link.mean(centre + factor * (link(table[end]) - centre))[0]
    return table


def within_horizon(table: pd.DataFrame, most: Any) -> pd.DataFrame:
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, most, axis=0)
    return table


def quantiles(curves: pd.DataFrame, count: int, levels: Array) -> pd.DataFrame:
    """Where the pooled survival of `count` rows, and its limits, first reach each level."""
    times = curves["time"].to_numpy()[: len(curves) // count]
    table = {
        "row": curves["row"][:: len(times)].repeat(len(levels)).array,
        "q": np.tile(levels, count),
    }
    for name, source in (("estimate", "survival"), ("lower", "lower"), ("upper", "upper")):
        own = curves[source].to_numpy().reshape(count, -1)
        table[name] = first_reached(own, levels, times).ravel()
    return pd.DataFrame(table)
