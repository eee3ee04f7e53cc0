"""A term's effect in each outcome, found by the name that a user gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._typing import Level
from ...core._arrays import Array
from ...core.fitting._estimate import Estimate
from ...formula._messages import listing
from ...formula.design._terms import Curve, Term, find_term
from ...formula.tables._columns import finite_numbers
from ...inference._hypotheses import at_fixed_df
from ._across_outcomes import leading_shapes
from ._fit import JointFit

# A number for each outcome: by the outcome's name, or in the outcomes' order.
NumbersByOutcome: TypeAlias = Mapping[Any, float] | pd.Series | ArrayLike

_MAX_OUTCOMES_LISTED = 20


@dataclass(frozen=True)
class SharedEffect:
    """A term, or one of its columns, that means the same in all the outcomes that have it."""

    term: Term
    outcomes: list[Level]
    names: list[str]  # of a plain term's columns, or the levels of a flexible term's curves

    def curves_of(self, level: str) -> list[Curve]:
        """Return one level's curve in each outcome."""
        return [curve for curve in self.term.curves if curve.level == level]


class Comparison(NamedTuple):
    """An effect in few enough components to compare, and the estimate on which to compare it."""

    contrasts: Array  # (outcomes, components, coefficients)
    estimate: Estimate


def find_effect(fit: JointFit, name: str, min_outcomes: int = 1) -> SharedEffect:
    """Return the term or the plain column that `name` means, or say why it cannot be pooled."""
    terms_by_column = {
        fit.name_in_outcome(column): term
        for term in fit.terms
        if not term.curves
        for column in term.columns
    }
    is_column = name in terms_by_column
    term = terms_by_column[name] if is_column else find_term(fit.terms, name)

    parts = fit.terms_by_outcome[term.label]
    if len(parts) < min_outcomes:
        raise ValueError(
            f"{term.label} is in outcome {listing(parts)} only; comparing needs two outcomes."
        )
    if not is_comparable(fit, term):
        raise ValueError(
            f"{term.label} has different levels, contrasts or scaling in different outcomes, "
            "so its effects are not comparable. Merge the levels that an outcome lacks, "
            "compute a scaled column first, and write the term the same way for each."
        )
    infinite_in = outcomes_where_infinite(fit, term)
    if infinite_in:
        raise ValueError(
            f"{term.label} runs to infinity in outcome {listing(infinite_in)}, so it "
            "cannot be pooled or compared. Leave that outcome out, or merge the empty level."
        )

    first_part = next(iter(parts.values()))
    names = [name] if is_column else _component_names(fit, first_part)
    return SharedEffect(term, list(parts), names)


def _component_names(fit: JointFit, part: Term) -> list[str]:
    """Return the levels of a term's curves in one outcome, or the names of its plain columns."""
    if part.curves:
        return [curve.level for curve in part.curves]
    return [fit.name_in_outcome(column) for column in part.columns]


def is_comparable(fit: JointFit, term: Term) -> bool:
    """Return whether a term has the same levels, contrasts and scaling in all its outcomes."""
    parts = fit.terms_by_outcome[term.label].values()
    codings = {(tuple(_component_names(fit, part)), part.meaning) for part in parts}
    return len(codings) == 1


def outcomes_where_infinite(fit: JointFit, term: Term) -> list[Level]:
    """Return the outcomes in which a coefficient of the term runs to infinity.

    Such a coefficient has a tiny robust standard error, so it would dominate a pooled effect.
    """
    outcomes = [fit.outcome_of(column) for column in fit.infinite if column in term.columns]
    return list(dict.fromkeys(outcomes))


def plain_contrasts(fit: JointFit, effect: SharedEffect) -> Array:
    """Return the contrasts, (outcomes, columns, coefficients), that pick out a plain effect."""
    columns = [
        [fit.outcomes_and_names.index((outcome, name)) for name in effect.names]
        for outcome in effect.outcomes
    ]
    return np.eye(len(fit.names))[columns]


def comparison_of(fit: JointFit, effect: SharedEffect) -> Comparison:
    """Return a plain effect's columns, or its curves' leading shapes, freed from the penalty."""
    if not effect.term.curves:
        return Comparison(plain_contrasts(fit, effect), fit.estimate)
    estimate = at_fixed_df(fit, effect.term)
    by_level = [leading_shapes(estimate, effect.curves_of(level)) for level in effect.names]
    contrasts = np.concatenate([shapes.effect for shapes in by_level], axis=1)
    directions = np.concatenate([shapes.directions for shapes in by_level], axis=1)
    return Comparison(contrasts, estimate.without_penalty_on(directions))


def read_by_outcome(
    fit: JointFit, values: NumbersByOutcome, outcomes: list[Level], argument: str
) -> Array:
    """Return a user's number for each of `outcomes`. A dict may also name the fit's others."""
    if isinstance(values, Mapping | pd.Series):
        by_outcome = dict(values)
        if not set(outcomes) <= by_outcome.keys() <= fit.margins.keys():
            raise ValueError(
                f"{argument} must have the keys {listing(outcomes, _MAX_OUTCOMES_LISTED)}; "
                f"got {listing(by_outcome)}."
            )
        values = [by_outcome[outcome] for outcome in outcomes]
    if np.shape(values) != (len(outcomes),):
        raise ValueError(
            f"{argument} must have one number for each of the outcomes "
            f"{listing(outcomes, _MAX_OUTCOMES_LISTED)}."
        )
    return finite_numbers(values, argument)
