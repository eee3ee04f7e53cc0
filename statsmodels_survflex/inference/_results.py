"""What the results of every model offer: tests of terms, and their effects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from ..core._arrays import Array
from ..core._bases import PerTimeBasis
from ..formula._messages import one_of, whole_number
from ..formula._terms import Curve, Term, find_term
from . import _effects
from ._coefficients import Coefficients
from ._hypotheses import HypothesisTest, Tester, table_of
from ._panels import panels
from ._storage import unavailable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TermResults(Coefficients):
    """Subclasses set the attributes below; nothing here asks which kind of smoother it has."""

    _terms: tuple[Term, ...]
    _wald_if_unpenalized = True
    _effect_name = "Hazard ratio"
    _is_ratio = True
    _time_name = "Time"
    _references: Sequence[str]
    converged: bool

    @property
    def _tester(self) -> Tester:
        return Tester(self._estimate, self._cov, self._terms, self._wald_if_unpenalized)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """The `overall` rows of `term_tests`, laid out as in statsmodels."""
        terms = [term for term in self._terms if len(term.columns) > skip_single]
        found = self._tester.term_tests(terms)
        tests = {term.label: found[term.label, "overall"] for term in terms}
        for text in combine_terms or []:
            parts = [term for term in self._terms if text in term.label] or [
                find_term(self._terms, text)
            ]
            if any(curve.penalty.auto for term in parts for curve in term.curves):
                raise ValueError("combine_terms needs terms whose df is fixed, not 'auto'.")
            contrast = np.eye(len(self._cov))[np.concatenate([term.columns for term in parts])]
            tests[text] = self._tester.test(
                max(parts, key=lambda t: len(t.curves)), self._estimate, contrast
            )
        rows = {name: (test.statistic, test.pvalue, test.df) for name, test in tests.items()}
        for name, constraint in extra_constraints or []:
            test = self.wald_test(constraint)
            rows[name] = (test.statistic, float(test.pvalue), test.df_denom)
        table = pd.DataFrame(
            list(rows.values()), list(rows), ["statistic", "pvalue", "df_constraint"]
        )
        return WaldTestResults(None, "chi2", None, table=table)

    t_test_pairwise = unavailable("Use t_test('g[T.b] = g[T.c]') for each pair.")

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom of each plain term and each curve."""
        shares = self._estimate.edf
        parts: dict[str, float] = {}
        for term in self._terms:
            parts |= {self._curve_key(c): shares[c.columns].sum() for c in term.curves}
            parts |= {} if term.curves else {term.label: float(len(term.columns))}
        return pd.Series(parts, dtype=float, name="edf")

    @property
    def lambdas(self) -> pd.Series:
        """The smoothing parameter of each curve."""
        found = {self._curve_key(c): c.penalty.lam for term in self._terms for c in term.curves}
        return pd.Series(found, dtype=float, name="lam")

    @staticmethod
    def _curve_key(curve: Curve) -> str:
        return (
            curve.penalty.label
            if curve.outcome is None
            else f"{curve.outcome}:{curve.penalty.label}"
        )

    def _effect_columns(self, alpha: float) -> tuple[Array, dict[str, Array]]:
        """The coefficients that can be read one by one, and their table."""
        readable = [
            t.columns
            for t in self._terms
            if all(isinstance(c.basis, PerTimeBasis) for c in t.curves)
        ]
        columns = np.sort(np.concatenate([np.empty(0, int), *readable]))
        effect, se = self._estimate.params[columns], self._se[columns]
        table = _effects.interval(
            effect, se, _effects.normal_quantile(alpha), self._is_ratio, "estimate"
        )
        return columns, table | {"pvalue": _effects.two_sided(effect, se)}

    def effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effects of the plain terms: ratios, or differences under the identity link.

        Parameters
        ----------
        alpha : float
            The limits have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `estimate`, `se` (of a ratio, by the delta method), `lower`, `upper` and `pvalue`.
            ``attrs["effect"]``, which also heads the columns, says what an estimate is.
        """
        columns, values = self._effect_columns(alpha)
        table = pd.DataFrame(values, self._index[columns]).rename_axis(columns=self._effect_name)
        table.attrs["effect"] = self._effect_name.lower()
        return table

    def term_tests(self, form: str = "gray") -> pd.DataFrame:
        """Test each term's effect, and each flexible term's departure from a plain one.

        Parameters
        ----------
        form : {"gray", "wald"}
            Gray's test refers its statistic to a weighted sum of chi-squares, and `df` is the
            sum of the weights. The full-rank Wald form rejects far too often; it is here for
            comparison with the literature. Plain terms get the usual Wald test.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` by (`term`, `test`), where the test is `overall`,
            `nonlinear` or `nonproportional`. A term with ``df="auto"`` is tested at 4 df.
        """
        tests = self._tester.term_tests(self._terms, one_of("form", form, ("gray", "wald")))
        return table_of(tests, ["term", "test"])

    def degree_tests(self, term: str) -> pd.DataFrame:
        """Test whether a constant, a line, a quadratic or a cubic is enough for a flexible term.

        Parameters
        ----------
        term : str
            The term's text, or its variable.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` by `degree`. A small p-value says that the curve has
            something beyond a polynomial of that degree.
        """
        return table_of(self._tester.degree_tests(find_term(self._terms, term, True)), ["degree"])

    def monotone_test(
        self, term: str, direction: str = "increasing", *, n_sim: int = 9999, rng: Any = 0
    ) -> HypothesisTest:
        """Test a flat curve against a monotone one.

        A small p-value shows that the curve rises (or falls) somewhere, not that it does so
        everywhere: a U shape is significant in both directions.

        Parameters
        ----------
        term : str
            A flexible term's text, or its variable.
        direction : {"increasing", "decreasing"}
        n_sim : int
            Draws from the null distribution; the least p-value is 1 / (`n_sim` + 1).
        rng : int or numpy.random.Generator

        Returns
        -------
        HypothesisTest
        """
        found = find_term(self._terms, term, True)
        direction = one_of("direction", direction, ("increasing", "decreasing"))
        sign, draws = (1 if direction == "increasing" else -1), whole_number("n_sim", n_sim, 1)
        test = self._tester.monotone_test(found, sign, draws, np.random.default_rng(rng))
        return HypothesisTest(f"the curve of {found.label} is flat, against {direction}", *test)

    def _curves(self, term: Any) -> tuple[Term, Sequence[Curve]]:
        """A flexible term with all its curves, or with the one whose own label was given."""
        for own in self._terms:
            named = [curve for curve in own.curves if curve.penalty.label == term != own.label]
            if named:
                return own, named
        found = find_term(self._terms, term, True)
        return found, found.curves

    def term_effect(
        self,
        term: str,
        at: Any = None,
        ref: float | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        exp: bool = False,
        *,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """The curve of a flexible term, with its band.

        Parameters
        ----------
        term : str
            The term's text, or its variable.
        at : array_like, optional
            Values of the variable or, for `tvc`, times. By default, points over the range.
        ref : float, optional
            Give f(at) - f(ref). Without it a smooth curve has mean zero over the sample, and
            `tvc` gives the coefficient itself.
        alpha : float
            The band has the level 1 - `alpha`.
        simultaneous : bool
            Cover the whole curve at once, not each point alone.
        exp : bool
            Give ratios, not their logarithms.
        rng : int or numpy.random.Generator
            For the simultaneous band.

        Returns
        -------
        DataFrame
            `at`, `effect`, `se`, `lower`, `upper`, and `level` or `outcome` if the term has
            several curves.
        """
        found, curves = self._curves(term)
        if at is not None or ref is not None:
            _effects.warn_of_scale(found, term)
        tables = []
        points = default = _effects.default_points(curves, shared=not found.over_time)
        if at is not None:
            points = _effects.read_points(found, at, "at")
        whole = np.r_[points, default] if simultaneous and at is not None else points
        for contrast in _effects.curve_contrasts(found, curves, whole, ref, len(self._cov)):
            band, rows = (contrast, rng) if simultaneous else None, contrast[: len(points)]
            tables.append(
                _effects.curve_table(
                    points, rows, self._estimate.params, self._cov, alpha, exp, band
                )
            )
        return _effects.stacked(tables, curves)

    def _rug(self, term: Term) -> Array | None:
        raise NotImplementedError

    def _constant_effects(self) -> Array | None:
        """The coefficients of the same model with every effect constant over time."""
        return None

    def plot_terms(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        ref: float | Mapping[str, float] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Draw each flexible term with its band, a rug, and a line at no effect.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all flexible terms.
        ref : float or dict, optional
            The value with which a smooth curve is compared, or one for each variable. By
            default, the variable's median.
        alpha : float
            The bands have the level 1 - `alpha`.
        simultaneous : bool
            Draw simultaneous bands, not pointwise ones.
        ax : Axes or list of Axes, optional
            One for each term.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ..graphics import _curves

        found = panels(self, terms, ref, alpha, simultaneous)
        return _curves.plot_terms([_curves.Panel(**panel) for panel in found], ax, fig)

    def _display_names(self, xname: Sequence[str] | None) -> Sequence[str]:
        if xname is not None and len(xname) != len(self._names):
            raise ValueError(f"xname must have {len(self._names)} names, one for each of params.")
        return self._names if xname is None else xname

    def _summary_notes(self) -> list[str]:
        edf, levels = self._estimate.edf, "; ".join(dict.fromkeys(self._references))
        notes = [f"Reference levels: {levels}."] if levels else []
        for curve in (c for term in self._terms for c in term.curves if c.penalty.auto):
            notes.append(
                f"{self._curve_key(curve)}: {edf[curve.columns].sum():.2f} df chosen from the "
                f"data; tested at {curve.penalty.df:g} df, which keeps the tests' size."
            )
        if not self.converged:
            notes.append(
                "The fit did not converge: an estimate may be infinite. Do not rely on it."
            )
        return notes
