"""The panels of `plot_decision_curve`: net benefit by threshold of risk, at each horizon."""

from dataclasses import dataclass

import pandas as pd

from ...core._arrays import Array
from .._labels import Labels


@dataclass(frozen=True, kw_only=True)
class DecisionPanel:
    """The net benefit of three rules for whom to treat. Each array is (thresholds,)."""

    thresholds: Array  # increasing
    model: Array  # of treating those whose predicted risk is above the threshold
    treat_all: Array
    treat_none: Array
    xlabel: str


def decision_panel(table: pd.DataFrame, labels: Labels) -> DecisionPanel:
    """Describe a table from `net_benefit` that has one horizon."""
    horizon = labels.horizon(table["time"].iloc[0])
    table = table.sort_values("threshold")
    return DecisionPanel(
        thresholds=table["threshold"].to_numpy(),
        model=table["model"].to_numpy(),
        treat_all=table["all"].to_numpy(),
        treat_none=table["none"].to_numpy(),
        xlabel=f"Threshold of risk by {horizon}",
    )
