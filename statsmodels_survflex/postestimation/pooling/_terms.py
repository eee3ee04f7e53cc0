"""The pooled tests of terms."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...core._arrays import Array
from ...core.fitting._estimate import Estimate
from ...core.fitting._significance import Test
from ...core.smoothers._bases import evaluation_points
from ...formula.design._terms import Term
from ...inference._fit import Fit
from ...inference._hypotheses import (
    HypothesisTest,
    at_fixed_df,
    is_testable,
    joint_test,
    named_terms,
    project_on_basis,
)
from ._coefficients import infinite_columns, require_shared_bases
from ._pooled_fit import PooledFit
from ._rubin import QuadraticForm


def pooled_term_tests(pooled: PooledFit) -> dict[tuple[str, str], Test]:
    """Each hypothesis of each term, tested on the basis of the first fit."""
    first = pooled.representative
    tests = {}
    for position, term in enumerate(first.terms):
        active = at_fixed_df(first, term).active
        for hypothesis, contrast in term.hypotheses(len(first.cov)).items():
            if contrast[:, active].any():  # df=1 leaves no curvature to test
                tests[term.label, hypothesis] = _pooled_test(pooled, [position], contrast)
    return tests


def pooled_joint_test(
    pooled: PooledFit, names: str | Iterable[str] | None, hypothesis: str
) -> HypothesisTest:
    """Test one hypothesis for all the named terms at once, or for all the terms that have it."""
    first = pooled.representative
    if names is not None and not isinstance(names, str):
        names = list(names)
    null = joint_test(first, names, hypothesis).null  # which also checks the arguments
    terms = [term for term in first.terms if is_testable(first, term, hypothesis)]
    if names is not None:
        terms = named_terms(first, names, preferred=terms)
    for term in terms:
        if not term.curves:  # A basis that patsy made cannot be carried from one fit to another.
            require_shared_bases(pooled, term.columns)
    labels = [term.label for term in first.terms]
    positions = [labels.index(term.label) for term in terms]
    contrast = np.vstack([term.hypotheses(len(first.cov))[hypothesis] for term in terms])
    test = _pooled_test(pooled, positions, contrast)
    return HypothesisTest(null, test.statistic, test.df, test.pvalue)


def _pooled_test(pooled: PooledFit, positions: Sequence[int], contrast: Array) -> Test:
    """Test a contrast of the first fit's coefficients, which are of the terms at `positions`."""
    first = pooled.representative
    shared_terms = [first.terms[position] for position in positions]
    is_infinite = infinite_columns(pooled)
    if any(is_infinite[term.columns].any() for term in shared_terms):
        return Test(np.nan, float(len(contrast)), np.nan)
    effects = []
    forms = []
    for fit in pooled.fits:
        terms = [fit.terms[position] for position in positions]
        estimate = at_fixed_df(fit, *terms)
        contrast_in_fit = contrast @ sum(
            _change_of_basis(term, len(fit.cov), shared, len(first.cov))
            for term, shared in zip(terms, shared_terms)
        )
        effects.append(contrast_in_fit @ estimate.params)
        forms.append(_quadratic_form(fit, terms, estimate, contrast_in_fit))
    form = QuadraticForm(*np.mean(forms, axis=0))
    if not (first.estimate.arbitrary_scale and first.estimate.is_penalized(contrast)):
        form = QuadraticForm(form.metric, form.cov, form.metric, form.metric)
    return pooled.rules.test(np.array(effects), form)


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


def _quadratic_form(
    fit: Fit, terms: Sequence[Term], estimate: Estimate, contrast: Array
) -> QuadraticForm:
    """One fit's matrices: Wald's for plain terms, and Gray's if there is a curve."""
    has_curves = any(term.curves for term in terms)
    is_unpenalized = not any(estimate.penalized[term.columns].any() for term in terms)
    if not has_curves or (fit.wald_if_unpenalized and is_unpenalized):
        return QuadraticForm.wald(contrast @ fit.cov @ contrast.T)
    sensitivity = contrast @ estimate.bread  # of the contrasts, to the score
    return QuadraticForm(
        metric=sensitivity @ contrast.T * estimate.unit_weight,
        cov=sensitivity @ estimate.meat_for(contrast) @ sensitivity.T,
        model_cov=sensitivity @ estimate.information @ sensitivity.T,
        robust_cov=sensitivity @ estimate.meat @ sensitivity.T,
    )
