"""Tests that compare the outcomes."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array, standard_errors
from ...core.fitting._estimate import Estimate
from ...core.fitting._significance import Test, wald_test
from ...formula._messages import listing, one_of, probability
from ...formula.design._terms import Term
from ...inference._hypotheses import HypothesisTest, term_tests
from ...inference._intervals import z_values
from . import _across_outcomes
from ._effects import by_outcome, shapes
from ._fit import JointFit


def _comparing_meat(fit: JointFit, term: Term, estimate: Estimate) -> Array | None:
    """`estimate` has the shapes under comparison freed of the penalty, which adds leverage."""
    if fit.clusters is None or fit.own_meat is None or not term.curves:
        return fit.comparing_meats.get(term.label)
    return fit.test_meats(estimate, [lambda h: 0.5])[0]


def comparing_meats(fit: JointFit) -> dict[str, Any]:
    """Those of every term that can be compared, to keep when the rows are removed."""
    meats = {}
    for term in (term for term in fit.terms if term.curves):
        with contextlib.suppress(ValueError):
            meats[term.label] = _comparing_meat(fit, term, shapes(fit, term.label, 2)[-1])
    return meats


def _contrast_test(fit: JointFit, term: Term, estimate: Estimate, contrast: Array) -> Test:
    estimate = replace(estimate, null_meat=_comparing_meat(fit, term, estimate))
    return _across_outcomes.contrast_test(estimate, contrast, fit.estimate.is_penalized(contrast))


def equality_test(fit: JointFit, term: str) -> HypothesisTest:
    found, outcomes, _, effect, estimate = shapes(fit, term, 2)
    null = f"{term} has the same effect on the outcomes {listing(outcomes)}"
    return HypothesisTest(
        null, *_contrast_test(fit, found, estimate, np.vstack(list(np.diff(effect, axis=0))))
    )


def trend_test(fit: JointFit, term: str, scores: Any) -> HypothesisTest:
    found, outcomes, names, effect, estimate = shapes(fit, term, 2)
    places = {outcome: k for k, outcome in enumerate(fit.margins)}
    scores = by_outcome(fit, places if scores is None else scores, outcomes, "scores")
    if np.ptp(scores) == 0:
        raise ValueError("scores must differ between the outcomes.")
    contrast, table = _across_outcomes.slope(effect, estimate.sandwich(estimate.meat), scores), None
    if not found.curves:
        slopes = {"slope": contrast @ estimate.params, "se": standard_errors(contrast, fit.cov)}
        table = pd.DataFrame(slopes, names)
    null = f"the effect of {term} has no trend over the outcomes {listing(outcomes)}"
    return HypothesisTest(null, *_contrast_test(fit, found, estimate, contrast), table)


def sequential_test(
    fit: JointFit, term: str, alpha: float, alternative: str, rng: Any
) -> pd.DataFrame:
    sides = {"two-sided": 0, "less": -1, "greater": 1}
    sign = sides[one_of("alternative", alternative, list(sides))]
    found, outcomes, names, effect, estimate = shapes(fit, term, 1)
    if sign and (found.curves or len(names) > 1):
        raise ValueError(
            f"A one-sided alternative needs one plain column, and {found.label} is not. "
            "Name a column."
        )
    tests = [
        wald_test(own @ estimate.params, own @ fit.cov @ own.T, dof=estimate.dof) for own in effect
    ]
    if found.curves:
        parts = fit.parts[found.label].values()
        tests = [term_tests(fit.alone, [part])[part.label, "overall"] for part in parts]
    statistic, _, pvalue = np.transpose(tests)
    if not found.curves and len(names) == 1:
        statistic = z_values(effect[:, 0] @ estimate.params, standard_errors(effect[:, 0], fit.cov))
        if sign:
            pvalue = np.where(sign * statistic > 0, pvalue / 2, 1 - pvalue / 2)
    cov, generator = estimate.sandwich(estimate.meat), np.random.default_rng(rng)
    adjusted = _across_outcomes.step_down(effect, cov, pvalue, bool(sign), generator)
    table = {"statistic": statistic, "pvalue": pvalue, "adjusted_pvalue": adjusted}
    table["reject"] = adjusted <= probability("alpha", alpha)
    return pd.DataFrame(table, pd.Index(outcomes, name="outcome"))
