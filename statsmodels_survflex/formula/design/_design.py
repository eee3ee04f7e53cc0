"""The right side of a formula, frozen at the fit: its terms, and the columns for any rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core._arrays import Array, blocks
from ...core._layout import Layout
from ...core.smoothers._bases import Basis
from ...storage._kinds import stored
from .._messages import warn
from ..tables._table import Table
from ._factors import Coding
from ._terms import Curve, Term

BEYOND = "is outside the fitted range"
Values = dict[str, Array]  # by factor: codes, or a matrix of numbers


@stored("block")
@dataclass(frozen=True)
class Block:
    """Adjacent columns: all products of some factors, each times the basis of a smooth one."""

    columns: slice
    # Each with its contrast matrix, or a number with the vector that is taken from it, or None.
    factors: tuple[tuple[str, Array | None], ...]
    smooth: tuple[str, Basis] | None

    @property
    def labels(self) -> list[str]:
        return [label for label, _ in (*self.factors, *([self.smooth] if self.smooth else []))]

    def products(self, values: Values, rows: Array | slice) -> Array | None:
        out = None
        for label, contrast in self.factors:
            part = values[label][rows]
            if contrast is not None:
                part = contrast[part] if contrast.ndim == 2 else part - contrast
            out = part if out is None else _crossed(part, out)
        return out

    def __call__(self, values: Values, rows: Array | slice) -> Array:
        out = self.products(values, rows)
        if self.smooth is None:
            return np.ones((1, 1)) if out is None else out
        basis = self.smooth[1](values[self.smooth[0]][rows, 0])
        return basis if out is None else _crossed(out, basis)


def _crossed(slow: Array, fast: Array) -> Array:
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), -1)


@stored("design")
@dataclass(frozen=True)
class Design:
    codings: dict[str, Coding]
    blocks: tuple[Block, ...]
    terms: tuple[Term, ...]
    names: tuple[str, ...]
    layout: Layout

    @property
    def variables(self) -> list[str]:
        found = [name for coding in self.codings.values() for name in coding.expression.names]
        return list(dict.fromkeys(found))

    @property
    def curves(self) -> list[Curve]:
        return [curve for term in self.terms for curve in term.curves]

    @property
    def labels(self) -> tuple[str, ...]:
        """The term of each coefficient."""
        owner = {int(j): term.label for term in self.terms for j in term.columns}
        return tuple(owner.get(j, name) for j, name in enumerate(self.names))

    @property
    def has_intercept(self) -> bool:
        return bool(self.blocks) and not self.blocks[0].factors and self.blocks[0].smooth is None

    @property
    def references(self) -> list[str]:
        """Each factor's level that its contrasts compare the others with."""
        factors = [(k, c) for block in self.blocks for k, c in block.factors if c is not None]
        found = ((self.codings[k], np.flatnonzero(~c.any(axis=-1))) for k, c in factors)
        return [
            f"{c.expression.text} = {c.levels[k[0]]}" for c, k in found if c.levels and len(k) == 1
        ]

    def smooth_factor(self, term: Term) -> str:
        """The label of the factor that a smooth term's curves are functions of."""
        column = self.layout.source[term.columns[0]]
        return next(b.smooth[0] for b in self.blocks if b.smooth and b.columns.start == column)

    def covariates(self, values: Values, order: Array) -> Array:
        """(rows in `order`, covariates); a time-varying term gives its variable unexpanded."""
        out = np.zeros((len(order), self.layout.source.max(initial=-1) + 1))
        # Gather from one column at a time: each fits in the cache, while all together do not.
        for many in blocks(len(order), 1, 1 << 20):
            own = {label: column.take(order[many], axis=0) for label, column in values.items()}
            for rows in blocks(many.stop - many.start, out.shape[1], 1 << 17):
                for block in self.blocks:
                    out[many][rows, block.columns] = block(own, rows)
        return out

    def involving(self, variable: str) -> "Design":
        """The part that changes with a variable. The other covariates are then zero."""
        own = {k for k, coding in self.codings.items() if variable in coding.expression.names}
        kept = tuple(block for block in self.blocks if own.intersection(block.labels))
        codings = {label: self.codings[label] for block in kept for label in block.labels}
        return replace(self, codings=codings, blocks=kept)

    def read(self, table: Table) -> Array:
        """The covariates of new, complete rows."""
        values = {label: coding(table) for label, coding in self.codings.items()}
        smooths = {block.smooth[0]: block.smooth[1] for block in self.blocks if block.smooth}
        warn_beyond({self.codings[k].expression.text: (b, values[k]) for k, b in smooths.items()})
        return self.covariates(values, np.arange(len(table.rows)))


def warn_beyond(smooths: Mapping[str, tuple[Basis, Array]]) -> None:
    found = []
    for label, (basis, x) in smooths.items():
        low, high = basis.landmarks[[0, -1]]
        if np.any(np.abs(x - np.clip(x, low, high)) > 1e-9 * (high - low)):
            found.append(f"{label} {BEYOND}, {low:g} to {high:g}")
    if found:
        warn("; ".join(found) + ". The curve is continued there as a straight line.")
