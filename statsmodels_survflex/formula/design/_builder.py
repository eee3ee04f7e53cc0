"""Terms and a sample become a Design: levels, contrasts, knots and the names of the columns."""

import copy
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from ...core._arrays import Array
from ...core._layout import Layout
from ...core.fitting._smoothing import Penalty
from ...core.smoothers._bases import Basis, PerTimeBasis
from ...storage._kinds import stored
from .._messages import warn
from ..parsing._expression import Expression
from ..parsing._parse import Factor, Formula
from ..parsing._smooth_options import Axis, without_constant
from ..parsing._specials import FLEXIBLE
from ..sample._sample import Sample
from ._contrasts import even_handed
from ._design import Block, Design, Values
from ._factors import Coding, read_factor
from ._overlaps import departs_from_curve, held_terms, holds_constant, with_loadings
from ._terms import Curve, Term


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
    held = held_terms(formula, builder.codings, strata=times is None)
    unseen = [patsy.Term([shapes[label] for label in own]) for own in held]
    if terms:
        nothing = patsy.EvalEnvironment([])
        (info,) = patsy.design_matrix_builders([terms + unseen], lambda: iter([{}]), nothing)
        # Without a formula the columns keep their order; patsy would put factors first.
        for term in info.terms if formula.text else terms:
            if term.factors and term not in unseen:
                own = [factors[shape.label] for shape in term.factors]
                kind = holds_constant(own, formula), departs_from_curve(own, formula)
                builder.add(term.name(), own, info.term_codings[term], *kind)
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
        self.clock = Axis(sample.time, sample.status, sample.weights)
        if times is not None:
            self.clock = Axis(times, np.ones(len(times), bool), None)
        self.values: Values = {}
        self.codings: dict[str, Coding] = {}
        self.bases: dict[str, tuple[Basis, Penalty]] = {}
        self.inner: dict[str, patsy.ContrastMatrix] = {}  # for a factor inside tvc()
        self.blocks: list[Block] = []
        self.terms: list[Term] = []
        self.names: list[str] = []
        self.source: list[int] = []
        self.varying: list[tuple[slice, Basis]] = []
        self.families: dict[tuple, dict] = {}

    def read(self, factor: Factor) -> _Shape:
        label, table = factor.label, self.sample.table
        expression = (
            copy.deepcopy(factor.expression) if factor.expression.constants else factor.expression
        )
        smooth = factor.kind not in (None, "tvc")
        coding, values, contrast = read_factor(expression, table, smooth)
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
                if callable(value) and option.names:
                    raise ValueError(
                        f"In {factor.label}, {name} reads the column {option.names[0]!r}, but must "
                        "be a function of time alone. Compute the number first."
                    )
                options[name] = _Deferred(option) if callable(value) else value
        axis = self.clock
        if factor.kind != "tvc":
            axis = Axis(values[:, 0], sample.status > 0, sample.weights)
        elif self.times is not None and len(self.times) == 1:
            raise ValueError(f"{factor.label} needs several times. Give more, or remove tvc().")
        elif self.times is not None and not options:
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

    def add(
        self, label: str, factors: list[Factor], subterms: list, centred: bool, departs: bool
    ) -> None:
        flexible = [factor for factor in factors if factor.kind]
        if len(flexible) > 1:
            raise ValueError(f"{label} multiplies two flexible terms. Keep one of them flexible.")
        start = len(self.names)
        curves = [
            c for subterm in subterms for c in self._add_block(subterm, centred, departs, *flexible)
        ]
        inner = [factor.expression.text if factor.kind else factor.label for factor in factors]
        aliases = [name for factor in flexible or factors for name in factor.expression.names]
        known = tuple(map(str, aliases)) if flexible or len(factors) == 1 else ()
        argument = flexible[0].expression.text if flexible else ""
        meaning = tuple(part for factor in factors for part in self.codings[factor.label].meaning)
        columns, variable = np.arange(start, len(self.names)), ":".join(inner)
        self.terms.append(Term(label, columns, variable, known, tuple(curves), argument, meaning))

    def _add_block(
        self, subterm: Any, centred: bool, departs: bool, flexible: Factor | None = None
    ) -> list[Curve]:
        basis, penalty = self.bases[flexible.label] if flexible else (None, None)
        if centred and basis and penalty:
            basis, penalty = without_constant(basis, penalty, self.clock)
        own = flexible.label if flexible else None
        smooth = (own, basis) if own and basis and not basis.over_time else None
        parts, suffixes, asked, fitted = [], [], {}, {}
        for shape in subterm.factors:
            label = shape.label
            contrast = subterm.contrast_matrices.get(shape) or self.inner.get(label)
            matrix, width = contrast.matrix if contrast else None, self.codings[label].width
            numbered = [f"[{j}]" for j in range(width)] if width > 1 else [""]
            suffixes.append(contrast.column_suffixes if contrast else numbered)
            if penalty and penalty.lam not in (0, np.inf) and label != own:
                if contrast:
                    asked[label] = contrast.matrix
                    matrix = fitted[label] = even_handed(contrast.matrix, self._events(label))
                elif departs and width == 1 and len(pair := np.unique(self.values[label])) == 2:
                    matrix = pair.mean(keepdims=True)  # an indicator is a factor of two levels
                    asked[label], fitted[label] = pair[:, None], pair[:, None] - matrix
            if not smooth or label != own:
                parts.append((label, matrix))
        first = column = self.blocks[-1].columns.stop if self.blocks else 0
        curves, labels = [], [shape.label for shape in subterm.factors]
        # The first factor runs fastest.
        for backwards in itertools.product(*(range(len(each)) for each in suffixes[::-1])):
            picks = dict(zip(labels, backwards[::-1]))
            ends = {label: each[picks[label]] for label, each in zip(labels, suffixes)}
            name = ":".join(label + end for label, end in ends.items())
            recoded = [k for k in asked if fitted[k] is not asked[k] and len(asked[k]) > 2]
            coded = ends | {label: f"[H.{picks[label] + 1}]" for label in recoded}
            names = _indexed(":".join(map("".join, coded.items())), basis) if basis else [name]
            columns = slice(len(self.names), len(self.names) + len(names))
            self.names += names
            self.source += range(column, column + len(names)) if smooth else [column] * len(names)
            column = self.source[-1] + 1
            if basis and penalty:
                level = ", ".join(s[1:-1].removeprefix("T.") for s in ends.values() if s)
                curves.append(Curve(basis, replace(penalty, label=name, columns=columns), level))
                key = centred, frozenset(pick for pick in picks.items() if pick[0] not in asked)
                pairs = {k: (asked[k][:, picks[k]], fitted[k][:, picks[k]]) for k in asked}
                self.families.setdefault(key, {})[columns.start] = pairs
                self.varying += [] if smooth else [(columns, basis)]
        self.blocks.append(Block(slice(first, column), tuple(parts), smooth))
        return curves

    def _events(self, label: str) -> Array:
        """By level; the rows break ties."""
        weights = 1 if self.sample.weights is None else self.sample.weights
        return np.bincount(self.values[label], weights * ((self.sample.status > 0) + 1e-9))

    def finish(self) -> Design:
        layout = Layout(np.array(self.source, int), tuple(self.varying))
        terms = with_loadings(self.terms, list(self.families.values()))
        return Design(self.codings, tuple(self.blocks), terms, tuple(self.names), layout)


def _indexed(name: str, basis: Basis) -> list[str]:
    size = len(basis.penalty)
    marks = basis.landmarks[-size:] if isinstance(basis, PerTimeBasis) else range(size)
    return [f"{name}[{mark:.12g}]" for mark in marks]
