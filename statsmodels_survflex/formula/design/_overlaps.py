"""Find the terms whose effects other parts of the model already contain.

strata(g) contains the main effect of g, and bs_pen(x) and tvc(x) each contain that of x. Coding
such an effect a second time would make the columns of the design collinear.
"""

from collections.abc import Mapping, Sequence

from ..parsing._formula import Factor, Formula
from ._factors import Coding


def is_smooth(factor: Factor) -> bool:
    """Return whether a factor is a curve in a covariate, as bs_pen(x) is and tvc(x) is not."""
    return factor.kind not in (None, "tvc")


def implied_terms(formula: Formula, codings: Mapping[str, Coding], strata: bool) -> list[list[str]]:
    """Return the terms that the model contains though they are not written, as factors' labels.

    They have no columns of their own. But patsy must be told of them, so that it codes their
    interactions by contrasts, and not by an indicator for every level. `strata` says whether the
    strata absorb their main effects, as separate baseline hazards do.
    """
    factors = {factor.label: factor for term in formula.terms for factor in term}
    categorical = {label for label in factors if codings[label].levels is not None}
    stratifiers = set()
    if strata:
        stratifiers = {expression.text for expression in formula.roles.get("strata", [])}
        stratifiers.add("strata")  # the subject of strata() itself, inside an interaction

    candidates = []
    for term in formula.terms:
        absorbed = [
            factor.label
            for factor in term
            if not factor.kind and factor.label in categorical
            if factor.variable in stratifiers or factor.has_implied_effect
        ]
        candidates.append(absorbed)
        candidates += _unwrapped_terms(term, factors, categorical)

    written = {frozenset(factor.label for factor in term) for term in formula.terms}
    implied = {}
    for labels in candidates:
        if labels and frozenset(labels) not in written:
            implied[frozenset(labels)] = labels
    return list(implied.values())


def _unwrapped_terms(
    term: Sequence[Factor], factors: Mapping[str, Factor], categorical: set[str]
) -> list[list[str]]:
    """Return the plain terms that a flexible one contains, as bs_pen(x):g contains x:g.

    Only plain factors that stand somewhere in the formula matter, and `factors` holds them all.
    """
    unwrapped = []
    for flexible in term:
        if not flexible.kind or not flexible.variable:
            continue
        for plain in factors.values():
            if plain.kind or plain.variable != flexible.variable:
                continue
            read_alike = (plain.label in categorical) == (flexible.label in categorical)
            if read_alike and plain not in term:
                labels = [plain.label if factor is flexible else factor.label for factor in term]
                unwrapped.append(labels)
    return unwrapped


def constant_is_in_smooth(term: Sequence[Factor], formula: Formula) -> bool:
    """Return whether a smooth term already has the constant part of this term's tvc() effect.

    In bs_pen(x) + tvc(x), the smooth contains a slope in x, so tvc(x) must leave its constant out.
    """
    varying_subjects = [
        factor.variable for factor in term if factor.kind == "tvc" and factor.variable
    ]
    if len(varying_subjects) != 1:
        return False
    (subject,) = varying_subjects
    plain_labels = {factor.label for factor in term if not factor.kind}
    for other_term in formula.terms:
        smooths_subject = any(
            is_smooth(factor) and factor.variable == subject for factor in other_term
        )
        if smooths_subject and plain_labels <= {factor.label for factor in other_term}:
            return True
    return False


def departs_from_curve(term: Sequence[Factor], formula: Formula) -> bool:
    """Return whether a term is one factor times a curve that the model also has alone.

    In bs_pen(x) + bs_pen(x):g, the second term is a departure from the first.
    """
    if len(term) != 2:
        return False
    curve = [factor for factor in term if factor.kind]
    curve_labels = [factor.label for factor in curve]
    written = [[factor.label for factor in other_term] for other_term in formula.terms]
    if curve_labels not in written:
        return False
    # If only one of the two leaves its constant out, they are not the same kind of curve.
    return constant_is_in_smooth(curve, formula) == constant_is_in_smooth(term, formula)
