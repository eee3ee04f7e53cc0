"""Risks beside the outcomes that they foretell, as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._text import count
from ...core._arrays import Array
from ...core.fitting._clusters import Clusters
from ...core.metrics._accuracy import Accuracy
from ...core.risk_sets._times import beyond, time_order
from ...estimation._corrections import FEW_CLUSTERS, require_clusters
from ...formula._messages import warn
from ...formula.sample._sample import Sample
from ...formula.sample._subjects import check_single_rows
from ...storage._kinds import stored


@stored("scored risks")
@dataclass(frozen=True, kw_only=True)
class ScoredRisks:
    """The rows are in order of time, events first."""

    times: Array
    risks: Array  # (times, rows)
    time: Array
    status: Array  # 1 for the cause, 2 for any other
    weights: Array | None
    sampling: bool
    codes: Array | None  # of the clusters
    facts: dict[str, str]
    notes: tuple[str, ...]

    def clusters(self, rows: Array | slice = slice(None)) -> Clusters:
        codes, weights = (None if v is None else v[rows] for v in (self.codes, self.weights))
        size = len(self.time[rows]) if self.codes is None else self.codes.max() + 1
        return Clusters(codes, range(size), weights, not self.sampling and codes is None)

    @cached_property
    def each(self) -> list[Accuracy]:
        weights = np.ones(len(self.time)) if self.weights is None else self.weights
        return [
            Accuracy(self.time, self.status, weights, *own) for own in zip(self.risks, self.times)
        ]

    def error(self, influence: Array) -> float:
        return float(np.linalg.norm(self.clusters().sums(influence)))


def at_start(sample: Sample, given: float | None) -> Sample:
    """Those who are at risk when the prediction is made."""
    if sample.entry is not None:
        check_single_rows(sample)
        late = beyond(sample.entry, given or 0.0)
        if late.any() and (given is None or late.all()):
            raise ValueError(
                "With delayed entry, a risk is of those at risk at some time. Pass given= such a "
                "time; those who enter later are left out."
            )
        sample = sample.keep(~late)
    return sample.since(given)


def check_horizons(sample: Sample, times: Array) -> None:
    last, first = sample.time.max(), sample.time[sample.status == 1].min(initial=np.inf)
    if not beyond(last, times.max()):
        latest = sample.time[beyond(last, sample.time)].max(initial=0)
        raise ValueError(
            f"times has {times.max():g}, but follow-up ends at {last:g}, so no subject is left as "
            f"a control. The horizon must be before that; the latest time seen then is {latest:g}."
        )
    if beyond(first, times.min()):
        raise ValueError(
            f"times has {times.min():g}, but no subject has had the event by then. The first is "
            f"at {first:g}; choose a later horizon."
        )


@dataclass(frozen=True, kw_only=True)
class PredictedRisks:
    """The risks of a sample's rows. Under cross-validation, a row's copies may differ."""

    rows: Array  # the position in the sample of each
    weights: Array | None
    risks: Array  # (rows, times)

    @classmethod
    def of_sample(cls, sample: Sample, risks: Array) -> PredictedRisks:
        return cls(rows=np.arange(len(risks)), weights=sample.weights, risks=risks)


def scored(
    response: str,
    sample: Sample,
    predicted: PredictedRisks,
    times: Array,
    facts: dict[str, str],
    notes: tuple[str, ...] = (),
) -> ScoredRisks:
    """Set the risks beside the sample's outcomes, in order of time."""
    check_horizons(sample, times)
    clusters = sample.clusters
    if clusters is not None:
        sample = sample.for_robust_covariance()
    facts = {"Outcome": response, **facts, "Subjects": count(len(sample.time))}
    facts["Rows dropped (missing)"] = count(sample.n_incomplete)
    if predicted.weights is not None:
        facts["Weights"] = sample.weight_kind
    if clusters is not None:
        facts["Clusters"] = count(clusters.count)
        require_clusters(clusters.count)
        if clusters.count < FEW_CLUSTERS:
            warn(
                f"With only {clusters.count} clusters (groups), the scores' confidence intervals "
                "are too narrow."
            )
    order, time, _ = time_order(sample.time[predicted.rows], sample.status[predicted.rows] == 0)
    rows = predicted.rows[order]
    return ScoredRisks(
        times=times,
        risks=np.ascontiguousarray(predicted.risks[order].T) + 0.0,  # no minus zero
        time=time,
        status=sample.status[rows].astype(np.int8),
        weights=None if predicted.weights is None else predicted.weights[order],
        sampling=sample.sampling_weights,
        codes=None if clusters is None else clusters.codes[rows],
        facts=facts,
        notes=notes,
    )
