"""The terms of a joint fit, matched across the formulas of its outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Level
from ...formula.design._terms import Term
from ..cox._fit import CoxFit


class _TermIdentity(NamedTuple):
    """Terms match if they are the same kind of function of the same variables, at any df."""

    variables: frozenset[str]  # in any order, so that a:b matches b:a
    is_flexible: bool
    over_time: bool

    @classmethod
    def of(cls, term: Term) -> "_TermIdentity":
        without_spaces = "".join(term.variable.split())
        return cls(
            variables=frozenset(without_spaces.split(":")),
            is_flexible=bool(term.curves),
            over_time=term.over_time,
        )


class JointTerms(NamedTuple):
    """The terms of all the outcomes, with columns that count among all the coefficients."""

    terms: tuple[Term, ...]  # each spans the outcomes that have it
    by_outcome: dict[str, dict[Level, Term]]  # by a term's label, its part in each such outcome


def match_terms(margins: Mapping[Level, CoxFit]) -> JointTerms:
    """Return the terms over all outcomes. Each has the label of the first outcome that has it."""
    matches: dict[_TermIdentity, dict[Level, Term]] = {}
    first_column = 0
    for outcome, margin in margins.items():
        for term in margin.terms:
            curves = tuple(curve.in_outcome(outcome, first_column) for curve in term.curves)
            part = replace(term, columns=term.columns + first_column, curves=curves)
            matches.setdefault(_TermIdentity.of(term), {})[outcome] = part
        first_column += len(margin.names)

    terms = []
    by_outcome = {}
    for parts in matches.values():
        term = _spanning_term(list(parts.values()))
        terms.append(term)
        by_outcome[term.label] = parts
    return JointTerms(tuple(terms), by_outcome)


def _spanning_term(parts: list[Term]) -> Term:
    """Return one term with the columns and curves of all the parts, known by any of the labels."""
    first = parts[0]
    return replace(
        first,
        columns=np.concatenate([part.columns for part in parts]),
        aliases=first.aliases + tuple(part.label for part in parts),
        curves=tuple(curve for part in parts for curve in part.curves),
    )
