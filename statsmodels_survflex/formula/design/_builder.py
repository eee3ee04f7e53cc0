"""Build a Design from a formula and a sample: levels, contrasts, knots and coefficients' names.

patsy decides which factors of each term are coded by contrasts, and what the columns are called.
It sees only a stand-in for each factor, and never the data.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import patsy

from ..._warnings import warn
from ...core._arrays import Array
from ...core._layout import Layout
from ...core.fitting._smoothing import Penalty
from ...core.smoothers._bases import Basis, PerTimeBasis
from ...warnings import CodingWarning
from ..parsing._formula import Factor, Formula
from ..parsing._smooth_options import without_constant
from ..sample._sample import Sample
from ._design import Block, Design, FactorValues
from ._factors import Coding, read_factor
from ._flexible import basis_and_penalty, time_axis
from ._interactions import CurveFamily, Recoding, reference_free_contrast, with_loadings
from ._overlaps import constant_is_in_smooth, departs_from_curve, implied_terms, is_smooth
from ._terms import Curve, Term

# A number with no more distinct values than this is probably a code for groups.
_MAX_GROUP_CODES = 5
# What a row adds to its level's count of events, so that the larger level wins a tie.
_TIE_BREAKING_WEIGHT = 1e-9


def build_design(
    formula: Formula, sample: Sample, times: Array | None = None
) -> tuple[Design, FactorValues]:
    """Return the design that is learnt from the sample, and the sample's values of its factors.

    Without `times` it is the design of a hazard model, whose baseline takes the intercept's place.
    With `times` it is that of a regression at those times, with an intercept for each.
    """
    builder = _DesignBuilder(formula, sample, times)
    factors = {factor.label: factor for term in formula.terms for factor in term}
    stand_ins = {label: builder.add_factor(factor) for label, factor in factors.items()}

    terms = [patsy.Term([stand_ins[factor.label] for factor in term]) for term in formula.terms]
    # Only a regression at a single time can do without an intercept.
    if times is None or len(times) > 1 or formula.intercept:
        terms.insert(0, patsy.INTERCEPT)
        if times is not None:
            builder.add_intercepts(times)
    implied = [
        patsy.Term([stand_ins[label] for label in labels])
        for labels in implied_terms(formula, builder.codings, strata=times is None)
    ]

    if terms:
        design_info = _patsy_design(terms + implied)
        # Without a formula the columns keep their order; patsy would put categorical ones first.
        ordered_terms = design_info.terms if formula.text else terms
        for term in ordered_terms:
            if term.factors and term not in implied:
                term_factors = [factors[stand_in.label] for stand_in in term.factors]
                builder.add_term(term.name(), term_factors, design_info.term_codings[term])

    design = builder.finish()
    _warn_of_numeric_groups(design, builder.values)
    return design, builder.values


class _StandIn:
    """Takes a factor's place in patsy, with one row of the right width or the right levels.

    The methods and `origin` are those of patsy's protocol for factors.
    """

    origin = None

    def __init__(self, label: str, example_row: object) -> None:
        self.label = label
        self.example_row = example_row

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: object, eval_env: patsy.EvalEnvironment) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        return self.example_row


def _patsy_design(terms: list[patsy.Term]) -> patsy.DesignInfo:
    """Return patsy's order and coding of terms whose factors are stand-ins."""

    def no_data() -> Iterator[dict[str, object]]:
        yield {}

    (design_info,) = patsy.design_matrix_builders([terms], no_data, patsy.EvalEnvironment([]))
    return design_info


@dataclass(frozen=True)
class _Flexible:
    """The flexible factor of a term, with the basis and the penalty that its curves share."""

    label: str
    basis: Basis
    penalty: Penalty
    omits_constant: bool  # whether a smooth term has the constant part of this tvc()
    is_departure: bool  # whether the term is one factor times a curve that the model has alone

    @property
    def is_penalized(self) -> bool:
        """Whether the curves are shrunk. A lam of 0 or infinity only fixes their space."""
        return self.penalty.lam not in (0, np.inf)


class _CodedFactor(NamedTuple):
    """A factor as it enters one block of the design."""

    label: str
    contrast: Array | None  # as `Block.factors` holds it
    suffixes: list[str]  # what each column adds to the label, such as "[T.male]"
    coefficient_suffixes: list[str]  # the same, for the columns that are fitted
    recoding: Recoding | None = None  # if the factor multiplies a penalized curve


