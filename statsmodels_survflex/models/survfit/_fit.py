"""The curves of some groups as a frozen value. It keeps no column or label of the caller's rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core._arrays import Array
from ...core.fitting._clusters import Clusters
from ...core.nonparametric._product_limit import ProductLimit
from ...storage._kinds import stored

ESTIMANDS = ("survival", "failure", "cumhaz", "cuminc", "mean_count")
COMPETING = ("cuminc", "mean_count")
UNBOUNDED = ("cumhaz", "mean_count")


@stored("curves")
@dataclass(frozen=True, kw_only=True)
class SurvfitFit:
    """The arrays have the rows in order of time."""

    estimand: str
    cause: Any
    given: float | None
    variables: list[str]
    levels: list  # of the groups; tuples if there are several variables
    clock: str  # the time as the formula has it
    time_name: str
    facts: dict[str, str]
    time: Array
    counted: Array  # the events of the cause
    competing: Array | None
    entry: Array | None
    weights: Array | None
    sampling: bool
    group: Array
    strata: Array | None
    clusters: Array | None
    has_groups: bool  # whether the clusters are the user's groups, and not just the subjects
    copies: bool  # whether a weight counts whole clusters
    leaves: Array | None  # each subject's last row, if subjects are known

    @cached_property
    def ends(self) -> Array:
        """The events after which nothing more is counted."""
        if self.competing is None:
            return self.counted
        return self.competing if self.estimand == "mean_count" else self.counted | self.competing

    @cached_property
    def rows(self) -> list[Array]:
        """Those of each group."""
        order = np.argsort(self.group, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.group))[:-1])

    @cached_property
    def each(self) -> list[ProductLimit]:
        found = []
        for rows in self.rows:
            counted, entry, weights = (
                cut(v, rows) for v in (self.counted, self.entry, self.weights)
            )
            ends = counted if self.competing is None else self.ends[rows]
            ends = ends & False if self.estimand == "cumhaz" else ends
            found.append(ProductLimit(self.time.take(rows), counted, ends, entry, weights))
        return found

    @property
    def robust(self) -> bool:
        return self.sampling or self.clusters is not None

    def clusters_of(self, rows: Any = slice(None)) -> Clusters:
        count = len(self.time[rows]) if self.clusters is None else self.clusters.max() + 1
        return Clusters(
            cut(self.clusters, rows), range(count), cut(self.weights, rows), self.copies
        )

    def jackknifed(self, g: int) -> Clusters | None:
        """None where Greenwood's formula serves. Without entry, it is an incidence's jackknife."""
        needed = self.robust or (self.estimand == "cuminc" and self.entry is not None)
        return self.clusters_of(self.rows[g]) if needed else None

    @cached_property
    def variances(self) -> list[Array]:
        return [own.running_variance(self.jackknifed(g)) for g, own in enumerate(self.each)]


def cut(values: Array | None, rows: Any) -> Any:
    if values is None:
        return None
    return values[rows] if isinstance(rows, slice) else values.take(rows)
