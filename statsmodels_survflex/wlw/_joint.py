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


def _subjects(outcome: Any, res: PenalizedPHRegResults, groups: Any) -> Array:
    """The id of each row of the fit."""
    if not res.model._has_data:
        raise ValueError(f"The fit of outcome {outcome!r} has had its data removed. Fit it again.")
    if groups is None and res._groups is not None:
        return np.asarray(res.groups)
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
    return as_series(table.columns([name])[name], "groups").to_numpy()


def joint_estimate(
    margins: Margins, groups: Any, small_sample: bool
) -> tuple[Estimate, Array, list[Array]]:
    """The estimate, the subjects' ids, and their scores in each outcome, zero where absent."""
    labels = [_subjects(outcome, res, groups) for outcome, res in margins.items()]
    position, ids = pd.factorize(np.concatenate(labels))
    positions = np.split(position, np.cumsum([len(own) for own in labels])[:-1])
    counts = np.array([np.bincount(own, minlength=len(ids)) for own in positions])  # of rows
    _check_shared(list(margins), counts > 0, ids)
    estimates = [res._estimate for res in margins.values()]
    scores = [
        res.model._cox.group_scores(
            res._estimate, Groups(own[res.model._cox.order], ids), small_sample
        )
        for res, own in zip(margins.values(), positions)
    ]
    upper = [[one.T @ other for other in scores[g:]] for g, one in enumerate(scores)]
    meat = np.block([[upper[h][g - h].T for h in range(g)] + own for g, own in enumerate(upper)])
    information = block_diag(*(own.information for own in estimates))
    null_meat = None
    weights = (res.model.weights for res in margins.values())
    if not small_sample and counts.max() == 1 and all(w is None or np.all(w == 1) for w in weights):
        # Within an outcome the model gives the score's variance, with less noise than the sandwich.
        owner = np.repeat(np.arange(len(margins)), [len(own.params) for own in estimates])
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


def _check_shared(outcomes: list, present: Array, ids: Array) -> None:
    shared = present & (present.sum(axis=0) > 1)
    if present.sum(axis=1).min() < 2:
        raise ValueError("groups has one value in an outcome; it must identify the subjects.")
    alone = [outcome for outcome, own in zip(outcomes, shared) if not own.any()]
    if len(alone) == len(outcomes) > 1:
        examples = "; ".join(
            f"{k!r} has {listing(ids[own], 2)}" for k, own in zip(outcomes, present)
        )
        raise ValueError(
            f"No two outcomes share an id in groups ({examples}). Use the column that identifies "
            "the subject, with the same type in every outcome."
        )
    if alone and len(outcomes) > 1:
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
