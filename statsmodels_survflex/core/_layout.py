"""The map from covariates to the columns of a design whose effects may change over time.

Each coefficient a multiplies one covariate, x[source[a]], and one function of time, B_a. So the
design at time t is z_a(t) = x[source[a]] B_a(t), and it never has to be stored for every time.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..storage._kinds import stored
from ._arrays import Array


class BasisInTime(Protocol):
    """The functions of time that make up one time-varying effect."""

    @property
    def stepped(self) -> bool:
        """Whether the functions are constant between knots."""

    @property
    def landmarks(self) -> Array:
        """Sorted times that include the bounds and every knot."""

    def __call__(self, times: Array, /) -> Array:
        """Return the functions' values: (times, functions)."""


@stored("layout")
@dataclass(frozen=True)
class Layout:
    """The covariate and the function of time that belong to each coefficient.

    Attributes
    ----------
    source
        The number of each coefficient's covariate: (coefficients,).
    varying
        For each time-varying effect, its coefficients and their basis. B_a is 1 for all others.
    """

    source: Array
    varying: tuple[tuple[slice, BasisInTime], ...] = ()

    @property
    def stepped(self) -> bool:
        """Whether every effect is constant between knots."""
        return all(basis.stepped for _, basis in self.varying)

    def basis(self, times: Array) -> Array:
        """Return B_a(t) at the given times: (times, coefficients)."""
        values = np.ones((len(times), len(self.source)))
        for columns, basis in self.varying:
            values[:, columns] = basis(times)
        return values

    def expand(self, covariates: Array, times: Array) -> Array:
        """Return the design of each row of covariates at its time: (rows, coefficients)."""
        if not self.varying:
            return covariates
        return covariates[:, self.source] * self.basis(times)

    def design_map(self, basis: Array) -> Array:
        """Return the matrix that takes covariates to the design: (covariates, coefficients).

        `basis` holds B_a(t) at one time.
        """
        n_covariates = self.source.max(initial=-1) + 1
        is_source = np.arange(n_covariates)[:, None] == self.source
        return is_source * basis

    def design_products(self, gram: Array, basis: Array) -> Array:
        """Turn the covariates' cross-products, or a stack of them, into those of the design.

        `basis` holds B_a(t) at one time.
        """
        if not self.varying:
            return gram
        return gram.take(self.source, axis=-2).take(self.source, axis=-1) * np.outer(basis, basis)

    def effects(self, params: Array, basis: Array) -> Array:
        """Return each covariate's effect at the times of `basis`: (covariates, times)."""
        if not self.varying:
            return (basis * params).T
        return self.design_map(params) @ basis.T
