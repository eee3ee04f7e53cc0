"""Tests on terms, for one outcome or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import linalg

from ..core._arrays import Array
from ..core.fitting._estimate import Estimate
from ..core.fitting._selection import at_test_df
from ..core.fitting._significance import Test, wald_test
from ..core.smoothers._bases import evaluation_points
from ..formula._messages import listing, one_of
from ..formula.design._terms import Curve, Term, find_term
from ..storage._kinds import stored
from ..storage._wrapper import Portable
from ._fit import Fit

_NULLS = {
    "overall": "none of these has an effect",
    "nonlinear": "each of these is a straight line",
    "nonproportional": "each of these is constant over time",
}


@stored("HypothesisTest")
@dataclass(frozen=True)
class HypothesisTest(Portable):
    """The result of a test; printing it states the null hypothesis.

    Attributes
    ----------
    null : str
    statistic, df, pvalue : float
        Where the null distribution is no plain chi-square, `df` is its mean.
    table : DataFrame or None
        What was compared, for tests that have more to show.
    """

    null: str
    statistic: float
    df: float
    pvalue: float
    table: pd.DataFrame | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        text = f"H0: {self.null}\n"
        text += f"statistic = {self.statistic:.4g}, df = {self.df:.3g}, p = {self.pvalue:.3g}"
        if self.table is not None:
            text += "\n" + self.table.to_string(float_format="{:.4g}".format)
        return text


def table_of(tests: dict, names: list[str]) -> pd.DataFrame:
    keys = pd.Index(list(tests), name=names[0], tupleize_cols=False)
    index = pd.MultiIndex.from_tuples(tests, names=names) if len(names) > 1 else keys
    values = np.array(list(tests.values()), float).reshape(-1, 3)
    return pd.DataFrame(values, index=index, columns=list(Test._fields))


def at_fixed_df(fit: Fit, *terms: Term) -> Estimate:
    """The estimate on which to test some terms."""
    chosen = [curve.columns for term in terms for curve in term.curves]
    return at_test_df(fit.for_terms(terms).estimate, [c.penalty for c in fit.curves], chosen)


def test_of(fit: Fit, term: Term, estimate: Estimate, contrast: Array, form: str = "gray") -> Test:
    if fit.robust and contrast[:, list(fit.infinite)].any():  # its robust error is tiny, not huge
        return Test(np.nan, float(len(contrast)), np.nan)
    if not term.curves or (fit.wald_if_unpenalized and not fit.estimate.is_penalized(contrast)):
        cov = contrast @ fit.cov @ contrast.T
        return wald_test(contrast @ estimate.params, cov, dof=estimate.dof)
    return estimate.gray_test(contrast) if form == "gray" else estimate.wald_test(contrast)


def term_tests(fit: Fit, terms: Sequence[Term], form: str = "gray") -> dict[tuple[str, str], Test]:
    tests = {}
    for term in terms:
        estimate = at_fixed_df(fit, term)
        for name, contrast in term.hypotheses(len(fit.cov)).items():
            if contrast[:, estimate.active].any():  # df=1 leaves no curvature to test
                tests[term.label, name] = test_of(fit, term, estimate, contrast, form)
    return tests


def joint_test(fit: Fit, names: Any, test: str) -> HypothesisTest:
    test, size = one_of("test", test, list(_NULLS)), len(fit.cov)

    def testable(term: Term) -> bool:
        contrast = term.hypotheses(size).get(test)
        return contrast is not None and bool(contrast[:, fit.estimate.active].any())

    terms = able = [term for term in fit.terms if testable(term)]
    if names is not None:
        names = [names] if isinstance(names, str) else list(names)
        # A variable that is both curved and time-varying means the term that has this test.
        pools = (able if _among(able, name) else fit.terms for name in names)
        found = [find_term(pool, name) for pool, name in zip(pools, names)]
        terms = list({term.label: term for term in found}.values())
    lacking = [term.label for term in terms if not testable(term)]
    if lacking or not terms:
        raise ValueError(
            f"{listing(lacking) or 'The model'} has no {test} part to test. See term_tests() for "
            "the tests that each term has, and choose terms= or test= from those."
        )
    contrast = np.vstack([term.hypotheses(size)[test] for term in terms])
    largest = max(terms, key=lambda term: len(term.curves))
    result = test_of(fit, largest, at_fixed_df(fit, *terms), contrast)
    return HypothesisTest(f"{_NULLS[test]}: {', '.join(t.label for t in terms)}", *result)


def _among(terms: Sequence[Term], name: str) -> bool:
    return any(name in (term.variable, *term.aliases) for term in terms)


def degree_tests(fit: Fit, term: Term) -> dict[int, Test]:
    """The polynomial under test is spared the penalty, which would bend it out of shape."""
    base, size, tests = at_fixed_df(fit, term), len(fit.cov), {}
    for degree in range(4):
        contrasts, spared = [], []
        for curve in term.curves:
            inside = _polynomials(curve, degree)
            live = base.active[curve.columns]
            scale = np.sqrt(base.bread.diagonal()[curve.columns][live])
            inside = inside[live][:, : live.sum()] / scale[:, None]
            beyond = (
                linalg.qr(inside)[0][:, inside.shape[1] :] if inside.size else np.eye(len(scale))
            )
            contrasts.append(
                curve.fitted_contrasts(beyond.T / scale @ np.eye(len(live))[live], size)
            )
            spared.append(
                curve.fitted_contrasts(_polynomials(curve, degree).T[curve.penalty.free :], size)
            )
        contrast = np.vstack(contrasts)
        if len(contrast):
            tests[degree] = test_of(
                fit, term, base.without_penalty_on(np.vstack(spared).T), contrast
            )
    return tests


def monotone_test(fit: Fit, term: Term, sign: float, draws: int, rng: np.random.Generator) -> Test:
    size = len(fit.cov)
    flat = term.hypotheses(size)["nonproportional" if term.over_time else "overall"]
    estimate, rises = at_fixed_df(fit, term), []
    if not flat[:, estimate.active].any():
        raise ValueError(f"{term.label} is held constant, so it has no trend to test. Raise df.")
    for curve in term.curves:
        points = np.union1d(evaluation_points(curve.basis, 2), curve.basis.landmarks[[0, -1]])
        steps = curve.reported_contrasts(sign * np.diff(curve.basis(points), axis=0), size)
        rises.append(steps * np.isin(np.arange(size), term.columns))
    return estimate.cone_test(flat, np.vstack(rises), draws, rng)


def _polynomials(curve: Curve, degree: int) -> Array:
    """The coefficients of the curves nearest to the polynomials up to `degree`, as columns."""
    points = evaluation_points(curve.basis)
    x = curve.basis.scale(points)
    shapes = legendre.legvander(2 * (x - x[0]) / (x[-1] - x[0]) - 1, degree)
    return nearest(curve, points, shapes if curve.basis.has_constant else shapes[:, 1:])


def nearest(curve: Curve, points: Array, shapes: Array) -> Array:
    """Least squares coefficients for `shapes`; a curve of a covariate has no level to match."""
    columns = curve.basis(points)
    if not curve.basis.has_constant:
        columns, shapes = columns - columns.mean(axis=0), shapes - shapes.mean(axis=0)
    if not shapes.size:
        return np.empty((columns.shape[1], 0))
    scale = np.linalg.norm(columns, axis=0) + 1e-300
    return np.linalg.lstsq(columns / scale, shapes, rcond=1e-10)[0] / scale[:, None]
