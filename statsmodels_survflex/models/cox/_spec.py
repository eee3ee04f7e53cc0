"""A Cox model as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...core.fitting._clusters import Clusters
from ...core.fitting._solver import Problem
from ...formula._messages import one_of
from ...formula.parsing._parse import Formula
from ...formula.sample._sample import Sample, read_sample
from ...formula.tables._columns import as_series
from ...formula.tables._table import Table
from ...inference._spec import Spec
from ...storage._kinds import stored
from ._data import CoxData, Groups


@stored("cox model")
@dataclass(frozen=True, kw_only=True)
class CoxSpec(Spec):
    ties: str
    nobs: int
    of_cause: bool = False  # a margin of cause-specific fits, whose status is not its formula's

    effect_name: ClassVar[str] = "Hazard ratio"

    @cached_property
    def data(self) -> CoxData:
        return CoxData.of(self.sample, self.design, self.rows.values, self.ties == "efron")

    @property
    def df_model(self) -> float:
        """Until a fit gives the effective df, a curve without a stated df counts its columns."""
        stated = [c for c in self.design.curves if c.penalty.df > 0]
        spared = sum(len(c.basis.penalty) - c.penalty.df for c in stated)
        return float(len(self.design.names) - spared)

    def problem(self, *limits: Any) -> Problem:
        like, unit = self.data.likelihood, self.sample.unit_weight
        events, own = float(like.step_weights.sum()), [c.penalty for c in self.design.curves]
        penalties = tuple(replace(p, lam=p.lam * unit) if p.lam else p for p in own)
        size = events, events / len(like.sets.failed)
        return Problem(like, penalties, self.design.labels, *size, *limits)

    def clusters(self, groups: Groups | None, sampling_weights: bool) -> Clusters:
        """In the likelihood's row order."""
        weights = self.data.likelihood.weights
        if groups is not None:
            return Clusters(groups.codes, groups.labels, weights)
        labels = self.sample.table.index[self.data.order]
        return Clusters(None, labels, weights, copies=not sampling_weights)

    def read_groups(self, groups: Any) -> tuple[Table, str]:
        """Arrays may cover the whole table, the subset, or the rows that the model kept."""
        table, offered = self.sample.table, self.rows.formula.table
        whole = not isinstance(groups, str) and np.shape(groups)[:1] == offered.rows.shape
        extended, name = (offered if whole else table).with_argument(groups, "groups")
        return replace(extended, rows=table.rows), name

    def with_groups(self, groups: Any) -> tuple[CoxSpec, pd.Series | None]:
        """The model of the rows that have a group, and their groups."""
        if groups is None:
            return self, self.groups
        formula, (table, name) = self.rows.formula, self.read_groups(groups)
        if table.complete([name]).all():
            return self, as_series(table.columns([name])[name], "groups")
        # Rows without a group go before the knots are placed, like any incomplete row.
        roles = {role: found for role, found in formula.roles.items() if role != "groups"}
        formula = replace(formula, table=replace(table, rows=formula.table.rows), roles=roles)
        spec = self.of_formula(formula.with_arguments(groups=name))
        return spec, spec.groups

    def of_formula(self, formula: Formula) -> CoxSpec:
        """The same kind of model, read again."""
        return cox_spec(formula, self.ties, self.missing)


def cox_spec(formula: Formula, ties: str, missing: str, sample: Sample | None = None) -> CoxSpec:
    ties = one_of("ties", ties, ("breslow", "efron"))
    sample = sample or read_sample(formula, missing)
    return CoxSpec.of(formula, sample, missing=missing, ties=ties, nobs=len(sample.time))
