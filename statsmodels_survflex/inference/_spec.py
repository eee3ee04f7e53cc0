"""A model as a frozen value: its terms and, until `remove_data`, its rows."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..core._arrays import Array
from ..formula.design._builder import build_design
from ..formula.design._design import Design, Values
from ..formula.design._new_rows import Reader
from ..formula.design._terms import Term
from ..formula.parsing._evaluation import evaluate
from ..formula.parsing._parse import Formula
from ..formula.sample._sample import Sample
from ..formula.tables._columns import as_series
from ..storage._kinds import stored

ROWS_REMOVED = (
    "This needs the rows of the fit, which remove_data() took away. Fit again or, for an "
    "average, pass data=."
)


@stored("rows")
@dataclass(frozen=True)
class Rows:
    formula: Formula
    sample: Sample
    values: Values


@dataclass(frozen=True, kw_only=True)
class Spec:
    reader: Reader
    response: str
    formula: str | None
    labelled: bool
    missing: str
    kept: Rows | None

    @classmethod
    def of(cls, formula: Formula, sample: Sample, at: Array | None = None, **fields: Any) -> Any:
        """`at` holds the times of a regression on pseudo-observations."""
        design, values = build_design(formula, sample, at)
        fields |= {"response": formula.response, "formula": formula.text}
        reader, rows = Reader.of(formula, sample, design), Rows(formula, sample, values)
        return cls(reader=reader, labelled=formula.labelled, kept=rows, **fields)

    @property
    def design(self) -> Design:
        return self.reader.design

    @property
    def rows(self) -> Rows:
        if self.kept is None:
            raise ValueError(ROWS_REMOVED)
        return self.kept

    @property
    def sample(self) -> Sample:
        return self.rows.sample

    @property
    def groups(self) -> pd.Series | None:
        """The clusters that were given with the formula or the arrays."""
        own = self.rows.formula.roles.get("groups")
        return as_series(evaluate(own[0], self.sample.table), "groups") if own else None

    def with_terms(
        self, terms: tuple, chosen: Array, at: Array | None = None, **fields: Any
    ) -> Any:
        """The same model with other terms, on some of its rows."""
        sample = self.sample.keep(chosen)
        formula = replace(self.rows.formula, terms=terms, table=sample.table)
        design, values = build_design(formula, sample, at)
        reader = Reader.of(formula, sample, design)
        return replace(self, reader=reader, kept=Rows(formula, sample, values), **fields)

    def axis_values(self, term: Term) -> Array:
        """The sample's values of what a flexible term's curves are functions of."""
        if term.over_time:
            return self.sample.time[self.sample.status > 0]
        return self.rows.values[self.design.smooth_factor(term)][:, 0]
