"""A model before it is fitted, as a frozen value: its terms and, until `remove_data`, its rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypedDict, TypeVar

from .._typing import Level, Missing
from ..core._arrays import Array
from ..formula.design._builder import build_design
from ..formula.design._design import Design, FactorValues
from ..formula.design._new_rows import Reader
from ..formula.design._terms import Term
from ..formula.parsing._formula import Factor, Formula
from ..formula.sample._sample import Sample
from ..formula.tables._columns import codes_and_levels
from ..storage._kinds import stored

SpecType = TypeVar("SpecType", bound="Spec")

MAX_LEVELS = 10  # a number that has more values is taken as continuous

ROWS_REMOVED = (
    "This needs the rows of the fit, which remove_data() took away. Fit again or, for an "
    "average, pass data=."
)


@stored("rows")
@dataclass(frozen=True)
class ModelRows:
    """All that a model holds of its subjects."""

    formula: Formula
    sample: Sample
    values: FactorValues  # of the formula's factors


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The specification of a model. Each model adds its own options."""

    reader: Reader  # the design, and how to read new rows
    response: str  # the formula's left side
    formula: str | None  # None for a model built from arrays
    labelled: bool  # whether users get pandas objects, and not bare arrays
    missing: Missing
    stored_rows: ModelRows | None
    # Once the rows are removed, the values of each variable that has few.
    stored_values: dict[str, list[Level]] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.reader.design

    @property
    def has_rows(self) -> bool:
        return self.stored_rows is not None

    @property
    def rows(self) -> ModelRows:
        if self.stored_rows is None:
            raise ValueError(ROWS_REMOVED)
        return self.stored_rows

    @property
    def sample(self) -> Sample:
        return self.rows.sample

    def settings(self) -> dict[str, object]:
        """The choices, by name, that must be the same in fits that are pooled."""
        return {"formula": "".join(str(self.formula).split()), "response": self.response}

    def values_of(self, variable: str) -> list[Level] | None:
        """The sorted values of a variable in the sample. None if it is continuous, or unknown."""
        if not self.has_rows:
            return self.stored_values.get(variable)
        table = self.sample.table
        if variable not in table or table.raw_column(variable).ndim > 1:
            return None
        column = table.keep(table.complete([variable])).columns([variable])[variable]
        _, values = codes_and_levels(column)
        is_label = column.dtype.kind in "Ob"
        return values if is_label or len(values) <= MAX_LEVELS else None

    def without_rows(self: SpecType) -> SpecType:
        stored_values = {}
        for variable in self.reader.variables:
            values = self.values_of(variable)
            if values is not None and len(values) <= MAX_LEVELS:
                stored_values[variable] = values
        return replace(self, stored_rows=None, stored_values=stored_values)

    def with_terms(
        self: SpecType,
        terms: tuple[tuple[Factor, ...], ...],
        chosen: Array,
        times: Array | None = None,
    ) -> SpecType:
        """The same model with other terms, on the `chosen` rows. `times` is as in `spec_fields`."""
        sample = self.sample.keep(chosen)
        formula = replace(self.rows.formula, terms=terms, table=sample.table)
        return replace(self, **spec_fields(formula, sample, self.missing, times))

    def axis_values(self, term: Term) -> Array:
        """The sample's values of what a flexible term's curves are functions of."""
        if term.over_time:
            return self.sample.time[self.sample.status > 0]
        return self.rows.values[self.design.smooth_factor(term)][:, 0]


class SpecFields(TypedDict):
    reader: Reader
    response: str
    formula: str | None
    labelled: bool
    missing: Missing
    stored_rows: ModelRows


def spec_fields(
    formula: Formula, sample: Sample, missing: Missing, times: Array | None = None
) -> SpecFields:
    """Build the design, and give the fields of `Spec`.

    With `times`, the design has an intercept for each. A Cox model has none.
    """
    design, values = build_design(formula, sample, times)
    return SpecFields(
        reader=Reader.of(formula, sample, design),
        response=formula.response,
        formula=formula.text,
        labelled=formula.labelled,
        missing=missing,
        stored_rows=ModelRows(formula, sample, values),
    )
