"""A variable's effect within the levels of others, each from a refit with their interaction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Level
from .._warnings import warn
from ..core._arrays import Array
from ..formula._messages import listing
from ..formula.parsing._formula import Factor, categorical_factor
from ..formula.tables._columns import codes_and_levels
from ..inference._hypotheses import joint_test
from ..inference._protocol import ByOutcome, FormulaTerms, SingleFit
from ..inference._spec import MAX_LEVELS, Spec
from ._contrasts import Contrast
from ._variables import levels_of, require_variable

_FEW_EVENTS = 5
_MAX_SUBGROUPS = 3 * MAX_LEVELS


class _Subgroups(NamedTuple):
    """The levels of one column, and what the sample has in each."""

    levels: list[Level]
    rows: Array  # by row, whether it is in a level that is `usable`
    n: Array  # by level
    events: Array
    usable: Array  # by level, whether it has events at every value that is compared


class _Interaction(NamedTuple):
    terms: FormulaTerms  # of the whole model
    labels: list[str]  # of those terms that are the interaction


def subgroups(fit: ByOutcome, contrast: Contrast, by: str | Sequence[str]) -> pd.DataFrame:
    """A contrast within each level of each column of `by`, in each outcome that has it."""
    single_fits = fit.single_fits()
    variables = {outcome: single.spec.design.variables for outcome, single in single_fits.items()}
    require_variable(contrast.variable, [name for names in variables.values() for name in names])
    columns = [by] if isinstance(by, str) else list(by)
    if not columns or contrast.variable in columns or not all(isinstance(c, str) for c in columns):
        raise ValueError(
            f"by must name one or more columns other than {contrast.variable}; got {by!r}."
        )
    tables = []
    for outcome, single in single_fits.items():
        if contrast.variable in variables[outcome]:
            table = _outcome_table(single, contrast, columns)
            if outcome is not None:
                table.insert(0, "outcome", [outcome] * len(table))
            tables.append(table)
    return tables[0] if None in single_fits else pd.concat(tables, ignore_index=True)


def _outcome_table(fit: SingleFit[Any], contrast: Contrast, columns: list[str]) -> pd.DataFrame:
    """The subgroups of one outcome. The fit as it stands settles the values and the reference."""
    overall = replace(contrast, at=_typical_values(fit.spec, columns) | dict(contrast.at or {}))
    overall_table = overall.table(fit)
    values = list(overall_table["value"].unique())
    contrast = replace(contrast, values=values, ref=overall_table.attrs["ref"])

    tables = [_column_table(fit, contrast, column, overall_table[:0]) for column in columns]
    table = pd.concat(tables, ignore_index=True).drop(columns=["se", "pvalue"])
    if len(values) == 1:
        table = table.drop(columns="value")
    table.attrs = overall_table.attrs | {"values": values}
    return table.rename_axis(columns=overall_table.columns.name, index=overall_table.index.name)


def _typical_values(spec: Spec, columns: list[str]) -> dict[str, Any]:
    """The median of each of the columns that the model reads as continuous."""
    return {
        name: spec.sample.table.columns([name])[name].median()
        for name in columns
        if name in spec.design.variables and levels_of(spec, name) is None
    }


def _column_table(
    fit: SingleFit[Any], contrast: Contrast, column: str, no_effects: pd.DataFrame
) -> pd.DataFrame:
    """The rows for one column. `no_effects` is an empty table of the contrast."""
    groups = _count(fit, contrast.variable, column)
    _warn_of_few_events(groups, contrast.variable, column)
    usable_levels = [level for level, usable in zip(groups.levels, groups.usable) if usable]
    pvalue = np.nan
    if not usable_levels:
        effects = no_effects.drop(columns=column, errors="ignore").assign(level=None)
    elif len(usable_levels) == 1:
        terms = _terms_without(fit.spec, column)
        effects = contrast.table(fit.refit_terms(terms, groups.rows))
        effects["level"] = usable_levels[0]
    else:
        interaction = _with_interaction(fit.spec, contrast.variable, column)
        refit = fit.refit_terms(interaction.terms, groups.rows)
        at = {**(contrast.at or {}), column: usable_levels}
        effects = replace(contrast, at=at).table(refit)
        is_renamed = column not in effects or column in ("value", "time")
        effects["level"] = effects.pop(f"{column}_" if is_renamed else column)
        pvalue = joint_test(refit, interaction.labels, "overall").pvalue
    counts = pd.DataFrame(
        {
            "by": column,
            "level": pd.Series(groups.levels, dtype=object),
            "n": groups.n.round().astype(int),
            "events": groups.events.round().astype(int),
        }
    )
    table = counts.merge(effects.astype({"level": object}), how="left", on="level")
    return table.assign(interaction_pvalue=pvalue)


def _count(fit: SingleFit[Any], variable: str, column: str) -> _Subgroups:
    table = fit.sample.table
    table.require(column, "by")
    known = table.complete([column])
    level_of_row, levels = codes_and_levels(table.keep(known).columns([column])[column])
    if len(levels) > _MAX_SUBGROUPS:
        raise ValueError(
            f"by: {column} has {len(levels):,} values. Group them first, as by pd.cut."
        )
    frequencies = fit.sample.frequencies[known]
    arm_of_row = _arms(fit.spec, variable)
    events = np.zeros((len(levels), arm_of_row.max() + 1))
    np.add.at(events, (level_of_row, arm_of_row[known]), frequencies * fit.events_by_row[known])
    usable = np.all(events > 0, axis=1)
    rows = known.copy()
    rows[known] = usable[level_of_row]
    return _Subgroups(
        levels, rows, np.bincount(level_of_row, frequencies), events.sum(axis=1), usable
    )


def _arms(spec: Spec, variable: str) -> Array:
    """By row, the code of the variable's value. A slope needs no events at each, so has one arm."""
    arm_of_row, values = codes_and_levels(spec.sample.table.columns([variable])[variable])
    is_factor = any(
        coding.levels is not None and coding.expression.is_bare
        for coding in spec.design.codings.values()
        if coding.expression.names == [variable]
    )
    return arm_of_row if is_factor or len(values) <= 2 else np.zeros_like(arm_of_row)


