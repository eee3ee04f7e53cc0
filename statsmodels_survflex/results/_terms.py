"""What the results of every model offer: tests of terms, and their effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from ..formula._messages import one_of, whole_number
from ..formula.design._terms import find_term
from ..inference import _hypotheses
from ..inference._hypotheses import HypothesisTest, table_of
from ..postestimation._contrasts import Contrast
from ..postestimation._subgroups import subgroups
from ..postestimation._term_effects import plain_columns, plain_effects
from ._coefficients import Coefficients
from ._members import members


@members(refused={"t_test_pairwise": "Use t_test('g[T.b] = g[T.c]') for each pair."})
class TermResults(Coefficients):
    """Nothing here asks which kind of smoother it has."""

    def __repr__(self) -> str:
        terms = " + ".join(term.label for term in self._value.terms) or "1"
        return f"<{type(self).__name__}: {self.model.endog_names} ~ {terms}; see summary()>"

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """The `overall` rows of `term_tests`, laid out as in statsmodels."""
        fit = self._value
        terms = [term for term in fit.terms if len(term.columns) > skip_single]
        found = _hypotheses.term_tests(fit, terms)
        tests = {label: test for (label, kind), test in found.items() if kind == "overall"}
        for text in combine_terms or []:
            parts = [t for t in fit.terms if text in t.label] or [find_term(fit.terms, text)]
            if any(curve.penalty.auto for term in parts for curve in term.curves):
                raise ValueError("combine_terms needs terms whose df is fixed, not 'auto'.")
            contrast = np.eye(len(fit.cov))[np.concatenate([term.columns for term in parts])]
            largest = max(parts, key=lambda term: len(term.curves))
            tests[text] = _hypotheses.test_of(fit, largest, fit.estimate, contrast)
        rows = {name: (test.statistic, test.pvalue, test.df) for name, test in tests.items()}
        for name, constraint in extra_constraints or []:
            test = self.wald_test(constraint)
            rows[name] = (test.statistic, float(test.pvalue), test.df_denom)
            if test.distribution == "F":
                rows[name] = (test.statistic * test.df_num, float(test.pvalue), test.df_num)
        table = pd.DataFrame(
            list(rows.values()), list(rows), ["statistic", "pvalue", "df_constraint"]
        )
        return WaldTestResults(None, "chi2", None, table=table)

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom of each plain term and each curve."""
        shares = self._value.estimate.edf
        parts: dict[str, float] = {}
        for term in self._value.terms:
            parts |= {c.key: shares[c.columns].sum() for c in term.curves}
            parts |= {} if term.curves else {term.label: float(len(term.columns))}
        return pd.Series(parts, dtype=float, name="edf")

    @property
    def lambdas(self) -> pd.Series:
        """The smoothing parameter of each curve."""
        found = {c.key: c.penalty.lam for c in self._value.curves}
        return pd.Series(found, dtype=float, name="lam")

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
        columns, values = plain_columns(self._value), plain_effects(self._value, alpha)
        table = pd.DataFrame(values, self._value.index[columns]).rename_axis(
            columns=self._value.effect_name
        )
        table.attrs = {"effect": self._value.effect_name.lower(), "alpha": alpha}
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
        form = one_of("form", form, ("gray", "wald"))
        tests = _hypotheses.term_tests(self._value, self._value.terms, form)
        return table_of(tests, ["term", "test"])

    def joint_test(
        self, terms: str | Sequence[str] | None = None, test: str = "nonlinear"
    ) -> HypothesisTest:
        """One test over several terms: is any of them curved, changing over time, or of use?

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all that have this test.
        test : {"nonlinear", "nonproportional", "overall"}

        Returns
        -------
        HypothesisTest
        """
        return _hypotheses.joint_test(self._value, terms, test)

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
        found = find_term(self._value.terms, term, True)
        return table_of(_hypotheses.degree_tests(self._value, found), ["degree"])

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
        found = find_term(self._value.terms, term, True)
        direction = one_of("direction", direction, ("increasing", "decreasing"))
        sign, draws = (1 if direction == "increasing" else -1), whole_number("n_sim", n_sim, 1)
        test = _hypotheses.monotone_test(
            self._value, found, sign, draws, np.random.default_rng(rng)
        )
        return HypothesisTest(f"the curve of {found.label} is flat, against {direction}", *test)

    def subgroups(
        self,
        variable: str,
        by: Any,
        values: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        times: Any = None,
    ) -> pd.DataFrame:
        """The effect of a variable in each level of others, with a test of their interaction.

        For each column of `by`, the model is fitted again with that column as a factor and its
        interaction with `variable`. The other terms, weights, clusters and options stay.

        Parameters
        ----------
        variable : str
        by : str or list of str
            Columns of the fit's table. A row that lacks one is left out of that refit.
        values, ref, alpha, at, times
            As for `contrast`.

        Returns
        -------
        DataFrame
            `by`, `level`, `n`, `events`, `estimate`, `lower`, `upper` and `interaction_pvalue`,
            and any column by which the effect has several rows. A level with too few events is
            named in a warning, and is NaN if it has no estimate.
        """
        contrast = Contrast(
            variable=variable, values=values, ref=ref, at=at, times=times, alpha=alpha
        )
        return subgroups(self._value, contrast, by)
