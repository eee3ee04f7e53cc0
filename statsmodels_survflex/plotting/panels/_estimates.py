"""Estimates along an axis, which figures draw as a curve in a band or as points with bars."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ...core._arrays import Array


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """Estimates with their confidence limits. Each array is (points,)."""

    at: Array  # the positions on the horizontal axis
    estimate: Array
    lower: Array
    upper: Array

    @classmethod
    def from_table(cls, table: pd.DataFrame, at: str, estimate: str = "estimate") -> Estimates:
        """Read the two named columns of a table, and its `lower` and `upper`."""
        return cls(
            at=table[at].to_numpy(float),
            estimate=table[estimate].to_numpy(float),
            lower=table["lower"].to_numpy(float),
            upper=table["upper"].to_numpy(float),
        )