def _warn_of_few_events(groups: _Subgroups, variable: str, column: str) -> None:
    empty = []
    few = []
    for level, usable, events in zip(groups.levels, groups.usable, groups.events):
        if not usable:
            empty.append(level)
        elif events < _FEW_EVENTS:
            few.append(level)
    if empty:
        warn(
            f"{column} has too few events at the level {listing(empty)}: none for some value of "
            f"{variable}. It has no estimate and no part in the test. Merge it with another."
        )
    if few:
        warn(
            f"{column} has too few events at the level {listing(few)}, under {_FEW_EVENTS}, for "
            "its confidence interval and the test to be trusted. Merge it with another."
        )


def _columns_of(term: tuple[Factor, ...]) -> set[str]:
    return {name for factor in term for name in factor.expression.names}


def _terms_without(spec: Spec, column: str) -> FormulaTerms:
    return tuple(term for term in spec.rows.formula.terms if column not in _columns_of(term))


def _with_interaction(spec: Spec, variable: str, column: str) -> _Interaction:
    """The model's terms with the column as a factor, crossed with each term of the variable.

    The factor replaces the column in any other form, alone or crossed with the variable.
    """
    formula = spec.rows.formula
    replaced = ({column}, {column, variable})
    terms = [term for term in formula.terms if _columns_of(term) not in replaced]
    # If another interaction codes it with C(), that coding must serve here too.
    declared = [
        factor
        for term in terms
        for factor in term
        if factor.variable == column and not factor.kind and factor.label.startswith("C(")
    ]
    factor = declared[0] if declared else categorical_factor(column)
    crossed = [(*term, factor) for term in terms if _columns_of(term) == {variable}]
    if not crossed:
        raise ValueError(f"{variable} has no term of its own to interact with {column}. Add one.")
    in_strata = any(column == stratum.text for stratum in formula.roles.get("strata", []))
    if spec.design.has_intercept or not in_strata:  # a Cox model's strata hold its main effect
        terms.append((factor,))
    labels = [":".join(part.label for part in term) for term in crossed]
    return _Interaction((*terms, *crossed), labels)
