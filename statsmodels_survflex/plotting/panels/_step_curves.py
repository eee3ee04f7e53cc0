"""The panel of nonparametric curves, such as Kaplan-Meier's, with their numbers at risk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...core._arrays import Array
from ...inference._estimands import ESTIMANDS
from .._inputs import StepCurves
from .._labels import Labels, group_names
from ._estimates import Estimates
from ._wording import IntervalNoun, interval_name, pvalue_text, with_cause, with_given


@dataclass(frozen=True, kw_only=True)
class GroupCurve:
    """One group's step curve."""

    name: str
    steps: Estimates
    censored_at: Array  # the times of the censoring marks
    censored_height: Array
    median: float  # NaN if it is not to be drawn


@dataclass(frozen=True, kw_only=True)
class StepPanel:
    """The step curves of some groups, with the words around them."""

    curves: Sequence[GroupCurve]
    xlabel: str
    ylabel: str
    is_survival: bool  # whether the curves fall from 1, and do not rise from 0
    band_name: str | None  # None for no confidence bands
    marks_censoring: bool
    test_result: str  # empty for no test
    ticks: Array | None  # None to choose as many as the axis has room for
    at_risk: Callable[[Array], list[Array]] | None  # for some times, each group's numbers at risk


def step_panel(groups: StepCurves, labels: Labels) -> StepPanel:
    """Describe the step curves of some groups in the user's words."""
    names = group_names(groups.variables, [curve.level for curve in groups.curves], labels)
    curves = [
        GroupCurve(
            name=name,
            steps=Estimates.from_table(curve.steps, at="time"),
            censored_at=curve.censored_at,
            censored_height=curve.censored_height,
            median=curve.median,
        )
        for name, curve in zip(names, groups.curves)
    ]
    band_name = None
    if groups.band_alpha is not None:
        # A test's result shares its line of the legend, which leaves little room.
        noun: IntervalNoun = "confidence band" if groups.test is None else "CI"
        band_name = interval_name(noun, groups.band_alpha)
    test_result = ""
    if groups.test is not None:
        test_name, pvalue = groups.test
        test_result = f"{test_name} {pvalue_text(pvalue)}"
    return StepPanel(
        curves=curves,
        xlabel=labels.get(groups.clock, "") or labels.get("time", groups.time_name),
        ylabel=_ylabel(groups, labels),
        is_survival=groups.estimand == "survival",
        band_name=band_name,
        marks_censoring=groups.marks,
        test_result=test_result,
        ticks=groups.ticks,
        at_risk=groups.at_risk,
    )


def _ylabel(groups: StepCurves, labels: Labels) -> str:
    title = ESTIMANDS[groups.estimand].title
    if groups.estimand == "cuminc":
        title = with_cause(title, groups.estimand, groups.cause, labels)
    return with_given(labels.get("estimate", title), groups.given)
