"""Joint inference over the Cox fits of several outcomes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...estimation._corrections import with_allowance
from ...inference._hypotheses import HypothesisTest
from ...results._members import members
from ...results._summary import Summary
from ...results._terms import TermResults
from ...storage._kinds import stored
from ..cox._model import model_of
from ..cox._results import PenalizedPHRegResults, cox_fit_of
from . import _effects, _summary, _tests
from ._fit import JointFit, by_subject, joint_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("WLWResults")
@members(refused={"ph_test resid plot_diagnostics": "Use that of each fit among margins."})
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
        Apply Fay and Graubard's correction to the sandwich.
    cov_type : {"robust", "jackknife"}, optional
        The jackknife is for fewer than 30 subjects or clusters. It is the default if every
        fit has it.
    bias_aware : bool, optional
        As for `PenalizedPHReg.fit`. By default True, unless a fit has it off.
    n_jobs : int, optional
        The jackknife's refits to run at once; needs joblib.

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

    _value: JointFit

    def __init__(
        self,
        margins: Mapping[Any, Any],
        groups: Any = None,
        *,
        small_sample: bool = False,
        cov_type: str | None = None,
        bias_aware: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        if not isinstance(margins, Mapping) or not margins:
            raise TypeError("margins must be a dict with a fitted Cox model for each outcome.")
        fits = {
            outcome: cox_fit_of(res, f"Outcome {outcome!r}") for outcome, res in margins.items()
        }
        if bias_aware is None:
            bias_aware = all(f.bias_aware or not f.estimate.penalized.any() for f in fits.values())
        fit = joint_fit(fits, by_subject(fits, groups), small_sample, cov_type, n_jobs)
        self._value, self._given = with_allowance(fit, bias_aware, check=False), dict(margins)

    @cached_property
    def _given(self) -> dict[Any, Any]:
        """What was passed in is not saved, since a plain PHReg fit does not load reliably."""
        return {
            k: PenalizedPHRegResults(model_of(f.spec), f) for k, f in self._value.margins.items()
        }

    @property
    def margins(self) -> dict[Any, Any]:
        """The fit of each outcome."""
        return dict(self._given)

    @property
    def model(self) -> Any:  # type: ignore[override]
        """The names that statsmodels' `summary_col` looks for."""
        names = list(self._value.names)
        return SimpleNamespace(
            endog_names="joint", exog_names=names, data=SimpleNamespace(param_names=names)
        )

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Each outcome, then the common effects and the joint tests, with limits at 1 - `alpha`."""
        return _summary.summary(self._value, title, alpha)

    def remove_data(self) -> None:
        """Take the subjects' rows away from this object; the fits that it wraps keep theirs."""
        meats = _tests.comparing_meats(self._value)
        self._value = replace(self._value.without_data(), comparing_meats=meats)
        next(iter(self._value.margins.values())).spec.reader.warn_if_table_is_kept()
        vars(self).pop("_given", None)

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
        return _effects.merged_table(self._value, term, None, at, ref, alpha, exp)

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
        return _effects.merged_table(
            self._value, term, () if weights is None else weights, at, ref, alpha, exp
        )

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
        return _effects.influence(self._value, term, at, ref)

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
        return _tests.equality_test(self._value, term)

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
        return _tests.trend_test(self._value, term, scores)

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
        return _tests.sequential_test(self._value, term, alpha, alternative, rng)

    def plot_forest(  # type: ignore[override]
        self,
        terms: Any = None,
        *,
        table: pd.DataFrame | None = None,
        alpha: float = 0.05,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> "Figure":
        """Draw each plain term's hazard ratio in each outcome, and their common value.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all plain terms.
        table : DataFrame, optional
            Draw this table of `subgroups` or `contrast` instead. It may also come first.
        alpha : float
            The limits have the level 1 - `alpha`.
        labels : dict, optional
            Names to show for variables and levels, as in ``{"bili": "Bilirubin, mg/dl"}``.
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        table = terms if isinstance(terms, pd.DataFrame) else table
        table = _summary.forest(self._value, terms, alpha) if table is None else table
        return super().plot_forest(table, labels=labels, ax=ax, fig=fig)
