"""The same table from each imputation's fit becomes one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from ..._warnings import Notice, held_warnings
from ...core._arrays import Array
from ...inference._intervals import Margins
from ...inference._links import IDENTITY, Link
from ...inference._question import PoolableQuestion
from ...inference._scales import LinearPredictor, Scale
from ...warnings import ExtrapolationWarning
from ._rubin import RubinRules

AnyFit = TypeVar("AnyFit")
Answer = TypeVar("Answer")


def answers_of_each(fits: Sequence[AnyFit], ask: Callable[[AnyFit], Answer]) -> list[Answer]:
    """Each fit's answer to a question that has no defaults. Each kind of warning is given once."""
    answers = []
    notices_by_fit = []
    for fit in fits:
        with held_warnings() as notices:
            answers.append(ask(fit))
        notices_by_fit.append(notices)
    _warn_once(notices_by_fit)
    return answers


def ask_each(
    fits: Sequence[AnyFit], question: PoolableQuestion[AnyFit], quietly: bool = False
) -> list[pd.DataFrame]:
    """Each fit's table, all with the same rows. The first fit settles the question's defaults."""

    def ask(fit: AnyFit, asked: PoolableQuestion[AnyFit]) -> tuple[pd.DataFrame, list[Notice]]:
        with held_warnings() as notices:
            return asked.table(fit), notices

    first_table, first_notices = ask(fits[0], question)
    settled = question.settled_by(first_table)
    others = [ask(fit, settled) for fit in fits[1:]]
    if len(first_table) != len(others[0][0]):  # by default, a curve stops with its follow-up
        first_table, first_notices = ask(fits[0], settled)
    tables = [first_table, *(table for table, _ in others)]
    if not quietly:
        _warn_once([first_notices, *(notices for _, notices in others)])
    if len({len(table) for table in tables}) > 1:
        raise ValueError("The imputations give different rows. State the values and times wanted.")
    return tables


def _warn_once(by_fit: list[list[Notice]]) -> None:
    """Give each kind of warning once, in the words of the first fit that has it."""
    # An imputed extreme moves a curve's range, so a value is beyond it only if it is in every fit.
    always_beyond = all(
        any(notice.category is ExtrapolationWarning for notice in notices) for notices in by_fit
    )
    sources_given: set[tuple[str, int]] = set()
    for notices in by_fit:
        for notice in dict.fromkeys(notices):
            is_new = notice.source not in sources_given
            if is_new and (always_beyond or notice.category is not ExtrapolationWarning):
                notice.give()
        sources_given.update(notice.source for notice in notices)


def pooled_table(
    tables: list[pd.DataFrame], name: str, scale: Scale, rules: RubinRules, alpha: float
) -> pd.DataFrame:
    """Pool the estimates in the column `name`, and their intervals, row by row.

    That is done on the scale's link. A row in which some value is at or beyond the edge of the
    link's range, as a survival of 1 is, is pooled on the plain scale instead.
    """
    link = scale.pooling_link
    columns = _pooled_columns(tables, name, link, rules, alpha)
    plain = _pooled_columns(tables, name, IDENTITY, rules, alpha)
    if link.name == "cloglog":  # the plain limits of a probability must not leave its range
        is_probability = (plain[name] >= 0) & (plain[name] <= 1)
        for side in ("lower", "upper"):
            plain[side] = np.where(is_probability, plain[side].clip(0, 1), plain[side])
    at_edge = ~np.isfinite(columns[name] + columns["se"])

    table = tables[0].copy()
    for column in columns:
        if column in table:  # not every table has p-values
            table[column] = np.where(at_edge, plain[column], columns[column])
    for side in ("lower", "upper"):
        table[side] = scale.within_range(table[side].to_numpy())
    return table


@np.errstate(all="ignore")
def _pooled_columns(
    tables: list[pd.DataFrame], name: str, link: Link, rules: RubinRules, alpha: float
) -> dict[str, Array]:
    """The pooled estimate, standard error, confidence limits and p-value, by way of a link."""

    def stacked(column: str) -> Array:
        return np.array([table[column].to_numpy(float) for table in tables])

    se = stacked("se")
    eta = link(np.where(np.isnan(se), np.nan, stacked(name)))
    distances = [link(stacked(side)) - eta for side in ("lower", "upper")]
    below, above = np.sort(np.nan_to_num(distances, posinf=0, neginf=0), axis=0)
    se_of_eta = se / np.abs(link.mean(eta).slope)
    pooled = rules.pool(Margins(eta, se_of_eta, below, above), alpha)
    interval = pooled.margins.on_scale(LinearPredictor(link))
    return interval.columns(name) | {"pvalue": pooled.pvalue}


def widened(
    table: pd.DataFrame,
    pointwise: list[pd.DataFrame],
    simultaneous: list[pd.DataFrame],
    name: str,
    link: Link,
) -> pd.DataFrame:
    """A pooled table, with its intervals widened as a simultaneous band widens the single fits'."""

    def mean_distance(tables: list[pd.DataFrame], side: str) -> Array:
        return np.mean([link(part[side]) - link(part[name]) for part in tables], axis=0)

    centre = link(table[name])
    for side in ("lower", "upper"):
        narrow = mean_distance(pointwise, side)
        wide = mean_distance(simultaneous, side)
        factor = np.divide(wide, narrow, out=np.ones(len(table)), where=narrow != 0)
        table[side] = link.mean(centre + factor * (link(table[side]) - centre)).value
    return table
