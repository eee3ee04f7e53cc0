"""Tests that compare an effect across outcomes, or find the outcomes that it reaches."""

import contextlib
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Seed
from ...core._arrays import Array, standard_errors
from ...core.fitting._estimate import Estimate
from ...core.fitting._significance import Test, wald_test
from ...formula._messages import listing, one_of, probability
from ...formula.design._terms import Term
from ...inference._hypotheses import HypothesisTest, term_tests
from ...inference._intervals import z_values
from ._across_outcomes import robust_wald_test, trend_slopes
from ._effects import Comparison, NumbersByOutcome, comparison_of, find_effect, read_by_outcome
from ._fit import JointFit
from ._sandwich import comparison_power
from ._step_down import step_down_pvalues

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]


def equality_test(fit: JointFit, name: str) -> HypothesisTest:
    """Test that the differences in an effect between neighbouring outcomes are all zero."""
    effect = find_effect(fit, name, min_outcomes=2)
    comparison = comparison_of(fit, effect)
    differences = np.vstack(list(np.diff(comparison.contrasts, axis=0)))
    test = _test_between_outcomes(fit, effect.term, comparison.estimate, differences)
    null = f"{name} has the same effect on the outcomes {listing(effect.outcomes)}"
    return HypothesisTest(null, test.statistic, test.df, test.pvalue)


def trend_test(fit: JointFit, name: str, scores: NumbersByOutcome | None) -> HypothesisTest:
    """Test that an effect has no slope on the outcomes' scores, by default their positions."""
    effect = find_effect(fit, name, min_outcomes=2)
    contrasts, estimate = comparison_of(fit, effect)
    if scores is None:
        scores = {outcome: position for position, outcome in enumerate(fit.margins)}
    outcome_scores = read_by_outcome(fit, scores, effect.outcomes, "scores")
    if np.ptp(outcome_scores) == 0:
        raise ValueError("scores must differ between the outcomes.")

    slopes = trend_slopes(contrasts, estimate.sandwich(estimate.meat), outcome_scores)
    table = None
    if not effect.term.curves:
        columns = {"slope": slopes @ estimate.params, "se": standard_errors(slopes, fit.cov)}
        table = pd.DataFrame(columns, index=effect.names)
    test = _test_between_outcomes(fit, effect.term, estimate, slopes)
    null = f"the effect of {name} has no trend over the outcomes {listing(effect.outcomes)}"
    return HypothesisTest(null, test.statistic, test.df, test.pvalue, table)


def _test_between_outcomes(fit: JointFit, term: Term, estimate: Estimate, contrast: Array) -> Test:
    """Test that a contrast is zero: by Gray's test if it is penalized, and otherwise by Wald's."""
    estimate = replace(estimate, null_meat=_comparison_meat(fit, term, estimate))
    if fit.estimate.is_penalized(contrast):
        return estimate.gray_test(contrast)
    return robust_wald_test(estimate, contrast)


def _comparison_meat(fit: JointFit, term: Term, estimate: Estimate) -> Array | None:
    """Return the meat that weights a comparison of curves, or None if the plain meat does.

    It differs from term to term, because `estimate` has the shapes under comparison freed from the
    penalty, which adds leverage.
    """
    corrects_leverage = fit.within_outcome_meat is not None
    if term.curves and corrects_leverage and fit.clusters is not None:
        (meat,) = fit.corrected_meats(estimate, [comparison_power])
        return meat
    return fit.stored_comparison_meats.get(term.label)


def comparison_meats(fit: JointFit) -> dict[str, Array | None]:
    """Return the meat of each flexible term's comparisons, to keep when the rows are removed."""
    meats = {}
    for term in fit.terms:
        if not term.curves:
            continue
        with contextlib.suppress(ValueError):  # A term that cannot be compared needs none.
            comparison = comparison_of(fit, find_effect(fit, term.label, min_outcomes=2))
            meats[term.label] = _comparison_meat(fit, term, comparison.estimate)
    return meats


def sequential_test(
    fit: JointFit, name: str, alpha: float, alternative: Alternative, rng: Seed
) -> pd.DataFrame:
    """Test an effect in each outcome, and adjust the p-values by Wei and Stram's step-down rule."""
    alternative = one_of("alternative", alternative, ("two-sided", "less", "greater"))
    one_sided = alternative != "two-sided"
    effect = find_effect(fit, name)
    comparison = comparison_of(fit, effect)
    is_one_column = not effect.term.curves and len(effect.names) == 1
    if one_sided and not is_one_column:
        raise ValueError(
            f"A one-sided alternative needs one plain column, and {effect.term.label} is not. "
            "Name a column."
        )

    contrasts, estimate = comparison
    tests = _test_in_each_outcome(fit, effect.term, comparison)
    statistics = np.array([test.statistic for test in tests], float)
    pvalues = np.array([test.pvalue for test in tests], float)
    if is_one_column:
        column = contrasts[:, 0]
        statistics = z_values(column @ estimate.params, standard_errors(column, fit.cov))
    if one_sided:
        favours_alternative = statistics > 0 if alternative == "greater" else statistics < 0
        pvalues = np.where(favours_alternative, pvalues / 2, 1 - pvalues / 2)

    cov = estimate.sandwich(estimate.meat)
    adjusted = step_down_pvalues(contrasts, cov, pvalues, one_sided, np.random.default_rng(rng))
    columns = {
        "statistic": statistics,
        "pvalue": pvalues,
        "adjusted_pvalue": adjusted,
        "reject": adjusted <= probability("alpha", alpha),
    }
    return pd.DataFrame(columns, index=pd.Index(effect.outcomes, name="outcome"))


def _test_in_each_outcome(fit: JointFit, term: Term, comparison: Comparison) -> list[Test]:
    """Return each outcome's two-sided test of no effect."""
    if term.curves:
        parts = fit.terms_by_outcome[term.label].values()
        return [term_tests(fit.for_one_outcome(), [part])[part.label, "overall"] for part in parts]
    estimate = comparison.estimate
    return [
        wald_test(contrast @ estimate.params, contrast @ fit.cov @ contrast.T, dof=estimate.dof)
        for contrast in comparison.contrasts
    ]