class _FactorColumn(NamedTuple):
    """One column of a coded factor."""

    factor: _CodedFactor
    position: int

    @property
    def suffix(self) -> str:
        return self.factor.suffixes[self.position]

    @property
    def name(self) -> str:
        return self.factor.label + self.suffix

    @property
    def coefficient_name(self) -> str:
        return self.factor.label + self.factor.coefficient_suffixes[self.position]


class _FamilyKey(NamedTuple):
    """What the curves of one family have in common."""

    omits_constant: bool
    shared_columns: frozenset[tuple[str, int]]  # each factor that is not recoded, and its column


class _DesignBuilder:
    """Collects the parts of a Design: first the factors, then any intercepts, then the terms."""

    def __init__(self, formula: Formula, sample: Sample, times: Array | None) -> None:
        self.formula = formula
        self.sample = sample
        self.times = times
        # These are by the label of a factor.
        self.values: FactorValues = {}
        self.codings: dict[str, Coding] = {}
        self.bases: dict[str, tuple[Basis, Penalty]] = {}
        self.tvc_contrasts: dict[str, patsy.ContrastMatrix] = {}
        # These grow with each term.
        self.blocks: list[Block] = []
        self.terms: list[Term] = []
        self.names: list[str] = []  # of each coefficient
        self.source: list[int] = []  # the covariate that each coefficient multiplies
        self.varying: list[tuple[slice, Basis]] = []  # coefficients, and their basis in time
        self.families: dict[_FamilyKey, CurveFamily] = {}

    @property
    def n_covariates(self) -> int:
        """The number of covariates so far."""
        return self.source[-1] + 1 if self.source else 0

    def add_factor(self, factor: Factor) -> _StandIn:
        """Read a factor from the sample, make its basis if it has one, and return its stand-in."""
        label = factor.label
        expression = factor.expression
        if expression.constants:
            # Transforms such as center() learn from the sample, and the formula's must not.
            expression = copy.deepcopy(expression)
        smooth = is_smooth(factor)
        coding, values, contrast = read_factor(expression, self.sample.table, numeric=smooth)
        self.codings[label] = coding
        self.values[label] = values
        if smooth and coding.width != 1:
            raise ValueError(
                f"{label} needs one numeric variable. For a curve in each level of g, write "
                f"{factor.kind}(x):g."
            )
        if factor.kind:
            self.bases[label] = basis_and_penalty(factor, values, self.sample, self.times)

        if coding.levels is None:
            return _StandIn(label, np.zeros((1, coding.width)))
        if factor.kind:
            # A categorical variable in tvc() always takes contrasts, so patsy sees it as numbers.
            tvc_contrast = patsy.contrasts.code_contrast_matrix(
                intercept=False, levels=coding.levels, contrast=contrast, default=patsy.Treatment
            )
            self.tvc_contrasts[label] = tvc_contrast
            return _StandIn(label, np.zeros((1, tvc_contrast.matrix.shape[1])))
        return _StandIn(label, patsy.builtins.C(coding.levels[:1], contrast, coding.levels))

    def add_intercepts(self, times: Array) -> None:
        """Add a first covariate of ones, with a coefficient at each time."""
        basis = PerTimeBasis(times)
        self.blocks.append(Block(columns=slice(0, 1), factors=(), smooth=None))
        if len(times) > 1:
            self.names += _basis_names("Intercept", basis)
        else:
            self.names.append("Intercept")
        self.source += [0] * len(times)
        self.varying.append((slice(0, len(times)), basis))

    def add_term(
        self, label: str, factors: list[Factor], subterms: Sequence[patsy.SubtermInfo]
    ) -> None:
        """Add a term, with a block of covariates for each subterm that patsy divides it into."""
        flexible_factors = [factor for factor in factors if factor.kind]
        if len(flexible_factors) > 1:
            raise ValueError(f"{label} multiplies two flexible terms. Keep one of them flexible.")

        flexible = None
        argument = ""
        aliases = []
        if flexible_factors:
            (flexible_factor,) = flexible_factors
            flexible = self._flexible_in_term(flexible_factor, factors)
            argument = flexible_factor.expression.text
            aliases = flexible_factor.expression.names
        elif len(factors) == 1:
            aliases = factors[0].expression.names

        first_coefficient = len(self.names)
        curves = []
        for subterm in subterms:
            curves += self._add_block(subterm, flexible)

        unwrapped = [factor.expression.text if factor.kind else factor.label for factor in factors]
        meaning = [part for factor in factors for part in self.codings[factor.label].meaning]
        term = Term(
            label=label,
            columns=np.arange(first_coefficient, len(self.names)),
            variable=":".join(unwrapped),
            aliases=tuple(map(str, aliases)),
            curves=tuple(curves),
            argument=argument,
            meaning=tuple(meaning),
        )
        self.terms.append(term)

    def finish(self) -> Design:
        """Return the design of all that was added."""
        return Design(
            codings=self.codings,
            blocks=tuple(self.blocks),
            terms=with_loadings(self.terms, self.families.values()),
            names=tuple(self.names),
            layout=Layout(np.array(self.source, int), tuple(self.varying)),
        )

    def _flexible_in_term(self, factor: Factor, term: list[Factor]) -> _Flexible:
        """Return a flexible factor as it enters a term, given the formula's other terms."""
        basis, penalty = self.bases[factor.label]
        omits_constant = constant_is_in_smooth(term, self.formula)
        if omits_constant:
            basis, penalty = without_constant(basis, penalty, time_axis(self.sample, self.times))
        return _Flexible(
            factor.label,
            basis,
            penalty,
            omits_constant,
            is_departure=departs_from_curve(term, self.formula),
        )

    def _add_block(self, subterm: patsy.SubtermInfo, flexible: _Flexible | None) -> list[Curve]:
        """Add the covariates and the coefficients of a subterm, and return its curves.

        Each product of its factors' columns takes one coefficient or, if it is flexible, one curve.
        """
        factors = [self._code_factor(stand_in, subterm, flexible) for stand_in in subterm.factors]
        first_covariate = self.n_covariates
        curves = []
        for product in _column_combinations(factors):
            if flexible is None:
                self.names.append(":".join(column.name for column in product))
                self.source.append(self.n_covariates)
            else:
                curves.append(self._add_curve(product, flexible))

        contrasts = {factor.label: factor.contrast for factor in factors}
        smooth = None
        if flexible is not None and not flexible.basis.over_time:
            smooth = (flexible.label, flexible.basis)
            del contrasts[flexible.label]  # it enters through its basis alone
        covariates = slice(first_covariate, self.n_covariates)
        self.blocks.append(Block(covariates, tuple(contrasts.items()), smooth))
        return curves

    def _code_factor(
        self, stand_in: _StandIn, subterm: patsy.SubtermInfo, flexible: _Flexible | None
    ) -> _CodedFactor:
        """Return how a factor is coded in a subterm: as patsy says, unless it must be recoded."""
        label = stand_in.label
        contrast = subterm.contrast_matrices.get(stand_in, self.tvc_contrasts.get(label))
        width = self.codings[label].width
        if contrast is not None:
            suffixes = contrast.column_suffixes
            factor = _CodedFactor(label, contrast.matrix, suffixes, suffixes)
        else:
            suffixes = [f"[{column}]" for column in range(width)] if width > 1 else [""]
            factor = _CodedFactor(label, None, suffixes, suffixes)

        if flexible is None or not flexible.is_penalized or label == flexible.label:
            return factor
        if contrast is not None:
            return _recoded_categorical(factor, contrast.matrix, self._events_by_level(label))
        if flexible.is_departure and width == 1:
            return _recoded_if_indicator(factor, self.values[label])
        return factor

    def _events_by_level(self, label: str) -> Array:
        """Return the weighted number of events in each level of a factor, with ties broken."""
        counts = (self.sample.status > 0) + _TIE_BREAKING_WEIGHT
        if self.sample.weights is not None:
            counts *= self.sample.weights
        return np.bincount(self.values[label], counts)

    def _add_curve(self, product: Sequence[_FactorColumn], flexible: _Flexible) -> Curve:
        """Add the coefficients of the curve that multiplies a product of columns, and return it."""
        basis = flexible.basis
        names = _basis_names(":".join(column.coefficient_name for column in product), basis)
        coefficients = slice(len(self.names), len(self.names) + len(names))
        self.names += names
        first_covariate = self.n_covariates
        if basis.over_time:  # all the coefficients multiply one covariate
            self.source += [first_covariate] * len(names)
            self.varying.append((coefficients, basis))
        else:  # each basis function is a covariate
            self.source += range(first_covariate, first_covariate + len(names))
        self._add_to_family(coefficients.start, product, flexible)

        label = ":".join(column.name for column in product)
        level = ", ".join(_level_in(column.suffix) for column in product if column.suffix)
        return Curve(basis, replace(flexible.penalty, label=label, columns=coefficients), level)

    def _add_to_family(
        self, first_coefficient: int, product: Sequence[_FactorColumn], flexible: _Flexible
    ) -> None:
        """Record a curve beside those that differ from it only in their recoded factors."""
        shared_columns = []
        recodings = {}
        for factor, position in product:
            if factor.recoding is None:
                shared_columns.append((factor.label, position))
            else:
                recodings[factor.label] = factor.recoding.column(position)
        key = _FamilyKey(flexible.omits_constant, frozenset(shared_columns))
        self.families.setdefault(key, {})[first_coefficient] = recodings


