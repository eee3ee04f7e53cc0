"""The predictions of cause-specific fits as tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array, blocks, by_row
from ...core.cox._baseline import Episodes
from ...core.fitting._clusters import Clusters
from ...core.risk_sets._times import beyond, thin_times
from ...formula._messages import warn
from ...formula.sample._sample import read_given
from ...formula.sample._status import cause_position
from ...formula.tables._columns import requested_times
from ...formula.tables._table import Table
from ...inference._intervals import Quantity
from ...postestimation import _adjusted
from ...postestimation._adjusted import COMPLEMENTS, MEANS, Population, Question
from ..cox.prediction._averages import warn_of_end, warn_of_spells
from ..cox.prediction._curves import subject_table, unknown_times
from ..cox.prediction._paths import Paths, read_paths
from ..cox.prediction._quantities import MOST_ROWS, check_size
from ..cox.prediction._starts import check_start
from ..wlw._fit import JointFit
from . import _risks
from ._risks import Pulls, Target

MOST_DEFAULT_TIMES = 200


def wanted(fit: JointFit, cause: Any) -> list[bool]:
    """None is every cause."""
    own = None if cause is None else cause_position(cause, list(fit.margins), "the fit")
    return [own in (None, j) for j in range(len(fit.margins))]


def _complete(fit: JointFit, table: Table, roles: dict) -> Array:
    """The rows that every cause's model can read."""
    if len({spec.formula for spec in fit.specs.values()}) == 1:
        return np.ones(len(table.rows), bool)
    found = [s.reader(table, ("strata", "offset"), **roles).complete for s in fit.specs.values()]
    return np.all(found, axis=0)


def read_rows(fit: JointFit, data: Any, given: Any, roles: dict) -> list[Paths]:
    """The same complete rows, as each cause's model reads them."""
    table, given = Table.of(data) if not isinstance(data, Table) else data, read_given(given)
    found = [read_paths(m.predictor, table, given, None, **roles) for m in fit.margins.values()]
    complete, paths = np.all([own.complete for own in found], axis=0), []
    for own in found:
        kept = np.flatnonzero(complete[own.complete])
        ends = own.follow_up[kept], own.end[kept]
        paths.append(Paths(own.labels, complete, own.rows.take(kept), np.arange(len(kept)), *ends))
    shortest = np.min([own.follow_up for own in paths], axis=0)
    return [replace(own, follow_up=shortest) for own in paths]


def _times(
    fit: JointFit, held: list[Episodes], times: Any, start: float, last: float, name: str
) -> Array:
    predictors = [own.predictor for own in fit.margins.values()]
    if times is None and name == "times":
        asked = np.unique(np.concatenate([p.event_times(h) for p, h in zip(predictors, held)]))
        asked = thin_times(asked, start, last, MOST_DEFAULT_TIMES)
    else:
        asked = requested_times(times, name)
    early = (-np.inf if own.settled is None else own.settled.max() for own in predictors)
    worst = int(np.argmax(list(early)))  # the causes share their entries, so one check serves
    check_start(predictors[worst], held[worst], asked)
    return asked


def predict(
    fit: JointFit,
    paths: list[Paths],
    times: Any,
    cause: Any,
    estimand: str,
    given: Any,
    alpha: float,
    conf_type: str = "log-log",
) -> pd.DataFrame:
    held, area, first = [own.rows for own in paths], estimand in MEANS, paths[0]
    start, name = -np.inf if given is None else read_given(given) or 0.0, "tau" if area else "times"
    asked = _times(fit, held, times, start, first.follow_up.min(initial=np.inf), name)
    check_size(len(first.labels), len(asked), MOST_ROWS, "Pass a few times=, or fewer rows.")
    grid, position = np.unique(asked, return_inverse=True)
    target, total = Target(wanted(fit, cause), area, start, grid), grid if area else grid**0
    question = Question("", None, None, estimand, "difference", "fixed", alpha)
    found = np.empty((4, len(first.end), len(grid)))
    for rows, lost in _risks.of_rows(fit, held, target):
        shown = replace(lost, value=np.minimum(lost.value, total))
        if estimand in COMPLEMENTS:
            shown = Quantity(
                total - shown.value,
                -lost.gradient,
                lost.variance,
                None if lost.cross is None else -lost.cross,
            )
        found[:, rows] = list(_adjusted.columns(fit, question, shown, total, conf_type).values())
    found = np.where(unknown_times(first, asked, name), np.nan, found[..., position])
    columns = dict(zip(("estimate", "se", "lower", "upper"), found))
    table = subject_table(first, "tau" if area else "time", asked, columns)
    table.attrs = {"cause": cause, "given": read_given(given)}
    return table


