"""Terms that hold one another's columns: strata(g) holds g, and bs_pen(x) and tvc(x) hold x."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..parsing._parse import Factor, Formula
from ._factors import Coding
from ._terms import Curve, Term

# For a curve: by factor, the column of the contrast that was asked for, and of the one fitted.
Columns = dict[str, tuple[np.ndarray, np.ndarray]]


def held_terms(formula: Formula, codings: Mapping[str, Coding], strata: bool) -> list[list[str]]:
    """The labels of terms that are in the model without columns of their own. Told of them, patsy
    codes their interactions by contrasts."""
    factors = {factor.label: factor for term in formula.terms for factor in term}
    within = {"strata", *(e.text for e in formula.roles.get("strata", []))} if strata else set()

    def is_factor(factor: Factor) -> bool:
        return codings[factor.label].levels is not None

    held = []
    for term in formula.terms:
        held.append([f.label for f in term if not f.kind and is_factor(f) and f.subject in within])
        for own, other in itertools.product(term, factors.values()):
            same = own.subject == other.subject != "" and is_factor(own) == is_factor(other)
            if own.kind and not other.kind and same and other not in term:
                held.append([other.label if f is own else f.label for f in term])
    written = {frozenset(factor.label for factor in term) for term in formula.terms}
    return list(
        {frozenset(own): own for own in held if own and frozenset(own) not in written}.values()
    )


def holds_constant(term: Sequence[Factor], formula: Formula) -> bool:
    """Whether a smooth term already has the constant effect of this term's tvc()."""
    varying = [factor.subject for factor in term if factor.kind == "tvc" and factor.subject]
    rest = {factor.label for factor in term if not factor.kind}
    return any(
        own.kind not in (None, "tvc")
        and [own.subject] == varying
        and rest <= {f.label for f in other}
        for other in formula.terms
        for own in other
    )


def departs_from_curve(term: Sequence[Factor], formula: Formula) -> bool:
    """Whether a term is one factor times a curve that the model also has alone."""
    curve = tuple(factor for factor in term if factor.kind)
    alone = any([f.label for f in own] == [f.label for f in curve] for own in formula.terms)
    return (
        len(term) == 2 and alone and holds_constant(curve, formula) == holds_constant(term, formula)
    )


def with_loadings(
    terms: Sequence[Term], families: Sequence[dict[int, Columns]]
) -> tuple[Term, ...]:
    """Tell each curve how to show, from those fitted, the one that its contrast asks for.

    A family holds the curves of one variable, by their first column.
    """
    loadings = {}
    for family in families:
        sizes = {label: len(pair[0]) for own in family.values() for label, pair in own.items()}
        cells = np.ones((2, int(np.prod(list(sizes.values()))), len(family)))
        places = np.indices(list(sizes.values())).reshape(len(sizes), cells.shape[1])
        for j, own in enumerate(family.values()):
            for label, place in zip(sizes, places):
                cells[:, :, j] *= np.array(own[label])[:, place] if label in own else 1
        if not np.array_equal(*cells):
            for start, row in zip(
                family, np.linalg.lstsq(cells[0], cells[1], rcond=None)[0].round(14)
            ):
                loadings[start] = tuple((k, float(w)) for k, w in zip(family, row) if w)

    def loaded(curve: Curve) -> Curve:
        return replace(curve, loadings=loadings.get(curve.columns.start, ()))

    return tuple(replace(term, curves=tuple(map(loaded, term.curves))) for term in terms)
