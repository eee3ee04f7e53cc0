"""`validate_risks`, and the results of any validation."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._typing import Missing
from ..formula.parsing._parse import caller_namespace, parse
from ..formula.tables._table import Table
from ..plotting import _figures
from ..plotting._inputs import Calibration
from ..postestimation.validation import _calibration, _scores
from ..postestimation.validation._given_risks import score_risks
from ..postestimation.validation._scored_risks import ScoredRisks
from ..storage._kinds import stored
from ..storage._wrapper import wrap
from ._saving import Saved
from ._summary import Summary
from ._summary_tables import count, effect_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def validate_risks(
    outcome: str,
    data: Any,
    risks: Any,
    times: Any,
    cause: Any = 1,
    censored: Any = 0,
    *,
    weights: Any = None,
    weight_type: str | None = None,
    groups: Any = None,
    given: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    eval_env: Any = 0,
) -> ValidationResults:
    """Score risks from anywhere, such as a published score or another library's model.

    Parameters
    ----------
    outcome : str
        A formula's left side, such as ``"Surv(time, status)"``.
    data : DataFrame
        One row for each subject.
    risks : str, list of str or array_like
        The chance of *having* the event by each of `times`, from 0 to 1; not of surviving. A
        column, or its name, for each time. A Series or DataFrame is matched to `data` by its index.
    times : float or array_like
        The horizons. Each must be before the last follow-up.
    cause, censored : optional
        The status that the risks are of, and that for no event. Any other competes.
    weights, weight_type, groups, subset, missing, eval_env
        As for `survfit`.
    given : float, optional
        The risks are of those at risk at this time, who alone are scored.

    Returns
    -------
    ValidationResults

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> pbc = sf.datasets.load("pbc")
    >>> risks = pbc["bili"] / (pbc["bili"] + 4)
    >>> scores = sf.validate_risks("Surv(time, status == 2)", pbc, risks, times=1826)
    """
    if not isinstance(outcome, str) or "~" in outcome.replace("~ 1", "").replace("~1", ""):
        raise ValueError("outcome must be a formula's left side alone, as 'Surv(time, status)'.")
    text = outcome if "~" in outcome else f"{outcome} ~ 1"
    formula = parse(text, Table.of(data, subset), caller_namespace(eval_env))
    formula = formula.with_arguments(weight_type, weights=weights, groups=groups)
    found = score_risks(formula, risks, times, cause, censored, given, missing)
    return wrap(ValidationResults, found)


@stored("ValidationResults")
class ValidationResults(Saved):
    """Predicted risks beside their outcomes, from `validate_risks` or a model's `validate`.

    It keeps times, codes and risks, and no other part of the table.
    """

    _value: ScoredRisks

    def __repr__(self) -> str:
        return f"<ValidationResults: {self._value.facts['Outcome']}; see summary()>"

    def table(self, metrics: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Discrimination, overall accuracy and calibration at each horizon.

        Parameters
        ----------
        metrics : str or list of str, optional
            Some of "concordance", "auc", "brier", "scaled_brier", "observed_expected" and
            "slope". By default all.
        alpha : float
            The limits have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper` by (`metric`, `time`). The errors allow for the
            estimate of censoring, and take the risks as given.
        """
        return _scores.table(self._value, metrics, alpha)

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """`table` in words, with limits at the level 1 - `alpha`."""
        return _summary(self._value, title, alpha)

    def _each(self, function: Any, *args: Any) -> list[pd.DataFrame]:
        return [function(self._value, j, *args) for j in range(len(self._value.times))]

    def calibration(self, n_groups: int | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The Kaplan-Meier or Aalen-Johansen risk in groups of predicted risk.

        Parameters
        ----------
        n_groups : int, optional
            By default one for every ten events, from 2 to 10.
        alpha : float
            The limits have the level 1 - `alpha`.

        Returns
        -------
        DataFrame
            `time`, `group`, `n`, `predicted`, and the observed `estimate`, `se`, `lower` and
            `upper`. A group that is not followed to the horizon is NaN, and named in a warning.
        """
        return pd.concat(self._each(_calibration.groups, n_groups, alpha), ignore_index=True)

    def calibration_curve(self, alpha: float = 0.05) -> pd.DataFrame:
        """The observed risk as a penalized spline of the predicted, with limits at 1 - `alpha`.

        Returns
        -------
        DataFrame
            `time`, `predicted`, and the observed `estimate`, `se`, `lower` and `upper`.
        """
        return pd.concat(self._each(_calibration.curve, alpha), ignore_index=True)

    def net_benefit(self, thresholds: Any = None) -> pd.DataFrame:
        """True positives less false ones, weighted by the odds of the threshold, per subject.

        Parameters
        ----------
        thresholds : array_like, optional
            Risks from which one would treat. By default, points over the risks' range.

        Returns
        -------
        DataFrame
            `time`, `threshold`, and the net benefit of treating by the `model`, `all` or `none`.
            It is NaN where none of those treated is followed to the horizon.
        """
        return pd.concat(self._each(_calibration.net_benefit, thresholds), ignore_index=True)

    def plot_calibration(
        self,
        n_groups: int | None = None,
        alpha: float = 0.05,
        *,
        smooth: bool = True,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
    ) -> Figure:
        """Draw the curve with its band, the groups, and the spread of the risks.

        Parameters
        ----------
        n_groups, alpha
            As for `calibration`.
        smooth : bool
            Draw `calibration_curve`.
        labels : dict, optional
            Words for the horizons, as in ``{1826: "5 years"}``.
        ax : Axes or list of Axes, optional
            One for each horizon.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        curves = self._each(partial(_calibration.curve_if_any, smooth=smooth), alpha)
        groups = self._each(_calibration.groups, n_groups, alpha)
        scored = self._value
        horizons = [
            Calibration(horizon=horizon, curve=curve, groups=table, risks=risks)
            for horizon, curve, table, risks in zip(scored.times, curves, groups, scored.risks)
        ]
        return _figures.calibration(
            horizons, scored.weights, alpha, _figures.Canvas(labels, ax, fig)
        )

    def plot_decision_curve(
        self, thresholds: Any = None, *, labels: Any = None, ax: Any = None, fig: Any = None
    ) -> Figure:
        """Draw `net_benefit`. `labels`, `ax` and `fig` are as in `plot_calibration`."""
        tables = self._each(_calibration.net_benefit, thresholds)
        return _figures.decision_curves(tables, _figures.Canvas(labels, ax, fig))


def _summary(scored: ScoredRisks, title: str | None, alpha: float) -> Summary:
    found, facts, blocks = _scores.table(scored, None, alpha), dict(scored.facts), []
    for j, (time, own) in enumerate(zip(scored.times, scored.each)):
        counts = np.ones(len(own.time)) if scored.sampling else own.weights
        facts[f"Events by {time:g}"] = count(float(counts @ own.cases))
        rows, risks = (
            found.iloc[j :: len(scored.times)],
            (own.observed[0], np.average(own.risk, weights=own.weights)),
        )
        heading = f"At {time:g}: risk {risks[0]:.3g}, predicted {risks[1]:.3g}"
        blocks.append(
            effect_cells(heading, "Estimate", list(_scores.METRICS.values()), rows, alpha)
        )
    notes = [
        "Observed / expected and the slope are 1 if the risks are right. A slope below 1 says "
        "that they are too extreme."
    ]
    if np.any(scored.status == 2):
        notes.append("Those with a competing event count as never having the event.")
    return Summary(title or "Validation of predicted risks", facts, blocks, [*notes, *scored.notes])
