"""The panel of `plot_select_df`: each criterion against a term's degrees of freedom."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ...core._arrays import Array
from .._labels import Labels

_CRITERIA = ("reml", "aic", "bic", "cv")


@dataclass(frozen=True, kw_only=True)
class CriterionCurve:
    """One criterion, less its minimum, so that all the criteria can share an axis."""

    name: str
    excess: Array  # (candidates,)
    best_df: float


@dataclass(frozen=True, kw_only=True)
class CriteriaPanel:
    """The criteria by which one term's degrees of freedom can be chosen."""

    df: Array  # (candidates,), increasing
    criteria: Sequence[CriterionCurve]
    xlabel: str


def criteria_panel(table: pd.DataFrame, term: str, labels: Labels) -> CriteriaPanel:
    """Describe a table from `select_df`."""
    table = table.sort_values("df")
    return CriteriaPanel(
        df=table["df"].to_numpy(),
        criteria=[_criterion_curve(table, name) for name in _CRITERIA if name in table],
        xlabel=f"df of {labels.term(term)}",
    )


def _criterion_curve(table: pd.DataFrame, name: str) -> CriterionCurve:
    excess = table[name] - table[name].min()
    best_df = table["df"][excess.idxmin()]
    return CriterionCurve(name=name.upper(), excess=excess.to_numpy(), best_df=best_df)
