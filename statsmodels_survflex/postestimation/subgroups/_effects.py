"""The table of subgroups, for one fit or for the fits to several imputations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Level
from ...inference._hypotheses import joint_test
from ...inference._protocol import ByOutcome, SingleFit
from ...inference._spec import ROWS_REMOVED, Spec
from .._by_outcome import stacked_by_outcome
from .._contrasts import Contrast
from .._variables import levels_of, require_variable
from ._levels import Subgroups, count_subgroups
from ._terms import terms_without, with_interaction

Fits: TypeAlias = list[SingleFit[Any]]  # of one outcome: a single fit, or one for each imputation


class Combination(NamedTuple):
    """How some fits of one model give one answer."""

    contrast_table: Callable[[Fits, Contrast], pd.DataFrame]
    joint_pvalue: Callable[[Fits, list[str]], float]  # of the terms with these labels


ONE_FIT = Combination(
    contrast_table=lambda fits, contrast: contrast.table(fits[0]),
    joint_pvalue=lambda fits, labels: joint_test(fits[0], labels, "overall").pvalue,
)


def subgroups(
    fits: Sequence[ByOutcome],
    contrast: Contrast,
    by: str | Sequence[str],
    combination: Combination = ONE_FIT,
) -> pd.DataFrame:
    """A contrast within each level of each column of `by`, in each outcome that has it."""
    by_imputation = [fit.single_fits() for fit in fits]
    variables = {outcome: fit.spec.design.variables for outcome, fit in by_imputation[0].items()}
    require_variable(contrast.variable, [name for names in variables.values() for name in names])
    columns = [by] if isinstance(by, str) else list(by)
    are_names = all(isinstance(column, str) for column in columns)
    if not columns or not are_names or contrast.variable in columns:
        raise ValueError(
            f"by must name one or more columns other than {contrast.variable}; got {by!r}."
        )
    tables: dict[Level, pd.DataFrame] = {}
    for outcome, outcome_variables in variables.items():
        if contrast.variable in outcome_variables:
            outcome_fits = [single_fits[outcome] for single_fits in by_imputation]
            tables[outcome] = _outcome_table(outcome_fits, contrast, columns, combination)
    return stacked_by_outcome(tables)


def _outcome_table(
    fits: Fits, contrast: Contrast, columns: list[str], combination: Combination
) -> pd.DataFrame:
    """The subgroups of one outcome. The fit as it stands settles the values and the reference."""
    first = fits[0]
    if not first.spec.has_rows:
        raise ValueError(ROWS_REMOVED)
    overall = replace(contrast, at=_typical_values(first.spec, columns) | dict(contrast.at or {}))
    overall_table = overall.table(first)
    values = list(overall_table["value"].unique())
    contrast = replace(contrast, values=values, ref=overall_table.attrs["ref"])

    tables = []
    for column in columns:
        groups = count_subgroups(fits, contrast.variable, column)
        if groups.usable_levels:
            effects = _effects(fits, contrast, groups, combination)
        else:
            effects = overall_table[:0].drop(columns=column, errors="ignore")
            effects = effects.assign(level=None, interaction_pvalue=np.nan)
        table = groups.table().merge(effects.astype({"level": object}), how="left", on="level")
        tables.append(table.assign(interaction_pvalue=effects["interaction_pvalue"].max()))
    table = pd.concat(tables, ignore_index=True).drop(columns=["se", "pvalue"])
    if len(values) == 1:
        table = table.drop(columns="value")
    counted = "rows" if first.counts.n_subjects is None else "subjects"
    table.attrs = overall_table.attrs | {"values": values, "n": counted}
    return table.rename_axis(columns=overall_table.columns.name, index=overall_table.index.name)


def _typical_values(spec: Spec, columns: list[str]) -> dict[str, Any]:
    """The median of each of the columns that the model reads as continuous."""
    return {
        name: spec.sample.table.columns([name])[name].median()
        for name in columns
        if name in spec.design.variables and levels_of(spec, name) is None
    }


def _effects(
    fits: Fits, contrast: Contrast, groups: Subgroups, combination: Combination
) -> pd.DataFrame:
    """The contrast in each usable level of a column, and the test that they are the same."""
    column = groups.column
    levels = groups.usable_levels
    rows_by_fit = [groups.usable_rows(fit) for fit in fits]
    if len(levels) == 1:
        refits = [
            fit.refit_terms(terms_without(fit.spec, contrast.variable, column, rows), rows)
            for fit, rows in zip(fits, rows_by_fit)
        ]
        effects = combination.contrast_table(refits, contrast)
        return effects.assign(level=[levels[0]] * len(effects), interaction_pvalue=np.nan)

    refits = []
    for fit, rows in zip(fits, rows_by_fit):
        interaction = with_interaction(fit.spec, contrast.variable, column, rows)
        refits.append(fit.refit_terms(interaction.terms, rows))
    at = {**(contrast.at or {}), column: levels}
    effects = combination.contrast_table(refits, replace(contrast, at=at))
    is_renamed = column not in effects or column in ("value", "time")
    effects["level"] = effects.pop(f"{column}_" if is_renamed else column)
    return effects.assign(interaction_pvalue=combination.joint_pvalue(refits, interaction.labels))
