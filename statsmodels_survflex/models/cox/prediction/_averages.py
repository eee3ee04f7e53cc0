"""Risks and times lost from a Cox fit, averaged over a population.

The rows are replaced by nodes, whose weights and fixed columns are the rows' own, summed. Row i's
risk 1 - S_i(t) has the gradient S_i(t) times that of its cumulative hazard, and the derivative
S_i(t) r_i in a baseline increment up to t.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ....core._arrays import Array, blocks, by_row
from ....core.cox._baseline import Baseline, Episodes
from ....core.cox._baseline_influence import BaselineInfluence
from ....core.cox._interpolation import InterpolationNodes, interpolation_nodes
from ....core.cox._time_lost import areas
from ....core.risk_sets._entries import looks_split
from ....core.risk_sets._times import beyond, thin_times
from ....formula._messages import warn
from ....formula.sample._sample import read_given
from ....formula.tables._columns import requested_times
from ....inference._intervals import Quantity
from ....postestimation import _adjusted
from ....postestimation._adjusted import MEANS, Population, Question
from .._fit import CoxFit
from ._predictor import Predictor
from ._quantities import MOST_CELLS, check_size, increments, influence_of, moments
from ._starts import check_start


@dataclass(frozen=True)
class _Average:
    value: Array  # by time
    gradient: Array
    loads: Array  # its derivatives in the baseline's increments, (slots, times)
    at_nodes: Array  # (nodes, times)


def adjusted(
    fit: CoxFit, question: Question, data: Any, times: Any, given: Any, roles: dict[str, Any]
) -> pd.DataFrame:
    question, predictor = question.checked(), fit.predictor
    if question.estimand == "cuminc":
        raise ValueError("A Cox model has one cause. Use estimand='failure', or cause_specific().")
    given = read_given(given)
    start = -np.inf if given is None else given
    if data is None:
        warn_of_spells(fit)
    people = _adjusted.population(
        fit.spec,
        question,
        data,
        ("strata", "offset"),
        roles,
        lambda: _in_caller_order(fit),
        not fit.sampling_weights,
    )
    held = {value: predictor.exposure(new, start) for value, new in people.rows.items()}
    asked = _times(predictor, list(held.values()), times, start, question.estimand in MEANS)
    check_start(predictor, held[people.values[0]], asked)
    grid, position = np.unique(asked, return_inverse=True)
    nodes = {value: interpolation_nodes(predictor.baseline, own) for value, own in held.items()}
    found = _curves(fit, question, people, nodes, grid, start, data is None)
    parts = []
    for value, columns in zip(people.values, found):
        compared = [value] if question.ref is None else [value, question.ref]
        late = beyond(asked, min(predictor.last_times(held[key]).max() for key in compared))
        parts.append({name: np.where(late, np.nan, own[position]) for name, own in columns.items()})
    table = _adjusted.table_of(question, people.values, asked, parts)
    return _adjusted.headed(table, given=given)


def _in_caller_order(fit: CoxFit) -> Any:
    own, back = fit.clusters, fit.spec.data.in_caller_order
    return own if own.codes is None else replace(own, codes=back(own.codes))


def warn_of_spells(fit: CoxFit) -> None:
    entry, time = fit.spec.sample.entry, fit.spec.sample.time
    if entry is not None and looks_split(entry, time, fit.group_codes):
        warn(
            "The average counts each (start, stop] row as a subject. If subjects have several, "
            "pass data= with one row for each."
        )


def _times(
    predictor: Predictor, held: list[Episodes], times: Any, start: float, means: bool
) -> Array:
    shortest = min(predictor.last_times(own).min() for own in held)
    if times is None:
        if means:
            raise ValueError("A mean time needs its horizon. Give times=.")
        asked = np.unique(np.concatenate([predictor.event_times(own) for own in held]))
        asked = thin_times(asked, start, shortest)
    else:
        asked = requested_times(times, "times")
    warn_of_end(asked, shortest)
    return asked


def warn_of_end(asked: Array, shortest: float) -> None:
    if beyond(asked, shortest).any():
        warn(
            f"times goes past the last follow-up, {shortest:g}. A stratum whose follow-up has "
            "ended adds no more hazard to the average; past that of all strata the rows are NaN."
        )


def _curves(
    fit: CoxFit,
    question: Question,
    people: Population,
    nodes: dict[Any, InterpolationNodes],
    grid: Array,
    start: float,
    in_sample: bool,
) -> list[dict[str, Array]]:
    """The columns of each value, worked out for a few times at once."""
    whole, influence, means = fit.predictor.baseline, influence_of(fit), question.estimand in MEANS
    cuts, count = np.union1d(grid, start), max(len(own.rows.start) for own in nodes.values())
    baseline = whole if means else whole.coarsened(cuts)
    cell = slice(None) if means or influence is None else whole.cells(cuts)
    check_size(
        count,
        len(whole.hazard) if means else len(grid),
        MOST_CELLS,
        "Pass a sample of the rows as data=.",
    )
    sums = {
        v: (own.mix.T @ people.share, own.mix.T @ by_row(people.share, own.fixed))
        for v, own in nodes.items()
    }
    width = max(count, len(baseline.hazard), len(people.share) if influence else 0)
    found: list[list] = [[] for _ in people.values]
    for times in (grid[own] for own in blocks(len(grid), width, 2**21)):
        average = _time_lost if means else _risk
        averages = {
            v: average(fit.predictor, baseline, own, *sums[v], times) for v, own in nodes.items()
        }
        total = times if means else np.ones(len(times))
        for value, parts in zip(people.values, found):
            estimate, terms = _adjusted.combinations(
                question, value, {v: own.value for v, own in averages.items()}, total
            )
            gradient = np.sum([by_row(c, averages[v].gradient) for v, c in terms.items()], axis=0)
            loads = np.sum([averages[v].loads * c for v, c in terms.items()], axis=0)[cell]
            deviations = None
            if question.covariates == "sampled":
                deviations = [
                    (nodes[v].mix, (averages[v].at_nodes - averages[v].value) * c)
                    for v, c in terms.items()
                ]
            spread = _spread(fit, baseline, influence, loads, people, deviations, in_sample)
            parts.append(
                _adjusted.columns(fit, question, Quantity(estimate, gradient, *spread), total)
            )
    return [
        {name: np.concatenate([own[name] for own in parts]) for name in parts[0]} for parts in found
    ]


def _risk(
    predictor: Predictor,
    baseline: Baseline,
    nodes: InterpolationNodes,
    share: Array,
    fixed: Array,
    times: Array,
) -> _Average:
    risk, slope = np.empty((len(share), len(times))), np.zeros((len(times), fixed.shape[1]))
    near = replace(predictor, baseline=baseline)
    for own, steps, _, gradient in increments(near, nodes.rows, np.arange(len(share)), times):
        hazard = np.cumsum(steps, axis=1)
        risk[own], alive = -np.expm1(-hazard), np.exp(-hazard)
        slope += np.einsum("it,itp->tp", by_row(share[own], alive), np.cumsum(gradient, axis=1))
        slope += (alive * hazard).T @ fixed[own]
    loads = baseline.shared_loads(nodes.rows, by_row(share, 1 - risk), times)
    return _Average((share @ risk).clip(0, 1), slope, loads, risk)


def _time_lost(
    predictor: Predictor,
    baseline: Baseline,
    nodes: InterpolationNodes,
    share: Array,
    fixed: Array,
    times: Array,
) -> _Average:
    lost, slope = np.empty((len(share), len(times))), np.zeros((len(times), fixed.shape[1]))
    loads = np.zeros((len(baseline.hazard), len(times)))
    for j, tau in enumerate(times):
        for area in areas(baseline, nodes.rows, np.arange(len(share)), tau):
            own = area.subjects
            lost[own, j] = area.lost
            slope[j] += share[own] @ area.gradient + area.slope @ fixed[own]
            loads[area.slots, j] += share[own] @ area.pull
    return _Average(share @ lost, slope, loads, lost)


def _spread(
    fit: CoxFit,
    baseline: Baseline,
    influence: BaselineInfluence | None,
    loads: Array,
    people: Population,
    deviations: list | None,
    in_sample: bool,
) -> tuple:
    """`variance` and `cross`. `deviations` pair each value's nodes with their pulls."""
    if deviations is None:
        return moments(baseline, influence, loads)
    mix, at_nodes = (
        sparse.hstack([own for own, _ in deviations], "csr"),
        np.vstack([own for _, own in deviations]),
    )
    shapes, sizes = at_nodes, np.eye(at_nodes.shape[1])
    if at_nodes.shape[1] > 32:  # a few shapes make up all the times
        shapes, scale, sizes = np.linalg.svd(at_nodes, full_matrices=False)
        kept = scale > 1e-13 * scale[0]
        shapes, sizes = shapes[:, kept] * scale[kept], sizes[kept]
    if influence is not None and in_sample:  # the same clusters move the fit and the population
        pulls = people.clusters.sums(mix @ shapes) / people.size
        pulls = pulls if people.clusters.codes is not None else pulls[fit.spec.data.order]
        pulls = pulls @ sizes * influence.inflation + influence.of(loads)
        return np.einsum("gj,gj->j", pulls, pulls), pulls.T @ influence.scores
    variance, *cross = moments(baseline, influence, loads)
    pulls = people.clusters.sums(mix @ shapes) / people.size
    return variance + np.einsum("aj,aj->j", pulls.T @ pulls @ sizes, sizes), *cross
