"""A fit's risks for new rows or, by cross-validation, for its own; and then their scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._parallel import run_with_progress
from ...core._arrays import Array
from ...core.fitting._clusters import assign_folds
from ...core.risk_sets._times import beyond
from ...formula._messages import held_warnings, warn, whole_number
from ...formula.design._design import BEYOND
from ...formula.parsing._expression import Expression
from ...formula.parsing._parse import Formula
from ...formula.sample._sample import Sample, read_given, read_sample
from ...formula.sample._status import read_events
from ...formula.tables._columns import requested_times
from ...formula.tables._table import Table
from ...results._validation import ValidationResults
from ...storage._wrapper import wrap
from ._scored_risks import at_start, check_horizons, cluster_codes, scored

_LEFT_OUT = (
    "Each risk is from a fit without that subject's fold. The limits take those risks as given: "
    "they leave out the variation between training sets, and any choice of the formula made "
    "on these data. Only new data show how the model travels."
)


@dataclass(frozen=True)
class Forecaster:
    """What validation needs of a model."""

    fit: Any
    risks: Callable[[Any, Table, Array, float | None], Array]  # fit, rows, times, given
    refit: Callable[[Any, Table], Any]  # the same model from nothing, on these rows
    competing: bool = False
    cause: Any = 1
    censored: Any = 0


def validate(
    model: Forecaster,
    data: Any,
    times: Any,
    folds: int,
    rng: Any,
    n_jobs: int | None,
    *,
    given: Any = None,
    progress: bool | None = None,
    weight_type: str | None = None,
    weights: Any = None,
    groups: Any = None,
    status: Any = None,
    endog: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
) -> ValidationResults:
    if times is None:
        raise ValueError("Give times=, the horizons by which the risks are judged.")
    asked, given = requested_times(times, "times"), read_given(given)
    if given is not None and not beyond(asked.min(), given):
        raise ValueError(f"times must come after given={given:g}, on the same clock.")
    arguments = {"time": endog, "status": status, "entry": entry, "strata": strata}
    arguments |= {"offset": offset, "weights": weights, "groups": groups}
    formula, also = _outcome(model.fit, data, weight_type, arguments)
    reader = partial(
        read_events, competing=model.competing, cause=model.cause, censored=model.censored
    )
    whole = read_sample(formula, "drop", reader, also)
    sample = at_start(formula, whole, given)
    check_horizons(sample, asked)
    facts = {"Cause": str(model.cause)} if model.competing else {}
    facts |= {} if given is None else {"At risk at": f"{given:g}"}
    if data is None:
        if weights is not None and not whole.sampling_weights:
            raise ValueError(
                "In cross-validation, frequencies must be those of the fit. Remove weights=, or "
                "add weight_type='sampling'."
            )
        shares = _folds(formula, whole, asked.max(), whole_number("folds", folds, 2), rng)
        one = partial(_held_out, model, formula, whole, sample, asked, given)
        places, counts, found, messages = zip(*run_with_progress(one, shares, n_jobs, progress))
        risks, weighted = np.vstack(found), sample.weights is not None
        copies = np.concatenate(places), np.concatenate(counts) if weighted else None
        said = [m for own in messages for m in own if issubclass(m[1], ConvergenceWarning)]
        if said:
            warn(f"In {len(said)} of the folds' fits: {said[0][0]}", ConvergenceWarning)
        facts["Data"], notes = f"{len(shares)}-fold cross-validation", [_LEFT_OUT]
    else:
        copies = np.arange(len(sample.time)), sample.weights
        with held_warnings() as said:
            risks = model.risks(model.fit, sample.table, asked, given)
        # Nearly every new cohort has a value beyond the old range.
        facts["Data"], notes = "as given", list(dict.fromkeys(m for m, _ in said if BEYOND in m))
        for message in dict.fromkeys(m for m in said if BEYOND not in m[0]):
            warn(*message)
    outside = int(np.sum(np.any((risks < 0) | (risks > 1), axis=1)))
    notes += [f"The risks of {outside:,} subjects were outside 0 to 1, and were cut."] * bool(
        outside
    )
    return wrap(
        ValidationResults,
        scored(formula, sample, risks.clip(0, 1), asked, facts, tuple(notes), copies),
    )


def _outcome(fit: Any, data: Any, weight_type: str | None, arguments: dict) -> tuple[Formula, list]:
    """The outcome, weights and clusters of the rows to score; and what the model reads of them."""
    specs = list(fit.specs.values())
    first, reader = specs[0], specs[0].reader
    table = first.sample.table if data is None else replace(reader.table(data), kinds=reader.kinds)
    known = first.sample.weight_type if first.kept else None
    known = "frequency" if getattr(fit, "facts", {}).get("Sum of weights") else known
    given = Formula(table, (), {}).with_arguments(**arguments)
    table, roles = given.table, {}
    for role in ("time", "status", "entry", "weights", "groups"):
        own, optional = (
            given.roles.get(role) or reader.roles.get(role),
            role in ("weights", "groups"),
        )
        if own and not (optional and any(name not in table for e in own for name in e.names)):
            roles[role] = own
    if "groups" not in roles and getattr(fit, "groups_column", None) in table.frame.columns:
        roles["groups"] = [Expression.column(fit.groups_column)]
    if data is None and "groups" not in roles and getattr(fit, "groups", None) is not None:
        table, name = table.with_argument(fit.group_labels, "groups")
        roles["groups"] = [Expression.column(name)]
    also = [c.expression for spec in specs for c in spec.design.codings.values()]
    also += [e for spec in specs for k in fit.row_roles for e in spec.reader.roles.get(k, [])]
    for name in (name for e in [*also, *sum(roles.values(), [])] for name in e.names):
        if name not in table and name.startswith("<"):
            role = name.strip("<>").replace("time", "endog")
            raise ValueError(f"The fit took {role} as an array. Pass {role}= for the new rows too.")
        table.require(name, "Validation")
    if "weights" in roles and weight_type is None and "weights" not in given.roles:
        weight_type = known or ("sampling" if getattr(fit, "sampling_weights", False) else None)
    return Formula(table, (), roles, first.response).with_arguments(weight_type), also


def _folds(formula: Formula, sample: Sample, horizon: float, folds: int, rng: Any) -> list[Array]:
    """For each fold, whether it holds each row or, with frequencies, how many of its copies.

    Clusters stay whole. Folds get like shares of the events, or a baseline would tell of its fold.
    """
    codes = cluster_codes(formula, sample)
    if codes is None and sample.weights is not None and not sample.sampling_weights:
        counts = sample.weights.astype(int)
        return list(np.random.default_rng(rng).multinomial(counts, np.ones(folds) / folds).T)
    codes = np.arange(len(sample.time)) if codes is None else codes
    if not codes.any():
        raise ValueError("groups has one value; cross-validation needs several clusters.")
    kinds = np.where(beyond(sample.time, horizon), 0, np.choose(sample.status, [1, 3, 2]))
    fold = assign_folds(np.bincount(codes, kinds) / np.bincount(codes), folds, rng)[codes]
    return [fold == k for k in range(fold.max() + 1)]


def _held_out(
    model: Forecaster,
    formula: Formula,
    whole: Sample,
    scored: Sample,
    times: Array,
    given: Any,
    share: Array,
) -> tuple[Array, Any, Array, list]:
    """The fold's places among the rows to be `scored`, their weights and risks, and warnings."""
    table, weights = whole.table.keep(share == 0), scored.weights
    own = share[np.searchsorted(whole.table.rows, scored.table.rows)]
    if share.dtype != bool:
        (name,), left = formula.roles["weights"][0].names, np.zeros(len(table.frame))
        left[whole.table.rows], weights = np.asarray(whole.weights) - share, 1.0 * own
        table = replace(whole.table, outside={**table.outside, name: pd.Series(left)})
        table = table.keep(left[table.rows] > 0)
    rows, risks = np.flatnonzero(own), np.empty((0, len(times)))
    with held_warnings() as said:
        try:
            if len(rows):
                risks = model.risks(
                    model.refit(model.fit, table), scored.table.keep(own > 0), times, given
                )
        except ValueError as error:
            remedy = "Merge rare levels, or choose earlier times."
            if "outermost knots" in str(error):
                remedy = "Give bs() a lower_bound and an upper_bound, or use bs_pen()."
            raise ValueError(
                f"Cross-validation must fit the model without each fold, but: {error} {remedy}"
            ) from None
    return rows, None if weights is None else weights[rows], risks, said
