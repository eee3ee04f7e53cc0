"""Tests that compare the outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core._arrays import Array, standard_errors
from ..core.fitting._estimate import Estimate, wald_test
from ..formula._messages import listing, one_of, probability
from ..inference._hypotheses import HypothesisTest, term_tests
from ..inference._limits import z_values
from . import _across
from ._effects import by_outcome, shapes
from ._joint import JointFit


def _contrast_test(
    fit: JointFit, estimate: Estimate, contrast: Array, null: str, table: Any = None
) -> HypothesisTest:
    test = _across.contrast_test(estimate, contrast, fit.estimate.is_penalized(contrast))
    return HypothesisTest(null, *test, table)


def equality_test(fit: JointFit, term: str) -> HypothesisTest:
    _, outcomes, _, effect, estimate = shapes(fit, term, 2)
    null = f"{term} has the same effect on the outcomes {listing(outcomes)}"
    return _contrast_test(fit, estimate, np.vstack(list(np.diff(effect, axis=0))), null)


def trend_test(fit: JointFit, term: str, scores: Any) -> HypothesisTest:
    found, outcomes, names, effect, estimate = shapes(fit, term, 2)
    places = {outcome: k for k, outcome in enumerate(fit.margins)}
    scores = by_outcome(fit, places if scores is None else scores, outcomes, "scores")
    if np.ptp(scores) == 0:
        raise ValueError("scores must differ between the outcomes.")
    contrast, table = _across.slope(effect, estimate.sandwich(estimate.meat), scores), None
    if not found.curves:
        slopes = {"slope": contrast @ estimate.params, "se": standard_errors(contrast, fit.cov)}
        table = pd.DataFrame(slopes, names)
    null = f"the effect of {term} has no trend over the outcomes {listing(outcomes)}"
    return _contrast_test(fit, estimate, contrast, null, table)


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
    tests = [wald_test(own @ estimate.params, own @ fit.cov @ own.T) for own in effect]
    if found.curves:
        parts = fit.parts[found.label].values()
        tests = [term_tests(fit.alone, [part])[part.label, "overall"] for part in parts]
    statistic, _, pvalue = np.transpose(tests)
    if not found.curves and len(names) == 1:
        statistic = z_values(effect[:, 0] @ estimate.params, standard_errors(effect[:, 0], fit.cov))
        pvalue = special.ndtr(-sign * statistic) if sign else pvalue
    cov, generator = estimate.sandwich(estimate.meat), np.random.default_rng(rng)
    adjusted = _across.step_down(effect, cov, pvalue, bool(sign), generator)
    table = {"statistic": statistic, "pvalue": pvalue, "adjusted_pvalue": adjusted}
    table["reject"] = adjusted <= probability("alpha", alpha)
    return pd.DataFrame(table, pd.Index(outcomes, name="outcome"))
