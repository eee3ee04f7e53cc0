"""The scores as a table and as a summary."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core._arrays import Array
from ...formula._messages import one_of
from ...inference._intervals import Limits
from ...results._summary import Summary
from ...results._summary_tables import count, effect_cells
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


def _score(scored: ScoredRisks, metric: str, j: int) -> tuple[float, float]:
    if metric == "slope":
        return slope(scored, j)
    estimate, influence = getattr(scored.each[j], metric)
    return estimate, scored.error(influence)


def _ends(metric: str, found: Limits) -> Array:
    """Logit limits for a share, log limits for a ratio, and otherwise plain ones."""
    value, steps = found.estimate, np.array([found.below, found.above])
    if metric in ("concordance", "auc", "brier"):
        inside = value.clip(1e-9, 1 - 1e-9)
        ends = special.expit(special.logit(inside) + steps / (inside * (1 - inside)))
        return np.where(inside == value, ends, value)
    if metric == "observed_expected":
        return value * np.exp(steps / value)
    return np.minimum(value + steps, 1 if metric == "scaled_brier" else np.inf)


def table(scored: ScoredRisks, metrics: Any, alpha: float) -> pd.DataFrame:
    asked = METRICS if metrics is None else [metrics] if isinstance(metrics, str) else metrics
    asked, parts = [one_of("metrics", name, list(METRICS)) for name in [*asked] or [asked]], []
    for metric in asked:
        estimate, se = np.transpose([_score(scored, metric, j) for j in range(len(scored.times))])
        parts.append([estimate, se, *_ends(metric, Limits.normal(estimate, se, alpha))])
    index = pd.MultiIndex.from_product([asked, scored.times], names=["metric", "time"])
    return pd.DataFrame(np.hstack(parts).T, index, ["estimate", "se", "lower", "upper"])


def summary(scored: ScoredRisks, title: str | None, alpha: float) -> Summary:
    found, facts, blocks = table(scored, None, alpha), dict(scored.facts), []
    for j, (time, own) in enumerate(zip(scored.times, scored.each)):
        counts = np.ones(len(own.time)) if scored.sampling else own.weights
        facts[f"Events by {time:g}"] = count(float(counts @ own.cases))
        rows, risks = (
            found.iloc[j :: len(scored.times)],
            (own.observed[0], np.average(own.risk, weights=own.weights)),
        )
        heading = f"At {time:g}: risk {risks[0]:.3g}, predicted {risks[1]:.3g}"
        blocks.append(effect_cells(heading, "Estimate", list(METRICS.values()), rows, alpha))
    notes = [
        "Observed / expected and the slope are 1 if the risks are right. A slope below 1 says "
        "that they are too extreme."
    ]
    if np.any(scored.status == 2):
        notes.append("Those with a competing event count as never having the event.")
    return Summary(title or "Validation of predicted risks", facts, blocks, [*notes, *scored.notes])
