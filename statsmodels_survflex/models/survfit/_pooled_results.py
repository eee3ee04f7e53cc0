"""The results that `pool` makes of the curves of several imputed tables."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._text import count
from ..._typing import ComparisonScale, ConfType, LabelMap, Levels
from ...core._arrays import Array
from ...formula.sample._counts import Counts, count_facts
from ...formula.tables._columns import requested_times
from ...inference._hypotheses import HypothesisTest
from ...plotting import _figures
from ...plotting._inputs import StepCurve, StepCurves
from ...plotting._labels import Labels, group_names
from ...postestimation.pooling._counts import mean_counts
from ...results._counts import CountedResults
from ...results._pooled_summary import (
    MEAN_COUNTS,
    SAME_FITS,
    TITLE,
    pooling_facts,
    shared_facts,
)
from ...results._summary import Summary
from ...results._summary_formats import Cells
from ...results._summary_tables import format_pvalue
from ...storage._kinds import stored
from ._counts import count_rows, count_subjects, sample_counts
from ._figure import numbers_at_risk
from ._pooled_curves import PooledCurves, in_group
from ._tests import name_of_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_BANDED_CURVES = 4  # The confidence bands of more would hide one another.
_MAX_TESTED_GROUPS = 20  # With more, the test takes too long for a summary.


@stored("PooledSurvfitResults")
class PooledSurvfitResults(CountedResults):
    """The curves of `survfit`, pooled over imputations by Rubin's rules.

    The methods and their arguments are those of `SurvfitResults`. Each value is pooled on the scale
    of its confidence interval. Counts are means over the imputations.

    See Also
    --------
    pool : Combines the curves, and returns these results.
    SurvfitResults : The curves of one table.

    Examples
    --------
    Two guesses at who lost weight stand in here for proper imputations.

    >>> import statsmodels_survflex as sf
    >>> lung = sf.datasets.load("lung")
    >>> tables = [lung.assign(lost=lung["wt_loss"].fillna(guess) > 0) for guess in (0, 5)]
    >>> pooled = sf.pool([sf.survfit("Surv(time, status) ~ lost", table) for table in tables])
    >>> pooled.table(365)["estimate"].round(2).tolist()
    [0.45, 0.4]
    """

    _value: PooledCurves

    @property
    def _counts(self) -> Counts:
        return mean_counts([sample_counts(fit) for fit in self._value.fits])

    def __repr__(self) -> str:
        return f"<PooledSurvfitResults: {len(self._value.fits)} imputations; see summary()>"

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Return a summary with a line for each group, and the test that the groups are alike."""
        pooled = self._value
        counts = self._counts
        facts = {"Outcome": pooled.representative.facts["Outcome"]}
        facts |= count_facts(replace(counts, n_events=None))  # The groups' lines have the events.
        if pooled.representative.has_groups and counts.n_clusters is not None:
            facts["Clusters"] = count(counts.n_clusters)
        for name, text in shared_facts([fit.facts for fit in pooled.fits], means={}).items():
            facts.setdefault(name, text)
        facts["Estimand"] = pooled.representative.estimand
        if pooled.representative.cause is not None:
            facts["Cause"] = str(pooled.representative.cause)
        facts |= pooling_facts(len(pooled.fits), pooled.rules)
        return Summary(title or TITLE, facts, [_group_cells(pooled, alpha)], _notes(pooled))

    @property
    def estimand(self) -> str:
        """What the curves estimate, as it was given to `survfit`."""
        return self._value.representative.estimand

    def table(
        self, times: ArrayLike | None = None, alpha: float = 0.05, conf_type: ConfType = "log-log"
    ) -> pd.DataFrame:
        """Return the pooled curves, by default at a group's event times in any imputation.

        Probabilities are pooled on the log-log scale, and other curves on the log scale. A value
        is NaN if the group is not followed so long in every imputation.
        """
        return self._value.table(times, alpha, conf_type)

    def quantile(
        self, q: ArrayLike = 0.5, alpha: float = 0.05, conf_type: ConfType = "log-log"
    ) -> pd.DataFrame:
        """Return the first time by which each pooled curve has reached a share `q`."""
        return self._value.quantiles(q, alpha, conf_type)

    def rmst(self, tau: ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
        """Return the pooled restricted means up to `tau`."""
        return self._value.restricted_means(tau, alpha)

    def compare(
        self,
        times: ArrayLike | None = None,
        tau: ArrayLike | None = None,
        ref: Levels | None = None,
        scale: ComparisonScale = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Compare each group with a reference, at some times or by their restricted means.

        The comparison is made in each imputation, and then pooled; a ratio as its log.
        """
        return self._value.comparisons(times, tau, ref, scale, alpha)

    def test(self, rho: float = 0) -> HypothesisTest:
        """Test that the groups have the same curve, by pooling observed less expected events."""
        return self._value.test(rho)

    def plot(
        self,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        conf_type: ConfType = "log-log",
        *,
        bands: bool | None = None,
        marks: bool = False,
        at_risk: bool = True,
        median: bool = False,
        test: bool = False,
        labels: LabelMap | None = None,
        ax: Axes | None = None,
        fig: Figure | None = None,
    ) -> Figure:
        """Draw the pooled curves above their mean numbers at risk, which are rounded."""
        if marks:
            raise ValueError(
                "Pooled curves have no censoring marks, since a subject's group or time may "
                "differ between imputations. Remove marks."
            )
        pooled = self._value
        first = pooled.representative
        if bands is None:
            bands = len(first.levels) <= _MAX_BANDED_CURVES

        def mean_at_risk(ticks: Array) -> list[Array]:
            means = np.mean([numbers_at_risk(fit, ticks) for fit in pooled.fits], axis=0)
            return list(np.rint(means).astype(int))

        curves = StepCurves(
            curves=_step_curves(pooled, alpha, conf_type, with_medians=median),
            variables=first.variables,
            estimand=first.estimand,
            cause=first.cause,
            given=first.given,
            clock=first.time_expression,
            time_name=first.time_name,
            band_alpha=alpha if bands else None,
            ticks=None if times is None else requested_times(times, "times"),
            at_risk=mean_at_risk if at_risk else None,
            marks=False,
            test=(name_of_test(first), pooled.test(0).pvalue) if test else None,
        )
        return _figures.step_curves(curves, _figures.Canvas(labels, ax, fig))


def _step_curves(
    pooled: PooledCurves, alpha: float, conf_type: ConfType, *, with_medians: bool
) -> list[StepCurve]:
    """Return each group's pooled steps, from the origin to the end of its follow-up."""
    first = pooled.representative
    table = pooled.table(None, alpha, conf_type)
    medians = np.full(len(first.levels), np.nan)
    if with_medians:
        medians = pooled.quantiles(0.5, alpha, conf_type)["estimate"].to_numpy()
    columns = ["time", "estimate", "lower", "upper"]
    start = 1.0 if first.is_survival else 0.0
    curves = []
    for group, level in enumerate(first.levels):
        steps = table.loc[in_group(table, level), columns].to_numpy(float)
        steps = np.vstack([[first.origin, start, start, start], steps])
        last_time, *last_values = steps[-1]
        steps = np.vstack([steps, [max(last_time, pooled.follow_up[group]), *last_values]])
        curves.append(
            StepCurve(
                level=level,
                steps=pd.DataFrame(steps, columns=columns),
                censored_at=np.empty(0),
                censored_height=np.empty(0),
                median=medians[group],
            )
        )
    return curves


def _group_cells(pooled: PooledCurves, alpha: float) -> Cells:
    """Return a line for each group: its counts, and its median or else its curve's last value."""
    first = pooled.representative
    shows_median = first.estimand in ("survival", "failure")
    unit, sizes = _mean_group_sizes(pooled)
    confidence = f"{100 * (1 - alpha):g}%"
    header = [
        ", ".join(first.variables) or "Group",
        unit,
        "Events",
        *(["Median"] if shows_median else ["By time", "Value"]),
        f"{confidence} low",
        f"{confidence} high",
    ]
    labels = [str(level) for level in first.levels]
    if len(first.variables) > 1:
        labels = group_names(first.variables, first.levels, Labels(None))
    estimates = _median_cells(pooled, alpha) if shows_median else _final_value_cells(pooled, alpha)
    cells = [header]
    for group, label in enumerate(labels):
        events = pooled.events[:, group].mean()
        cells.append([label, count(sizes[group]), count(events), *estimates[group]])
    return cells


def _mean_group_sizes(pooled: PooledCurves) -> tuple[str, Array]:
    """Return what is counted, the subjects if they are known, and each group's mean number."""
    subjects = [[count_subjects(fit, rows) for rows in fit.group_rows] for fit in pooled.fits]
    if not any(None in sizes for sizes in subjects):
        return "Subjects", np.mean(np.array(subjects, float), axis=0)
    n_rows = [[count_rows(fit, rows) for rows in fit.group_rows] for fit in pooled.fits]
    return "Rows", np.mean(n_rows, axis=0)


def _median_cells(pooled: PooledCurves, alpha: float) -> Cells:
    """Return each group's median time and its confidence limits."""
    medians = pooled.quantiles(0.5, alpha, "log-log")[["estimate", "lower", "upper"]].to_numpy()
    return [["not reached" if np.isnan(time) else f"{time:.5g}" for time in row] for row in medians]


def _final_value_cells(pooled: PooledCurves, alpha: float) -> Cells:
    """Return the end of each group's follow-up, and its curve then with its confidence limits."""
    cells = []
    for curve in _step_curves(pooled, alpha, "log-log", with_medians=False):
        time, *values = curve.steps.iloc[-1]
        texts = ["none" if np.isnan(value) else f"{value:#.3g}" for value in values]
        cells.append([f"{time:.5g}", *texts])
    return cells


def _notes(pooled: PooledCurves) -> list[str]:
    """Return the sentences under the table."""
    first = pooled.representative
    notes = [MEAN_COUNTS]
    if first.given is not None or first.origin > 0:
        notes.append(f"The curves are of those who are event-free at time {first.origin:g}.")
    if first.sampling_weights:
        notes.append("Counts are of the sample, without its weights.")
    if all(
        np.array_equal(getattr(fit, column), getattr(first, column))
        for fit in pooled.fits
        for column in ("time", "entry", "counted", "competing", "group", "weights")
    ):
        notes.append(SAME_FITS)
    if len(first.levels) > _MAX_TESTED_GROUPS:
        return [*notes, "With so many groups the test takes long; see test()."]
    try:
        test = pooled.test(0)
    except ValueError:  # There is nothing to compare.
        return notes
    return [
        *notes,
        f"Test that {test.null}: pooled statistic {test.statistic:.2f} on {test.df:.3g} df, "
        f"p-value {format_pvalue(test.pvalue)}.",
    ]
