"""The terms of a model in which a variable's effect differs between the levels of a column."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array
from ...formula.parsing._formula import Factor, categorical_factor
from ...formula.sample._sample import Grouping
from ...inference._protocol import FormulaTerms
from ...inference._spec import Spec


class Interaction(NamedTuple):
    terms: FormulaTerms  # of the whole model
    labels: list[str]  # of those terms that are the interaction


def terms_without(spec: Spec, variable: str, column: str, rows: Array) -> FormulaTerms:
    """The model's terms for some rows that all have one level of the column."""
    terms = _not_determined_by(spec, variable, _grouping(spec, column, rows), rows)
    return tuple(term for term in terms if column not in _columns_of(term))


def with_interaction(spec: Spec, variable: str, column: str, rows: Array) -> Interaction:
    """The model's terms with the column as a factor, crossed with each term of the variable.

    The factor replaces the column in any other form, alone or crossed with the variable. It also
    replaces any term whose levels it splits. If it merges the levels of a term or of the strata,
    those hold its main effect.
    """
    subgroups = _grouping(spec, column, rows)
    replaced = ({column}, {column, variable})
    terms = _not_determined_by(spec, variable, subgroups, rows)
    terms = [term for term in terms if _columns_of(term) not in replaced]

    # If another interaction codes it with C(), that coding must serve here too.
    declared = [
        factor
        for term in terms
        for factor in term
        if factor.variable == column and not factor.kind and factor.label.startswith("C(")
    ]
    factor = declared[0] if declared else categorical_factor(column)
    merges_levels = any(
        levels.is_constant(subgroups.codes) for levels in _main_effects(spec, terms, rows)
    )
    factor = replace(factor, has_implied_effect=merges_levels)

    crossed = [(*term, factor) for term in terms if _columns_of(term) == {variable}]
    if not crossed:
        raise ValueError(f"{variable} has no term of its own to interact with {column}. Add one.")
    if not merges_levels:
        terms.append((factor,))
    labels = [":".join(part.label for part in term) for term in crossed]
    return Interaction((*terms, *crossed), labels)


def _columns_of(term: tuple[Factor, ...]) -> set[str]:
    return {name for factor in term for name in factor.expression.names}


def _grouping(spec: Spec, column: str, rows: Array) -> Grouping:
    return Grouping.of(spec.sample.table.keep(rows).columns([column])[column])


def _not_determined_by(
    spec: Spec, variable: str, subgroups: Grouping, rows: Array
) -> list[tuple[Factor, ...]]:
    """The model's terms, without the plain main effects that are constant in each subgroup."""
    terms = []
    for term in spec.rows.formula.terms:
        (factor, *others) = term
        is_plain_main_effect = not others and not factor.kind and variable not in _columns_of(term)
        if not (is_plain_main_effect and subgroups.is_constant(_values(spec, factor, rows))):
            terms.append(term)
    return terms


def _main_effects(spec: Spec, terms: list[tuple[Factor, ...]], rows: Array) -> list[Grouping]:
    """The groupings of the rows in which the model gives each level an effect of its own."""
    codes = [
        _values(spec, factor, rows)
        for factor, *others in terms
        if not others and spec.design.codings[factor.label].levels is not None
    ]
    if spec.sample.strata is not None and not spec.design.has_intercept:  # those of a Cox model
        codes.append(spec.sample.strata[rows])
    return [Grouping(level, np.arange(level.max() + 1)) for level in codes]


def _values(spec: Spec, factor: Factor, rows: Array) -> Array:
    return spec.rows.values[factor.label][rows]
