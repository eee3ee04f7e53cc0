"""A fit's risks, for new rows or by cross-validation, set beside the outcomes that they predict."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import ColumnLike, Level, TableLike, WeightType
from ..._warnings import held_warnings
from ...core._arrays import Array
from ...core.risk_sets._times import beyond
from ...formula.parsing._expression import Expression
from ...formula.parsing._formula import Formula
from ...formula.sample._reading import read_given, read_sample
from ...formula.sample._sample import Sample
from ...formula.sample._status import read_events
from ...formula.tables._columns import requested_times
from ...inference._estimands import Target
from ...inference._protocol import PredictiveFit, Predicts
from ...warnings import ExtrapolationWarning
from .._times import among_fitted
from ._cross_validation import Folds, cross_validated_risks
from ._scored_risks import (
    PredictedRisks,
    ScoredRisks,
    at_risk_at_start,
    check_horizons,
    match_to_outcomes,
)

_CROSS_VALIDATION_NOTE = (
    "Each risk is from a fit without that subject's fold. The confidence intervals take those "
    "risks as given: they leave out the variation between training sets, and any choice of the "
    "formula made on these data. Only new data show how the model travels."
)


@dataclass(frozen=True, kw_only=True)
class OutcomeArguments:
    """What a user may give for the rows to score, in place of the columns that the fit read."""

    endog: ColumnLike | None = None
    status: ColumnLike | None = None
    entry: ColumnLike | None = None
    strata: ColumnLike | None = None
    offset: ColumnLike | None = None
    weights: ColumnLike | None = None
    weight_type: WeightType | None = None
    groups: ColumnLike | None = None


def validate(
    fit: Predicts,
    data: TableLike | None,
    times: ArrayLike | None,
    cause: Level | None,
    given: float | None,
    arguments: OutcomeArguments,
    folds: Folds,
) -> ScoredRisks:
    """The fit's risks for `data` or, without any, for its own rows in each of some folds."""
    model = fit.representative
    target = model.risk_target(cause, read_given(given))
    horizons = _horizons(model, times, target.start)
    distinct_horizons, position = np.unique(horizons, return_inverse=True)
    target = target.at(distinct_horizons)

    formula, whole = _read_outcome(model, data, target, arguments)
    sample = at_risk_at_start(whole, target.start)
    check_horizons(sample, horizons)
    facts = {}
    if target.estimand.has_cause:
        facts["Cause"] = str(target.cause)
    if target.start is not None:
        facts["At risk at"] = f"{target.start:g}"

    if data is None:
        if arguments.weights is not None and not whole.sampling_weights:
            raise ValueError(
                "In cross-validation, frequencies must be those of the fit. Remove weights=, or "
                "add weight_type='sampling'."
            )
        predicted, n_folds = cross_validated_risks(fit, formula, whole, sample, target, folds)
        facts["Data"] = f"{n_folds}-fold cross-validation"
        notes = [_CROSS_VALIDATION_NOTE]
    else:
        risks, notes = _risks_of_new_rows(fit, sample, target)
        predicted = PredictedRisks.of_sample(sample, risks)
        facts["Data"] = "as given"

    risks = predicted.risks[:, position]
    n_outside = np.sum(np.any((risks < 0) | (risks > 1), axis=1))
    if n_outside:
        notes.append(f"The risks of {n_outside:,} subjects were outside 0 to 1, and were cut.")
    predicted = replace(predicted, risks=risks.clip(0, 1))
    return match_to_outcomes(formula.response, sample, predicted, horizons, facts, tuple(notes))


def _horizons(model: PredictiveFit[Any], times: ArrayLike | None, start: float | None) -> Array:
    if model.fitted_times is not None:
        return among_fitted(model.fitted_times, times)
    if times is None:
        raise ValueError("Give times=, the horizons by which the risks are judged.")
    horizons = requested_times(times, "times")
    if start is not None and not beyond(horizons.min(), start):
        raise ValueError(f"times must come after given={start:g}, on the same clock.")
    return horizons


def _risks_of_new_rows(fit: Predicts, sample: Sample, target: Target) -> tuple[Array, list[str]]:
    """The risks, and notes for the summary.

    Nearly every new cohort has a value beyond a curve's range, so that is a note and no warning.
    """
    with held_warnings() as notices:
        risks = fit.risks(sample.table, target)
    notes = []
    for notice in dict.fromkeys(notices):
        if notice.category is ExtrapolationWarning:
            notes.append(notice.message)
        else:
            notice.give()
    return risks, notes


def _read_outcome(
    model: PredictiveFit[Any], data: TableLike | None, target: Target, arguments: OutcomeArguments
) -> tuple[Formula, Sample]:
    """The outcome, weights and clusters of the rows for which the model has all that it reads."""
    formula = _outcome_formula(model, data, arguments)
    covariates = []
    for spec in model.specs.values():
        covariates += [coding.expression for coding in spec.design.codings.values()]
        covariates += [part for role in model.row_roles for part in spec.reader.roles.get(role, [])]
    for name in (name for part in [*covariates, *formula.expressions] for name in part.names):
        if name not in formula.table and name.startswith("<"):
            argument = name.strip("<>").replace("time", "endog")
            raise ValueError(
                f"The fit took {argument} as an array. Pass {argument}= for the new rows too."
            )
        formula.table.require(name, "Validation")
    competing = target.estimand.has_cause
    read_status = partial(
        read_events,
        competing=competing,
        cause=target.cause if competing else 1,
        censored=model.censored,
    )
    return formula, read_sample(formula, "drop", read_status, covariates)


def _outcome_formula(
    model: PredictiveFit[Any], data: TableLike | None, arguments: OutcomeArguments
) -> Formula:
    """A formula with no terms, whose roles are the arguments or else those of the fit."""
    reader = model.first_spec.reader
    table = model.sample.table if data is None else replace(reader.table(data), kinds=reader.kinds)
    given = Formula(table, (), {}).with_arguments(
        time=arguments.endog,
        status=arguments.status,
        entry=arguments.entry,
        strata=arguments.strata,
        offset=arguments.offset,
        weights=arguments.weights,
        groups=arguments.groups,
    )
    table = given.table
    roles = {}
    for role in ("time", "status", "entry", "weights", "groups"):
        expressions = given.roles.get(role) or reader.roles.get(role, [])
        in_table = all(name in table for part in expressions for name in part.names)
        if expressions and (in_table or role not in ("weights", "groups")):
            roles[role] = expressions

    if "groups" not in roles:  # they may have been given to fit(), and not to the model
        if model.cluster_column is not None and model.cluster_column in table.frame.columns:
            roles["groups"] = [Expression.column(model.cluster_column)]
        elif data is None and model.sample.clusters is not None:
            table, name = table.with_argument(model.sample.clusters.row_labels, "groups")
            roles["groups"] = [Expression.column(name)]

    weight_type = arguments.weight_type
    if weight_type is None and "weights" in roles and arguments.weights is None:
        # Other weights are left to be read from their values: as frequencies, if they are whole.
        weight_type = "sampling" if model.sample_info.weight_kind == "sampling" else None
    return Formula(table, (), roles, model.first_spec.response).with_arguments(weight_type)
