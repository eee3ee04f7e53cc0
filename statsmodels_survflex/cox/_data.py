"""A sample as the partial likelihood wants it, and the way back to the caller's rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array, sum_by, typical_row
from ..core.fitting._estimate import Estimate
from ..core.fitting._solver import Problem
from ..core.hazards._likelihood import PartialLikelihood
from ..core.hazards._process import Process
from ..core.hazards._times import time_order
from ..formula._design import Design, Values
from ..formula._messages import warn
from ..formula._sample import Sample
from ..storage._kinds import stored

_MOST_LEVERAGE = 0.75  # Fay and Graubard's bound, which keeps the correction within a factor of 2


@stored("groups")
@dataclass(frozen=True)
class Groups:
    codes: Array  # in the likelihood's row order
    labels: Array

    @classmethod
    def of(cls, labels: pd.Series, order: Array) -> "Groups":
        codes, levels = pd.factorize(labels)
        if len(levels) < 2:
            raise ValueError("groups has one value; a robust covariance needs many clusters.")
        return cls(codes[order], np.asarray(levels))


def by_group(groups: Groups | None, values: Array, weights: Array | None) -> Array:
    """Weighted sums within clusters; without clusters, each row is one."""
    if groups is not None:
        return sum_by(groups.codes, len(groups.labels), values, weights)
    return values if weights is None else (values.T * weights).T


@dataclass(frozen=True)
class CoxData:
    likelihood: PartialLikelihood
    order: Array  # the caller's position of each sorted row
    centre: Array
    offset_centre: float

    @classmethod
    def of(cls, sample: Sample, design: Design, values: Values, efron: bool) -> "CoxData":
        order = time_order(sample.time, ~sample.status)[0]
        covariates = design.covariates(values, order)
        centre = typical_row(covariates)
        covariates -= centre
        shift = 0.0 if sample.offset is None else float(np.median(sample.offset))
        offset = None if sample.offset is None else sample.offset - shift
        rows = {k: getattr(sample, k) for k in ("time", "status", "entry", "strata", "weights")}
        rows["offset"] = offset
        ordered: dict = {name: v.take(order) for name, v in rows.items() if v is not None}
        like = PartialLikelihood(design.layout, covariates, efron=efron, **ordered)
        return cls(like, order, centre, shift)

    def problem(self, design: Design, *limits: Any) -> Problem:
        like = self.likelihood
        events = float(like.step_weights.sum())
        penalties = tuple(curve.penalty for curve in design.curves)
        return Problem(
            like, penalties, design.labels, events, events / len(like.sets.failed), *limits
        )

    def process(self, params: Array) -> Process:
        return Process(self.likelihood, params)

    def in_caller_order(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def group_scores(self, estimate: Estimate, groups: Groups | None, small_sample: bool) -> Array:
        """Each cluster's unpenalized score, inflated by its leverage if `small_sample`."""
        process, weights = self.process(estimate.params), self.likelihood.weights
        scores = by_group(groups, process.scores(), weights)
        if small_sample:
            leverage = by_group(groups, process.leverage(estimate.bread), weights)
            scores = scores / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))
        return scores

    def meat(self, estimate: Estimate, groups: Groups | None, small_sample: bool = False) -> Array:
        scores = self.group_scores(estimate, groups, small_sample)
        if len(scores) <= estimate.edf.sum() + 1e-3:
            warn(
                f"groups has {len(scores)} clusters for {estimate.edf.sum():.3g} degrees of "
                "freedom, so the robust errors are far too small. Use strata, or a smaller model."
            )
        return scores.T @ scores
