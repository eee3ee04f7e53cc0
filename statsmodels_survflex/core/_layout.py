"""How coefficients meet covariates: the design at time t is z_a(t) = x[source[a]] B_a(t)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..storage._kinds import stored
from ._arrays import Array


@stored("layout")
@dataclass(frozen=True)
class Layout:
    """B_a is 1 outside the columns that are `varying`."""

    source: Array
    varying: tuple[tuple[slice, Any], ...] = ()  # columns, and their basis in time

    @property
    def stepped(self) -> bool:
        """Whether every coefficient is constant between knots."""
        return all(basis.stepped for _, basis in self.varying)

    def basis(self, times: Array) -> Array:
        out = np.ones((len(times), len(self.source)))
        for columns, basis in self.varying:
            out[:, columns] = basis(times)
        return out

    def expand(self, covariates: Array, times: Array) -> Array:
        """The design of each row of covariates at its time."""
        return covariates[:, self.source] * self.basis(times) if self.varying else covariates

    def spread(self, basis: Array) -> Array:
        """The matrix that takes covariates to the design at one time."""
        return (np.arange(self.source.max(initial=-1) + 1)[:, None] == self.source) * basis

    def products(self, gram: Array, basis: Array) -> Array:
        """Cross-products of the covariates, or a stack of them, as the design's at one time."""
        if not self.varying:
            return gram
        return gram.take(self.source, -2).take(self.source, -1) * np.outer(basis, basis)

    def effects(self, params: Array, basis: Array) -> Array:
        """The coefficient of each covariate, (covariates, rows of `basis`)."""
        return self.spread(params) @ basis.T if self.varying else (basis * params).T
