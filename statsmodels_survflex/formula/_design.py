"""The right side of a formula, frozen at the fit: its terms, and the columns for any rows."""

import copy
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from ..core._arrays import Array, blocks
from ..core._layout import Layout
from ..core.fitting._smoothing import Penalty
from ..core.smoothers._bases import Basis, PerTimeBasis
from ..storage._kinds import stored
from ._curves import Axis
from ._expression import Expression
from ._factors import Coding, read_factor
from ._messages import warn
from ._parse import Factor, Formula
from ._sample import Sample
from ._specials import FLEXIBLE
from ._table import Table
from ._terms import Curve, Term

Values = dict[str, Array]  # by factor: codes, or a matrix of numbers


@stored("block")
@dataclass(frozen=True)
class Block:
    """Adjacent columns: all products of some factors, each times the basis of a smooth one."""

    columns: slice
    factors: tuple[tuple[str, Array | None], ...]  # each with its contrast matrix, if any
    smooth: tuple[str, Basis] | None

    def products(self, values: Values, rows: Array | slice) -> Array | None:
        out = None
        for label, contrast in self.factors:
            part = values[label][rows] if contrast is None else contrast[values[label][rows]]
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
        found = ((self.codings[k], np.flatnonzero(~c.any(axis=1))) for k, c in factors)
        return [
            f"{c.expression.text} = {c.levels[k[0]]}" for c, k in found if c.levels and len(k) == 1
        ]

    def smooth_factor(self, term: Term) -> str:
        """The label of the factor that a smooth term's curves are functions of."""
        column = self.layout.source[term.columns[0]]
        return next(b.smooth[0] for b in self.blocks if b.smooth and b.columns.start == column)

    def covariates(self, values: Values, order: Array) -> Array:
        """(rows in `order`, covariates); a time-varying term gives its variable unexpanded."""
        out = np.empty((len(order), self.blocks[-1].columns.stop if self.blocks else 0))
        # Reorder whole columns first: each fits in the cache, while all of them together do not.
        values = {label: column.take(order, axis=0) for label, column in values.items()}
        for rows in blocks(len(order), out.shape[1], 1 << 17):
            for block in self.blocks:
                out[rows, block.columns] = block(values, rows)
        return out

    def read(self, table: Table) -> Array:
        """The covariates of new, complete rows."""
        columns, n = table.columns(self.variables), len(table.rows)
        values = {label: coding(columns, n) for label, coding in self.codings.items()}
        smooths = {block.smooth[0]: block.smooth[1] for block in self.blocks if block.smooth}
        warn_beyond({self.codings[k].expression.text: (b, values[k]) for k, b in smooths.items()})
        return self.covariates(values, np.arange(n))


def warn_beyond(smooths: Mapping[str, tuple[Basis, Array]]) -> None:
    found = []
    for label, (basis, x) in smooths.items():
        low, high = basis.landmarks[[0, -1]]
        if np.any(np.abs(x - np.clip(x, low, high)) > 1e-9 * (high - low)):
            found.append(f"{label} is outside the fitted range, {low:g} to {high:g}")
    if found:
        warn("; ".join(found) + ". The curve is continued there as a straight line.")


@stored("deferred")
@dataclass(frozen=True)
class _Deferred:
    """A function kept as its code, so that a lambda written in a formula can be saved."""

    expression: Expression

    def __call__(self, times: Array) -> Array:
        return self.expression({})(times)


class _Shape:
    """Stands in for a factor, so that patsy picks the contrasts without seeing the data."""

    origin = None

    def __init__(self, label: str, example: Any) -> None:
        self.label, self.example = label, example

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: dict, eval_env: Any) -> int:
        return 0

    def eval(self, state: dict, data: Any) -> Any:
        return self.example


