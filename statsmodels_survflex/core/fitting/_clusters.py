"""Independent clusters of rows, and their scores with an allowance for leverage.

Cluster g has the score U and the share A_g of the information. Its leverages h are the eigenvalues
of A_g inverse(H). The fit bends towards the cluster, which shrinks U along each eigenvector, so U
is divided there by (1 - h)^power. A power of 1 gives H inverse(H - A_g) U, its one-step deletion.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...storage._kinds import stored
from .._arrays import Array, blocks, by_row, root, sum_by
from ._estimate import Estimate

_FEW = 1000  # up to this many clusters, each has its leverage worked out
_APPRECIABLE = 0.01  # beyond that, those whose score would suggest a leverage of this much
_MOST_LEVERAGE = 1 - 1e-6  # a level with one cluster has a leverage of 1, and a score of 0


@stored("clusters")
@dataclass(frozen=True)
class Clusters:
    """Without `codes`, each row is a cluster. With `copies`, its weight counts such clusters."""

    codes: Array | None
    labels: Any
    weights: Array | None = None
    copies: bool = False
    counts: Array | None = None  # of the copies, if each has a weight of its own

    @property
    def _counts(self) -> Any:
        return self.weights if self.counts is None else self.counts

    @property
    def each(self) -> Array | None:
        """The weight of each row in one cluster."""
        if not self.copies:
            return self.weights
        return None if self.counts is None else np.asarray(self.weights) / self.counts

    @property
    def repeats(self) -> Array:
        """The number of clusters behind each label."""
        out = np.ones(len(self.labels))
        if self.copies and self.weights is not None:
            out[slice(None) if self.codes is None else self.codes] = self._counts
        return out

    @property
    def count(self) -> int:
        return round(self.repeats.sum())

    @property
    def scale(self) -> Array | None:
        """Each row's factor in `sums`. Copies add up only after squaring."""
        counted = self.copies and self.weights is not None
        return self.weights / np.sqrt(self._counts) if counted else self.weights

    def sums(self, values: Array) -> Array:
        """A row for each label, whose squares add up to those of all the clusters' sums."""
        if self.codes is not None:
            return sum_by(self.codes, len(self.labels), values, self.scale)
        return values if self.scale is None else by_row(self.scale, values)

    def without(self, k: int) -> Array:
        """The rows' weights once a cluster with the k-th label is left out."""
        codes = np.arange(len(self.labels)) if self.codes is None else self.codes
        weights = np.ones(len(codes)) if self.weights is None else self.weights
        return weights - (codes == k) * (1 if self.each is None else self.each)


def inflated(
    scores: Array, clusters: Clusters, estimate: Estimate, shares_of: Callable, powers: Sequence
) -> tuple[Array, list[Array]]:
    """The clusters that matter, and the change in their scores under each power, a function of h.

    `shares_of(owner, count, weights)` sums the rows' information by `owner`, where -1 is no one.
    """
    chosen, spread = np.arange(len(scores)), root(estimate.bread)
    if clusters.count > _FEW:
        pull = np.einsum("ij,ij->i", white := scores @ spread, white)
        typical = pull.sum() / estimate.edf.sum() * clusters.repeats
        chosen = np.flatnonzero(pull > _APPRECIABLE * typical)
    changes = [np.zeros((len(chosen), scores.shape[1])) for _ in powers]
    back = spread.T @ (estimate.information + estimate.penalty)
    for part in blocks(len(chosen), len(spread) ** 2, 2**23):
        owner, count = np.full(len(scores), -1), part.stop - part.start
        owner[chosen[part]] = np.arange(count)
        owner = owner if clusters.codes is None else owner[clusters.codes]
        shares = shares_of(owner, count, clusters.each)
        shares, own = spread.T @ shares @ spread * _MOST_LEVERAGE, scores[chosen[part]] @ spread
        if list(powers) == [deletion]:  # far faster than the eigenvectors
            deleted = np.linalg.solve(np.eye(own.shape[1]) - shares, own[..., None])[..., 0]
            changes[0][part] = (deleted - own) @ back
            continue
        h, axes = np.linalg.eigh(shares)
        h, along = h.clip(0, _MOST_LEVERAGE), np.einsum("gpa,gp->ga", axes, own)
        for change, power in zip(changes, powers):
            gain = along * ((1 - h) ** -power(h) - 1)
            change[part] = np.einsum("gpa,ga->gp", axes, gain) @ back
    return chosen, changes


def deletion(h: Array) -> float:
    return 1.0


def changed_meat(meat: Array, scores: Array, change: Array) -> Array:
    """The meat once some clusters, which had these `scores`, have changed."""
    return meat + (scores + change).T @ (scores + change) - scores.T @ scores


def assign_folds(kinds: Array, folds: int, rng: Any) -> Array:
    """A fold for each cluster, dealt kind by kind so that every fold has its share of each."""
    order = np.lexsort([np.random.default_rng(rng).random(len(kinds)), kinds])
    return np.argsort(order) % folds