def _recoded_categorical(factor: _CodedFactor, requested: Array, events: Array) -> _CodedFactor:
    """Return a categorical factor in contrasts that do not depend on its reference level."""
    fitted = reference_free_contrast(requested, events)
    coefficient_suffixes = factor.suffixes
    if fitted is not requested and len(requested) > 2:  # Helmert's columns belong to no one level
        coefficient_suffixes = [f"[H.{column + 1}]" for column in range(fitted.shape[1])]
    recoding = Recoding(requested, fitted)
    return _CodedFactor(factor.label, fitted, factor.suffixes, coefficient_suffixes, recoding)


def _recoded_if_indicator(factor: _CodedFactor, values: Array) -> _CodedFactor:
    """Return a numeric factor centred as one of two levels would be, if it has just two values."""
    distinct = np.unique(values)
    if len(distinct) != 2:
        return factor
    midpoint = distinct.mean(keepdims=True)
    recoding = Recoding(requested=distinct[:, None], fitted=distinct[:, None] - midpoint)
    return _CodedFactor(factor.label, midpoint, factor.suffixes, factor.suffixes, recoding)


def _column_combinations(factors: Sequence[_CodedFactor]) -> Iterator[tuple[_FactorColumn, ...]]:
    """Yield each choice of one column from every factor, the first factor's changing fastest."""
    columns_by_factor = [
        [_FactorColumn(factor, position) for position in range(len(factor.suffixes))]
        for factor in factors
    ]
    # In itertools.product it is the last that changes fastest.
    for combination in itertools.product(*reversed(columns_by_factor)):
        yield combination[::-1]


