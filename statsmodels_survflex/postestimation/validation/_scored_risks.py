"""Risks beside the outcomes that they foretell, as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.fitting._clusters import Clusters
from ...core.metrics._accuracy import Accuracy
from ...core.risk_sets._times import beyond, time_order
from ...estimation._corrections import FEW_CLUSTERS, require_clusters
from ...formula._messages import warn
from ...formula.parsing._evaluation import evaluate
from ...formula.parsing._parse import Formula
from ...formula.sample._sample import Sample
from ...formula.sample._subjects import check_single_rows
from ...results._summary_tables import count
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


def at_start(formula: Formula, sample: Sample, given: float | None) -> Sample:
    """Those who are at risk when the prediction is made."""
    if sample.entry is not None:
        check_single_rows(formula, sample, "")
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


def cluster_codes(formula: Formula, sample: Sample) -> Array | None:
    own = formula.roles.get("groups")
    return pd.factorize(evaluate(own[0], sample.table))[0] if own else None


def scored(
    formula: Formula,
    sample: Sample,
    risks: Array,
    times: Array,
    facts: dict,
    notes: tuple = (),
    copies: tuple | None = None,
) -> ScoredRisks:
    """`risks` are (rows, times). `copies` has the place in the sample and the weight of each."""
    check_horizons(sample, times)
    codes = cluster_codes(formula, sample)
    rows, weights = copies or (np.arange(len(risks)), sample.weights)
    sampling = sample.sampling_weights or (codes is not None and sample.weight_type is None)
    facts = {"Outcome": formula.response, **facts, "Subjects": count(len(sample.time))}
    facts["Rows dropped (missing)"] = count(sample.missing)
    if weights is not None:
        facts["Weights"] = "sampling" if sampling else "frequency"
    if codes is not None:
        facts["Clusters"] = count(codes.max() + 1)
        require_clusters(codes.max() + 1)
        if codes.max() + 1 < FEW_CLUSTERS:
            warn(
                f"With only {codes.max() + 1} clusters (groups), the scores' limits are too narrow."
            )
    order, time, _ = time_order(sample.time[rows], sample.status[rows] == 0)
    return ScoredRisks(
        times=times,
        risks=np.ascontiguousarray(risks[order].T) + 0.0,  # no minus zero
        time=time,
        status=sample.status[rows[order]].astype(np.int8),
        weights=None if weights is None else weights[order],
        sampling=sampling,
        codes=None if codes is None else codes[rows[order]],
        facts=facts,
        notes=notes,
    )
