"""The fit of a Cox model as a frozen value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core._arrays import Array
from ...core.cox._baseline import baseline
from ...core.cox._baseline_influence import BaselineInfluence
from ...core.cox._counting_process import CountingProcess
from ...core.fitting._clusters import Clusters
from ...core.fitting._selection import settled
from ...core.fitting._solver import Problem
from ...estimation._corrections import jackknife_scores
from ...estimation._guards import check_levels, check_small_strata
from ...formula.design._terms import Term
from ...inference._fit import Fit
from ...results._summary_tables import number_in
from ...storage._kinds import stored
from ._data import Groups
from ._spec import CoxSpec
from .prediction._predictor import Predictor
from .prediction._starts import entry_facts

_MOST_LEVERAGE = 0.75  # Fay and Graubard's bound, which keeps the correction within a factor of 2


@stored("cox fit")
@dataclass(frozen=True, kw_only=True)
class CoxFit(Fit):
    spec: CoxSpec
    llf: float
    events: float  # their total weight
    groups: Groups | None
    small_sample: bool
    criterion: str
    sampling_weights: bool
    facts: dict[str, str]  # gathered at the fit, so that the summary outlives the data
    kept: Predictor | None = None  # stands in for the rows once they are removed
    robust_curves: bool = False  # whether predictions take the clusters' influence on the baseline
    deletions: Array | None = None  # the clusters' scores from a jackknife
    groups_column: str | None = None  # if fit() was given one

    @property
    def wald_if_unpenalized(self) -> bool:
        return False

    @property
    def event_count(self) -> float:
        """Without any sampling weights."""
        return number_in(self.facts["Events"]) if self.sampling_weights else self.events

    @property
    def aic(self) -> float:
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.events)) * self.df_model - 2 * self.llf

    @property
    def process(self) -> CountingProcess:
        return self.spec.data.process(self.estimate.params)

    @property
    def group_labels(self) -> Array | None:
        """The cluster of each row, in the caller's order."""
        own = self.groups
        return None if own is None else own.labels[self.spec.data.in_caller_order(own.codes)]

    @property
    def group_codes(self) -> Array | None:
        """Likewise, as numbers."""
        return None if self.groups is None else self.spec.data.in_caller_order(self.groups.codes)

    @property
    def clusters(self) -> Clusters:
        return self.spec.clusters(self.groups, self.sampling_weights)

    def problem(self, every: bool = False) -> Problem:
        """With each automatic penalty, or with `every` one, held at the lam found."""
        return settled(self.spec.problem(), [c.penalty.lam for c in self.curves], every)

    def scores(self, clusters: Clusters, small_sample: bool = False) -> Array:
        """Each cluster's unpenalized score; `small_sample` is Fay and Graubard's correction."""
        scores = clusters.sums(self.process.scores())
        if small_sample:
            shares = replace(clusters, weights=None) if clusters.copies else clusters
            leverage = shares.sums(self.process.leverage(self.estimate.bread))
            scores = scores / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))
        return scores

    def check_levels(self, clusters: Clusters) -> None:
        codes = None if clusters.copies else clusters.codes
        codes = None if codes is None else self.spec.data.in_caller_order(codes)
        check_levels(self.spec, codes, self.spec.sample.weights if clusters.copies else None)
        if not clusters.copies or clusters.weights is None:
            check_small_strata(self.spec.sample.strata, codes, self.spec.sample.status)

    def jackknife_scores(self, clusters: Clusters, n_jobs: int | None) -> Array:
        reweighted = self.spec.data.likelihood.reweighted
        return jackknife_scores(self.problem(True), self.estimate, clusters, reweighted, n_jobs)

    @cached_property
    def influence(self) -> BaselineInfluence | None:
        if not self.robust_curves or not self.spec.kept:
            return None
        clusters = self.clusters
        if self.deletions is None:
            return BaselineInfluence(
                self.process, clusters, self.scores(clusters, self.small_sample)
            )
        inflation = np.sqrt(clusters.count / (clusters.count - 1))
        return BaselineInfluence(self.process, clusters, self.deletions, inflation)

    @cached_property
    def predictor(self) -> Predictor:
        if self.kept is not None:
            return self.kept
        data, sample = self.spec.data, self.spec.sample
        follow_up = np.zeros(max(len(sample.strata_levels), 1))
        strata = 0 * data.order if sample.strata is None else sample.strata
        np.maximum.at(follow_up, strata, sample.time)
        hazard = baseline(self.process, self.sampling_weights)
        subjects = None if self.groups is None else self.groups.codes
        facts = entry_facts(data.likelihood, subjects, data.order, len(follow_up))
        centres = data.centre, data.offset_centre
        return Predictor(self.spec.reader, hazard, *centres, follow_up, **facts)

    def rug(self, term: Term) -> Array | None:
        return self.spec.axis_values(term) if self.spec.kept else None

    def without_data(self) -> "CoxFit":
        spec = replace(self.spec, kept=None)
        return replace(self, spec=spec, groups=None, deletions=None, kept=self.predictor)
