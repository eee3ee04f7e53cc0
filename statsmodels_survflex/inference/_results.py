"""What the results of every model offer: coefficients, tests of terms, and curves."""

import re
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib.smpickle import load_pickle, save_pickle
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from ..core._arrays import Array, standard_errors
from ..core._bases import PerTimeBasis, is_stepped
from ..core._estimate import Estimate
from ..formula._messages import listing, one_of, whole_number
from ..formula._terms import Curve, Term, find_term
from . import _effects
from ._hypotheses import HypothesisTest, Tester, table_of
from ._storage import Stored, unavailable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TermResults(Stored):
    """Subclasses set the attributes below; nothing here asks which kind of term it has."""

    _estimate: Estimate
    _cov: Array
    _terms: tuple[Term, ...]
    _names: Sequence[str]
    _labelled = True
    _wald_if_unpenalized = True
    _effect_name = "Hazard ratio"
    _is_ratio = True
    _time_name = "Time"
    df_resid: float
    converged: bool
    scale = 1.0
    use_t: Any = False

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._names)

    def _label(self, values: Array, columns: Any = None) -> Any:
        if not self._labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, self._index, copy=True)
        return pd.DataFrame(values, self._index, columns, copy=True)

    @property
    def _se(self) -> Array:
        return np.sqrt(np.maximum(self._cov.diagonal(), 0))

    @property
    def _tester(self) -> Tester:
        return Tester(self._estimate, self._cov, self._terms, self._wald_if_unpenalized)

    @property
    def _results(self) -> LikelihoodModelResults:
        """The estimates on plain arrays, where statsmodels' tests and imputation look for them."""
        model = SimpleNamespace(
            data=SimpleNamespace(cov_names=[f"b{j}" for j in range(len(self._cov))])
        )
        inner = LikelihoodModelResults(model, self._estimate.params.copy(), self._cov.copy())
        inner.df_resid = self.df_resid
        return inner

    @property
    def params(self) -> Any:
        """The coefficients, with those of the basis functions."""
        return self._label(self._estimate.params)

    @property
    def bse(self) -> Any:
        """Standard errors of `params`."""
        return self._label(self._se)

    @property
    def tvalues(self) -> Any:
        """`params` over their standard errors."""
        return self._label(_effects.z_values(self._estimate.params, self._se))

    @property
    def pvalues(self) -> Any:
        """Two-sided normal p-values of `params`. For a flexible term see `term_tests`."""
        return self._label(_effects.two_sided(self._estimate.params, self._se))

    @property
    def normalized_cov_params(self) -> Any:
        """The covariance of `params` over `scale`."""
        return self._label(self._cov / self.scale, self._index)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Limits for `params` at the level 1 - `alpha`."""
        half = _effects.normal_quantile(alpha) * self._se
        return self._label(self._estimate.params[:, None] + np.outer(half, [-1, 1]))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of `params` or, as in statsmodels, of some columns or contrasts."""
        if all(argument is None for argument in (r_matrix, column, scale, cov_p, other)):
            return self._label(self._cov, self._index)
        if column is not None and np.asarray(column).dtype.kind in "UO":
            position = pd.Series(range(len(self._names)), self._names)
            column = position[column]
        return self._results.cov_params(r_matrix, column, scale, _plain(cov_p), other)

    def _constraints(self, hypothesis: Any) -> tuple[Array, Array]:
        """R and q of R b = q, each row scaled to unit variance."""
        aliases = {name: f"b{j}_" for j, name in enumerate(self._names)}
        if isinstance(hypothesis, list) and all(isinstance(part, str) for part in hypothesis):
            hypothesis = ", ".join(hypothesis)
        text = hypothesis
        if isinstance(hypothesis, str):  # patsy cannot read every name that a column may have
            names = "|".join(map(re.escape, sorted(aliases, key=len, reverse=True)))
            hypothesis = re.sub(
                rf"(?<![\w.])({names})(?!\w)", lambda found: aliases[found[0]], text
            )
        elif isinstance(hypothesis, Mapping):
            hypothesis = {aliases.get(name, name): value for name, value in hypothesis.items()}
        try:
            found = patsy.DesignInfo(list(aliases.values())).linear_constraint(hypothesis)
        except patsy.PatsyError as error:
            raise ValueError(
                f"Cannot read the hypothesis {text!r}. Write it as in 'a = 0' or 'a = b', with "
                f"the names {listing(self._names, 12)}."
            ) from error
        return found.coefs, found.constants

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis, given as in statsmodels: text, a matrix or (R, q)."""
        return self._results.t_test(self._constraints(r_matrix), _plain(cov_p), use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels.

        Several hypotheses on penalized coefficients are refused, because their number is not
        their degrees of freedom; `term_tests` has the right test.
        """
        matrix, values = self._constraints(r_matrix)
        if len(matrix) > 1 and df_constraints is None and self._estimate.is_penalized(matrix):
            raise ValueError(
                "A Wald test would count each penalized coefficient as one degree of freedom. "
                "Use term_tests() or degree_tests()."
            )
        if invcov is None:  # statsmodels judges the rank in the columns' own units
            se = standard_errors(matrix, self._cov)[:, None]
            matrix, values = (part / np.where(se > 0, se, 1) for part in (matrix, values))
        return self._results.wald_test(
            (matrix, values), _plain(cov_p), invcov, use_f, df_constraints, scalar=scalar
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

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
        shares, parts = self._estimate.edf, {}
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

        wanted = [terms] if isinstance(terms, str) else terms
        chosen = (
            [find_term(self._terms, t, True) for t in wanted]
            if wanted
            else [t for t in self._terms if t.curves]
        )
        if not chosen:
            raise ValueError("The model has no flexible term to draw. See effect_table().")
        if isinstance(ref, Mapping):
            refs = {find_term(self._terms, name, True).label: value for name, value in ref.items()}
        else:
            refs = {term.label: ref for term in chosen if not term.over_time}
        constant = self._constant_effects() if any(term.over_time for term in chosen) else None
        panels = []
        for term in chosen:
            basis, own = term.curves[0].basis, refs.get(term.label)
            if own is None and not term.over_time:
                own = _round_reference(term)
            at = None if own is None or term.over_time else np.union1d(_effects.default_points(term.curves, shared=True), own)
            table = self.term_effect(term.label, at, own, alpha, simultaneous, self._is_ratio)
            against = (
                f"of {term.variable}"
                if own is None
                else f"vs {'time' if term.over_time else term.argument} = {own:.10g}"
            )
            flat = (
                [constant[c.columns.start] for c in term.curves]
                if constant is not None and term.over_time and own is None
                else []
            )
            panels.append(
                _curves.Panel(
                    table,
                    xlabel=self._time_name if term.over_time else term.argument,
                    ylabel=f"{self._effect_name} {against}",
                    band=f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'} limits",
                    ratio=self._is_ratio,
                    style="points"
                    if isinstance(basis, PerTimeBasis)
                    else "steps"
                    if all(is_stepped(c.basis) for c in term.curves)
                    else "line",
                    rug=self._rug(term),
                    constants=list(np.exp(flat)),
                )
            )
        return _curves.plot_terms(panels, ax, fig)

    def _display_names(self, xname: Sequence[str] | None) -> Sequence[str]:
        if xname is not None and len(xname) != len(self._names):
            raise ValueError(f"xname must have {len(self._names)} names, one for each of params.")
        return self._names if xname is None else xname

    def _summary_notes(self) -> list[str]:
        curves = [curve for term in self._terms for curve in term.curves]
        edf = self._estimate.edf
        return [
            f"{self._curve_key(c)}: {edf[c.columns].sum():.2f} df chosen from the data; "
            f"tested at {c.penalty.df:g} df, which keeps the tests' size."
            for c in curves
            if c.penalty.auto
        ] + ["The fit did not converge: an estimate may be infinite. Do not rely on it."] * (
            not self.converged
        )

    def remove_data(self) -> None:
        raise NotImplementedError

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the fit to a path or file; `remove_data` first takes the subjects' rows away."""
        if remove_data:
            self.remove_data()
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read a saved fit. Like any pickle, the file must come from a source that you trust."""
        return load_pickle(fname)


def _plain(matrix: Any) -> Array | None:
    return None if matrix is None else np.asarray(matrix)


def _round_reference(term: Term) -> float:
    """The median, to as few digits as its spread calls for."""
    bases: list[Any] = [curve.basis for curve in term.curves]
    marks = bases[0].landmarks
    spread = np.ptp(marks[1:-1]) if len(marks) > 3 else np.ptp(marks)
    median = round(float(np.mean([b.median for b in bases])), 2 - int(np.floor(np.log10(spread))))
    return min(max(median, *(b.landmarks[0] for b in bases)), *(b.landmarks[-1] for b in bases))
