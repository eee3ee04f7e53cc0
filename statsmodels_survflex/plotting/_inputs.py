"""What the models hand to a figure, where that is more than one result table.

Names in these records are the model's own. The figure turns them into the user's labels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from .._typing import Level
from ..core._arrays import Array


@dataclass(frozen=True, kw_only=True)
class CumulativeResiduals:
    """One path of a test on cumulative residuals, and some that were simulated under the model."""

    term: str
    test: Literal["form", "proportional"]
    points: Array
    observed: Array
    simulated: Sequence[Array]
    pvalue: float


@dataclass(frozen=True, kw_only=True)
class TermDiagnostics:
    """Three checks of one column or curve. The tables have `at`, `effect`, `lower` and `upper`."""

    term: str
    form: pd.DataFrame  # observed over expected events, along the variable
    trend: pd.DataFrame  # the effect less its estimate, along the time
    influence: pd.Series  # of each subject, in standard errors


@dataclass(frozen=True, kw_only=True)
class Residuals:
    """Residuals at a few times, beside the fitted values."""

    times: Array
    fitted: Array  # (times, rows)
    residuals: Array  # likewise
    fitted_name: str
    residual_name: str


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Observed against predicted risks at one horizon."""

    horizon: float
    curve: pd.DataFrame | None  # as `calibration_curve` gives it
    groups: pd.DataFrame  # as `calibration` gives it
    risks: Array  # of the subjects


@dataclass(frozen=True, kw_only=True)
class StepCurve:
    """One group's nonparametric curve."""

    level: Level
    steps: pd.DataFrame  # `time`, `estimate`, `lower` and `upper`
    censored_at: Array  # the times of the censoring marks
    censored_height: Array
    median: float  # NaN if it is not to be drawn


@dataclass(frozen=True, kw_only=True)
class StepCurves:
    """The curves of some groups, with what is written around them."""

    curves: Sequence[StepCurve]
    variables: Sequence[str]  # that form the groups; with several, a level is a tuple
    estimand: str
    cause: Level | None
    given: float | None
    clock: str  # the time as the formula has it
    time_name: str
    band_alpha: float | None  # None for no bands
    marks: bool  # whether the censorings are marked
    ticks: Array | None
    at_risk: Callable[[Array], list[Array]] | None  # for some times, each group's numbers at risk
    test: tuple[str, float] | None  # its name and its p-value
