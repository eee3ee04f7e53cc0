"""A sample as the partial likelihood wants it, and the way back to the caller's rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core._arrays import Array, row_type, typical_row
from ...core.cox._counting_process import CountingProcess
from ...core.cox._likelihood import PartialLikelihood
from ...core.risk_sets._times import time_order
from ...estimation._corrections import require_clusters
from ...formula.design._design import Design, Values
from ...formula.sample._sample import Sample
from ...storage._kinds import stored


@stored("groups")
@dataclass(frozen=True)
class Groups:
    codes: Array  # in the likelihood's row order
    labels: Array

    @classmethod
    def of(cls, labels: pd.Series, order: Array) -> "Groups":
        codes, levels = pd.factorize(labels)
        require_clusters(len(levels))
        return cls(codes[order], np.asarray(levels))


@dataclass(frozen=True)
class CoxData:
    likelihood: PartialLikelihood
    order: Array  # the caller's position of each sorted row
    centre: Array
    offset_centre: float

    @classmethod
    def of(cls, sample: Sample, design: Design, values: Values, efron: bool) -> "CoxData":
        order: Array = time_order(sample.time, ~sample.status)[0].astype(row_type(len(sample.time)))
        covariates = design.covariates(values, order)
        centre = typical_row(covariates)
        covariates -= centre
        shift = 0.0 if sample.offset is None else float(np.median(sample.offset))
        offset = None if sample.offset is None else sample.offset - shift
        rows = {k: getattr(sample, k) for k in ("time", "status", "entry", "strata", "weights")}
        rows |= {"offset": offset, "censoring": sample.censoring}
        rows["competing"] = None if sample.causes is None else sample.causes > 1
        ordered: dict = {name: v.take(order) for name, v in rows.items() if v is not None}
        like = PartialLikelihood(design.layout, covariates, efron=efron, **ordered)
        return cls(like, order, centre, shift)

    def process(self, params: Array) -> CountingProcess:
        return CountingProcess(self.likelihood, params)

    def in_caller_order(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self.order] = values
        return out
