"""The scores as a table and as a summary."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...formula._messages import one_of
from ...inference._intervals import confidence_interval
from ...inference._quantity import Quantity
from ...inference._scales import PLAIN, Bounded, Positive, Scale, Share
from ._calibration import slope
from ._scored_risks import ScoredRisks

METRICS = {
    "concordance": "Concordance",
    "auc": "AUC",
    "brier": "Brier score",
    "scaled_brier": "Scaled Brier score",
    "observed_expected": "Observed / expected",
    "slope": "Calibration slope",
}
_SCALES: dict[str, Scale] = {
    "concordance": Share(),
    "auc": Share(),
    "brier": Share(),
    "scaled_brier": Bounded(-np.inf, 1.0),
    "observed_expected": Positive(),
    "slope": PLAIN,
}


def _score(scored: ScoredRisks, metric: str, j: int) -> tuple[float, float]:
    if metric == "slope":
        return slope(scored, j)
    estimate, influence = getattr(scored.each[j], metric)
    return estimate, scored.error(influence)


def table(scored: ScoredRisks, metrics: Any, alpha: float) -> pd.DataFrame:
    asked = METRICS if metrics is None else [metrics] if isinstance(metrics, str) else metrics
    asked, parts = [one_of("metrics", name, list(METRICS)) for name in [*asked] or [asked]], []
    for metric in asked:
        estimate, se = np.transpose([_score(scored, metric, j) for j in range(len(scored.times))])
        score = Quantity.with_standard_error(estimate, se)
        parts.append(
            list(confidence_interval(score, None, alpha, _SCALES[metric]).columns().values())
        )
    index = pd.MultiIndex.from_product([asked, scored.times], names=["metric", "time"])
    return pd.DataFrame(np.hstack(parts).T, index, ["estimate", "se", "lower", "upper"])
