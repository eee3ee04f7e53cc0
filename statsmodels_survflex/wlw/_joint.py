"""The margins as one estimate: block-diagonal information, and a sandwich across outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..core._arrays import Array
from ..core._estimate import Estimate
from ..cox._data import Groups
from ..cox._results import PenalizedPHRegResults
from ..formula._columns import as_series
from ..formula._messages import listing, rows, warn
from ..formula._terms import Term

Margins = Mapping[Any, PenalizedPHRegResults]


def _subjects(outcome: Any, res: PenalizedPHRegResults, groups: Any) -> Groups:
    if not res.model._has_data:
        raise ValueError(f"The fit of outcome {outcome!r} has had its data removed. Fit it again.")
    if groups is None and res._groups is not None:
        return res._groups
    if isinstance(groups, Mapping):
        groups = groups.get(outcome)
    elif not isinstance(groups, str):
        groups = None
    if groups is None:
        raise ValueError(
            f"groups must name the subjects of outcome {outcome!r}: give a column name, or a dict "
            "with an array for each outcome."
        )
    try:
        table, name = res.model._read_groups(groups)
    except ValueError as error:
        raise ValueError(f"For outcome {outcome!r}, {error}") from None
    missing = np.sum(~table.complete([name]))
    if missing:
        raise ValueError(
            f"groups is missing in {rows(missing)} of outcome {outcome!r}. Drop them and fit again."
        )
    return Groups.of(as_series(table.columns([name])[name], "groups"), res.model._cox.order)


def joint_estimate(
    margins: Margins, groups: Any, small_sample: bool
) -> tuple[Estimate, Array, Array]:
    """The estimate, the subjects' ids, and their scores, which are zero where they are absent."""
    subjects = {outcome: _subjects(outcome, res, groups) for outcome, res in margins.items()}
    position, ids = pd.factorize(np.concatenate([own.labels for own in subjects.values()]))
    positions = np.split(position, np.cumsum([len(own.labels) for own in subjects.values()])[:-1])
    _check_shared(dict(zip(margins, positions)), np.bincount(position), ids)
    estimates = [res._estimate for res in margins.values()]
    edges = np.cumsum([0, *(len(own.params) for own in estimates)])
    scores = np.zeros((len(ids), edges[-1]))
    for k, (outcome, res) in enumerate(margins.items()):
        own = res.model._cox.group_scores(res._estimate, subjects[outcome], small_sample)
        scores[positions[k], edges[k] : edges[k + 1]] = own
    meat, information = scores.T @ scores, block_diag(*(own.information for own in estimates))
    null_meat = None
    if not small_sample and all(_independent_rows(res, subjects[k]) for k, res in margins.items()):
        # Within an outcome the model gives the score's variance, with less noise than the sandwich.
        owner = np.repeat(np.arange(len(margins)), np.diff(edges))
        null_meat = np.where(owner[:, None] == owner, information, meat)
    estimate = Estimate(
        np.concatenate([own.params for own in estimates]),
        information,
        block_diag(*(own.penalty for own in estimates)),
        np.concatenate([own.active for own in estimates]),
        meat,
        null_meat,
    )
    return estimate, ids, scores


def _independent_rows(res: PenalizedPHRegResults, subjects: Groups) -> bool:
    weights = res.model.weights
    return len(subjects.labels) == res.nobs and (weights is None or bool(np.all(weights == 1)))


def _check_shared(positions: dict[Any, Array], seen: Array, ids: Array) -> None:
    alone = [outcome for outcome, own in positions.items() if seen[own].max() == 1]
    if len(alone) == len(positions) > 1:
        examples = "; ".join(f"{k!r} has {listing(ids[own], 2)}" for k, own in positions.items())
        raise ValueError(
            f"No two outcomes share an id in groups ({examples}). Use the column that identifies "
            "the subject, with the same type in every outcome."
        )
    if alone and len(positions) > 1:
        warn(
            f"Outcome {listing(alone)} shares no id with the others, so it is taken as independent."
        )


def joint_terms(margins: Margins) -> tuple[tuple[Term, ...], dict[str, dict[Any, Term]]]:
    """The terms over all outcomes, and each one's part in each outcome.

    Terms match if they are the same kind of function of the same variable, whatever their df.
    """
    found: dict[tuple, dict[Any, Term]] = {}
    start = 0
    for outcome, res in margins.items():
        for term in res._terms:
            curves = tuple(
                replace(
                    c,
                    outcome=outcome,
                    penalty=replace(
                        c.penalty, columns=slice(c.columns.start + start, c.columns.stop + start)
                    ),
                )
                for c in term.curves
            )
            key = frozenset("".join(term.variable.split()).split(":")), bool(curves), term.over_time
            found.setdefault(key, {})[outcome] = replace(
                term, columns=term.columns + start, curves=curves
            )
        start += len(res._names)
    terms, parts = [], {}
    for own in found.values():
        first, columns = next(iter(own.values())), np.concatenate([t.columns for t in own.values()])
        aliases = (*first.aliases, *(term.label for term in own.values()))
        curves = tuple(curve for term in own.values() for curve in term.curves)
        terms.append(replace(first, columns=columns, aliases=aliases, curves=curves))
        parts[first.label] = own
    return tuple(terms), parts
