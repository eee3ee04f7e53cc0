"""The pooled coefficients, and linear combinations of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...formula.design._terms import Term
from ...inference._fit import Fit
from ...inference._intervals import margins
from ...inference._quantity import Quantity
from ...inference._scales import effect_scale
from .._term_effects import plain_columns
from ._pooled_fit import PooledFit
from ._rubin import PooledValues


class Combinations(NamedTuple):
    """Some linear combinations of the coefficients, as each imputation estimates them."""

    estimates: Array  # (imputations, combinations)
    covs: Array  # (imputations, combinations, combinations)


class _TermVersions(NamedTuple):
    """One term of one outcome, in all the imputations."""

    terms: tuple[Term, ...]
    columns: Array  # among all the coefficients of the first fit
    is_infinite: bool  # in any of them


def infinite_terms(*fits: Any) -> list[str]:
    """The labels of the terms that have an infinite coefficient in any of the fits."""
    labels = (
        margin.spec.design.term_labels[column]
        for fit in fits
        for margin in fit.outcome_fits.values()
        for column in margin.infinite
    )
    return list(dict.fromkeys(labels))


def fingerprint(term: Term) -> Hashable:
    """Return a value that two terms share if their coefficients mean the same."""
    bases = []
    for curve in term.curves:
        bounds = curve.basis.landmarks[[0, -1]]
        # The penalty stands for the knots, from which it is computed.
        bases.append(bounds.tobytes() + curve.basis.penalty.tobytes())
    return (term.meaning, *bases)


def _term_versions(pooled: PooledFit) -> Iterator[_TermVersions]:
    """Each term of each outcome."""
    by_outcome = zip(*(fit.outcome_fits.values() for fit in pooled.fits))
    for columns, fits in zip(pooled.representative.outcomes, by_outcome):
        infinite = infinite_terms(*fits)
        for terms in zip(*(fit.terms for fit in fits)):
            first = terms[0]
            yield _TermVersions(
                terms, first.columns + (columns.start or 0), first.label in infinite
            )


def infinite_columns(pooled: PooledFit) -> Array:
    """Whether each of the first fit's coefficients is of a term that is infinite in any fit."""
    first = pooled.representative
    is_infinite = np.zeros(len(first.cov), bool)
    for versions in _term_versions(pooled):
        is_infinite[versions.columns] = versions.is_infinite
    intercepts = _intercepts(first)
    for fit in pooled.fits:
        is_infinite[intercepts] |= np.isin(_intercepts(fit), fit.infinite)
    return is_infinite


def require_shared_bases(pooled: PooledFit, columns: Array) -> None:
    """Refuse those of the first fit's coefficients whose basis changes with the imputation."""
    for versions in _term_versions(pooled):
        is_used = np.isin(versions.columns, columns).any()
        is_basis = len(versions.columns) > 1
        if is_used and is_basis and len(set(map(fingerprint, versions.terms))) > 1:
            raise ValueError(
                f"{versions.terms[0].label} has other knots or scaling in each imputation, so its "
                "coefficients cannot be pooled. Leave them out and use contrast(), or fix the "
                "knots, as with knots=[...] and bounds=."
            )


def _intercepts(fit: Fit) -> Array:
    in_terms = [column for term in fit.terms for column in term.columns]
    return np.setdiff1d(np.arange(len(fit.cov)), in_terms)


def comparable_columns(fit: Fit) -> Array:
    """The coefficients that mean the same in every imputation: intercepts, and plain effects."""
    return np.union1d(_intercepts(fit), plain_columns(fit)).astype(int)


def pooled_coefficients(pooled: PooledFit, alpha: float = 0.05) -> PooledValues:
    """The comparable coefficients. Those of a term that is infinite in any fit are NaN."""
    params = np.array([fit.estimate.params[comparable_columns(fit)] for fit in pooled.fits])
    se = np.array([fit.se[comparable_columns(fit)] for fit in pooled.fits])
    unknown = infinite_columns(pooled)[comparable_columns(pooled.representative)]
    params[:, unknown] = np.nan
    se[:, unknown] = np.nan
    return pooled_values(pooled, params, se, alpha)


def pooled_values(pooled: PooledFit, estimates: Array, se: Array, alpha: float) -> PooledValues:
    """Pool estimates and their standard errors, which are both (imputations, values)."""
    single = margins(Quantity.with_standard_error(estimates, se), pooled.representative, alpha)
    return pooled.rules.pool(single, alpha)


def pooled_effects(pooled: PooledFit, alpha: float) -> pd.DataFrame:
    """The plain terms' effects, with their p-values, df and fractions of missing information."""
    first = pooled.representative
    values = pooled_coefficients(pooled, alpha)
    columns = values.margins.on_scale(effect_scale(first.is_ratio)).columns()
    columns |= {"pvalue": values.pvalue, "df": values.df, "fmi": values.fmi}
    comparable = comparable_columns(first)
    return pd.DataFrame(columns, first.index[comparable])[np.isin(comparable, plain_columns(first))]


def combinations(pooled: PooledFit, matrix: Array) -> Combinations:
    """The combinations that are the rows of a matrix over the first fit's coefficients.

    One that draws on an infinite term is NaN.
    """
    used = np.flatnonzero(matrix.any(axis=0))
    require_shared_bases(pooled, used)
    names = [pooled.representative.names[column] for column in used]
    weights = matrix[:, used]
    estimates = []
    covs = []
    for fit in pooled.fits:  # Another term's basis may be longer or shorter in this fit.
        columns = np.array([fit.names.index(name) for name in names], int)
        estimates.append(weights @ fit.estimate.params[columns])
        covs.append(weights @ fit.cov[np.ix_(columns, columns)] @ weights.T)
    unknown = matrix[:, infinite_columns(pooled)].any(axis=1)
    return Combinations(np.where(unknown, np.nan, estimates), np.array(covs))
