"""The population over which an estimand is averaged, with a variable set to each of its values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Level, Levels, TableLike
from .._warnings import warn
from ..core._arrays import Array
from ..core.fitting._clusters import Clusters
from ..core.risk_sets._entries import looks_split
from ..formula._messages import rows as n_rows
from ..formula.design._new_rows import with_value
from ..formula.sample._reading import read_grouping
from ..formula.sample._sample import Sample
from ..formula.tables._columns import codes_and_levels
from ..formula.tables._table import Table
from ..inference._prediction_rows import PredictionRows, RowArguments
from ..inference._protocol import PredictiveFit
from ._variables import MAX_LEVELS, column_of, listed, require_variable, warn_of_products


@dataclass(frozen=True, kw_only=True)
class Population:
    """The same subjects in several scenarios, each with the variable at one value."""

    values: list[Level]  # those to report, which need not include the reference
    scenarios: dict[Level, PredictionRows]  # by value, and for the reference
    weights: Array
    clusters: Clusters
    is_sample: bool  # whether these are the very rows of the fit

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    def influence(self, deviations: Array) -> Array:
        """Each cluster's influence on averages, from the rows' deviations, (rows, averages)."""
        return self.clusters.sums(deviations) / self.weights.sum()


def read_population(
    fit: PredictiveFit[Any],
    data: TableLike | None,
    arguments: RowArguments,
    variable: str,
    values: Levels | None,
    ref: Level | None,
) -> Population:
    """The rows of `data` or, without any, the fit's own sample with its weights and clusters."""
    require_variable(variable, fit.variables)
    spec = next(spec for spec in fit.specs.values() if variable in spec.reader.variables)
    warn_of_products(spec, variable)
    if data is None:
        _warn_of_split_rows(fit.sample)
        table = fit.sample.table
        if arguments.weights is None:
            arguments = replace(arguments, weights=fit.sample.weights)
    else:
        table = fit.population_table(spec.reader.table(data))

    reported = listed(
        _all_values(table, variable) if values is None else values, "values", variable
    )
    needed = dict.fromkeys(reported if ref is None else [*reported, ref])
    scenarios = {
        value: fit.read_rows(with_value(table, variable, value), arguments) for value in needed
    }

    rows = scenarios[reported[0]]
    weights = np.ones(rows.n_complete) if rows.weights is None else rows.weights
    if not weights.any():
        raise ValueError("data has no complete row of positive weight to average over.")
    if not rows.complete.all():
        warn(
            f"The average leaves out {n_rows(np.sum(~rows.complete))} of data with missing values."
        )
    if data is None:
        clusters = replace(fit.sample.independent_units, weights=weights)
    else:
        clusters = _clusters_of_new_rows(fit, rows.table, weights)
    return Population(
        values=reported,
        scenarios=scenarios,
        weights=weights,
        clusters=clusters,
        is_sample=data is None,
    )


def _all_values(table: Table, variable: str) -> list[Level]:
    table.require(variable, "adjusted without values")
    _, values = codes_and_levels(column_of(table, variable))
    if len(values) > MAX_LEVELS:
        raise ValueError(f"{variable} has {len(values)} values. Choose some with values=[...].")
    return values


def _clusters_of_new_rows(fit: PredictiveFit[Any], table: Table, weights: Array) -> Clusters:
    """The model's clusters, if the table has them for every row; or else the rows themselves."""
    roles = fit.first_spec.reader.roles
    names = [name for expression in roles.get("groups", []) for name in expression.names]
    if all(name in table for name in names) and table.complete(names).all():
        grouping = read_grouping(roles, "groups", table)
        if grouping is not None:
            return Clusters(grouping.codes, grouping.labels, weights)
    are_frequencies = fit.sample_info.weight_kind == "frequency" and not np.any(weights % 1)
    return Clusters(None, table.rows, weights, are_frequencies)


def _warn_of_split_rows(sample: Sample) -> None:
    if sample.entry is not None and looks_split(sample.entry, sample.time, sample.cluster_codes):
        warn(
            "The average counts each (start, stop] row as a subject. If subjects have several, "
            "pass data= with one row for each."
        )
