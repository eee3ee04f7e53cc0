"""Curves with no model: `survfit` and its results."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._typing import Missing
from ...formula.parsing._parse import caller_namespace, parse
from ...formula.tables._columns import requested_times
from ...formula.tables._table import Table
from ...inference._hypotheses import HypothesisTest
from ...plotting import _figures
from ...plotting._inputs import StepCurve, StepCurves
from ...results._members import members
from ...results._saving import Saved
from ...results._summary import Summary
from ...storage._kinds import stored
from ...storage._wrapper import wrap
from . import _summary, _tables, _tests
from ._fit import SurvfitFit
from ._model import read_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def survfit(
    formula: str,
    data: Any,
    estimand: str = "survival",
    cause: Any = 1,
    censored: Any = 0,
    *,
    weights: Any = None,
    weight_type: str | None = None,
    groups: Any = None,
    subject: Any = None,
    given: Any = None,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    eval_env: Any = 0,
) -> SurvfitResults:
    """Kaplan-Meier, Nelson-Aalen, Aalen-Johansen or mean-count curves, by group.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ arm"``. The right side is ``1``, or the variables whose
        combinations are the groups. ``strata()`` there is for `test` alone.
    data : DataFrame
    estimand : {"survival", "failure", "cumhaz", "cuminc", "mean_count"}
        With competing risks use "cuminc": "failure" would overstate the risk.
    cause : optional
        The status to count, for "cuminc" and "mean_count". Any other event ends follow-up.
    censored : optional
        The status that means no event, or a list of them.
    weights : str or array_like, optional
    weight_type : {"frequency", "sampling"}, optional
        By default whole numbers are frequencies, unless there are `groups`.
    groups : str or array_like, optional
        Clusters of dependent rows. They, or sampling weights, make errors and tests robust.
    subject : str or array_like, optional
        Whose (start, stop] rows they are. "mean_count" needs it.
    given : float, optional
        Start at this time, with those who are event-free then.
    status, entry, strata, subset, missing, eval_env
        As for `PenalizedPHReg.from_formula`.

    Returns
    -------
    SurvfitResults

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> km = sf.survfit("Surv(time, status) ~ sex", sf.datasets.load("lung"))
    >>> km.quantile(0.5)["estimate"].tolist()
    [270.0, 426.0]
    """
    parsed = parse(formula, Table.of(data, subset), caller_namespace(eval_env))
    roles = {"status": status, "entry": entry, "strata": strata, "subject": subject}
    parsed = parsed.with_arguments(weight_type, **roles, weights=weights, groups=groups)
    return wrap(SurvfitResults, read_curves(parsed, estimand, cause, censored, given, missing))


@stored("SurvfitResults")
@members("estimand")
class SurvfitResults(Saved):
    """The curves from `survfit`. They keep times and codes, and no other part of the table.

    Attributes
    ----------
    estimand : str
    """

    _value: SurvfitFit

    def __repr__(self) -> str:
        curves = self._value
        right = " + ".join(curves.variables) or "1"
        return f"<SurvfitResults: {curves.facts['Outcome']} ~ {right}; see summary()>"

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """A line for each group, with limits at the level 1 - `alpha`, and the test."""
        return _summary.summary(self._value, title, alpha)

    def table(
        self, times: Any = None, alpha: float = 0.05, conf_type: str = "log-log"
    ) -> pd.DataFrame:
        """The curves' values, by group and then by time.

        Parameters
        ----------
        times : array_like, optional
            In any order. By default, each group's own times of the event. A time past a group's
            follow-up gives NaN and a warning, unless no one is left event-free.
        alpha : float
            The limits have the level 1 - `alpha`.
        conf_type : {"log-log", "log", "plain"}
            The scale on which the limits are symmetric. A cumulative hazard or a mean count has
            log limits under the first two.

        Returns
        -------
        DataFrame
            `group`, `time`, `at_risk`, `events` (so far), `estimate`, `se`, `lower` and `upper`;
            where other events compete, also `competing` and `censored` (so far). Counts ignore
            sampling weights. Survival that has reached 0 has no error or limits.
        """
        return _tables.table(self._value, times, alpha, conf_type)

    def quantile(
        self, q: Any = 0.5, alpha: float = 0.05, conf_type: str = "log-log"
    ) -> pd.DataFrame:
        """The first time by which a share `q` has had the event.

        Where the curve rests exactly on `q`, it is the middle of that stretch.

        Parameters
        ----------
        q : float or array_like
        alpha, conf_type
            As for `table`.

        Returns
        -------
        DataFrame
            `group`, `q`, `estimate`, and as `lower` and `upper` the times at which the curve's
            limits reach `q`. A time not reached is NaN.
        """
        return _tables.quantile(self._value, q, alpha, conf_type)

    def rmst(self, tau: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The area under each curve up to `tau`: time lived or, under a risk, time lost.

        Parameters
        ----------
        tau : float or array_like
            The time `given` counts as lived.
        alpha : float
            The limits have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `group`, `tau`, `estimate`, `se`, `lower` and `upper`.
        """
        return _tables.rmst(self._value, tau, alpha)

    def compare(
        self,
        times: Any = None,
        tau: Any = None,
        ref: Any = None,
        scale: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Each group against a reference, at some times or by their restricted means.

        Parameters
        ----------
        times : array_like, optional
            By default, up to 500 of the event times at which all groups are followed.
        tau : float or array_like, optional
            Compare `rmst` at these horizons instead.
        ref : optional
            A group; by default the first.
        scale : {"difference", "ratio"}
            A ratio has limits on the log scale, and is NaN where a side is 0.
        alpha : float
            The limits have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `group`, `time`, `estimate`, `se`, `lower`, `upper` and `pvalue`.
        """
        return _tables.compare(self._value, times, tau, ref, scale, alpha)

    def test(self, rho: float = 0) -> HypothesisTest:
        """Test that the groups have one curve, within any strata.

        This is the log-rank test, Gray's for an incidence, or Ghosh and Lin's for a mean count.

        Parameters
        ----------
        rho : float
            Weight each time by this power of the pooled share yet to have the event. With 1,
            early differences count for more, as in Peto and Peto's test.

        Returns
        -------
        HypothesisTest
            Its `table` has each group's observed and expected events, so weighted.
        """
        return _tests.test(self._value, rho)

    def plot(
        self,
        times: Any = None,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        *,
        bands: bool | None = None,
        marks: bool = True,
        at_risk: bool = True,
        median: bool = False,
        test: bool = False,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> Figure:
        """Draw the curves above their numbers at risk.

        Parameters
        ----------
        times : array_like, optional
            The ticks, under which the numbers stand. The axis ends at the last.
        alpha, conf_type
            As for `table`.
        bands : bool, optional
            Draw the limits; by default, for up to four groups.
        marks, at_risk : bool
            Mark the censorings; print the numbers.
        median, test : bool
            Draw lines to the medians; print the p-value of `test`.
        labels : dict, optional
            Names to show for variables and levels, and for the axes, "time" and "estimate".
        ax : Axes, optional
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        fit = self._value
        tables, censorings = _summary.picture(fit, alpha, conf_type)
        medians = self.quantile()["estimate"] if median else [np.nan] * len(tables)
        curves = [
            StepCurve(
                level=level,
                steps=table,
                censored_at=censored_at,
                censored_height=height,
                median=median_time,
            )
            for level, table, (censored_at, height), median_time in zip(
                fit.levels, tables, censorings, medians
            )
        ]
        banded = len(tables) <= 4 if bands is None else bands
        picture = StepCurves(
            curves=curves,
            variables=fit.variables,
            estimand=fit.estimand,
            cause=fit.cause,
            given=fit.given,
            clock=fit.clock,
            time_name=fit.time_name,
            band_alpha=alpha if banded else None,
            ticks=None if times is None else requested_times(times, "times"),
            at_risk=partial(_summary.numbers_at_risk, fit) if at_risk else None,
            marks=marks,
            test=(_tests.name_of(fit), _tests.test(fit, 0).pvalue) if test else None,
        )
        return _figures.step_curves(picture, _figures.Canvas(labels, ax, fig))
