"""The table of scores: discrimination, overall accuracy and calibration at each horizon."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...core.metrics._score import Score
from ...formula._messages import one_of
from ...inference._intervals import confidence_interval
from ...inference._quantity import Quantity
from ...inference._scales import PLAIN, Bounded, Positive, Scale, Share
from ._calibration import calibration_slope
from ._scored_risks import PointEstimate, ScoredRisks

MetricName: TypeAlias = Literal[
    "concordance", "auc", "brier", "scaled_brier", "observed_expected", "slope"
]


class Metric(NamedTuple):
    """How a score is reported."""

    title: str  # in the summary
    scale: Scale  # of its confidence interval


# Apart from the slope, each is the attribute of `Accuracy` that has the same name.
METRICS: dict[MetricName, Metric] = {
    "concordance": Metric("Concordance", Share()),
    "auc": Metric("AUC", Share()),
    "brier": Metric("Brier score", Share()),
    "scaled_brier": Metric("Scaled Brier score", Bounded(-np.inf, 1.0)),
    "observed_expected": Metric("Observed / expected", Positive()),
    "slope": Metric("Calibration slope", PLAIN),
}


def score_table(
    scored: ScoredRisks, metrics: MetricName | Iterable[MetricName] | None, alpha: float
) -> pd.DataFrame:
    """Return the scores with their confidence intervals, by metric and then by horizon."""
    names = _metric_names(metrics)
    blocks = []
    for name in names:
        scores = [_score(scored, name, position) for position in range(len(scored.horizons))]
        quantity = Quantity.with_standard_error(
            np.array([score.estimate for score in scores]), np.array([score.se for score in scores])
        )
        interval = confidence_interval(quantity, None, alpha, METRICS[name].scale)
        blocks.append([interval.estimate, interval.se, interval.lower, interval.upper])
    index = pd.MultiIndex.from_product([names, scored.horizons], names=["metric", "time"])
    columns = ["estimate", "se", "lower", "upper"]
    return pd.DataFrame(np.hstack(blocks).T, index=index, columns=columns)


def _metric_names(metrics: MetricName | Iterable[MetricName] | None) -> list[MetricName]:
    """Return the metrics that a user asks for, or raise. By default they are all."""
    choices = list(METRICS)
    if metrics is None:
        return choices
    if isinstance(metrics, str):
        return [one_of("metrics", metrics, choices)]
    names = [one_of("metrics", name, choices) for name in metrics]
    if not names:
        one_of("metrics", metrics, choices)  # An empty list is refused, as any other non-name is.
    return names


def _score(scored: ScoredRisks, name: MetricName, position: int) -> PointEstimate:
    """Return one score at the horizon that has this position."""
    if name == "slope":
        return calibration_slope(scored, position)
    score: Score = getattr(scored.accuracies[position], name)
    return PointEstimate(score.estimate, scored.standard_error(score.influence))