def _level_in(suffix: str) -> str:
    """Return the level that a column's suffix names, as "male" in "[T.male]" or "[male]"."""
    return suffix[1:-1].removeprefix("T.")


def _basis_names(name: str, basis: Basis) -> list[str]:
    """Return a name for each coefficient of a curve: by its time if it has one, or by number."""
    size = len(basis.penalty)
    indices = basis.landmarks[-size:] if isinstance(basis, PerTimeBasis) else range(size)
    return [f"{name}[{index:.12g}]" for index in indices]


def _warn_of_numeric_groups(design: Design, values: Mapping[str, Array]) -> None:
    """Warn of bs_pen(x):g where g is a number that looks like a code for groups.

    That is one curve times g, which is seldom what was meant unless x also has a term of its own.
    """
    variables = {term.variable for term in design.terms}
    for block in design.blocks:
        if block.smooth is None:
            continue
        smooth_label, _ = block.smooth
        if design.codings[smooth_label].expression.text in variables:
            continue
        for label, contrast in block.factors:
            if contrast is None and len(np.unique(values[label])) <= _MAX_GROUP_CODES:
                warn(
                    f"{label} is a number, so {smooth_label}:{label} is one curve "
                    "multiplied by it. For a curve in each level, write "
                    f"{smooth_label}:C({label}).",
                    CodingWarning,
                )