def _populations(fit: JointFit, question: Question, data: Any, roles: dict) -> list[Population]:
    """One for each cause's model, of the same rows."""
    margins = list(fit.margins.values())
    owners = [own for own in margins if question.variable in own.spec.reader.variables]
    first = (owners or margins)[0]
    if data is None:
        warn_of_spells(first)
    else:
        data = Table.of(data)
        complete = _complete(fit, data, {k: roles[k] for k in ("strata", "offset")})
        if not complete.all():
            warn(f"The average leaves out {np.sum(~complete):,} rows of data with missing values.")
        data = data.keep(complete)

    def clusters() -> Clusters:
        own = (fit.clusters or [])[0]
        return replace(own, codes=margins[0].spec.data.in_caller_order(np.asarray(own.codes)))

    uses, copies = ("strata", "offset"), not first.sampling_weights
    people = _adjusted.population(first.spec, question, data, uses, roles, clusters, copies)
    read = {k: roles[k] for k in uses}
    return [
        people
        if own is first
        else replace(
            people,
            rows={
                value: own.spec.reader(new.table, uses, **read)
                for value, new in people.rows.items()
            },
        )
        for own in margins
    ]


def adjusted(
    fit: JointFit, question: Question, data: Any, times: Any, given: Any, cause: Any, roles: dict
) -> pd.DataFrame:
    question, given = question.checked(), read_given(given)
    if cause is not None and question.estimand not in ("cuminc", "time_lost"):
        raise ValueError(
            f"estimand={question.estimand!r} is of all causes together. Remove cause, or use "
            "estimand='cuminc' or 'time_lost'."
        )
    cause = 1 if cause is None and question.estimand == "cuminc" else cause
    causes, start = wanted(fit, cause), -np.inf if given is None else given
    populations = _populations(fit, question, data, roles)
    people, predictors = populations[0], [own.predictor for own in fit.margins.values()]
    held = {
        value: [p.exposure(own.rows[value], start) for p, own in zip(predictors, populations)]
        for value in people.rows
    }
    lasts = np.array([[p.last_times(h) for p, h in zip(predictors, own)] for own in held.values()])
    area = question.estimand in MEANS
    if area and times is None:
        raise ValueError("A mean time needs its horizon. Give times=.")
    asked = _times(fit, held[people.values[0]], times, start, lasts.min(), "times")
    warn_of_end(asked, lasts.min())
    (grid, position), pulls = np.unique(asked, return_inverse=True), Pulls(fit)
    found: list[list] = [[] for _ in people.values]
    for part in blocks(len(grid), max(len(people.share), fit.nobs), 2**23):
        target = Target(causes, area, start, grid[part])
        averages = {v: _risks.average(fit, own, people.share, target) for v, own in held.items()}
        for value, parts in zip(people.values, found):
            parts.append(
                _columns(fit, question, value, averages, target, pulls, people, data is None)
            )
    late = beyond(asked, lasts.min(axis=1).max(axis=1).min())
    parts = [
        {k: np.where(late, np.nan, np.concatenate([p[k] for p in own])[position]) for k in own[0]}
        for own in found
    ]
    table = _adjusted.table_of(question, people.values, asked, parts)
    return _adjusted.headed(table, given=given, cause=cause, competing=True)


def _columns(
    fit: JointFit,
    question: Question,
    value: Any,
    averages: dict[Any, _risks.Average],
    target: Target,
    pulls: Pulls,
    people: Population,
    in_sample: bool,
) -> dict[str, Array]:
    total, means = (
        target.grid if target.area else target.grid**0,
        {v: a.value for v, a in averages.items()},
    )
    estimate, terms = _adjusted.combinations(question, value, means, total)
    own = [(averages[v], c) for v, c in terms.items()]
    gradient = np.sum([by_row(c, each.gradient) for each, c in own], axis=0)
    found = pulls(
        [(steps, [part * c for part in loads]) for each, c in own for steps, loads in each.loads]
    )
    variance = np.zeros(len(total))
    if question.covariates == "sampled":
        sampled = (
            people.clusters.sums(np.sum([each.deviations * c for each, c in own], axis=0))
            / people.size
        )
        if in_sample:  # the same clusters move the fit and the population
            found += sampled * pulls.inflation
        else:
            variance += np.einsum("gj,gj->j", sampled, sampled)
    variance += np.einsum("gj,gj->j", found, found)
    return _adjusted.columns(
        fit, question, Quantity(estimate, gradient, variance, pulls.cross(found)), total
    )
