"""Joint inference over the Cox fits of several outcomes."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..core._arrays import Array, standard_errors
from ..core._estimate import Estimate, wald_test
from ..cox._adoption import adopt
from ..formula._columns import numbers
from ..formula._curves import mean_of
from ..formula._messages import listing, one_of, probability, warn
from ..formula._terms import Curve, Term, find_term
from ..inference import _effects
from ..inference._hypotheses import HypothesisTest, Tester
from ..inference._results import TermResults
from ..inference._summary import Summary
from . import _across, _report
from ._joint import joint_estimate, joint_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class WLWResults(TermResults):
    """Wei, Lin and Weissfeld's joint inference for outcomes of the same subjects.

    Parameters
    ----------
    margins : dict
        A fit for each outcome, in the outcomes' order: of `PenalizedPHReg`, `TVCPHReg` or
        statsmodels' `PHReg`. Formulas, subjects and row orders may differ.
    groups : str or dict, optional
        The column that identifies the subject, or an array of ids for each outcome. By
        default, the groups of each fit.
    small_sample : bool
        Apply Fay and Graubard's correction to the sandwich, for few subjects.

    Attributes
    ----------
    nobs : int
        The number of subjects.
    converged : bool

    Notes
    -----
    `params` is indexed by (`outcome`, `name`). In `t_test` and `wald_test` a coefficient is
    written ``outcome:name``, as in ``"death:age = recurrence:age"``.
    """

    def __init__(
        self, margins: Mapping[Any, Any], groups: Any = None, *, small_sample: bool = False
    ) -> None:
        if not isinstance(margins, Mapping) or not margins:
            raise TypeError("margins must be a dict with a fitted Cox model for each outcome.")
        self._given = dict(margins)
        self._margins = {k: copy.copy(adopt(res, f"Outcome {k!r}")) for k, res in margins.items()}
        self._estimate, ids, scores = joint_estimate(self._margins, groups, small_sample)
        self._subjects: tuple[Array, list[Array]] | None = ids, scores
        self._terms, self._parts = joint_terms(self._margins)
        self._cov, self._small_sample = self._estimate.sandwich(self._estimate.meat), small_sample
        self._keys = [
            (outcome, name) for outcome, res in self._margins.items() for name in res._names
        ]
        self._names = [f"{outcome}:{name}" for outcome, name in self._keys]
        self._time_name = next(iter(self._margins.values()))._time_name
        self._references = [text for res in self._margins.values() for text in res._references]
        self._centres: dict[int, Array] = {}
        self.nobs, self.converged = len(ids), all(res.converged for res in self._margins.values())
        self.df_model = float(self._estimate.edf.sum())
        self.df_resid = self.nobs - self.df_model
        if self.df_resid <= 0:
            warn(
                f"groups has {self.nobs} subjects for {self.df_model:.3g} degrees of "
                "freedom, too few for joint tests."
            )

    def __getstate__(self) -> dict[str, Any]:
        stored = super().__getstate__()
        stored["state"]["_given"] = self._margins  # a plain PHReg fit does not load reliably
        return stored

    @property
    def margins(self) -> dict[Any, Any]:
        """The fit of each outcome."""
        return dict(self._given)

    @property
    def model(self) -> Any:
        """The names that statsmodels' `summary_col` looks for."""
        names = list(self._names)
        return SimpleNamespace(
            endog_names="joint", exog_names=names, data=SimpleNamespace(param_names=names)
        )

    @property
    def _index(self) -> pd.Index:
        return pd.MultiIndex.from_tuples(self._keys, names=["outcome", "name"])

    @property
    def _alone(self) -> Tester:
        """Tests within one outcome are those of its cluster-robust fit."""
        return replace(self._tester, estimate=replace(self._estimate, null_meat=None))

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Each outcome, then the common effects and the joint tests, with limits at 1 - `alpha`."""
        return _report.summary(self, title, alpha)

    def remove_data(self) -> None:
        """Take the subjects' rows away from this object; the fits that it wraps keep theirs."""
        for term in self._terms:
            for curve in term.curves:
                self._centred(term, curve)
        for res in self._margins.values():
            res.remove_data()
        self._given, self._subjects = self._margins, None

    def _rug(self, term: Term) -> Array | None:
        parts = [self._axis_values(outcome, term) for outcome in self._parts[term.label]]
        return None if self._subjects is None else np.concatenate(parts)

    def _axis_values(self, outcome: Any, term: Term) -> Any:
        return self._margins[outcome].model._axis_values(self._parts[term.label][outcome])

    def _centred(self, term: Term, curve: Curve) -> Curve:
        """The curve with mean zero over the rows of all outcomes, so that curves can be added."""
        if curve.basis.over_time:
            return curve
        if curve.columns.start not in self._centres:
            weights = [self._margins[k].model._sample.weights for k in self._parts[term.label]]
            values = [self._axis_values(k, term) for k in self._parts[term.label]]
            weights = [np.ones(len(x)) if w is None else w for w, x in zip(weights, values)]
            self._centres[curve.columns.start] = mean_of(
                curve.basis, np.concatenate(values), np.concatenate(weights)
            )
        basis: Any = curve.basis
        return replace(
            curve, basis=replace(basis, centre=basis.centre + self._centres[curve.columns.start])
        )

    def _components(self, part: Term) -> list[str]:
        return [c.level for c in part.curves] or [self._keys[j][1] for j in part.columns]

    def _comparable(self, term: Term) -> bool:
        return (
            len(
                {
                    (*self._components(part), part.meaning)
                    for part in self._parts[term.label].values()
                }
            )
            == 1
        )

    def _find(self, name: str, least: int = 1) -> tuple[Term, list, list[str]]:
        """The term, its outcomes, and the components meant: all, or the one column named."""
        owner = {
            self._keys[j][1]: term for term in self._terms if not term.curves for j in term.columns
        }
        term = owner.get(name) or find_term(self._terms, name)
        parts = self._parts[term.label]
        if len(parts) < least:
            raise ValueError(
                f"{term.label} is in outcome {listing(parts)} only; comparing needs two outcomes."
            )
        if not self._comparable(term):
            raise ValueError(
                f"{term.label} has different levels, contrasts or scaling in different outcomes, "
                "so its effects are not comparable. Merge the levels that an outcome lacks, "
                "compute a scaled column first, and write the term the same way for each."
            )
        return (
            term,
            list(parts),
            [name] if name in owner else self._components(next(iter(parts.values()))),
        )

    def _columns(self, outcomes: list, names: list[str]) -> Array:
        return np.eye(len(self._keys))[
            [[self._keys.index((k, name)) for name in names] for k in outcomes]
        ]

    def _shapes(self, name: str, least: int) -> tuple[Term, list, list[str], Array, Estimate]:
        """An effect in few enough components to compare, and the estimate to compare it on."""
        term, outcomes, names = self._find(name, least)
        if not term.curves:
            return term, outcomes, names, self._columns(outcomes, names), self._estimate
        estimate = self._tester.at_fixed_df(term)
        found = [
            _across.leading_shapes(estimate, [c for c in term.curves if c.level == level])
            for level in names
        ]
        effect, spared = (np.concatenate(part, axis=1) for part in zip(*found))
        return term, outcomes, names, effect, estimate.sparing(spared)

    def _merged(
        self, name: str, weights: Any, at: Any, ref: Any
    ) -> tuple[Term, Any, list[tuple[Any, Array]]]:
        """The points, and for each level the contrasts of the common or the weighted effect."""
        term, outcomes, names = self._find(name)
        given = None if weights is None else self._by_outcome(weights, outcomes, "weights")

        def merge(effect: Array) -> Array:
            return (
                _across.pooled(effect, self._cov)
                if given is None
                else np.tensordot(given, effect, 1)
            )

        if not term.curves:
            return term, names, [(None, merge(self._columns(outcomes, names)))]
        at = (
            _effects.default_points(term.curves, shared=True)
            if at is None
            else _effects.read_points(term, at, "at")
        )
        merged = []
        for level in names:
            curves = [self._centred(term, curve) for curve in term.curves if curve.level == level]
            effect = np.array(_effects.curve_contrasts(term, curves, at, ref, len(self._cov)))
            merged.append((replace(curves[0], outcome=None), merge(effect)))
        return term, at, merged

    def _by_outcome(self, values: Any, outcomes: list, name: str) -> Array:
        if isinstance(values, Mapping | pd.Series):
            values = dict(values)
            if not values.keys() >= set(outcomes) or not values.keys() <= self._margins.keys():
                raise ValueError(
                    f"{name} must have the keys {listing(outcomes, 20)}; got {listing(values)}."
                )
            values = [values[outcome] for outcome in outcomes]
        if np.shape(values) != (len(outcomes),):
            raise ValueError(
                f"{name} must have one number for each of the outcomes {listing(outcomes, 20)}."
            )
        return numbers(values, name)

    def _merged_table(
        self, name: str, weights: Any, at: Any, ref: Any, alpha: float, exp: bool
    ) -> pd.DataFrame:
        term, at, merged = self._merged(name, weights, at, ref)
        params = self._estimate.params
        if term.curves:
            tables = [
                _effects.curve_table(at, rows, params, self._cov, alpha, exp) for _, rows in merged
            ]
            return _effects.stacked(tables, [curve for curve, _ in merged])
        effect, se = merged[0][1] @ params, standard_errors(merged[0][1], self._cov)
        table = _effects.interval(effect, se, _effects.normal_quantile(alpha), exp)
        return pd.DataFrame(
            table | {"pvalue": _effects.two_sided(effect, se)}, pd.Index(at, name="name")
        )

    def common_effect(
        self,
        term: str,
        at: Any = None,
        ref: float | None = None,
        alpha: float = 0.05,
        exp: bool = False,
    ) -> pd.DataFrame:
        """The effect pooled over the outcomes that have it, with the most precise weights.

        Parameters
        ----------
        term : str
            A term's text, its variable, or one of its columns.
        at, ref, alpha, exp
            As for `term_effect`. Curves are pooled point by point.

        Returns
        -------
        DataFrame
            For a plain term, `effect`, `se`, `lower`, `upper` and `pvalue` by column; for a
            flexible one, a curve as from `term_effect`.
        """
        return self._merged_table(term, None, at, ref, alpha, exp)

    def combined_effect(
        self,
        term: str,
        weights: Any,
        at: Any = None,
        ref: float | None = None,
        alpha: float = 0.05,
        exp: bool = False,
    ) -> pd.DataFrame:
        """A weighted sum of the outcomes' log hazard ratios, such as a benefit-risk index.

        Parameters
        ----------
        weights : dict or array_like
            A number for each outcome that has the term; they are not rescaled.
        term, at, ref, alpha, exp
            As for `common_effect`.

        Returns
        -------
        DataFrame
            Laid out as for `common_effect`.
        """
        return self._merged_table(term, () if weights is None else weights, at, ref, alpha, exp)

    def influence(self, term: str, at: Any = None, ref: float | None = None) -> pd.DataFrame:
        """Each subject's pull on `common_effect`: about what would be lost without the subject.

        Parameters
        ----------
        term, at, ref
            As for `common_effect`. By default a curve is taken at five points.

        Returns
        -------
        DataFrame
            A row for each id, and a column for each column of the term or point on its curve.
        """
        if self._subjects is None:
            raise ValueError(
                "This needs the rows of the fit, which remove_data() took away. Fit again."
            )
        curves = self._find(term)[0].curves
        if curves and at is None:
            at = np.quantile(
                _effects.default_points(curves, shared=True), [0.1, 0.3, 0.5, 0.7, 0.9]
            )
        _, at, merged = self._merged(term, None, at, ref)
        ids, scores = self._subjects
        pulls = np.hstack(scores) @ (
            self._estimate.bread @ np.vstack([rows for _, rows in merged]).T
        )
        columns = (
            at
            if len(merged) == 1
            else pd.MultiIndex.from_product([[c.level for c, _ in merged], at])
        )
        return pd.DataFrame(pulls, pd.Index(ids, name="subject"), columns)

    def _contrast_test(
        self, estimate: Estimate, contrast: Array, null: str, table: Any = None
    ) -> HypothesisTest:
        test = _across.contrast_test(estimate, contrast, self._estimate.is_penalized(contrast))
        return HypothesisTest(null, *test, table)

    def equality_test(self, term: str) -> HypothesisTest:
        """Test that an effect is the same in all the outcomes that have it.

        Parameters
        ----------
        term : str
            As for `common_effect`. Curves are compared over the range that they share.

        Returns
        -------
        HypothesisTest
        """
        _, outcomes, _, effect, estimate = self._shapes(term, 2)
        null = f"{term} has the same effect on the outcomes {listing(outcomes)}"
        return self._contrast_test(estimate, np.vstack(list(np.diff(effect, axis=0))), null)

    def trend_test(self, term: str, scores: Any = None) -> HypothesisTest:
        """Test the generalised least squares slope of an effect over ordered outcomes.

        Parameters
        ----------
        term : str
            As for `common_effect`.
        scores : dict or array_like, optional
            A number for each outcome; by default its place among `margins`.

        Returns
        -------
        HypothesisTest
            A chi-square statistic; for a plain term, `table` holds each `slope` and its `se`.
        """
        found, outcomes, names, effect, estimate = self._shapes(term, 2)
        places = {outcome: k for k, outcome in enumerate(self._margins)}
        scores = self._by_outcome(places if scores is None else scores, outcomes, "scores")
        if np.ptp(scores) == 0:
            raise ValueError("scores must differ between the outcomes.")
        contrast, table = _across.slope(effect, estimate.sandwich(estimate.meat), scores), None
        if not found.curves:
            table = pd.DataFrame(
                {"slope": contrast @ estimate.params, "se": standard_errors(contrast, self._cov)},
                names,
            )
        null = f"the effect of {term} has no trend over the outcomes {listing(outcomes)}"
        return self._contrast_test(estimate, contrast, null, table)

    def sequential_test(
        self, term: str, alpha: float = 0.05, alternative: str = "two-sided", *, rng: Any = 0
    ) -> pd.DataFrame:
        """Wei and Stram's step-down test of which outcomes an effect reaches.

        Parameters
        ----------
        term : str
            As for `common_effect`.
        alpha : float
            The chance of any false rejection.
        alternative : {"two-sided", "less", "greater"}
            One-sided alternatives need a single column.
        rng : int or numpy.random.Generator

        Returns
        -------
        DataFrame
            By outcome: `statistic` (z for one column, otherwise that of `term_tests`), `pvalue`,
            `adjusted_pvalue` and `reject`.
        """
        sides = {"two-sided": 0, "less": -1, "greater": 1}
        sign = sides[one_of("alternative", alternative, list(sides))]
        found, outcomes, names, effect, estimate = self._shapes(term, 1)
        if sign and (found.curves or len(names) > 1):
            raise ValueError(
                f"A one-sided alternative needs one plain column, and {found.label} is not. "
                "Name a column."
            )
        tests = [wald_test(own @ estimate.params, own @ self._cov @ own.T) for own in effect]
        if found.curves:
            parts = self._parts[found.label].values()
            tests = [self._alone.term_tests([part])[part.label, "overall"] for part in parts]
        statistic, _, pvalue = np.transpose(tests)
        if not found.curves and len(names) == 1:
            statistic = _effects.z_values(
                effect[:, 0] @ estimate.params, standard_errors(effect[:, 0], self._cov)
            )
            pvalue = special.ndtr(-sign * statistic) if sign else pvalue
        cov, generator = estimate.sandwich(estimate.meat), np.random.default_rng(rng)
        adjusted = _across.step_down(effect, cov, pvalue, bool(sign), generator)
        table = {
            "statistic": statistic,
            "pvalue": pvalue,
            "adjusted_pvalue": adjusted,
            "reject": adjusted <= probability("alpha", alpha),
        }
        return pd.DataFrame(table, pd.Index(outcomes, name="outcome"))

    def plot_forest(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Draw each plain term's hazard ratio in each outcome, and their common value.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all plain terms.
        alpha : float
            The limits have the level 1 - `alpha`.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ..graphics import _curves

        table = self.effect_table(alpha).reset_index().assign(common=False)
        common = _report.common_ratios(self, alpha).rename_axis("name").reset_index()
        table = (
            pd.concat([table, common.assign(outcome="common", common=True)])
            if len(common)
            else table
        )
        if terms is not None:
            wanted = [terms] if isinstance(terms, str) else terms
            table = table[
                table["name"].isin([name for term in wanted for name in self._find(term)[2]])
            ]
        if table.empty:
            raise ValueError("There is no plain term to draw. See plot_terms().")
        return _curves.plot_forest(table, f"{100 * (1 - alpha):g}%", ax, fig)