def build_design(
    formula: Formula, sample: Sample, times: Array | None = None
) -> tuple[Design, Values]:
    """Learn levels, knots and contrasts from the sample.

    With `times`, the design is that of a regression at those times, with an intercept for each.
    """
    builder = _Builder(sample, times)
    factors = {factor.label: factor for term in formula.terms for factor in term}
    shapes = {label: builder.read(factor) for label, factor in factors.items()}
    terms = [patsy.Term([shapes[factor.label] for factor in term]) for term in formula.terms]
    if times is None or len(times) > 1 or formula.intercept:
        terms.insert(0, patsy.INTERCEPT)
        if times is not None:
            builder.add_intercepts(times)
    if terms:
        (info,) = patsy.design_matrix_builders(
            [terms], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
        # Without a formula the columns keep their order; patsy would put factors first.
        for term in info.terms if formula.text else terms:
            if term.factors:
                builder.add(
                    term.name(), [factors[f.label] for f in term.factors], info.term_codings[term]
                )
    design = builder.finish()
    _warn_coded_levels(design, builder.values)
    return design, builder.values


def _warn_coded_levels(design: Design, values: Values) -> None:
    """bs_pen(x):g with a numeric g is one curve times g, which is seldom what was meant."""
    alone = {term.variable for term in design.terms}
    for block in design.blocks:
        if block.smooth and design.codings[block.smooth[0]].expression.text not in alone:
            for label, contrast in block.factors:
                if contrast is None and len(np.unique(values[label])) <= 5:
                    warn(
                        f"{label} is a number, so {block.smooth[0]}:{label} is one curve "
                        "multiplied by it. For a curve in each level, write "
                        f"{block.smooth[0]}:C({label})."
                    )


class _Builder:
    def __init__(self, sample: Sample, times: Array | None) -> None:
        self.sample, self.times = sample, times
        self.values: Values = {}
        self.codings: dict[str, Coding] = {}
        self.bases: dict[str, tuple[Basis, Penalty]] = {}
        self.inner: dict[str, patsy.ContrastMatrix] = {}  # for a factor inside tvc()
        self.blocks: list[Block] = []
        self.terms: list[Term] = []
        self.names: list[str] = []
        self.source: list[int] = []
        self.varying: list[tuple[slice, Basis]] = []

    def read(self, factor: Factor) -> _Shape:
        label, table = factor.label, self.sample.table
        expression = (
            copy.deepcopy(factor.expression) if factor.expression.constants else factor.expression
        )
        smooth = factor.kind not in (None, "tvc")
        coding, values, contrast = read_factor(
            expression, table.columns(expression.names), len(table.rows), smooth
        )
        self.codings[label], self.values[label] = coding, values
        if smooth and coding.width != 1:
            raise ValueError(
                f"{label} needs one numeric variable. For a curve in each level of g, write "
                f"{factor.kind}(x):g."
            )
        if factor.kind:
            self.bases[label] = self._basis(factor, values)
        if coding.levels is None:
            return _Shape(label, np.zeros((1, coding.width)))
        if factor.kind:
            inner = patsy.contrasts.code_contrast_matrix(
                False, coding.levels, contrast, patsy.Treatment
            )
            self.inner[label] = inner
            return _Shape(label, np.zeros((1, inner.matrix.shape[1])))
        return _Shape(label, patsy.builtins.C(coding.levels[:1], contrast, coding.levels))

    def _basis(self, factor: Factor, values: Array) -> tuple[Basis, Penalty]:
        sample, options = self.sample, dict(factor.options)
        for name, option in options.items():
            if isinstance(option, Expression):
                value = option(sample.table.columns(option.names))
                options[name] = _Deferred(option) if callable(value) else value
        if factor.kind != "tvc":
            axis = Axis(values[:, 0], sample.status > 0, sample.weights)
        elif self.times is None:
            axis = Axis(sample.time, sample.status, sample.weights)
        elif len(self.times) == 1:
            raise ValueError(f"{factor.label} needs several times. Give more, or remove tvc().")
        elif options:
            axis = Axis(self.times, np.ones(len(self.times), bool), None)
        else:
            return PerTimeBasis(self.times), Penalty("", slice(0), 0.0 * self.times, np.nan, 0.0)
        try:
            return FLEXIBLE[factor.kind or ""][1](axis, **options)
        except ValueError as error:
            raise ValueError(f"In {factor.label}, {error}") from None

    def add_intercepts(self, times: Array) -> None:
        self.blocks.append(Block(slice(0, 1), (), None))
        self.names += (
            _indexed("Intercept", PerTimeBasis(times)) if len(times) > 1 else ["Intercept"]
        )
        self.source += [0] * len(times)
        self.varying.append((slice(0, len(times)), PerTimeBasis(times)))

    def add(self, label: str, factors: list[Factor], subterms: list) -> None:
        flexible = [factor for factor in factors if factor.kind]
        if len(flexible) > 1:
            raise ValueError(f"{label} multiplies two flexible terms. Keep one of them flexible.")
        start = len(self.names)
        curves = [c for subterm in subterms for c in self._add_block(subterm, *flexible)]
        inner = [factor.expression.text if factor.kind else factor.label for factor in factors]
        aliases = [name for factor in flexible or factors for name in factor.expression.names]
        known = tuple(map(str, aliases)) if flexible or len(factors) == 1 else ()
        argument = flexible[0].expression.text if flexible else ""
        meaning = tuple(part for factor in factors for part in self.codings[factor.label].meaning)
        columns, variable = np.arange(start, len(self.names)), ":".join(inner)
        self.terms.append(Term(label, columns, variable, known, tuple(curves), argument, meaning))

    def _add_block(self, subterm: Any, flexible: Factor | None = None) -> list[Curve]:
        basis, penalty = self.bases[flexible.label] if flexible else (None, None)
        own = flexible.label if flexible else None
        smooth = (own, basis) if own and basis and not basis.over_time else None
        parts, suffixes = [], []
        for shape in subterm.factors:
            contrast = subterm.contrast_matrices.get(shape) or self.inner.get(shape.label)
            width = self.codings[shape.label].width
            numbered = [f"[{j}]" for j in range(width)] if width > 1 else [""]
            suffixes.append(contrast.column_suffixes if contrast else numbered)
            if not smooth or shape.label != own:
                parts.append((shape.label, contrast.matrix if contrast else None))
        first = column = self.blocks[-1].columns.stop if self.blocks else 0
        curves = []
        for backwards in itertools.product(*suffixes[::-1]):  # the first factor runs fastest
            name = ":".join(f.label + s for f, s in zip(subterm.factors, backwards[::-1]))
            names = _indexed(name, basis) if basis else [name]
            columns = slice(len(self.names), len(self.names) + len(names))
            self.names += names
            self.source += range(column, column + len(names)) if smooth else [column] * len(names)
            column = self.source[-1] + 1
            if basis and penalty:
                level = ", ".join(s[1:-1].removeprefix("T.") for s in backwards[::-1] if s)
                curves.append(Curve(basis, replace(penalty, label=name, columns=columns), level))
                self.varying += [] if smooth else [(columns, basis)]
        self.blocks.append(Block(slice(first, column), tuple(parts), smooth))
        return curves

    def finish(self) -> Design:
        layout = Layout(np.array(self.source, int), tuple(self.varying))
        return Design(
            self.codings, tuple(self.blocks), tuple(self.terms), tuple(self.names), layout
        )


def _indexed(name: str, basis: Basis) -> list[str]:
    marks = basis.landmarks if isinstance(basis, PerTimeBasis) else range(len(basis.penalty))
    return [f"{name}[{mark:.12g}]" for mark in marks]
