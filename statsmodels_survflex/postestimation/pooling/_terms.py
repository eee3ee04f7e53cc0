"""The pooled coefficients, and the pooled tests of terms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.fitting._estimate import Estimate
from ...core.fitting._significance import Test
from ...core.smoothers._bases import evaluation_points
from ...formula.design._terms import Term
from ...inference._fit import Fit
from ...inference._hypotheses import at_fixed_df, project_on_basis
from ...inference._intervals import margins
from ...inference._protocol import SingleFit
from ...inference._quantity import Quantity
from ...inference._scales import effect_scale
from .._term_effects import plain_columns
from ._pooled_fit import PooledFit
from ._rubin import PooledValues, QuadraticForm


class PooledCoefficients(NamedTuple):
    names: list[str]
    values: PooledValues


def infinite_terms(*fits: SingleFit[Any]) -> list[str]:
    """The labels of the terms that have an infinite coefficient in any of the fits."""
    labels = (fit.spec.design.term_labels[column] for fit in fits for column in fit.infinite)
    return list(dict.fromkeys(labels))


def _comparable_columns(fit: Fit) -> Array:
    """The coefficients that mean the same in every imputation: intercepts, and plain effects."""
    in_terms = [column for term in fit.terms for column in term.columns]
    intercepts = np.setdiff1d(np.arange(len(fit.cov)), in_terms)
    return np.union1d(intercepts, plain_columns(fit)).astype(int)


def pooled_coefficients(pooled: PooledFit, alpha: float = 0.05) -> PooledCoefficients:
    """The comparable coefficients. Those of a term that is infinite in any fit are NaN."""
    first = pooled.representative
    columns = _comparable_columns(first)
    params = np.array([fit.estimate.params[_comparable_columns(fit)] for fit in pooled.fits])
    se = np.array([fit.se[_comparable_columns(fit)] for fit in pooled.fits])
    infinite = infinite_terms(*pooled.fits)
    unknown = np.array(
        [first.spec.design.term_labels[column] in infinite for column in columns], bool
    )
    params[:, unknown] = np.nan
    se[:, unknown] = np.nan
    single = margins(Quantity.with_standard_error(params, se), first, alpha)
    names = [first.names[column] for column in columns]
    return PooledCoefficients(names, pooled.rules.pool(single, alpha))


def pooled_effects(pooled: PooledFit, alpha: float) -> pd.DataFrame:
    """The plain terms' effects, with their p-values, df and fractions of missing information."""
    first = pooled.representative
    names, values = pooled_coefficients(pooled, alpha)
    columns = values.margins.on_scale(effect_scale(first.is_ratio)).columns()
    columns |= {"pvalue": values.pvalue, "df": values.df, "fmi": values.fmi}
    is_effect = np.isin(_comparable_columns(first), plain_columns(first))
    return pd.DataFrame(columns, names)[is_effect]


def pooled_term_tests(pooled: PooledFit) -> dict[tuple[str, str], Test]:
    """Each hypothesis of each term, tested on the basis of the first fit."""
    first = pooled.representative
    n_params = len(first.cov)
    infinite = infinite_terms(*pooled.fits)
    tests = {}
    for terms in zip(*(fit.terms for fit in pooled.fits)):
        shared = terms[0]
        estimates = [at_fixed_df(fit, term) for fit, term in zip(pooled.fits, terms)]
        changes = [
            _change_of_basis(term, len(fit.cov), shared, n_params)
            for fit, term in zip(pooled.fits, terms)
        ]
        for hypothesis, contrast in shared.hypotheses(n_params).items():
            if not contrast[:, estimates[0].active].any():  # df=1 leaves no curvature to test
                continue
            if shared.label in infinite:
                tests[shared.label, hypothesis] = Test(np.nan, float(len(contrast)), np.nan)
                continue
            effects = []
            forms = []
            for fit, term, estimate, change in zip(pooled.fits, terms, estimates, changes):
                effects.append(contrast @ change @ estimate.params)
                forms.append(_quadratic_form(fit, term, estimate, contrast @ change))
            form = QuadraticForm(*np.mean(forms, axis=0))
            if not (first.estimate.arbitrary_scale and first.estimate.is_penalized(contrast)):
                form = QuadraticForm(form.metric, form.cov, form.metric, form.metric)
            tests[shared.label, hypothesis] = pooled.rules.test(np.array(effects), form)
    return tests


def _change_of_basis(term: Term, n_params: int, shared: Term, n_shared_params: int) -> Array:
    """The matrix that takes a fit's coefficients of a term to the nearest in the shared basis."""
    change = np.zeros((n_shared_params, n_params))
    if not term.curves:
        change[shared.columns, term.columns] = 1
    for shared_curve, curve in zip(shared.curves, term.curves):
        points = evaluation_points(shared_curve.basis)
        change[shared_curve.columns, curve.columns] = project_on_basis(
            shared_curve, points, curve.basis(points)
        )
    return change


def _quadratic_form(fit: Fit, term: Term, estimate: Estimate, contrast: Array) -> QuadraticForm:
    """One fit's matrices: Wald's for a plain term, and Gray's for a curve."""
    is_unpenalized = not estimate.penalized[term.columns].any()
    if not term.curves or (fit.wald_if_unpenalized and is_unpenalized):
        cov = contrast @ fit.cov @ contrast.T
        return QuadraticForm(cov, cov, cov, cov)
    sensitivity = contrast @ estimate.bread  # of the contrasts, to the score
    return QuadraticForm(
        metric=sensitivity @ contrast.T,
        cov=sensitivity @ estimate.meat_for(contrast) @ sensitivity.T,
        model_cov=sensitivity @ estimate.information @ sensitivity.T,
        robust_cov=sensitivity @ estimate.meat @ sensitivity.T,
    )
