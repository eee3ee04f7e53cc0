"""What every model offers statsmodels' tools, without their copies of the data."""

import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..formula._design import Design, Values
from ..formula._new_rows import Reader
from ..formula._parse import Formula
from ..formula._sample import Sample
from ..formula._terms import Term
from ._storage import Removed, Stored


class TermModel(Stored):
    _row_data: tuple[str, ...] = ("_formula", "_sample", "_values")
    _formula: Formula
    _sample: Sample
    _values: Values

    def _describe(self, formula: Formula, sample: Sample, design: Design, values: Values) -> None:
        self._formula, self._sample, self._values, self._design = formula, sample, values, design
        self._reader = Reader.of(formula, sample, design)
        self._response = formula.response
        self._labelled = formula.labelled
        self.formula = formula.text

    @property
    def _has_data(self) -> bool:
        return not isinstance(self._sample, Removed)

    def _without_data(self) -> Any:
        """A copy, since other results may share this model."""
        stripped = copy.copy(self)
        vars(stripped).update(dict.fromkeys(self._row_data, Removed()))
        return stripped

    def _axis_values(self, term: Term) -> Array | None:
        """The sample's values of what a flexible term's curves are functions of."""
        if not self._has_data:
            return None
        if term.over_time:
            return self._sample.time[self._sample.status > 0]
        smooths = (block.smooth for block in self._design.blocks if block.smooth)
        label = next(k for k, basis in smooths if basis.smoother is term.curves[0].basis.smoother)  # type: ignore[union-attr]
        return self._values[label][:, 0]

    @property
    def endog_names(self) -> str:
        """The left side of the formula."""
        return self._response

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._design.names)

    @property
    def data(self) -> Any:
        """Names and row labels, where statsmodels' tools look for them."""
        names, table = self.exog_names, self._sample.table if self._has_data else None
        return SimpleNamespace(
            ynames=self._response,
            xnames=names,
            param_names=names,
            cov_names=names,
            frame=None if table is None else table.frame.copy(deep=False),
            row_labels=None if table is None else table.index,
        )


def from_sample(name: str, doc: str) -> Any:
    """A read-only view of one of the sample's arrays; None after `remove_data`."""

    def get(model: TermModel) -> Array | None:
        values = getattr(model._sample, name) if model._has_data else None
        return None if values is None else np.broadcast_to(values, values.shape)

    return property(get, doc=doc)
