"""A regression on pseudo-observations as a frozen value."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..core.fitting._clusters import Clusters
from ..core.fitting._estimating import Equations
from ..core.hazards._times import beyond, merge_ties
from ..formula._columns import requested_times
from ..formula._messages import one_of, warn
from ..formula._parse import Formula
from ..formula._sample import Sample, read_sample
from ..formula._status import read_events
from ..inference._spec import Spec
from ..storage._kinds import stored
from . import _correlation
from ._censoring import weighted_jackknife
from ._estimands import (
    ESTIMANDS,
    by_stratum,
    check_follow_up,
    check_frequencies,
    check_groups,
    from_incidence,
    pseudo_values,
)
from ._links import MeanLink
from ._values import DELAYED_ENTRY


@stored("pseudo model")
@dataclass(frozen=True, kw_only=True)
class PseudoSpec(Spec):
    estimand: str
    times: Array
    link: MeanLink
    pseudo: Any  # (times, rows); None once the rows are removed
    cov_struct: Any  # None for independence
    cause: Any
    censoring: str | None
    nobs: int
    num_group: int = 0

    @property
    def df_model(self) -> int:
        return len(self.design.names) - 1

    @property
    def clusters(self) -> Clusters:
        weights, groups = self.sample.weights, self.groups
        if groups is None:
            return Clusters(None, self.sample.table.index, weights, copies=True)
        codes, labels = pd.factorize(groups)
        return Clusters(codes, labels, weights)

    def equations(self) -> Equations:
        sample, layout = self.sample, self.design.layout
        covariates = self.design.covariates(self.rows.values, np.arange(len(sample.time)))
        offset = 0.0 if sample.offset is None else sample.offset
        weights = 1.0 if sample.weights is None else sample.weights
        return Equations(
            layout, covariates, layout.basis(self.times), self.pseudo, self.link, offset, weights
        )

    def fitted(self, params: Array) -> Array:
        """The means, by subject and then by time."""
        return self.link.mean(self.equations().linear(params).T.ravel())[0]


def pseudo_spec(
    formula: Formula,
    censoring: Formula | None,
    estimand: str,
    times: Any,
    link: Any,
    cause: Any,
    censored: Any,
    cov_struct: Any,
    missing: str,
) -> PseudoSpec:
    if not formula.terms and not formula.intercept:
        raise ValueError("The formula has no term and no intercept. Write '~ 1' for the mean.")
    if "entry" in formula.roles:
        raise ValueError(DELAYED_ENTRY)
    if formula.weight_type == "sampling":
        raise ValueError(
            "weight_type='sampling' is not available here: the jackknife leaves out one subject at "
            "a time, so weights must be frequencies. PenalizedPHReg takes sampling weights."
        )
    estimand = one_of("estimand", estimand, list(ESTIMANDS))
    times = np.unique(merge_ties(requested_times(times, "times")))
    kind, mean_link = ESTIMANDS[estimand], MeanLink.of(link, estimand == "survival")
    if mean_link.other is None and mean_link.name not in kind.effects:
        raise ValueError(
            f"link={link!r} is for probabilities. For {estimand} use 'identity' or 'log'."
        )
    if not kind.competing and cause != 1:
        raise ValueError(f"cause is for estimand='cuminc' or 'time_lost', not {estimand!r}.")
    reader = partial(read_events, competing=kind.competing, cause=cause, censored=censored)
    sample = read_sample(formula, missing, reader, censoring.expressions if censoring else ())
    check_frequencies(sample.weights)
    pseudo = _pseudo_values(estimand, times, mean_link, sample, formula, censoring)
    weighted, clustered = sample.weights is not None, "groups" in formula.roles
    spec = PseudoSpec.of(
        formula,
        sample,
        times,
        missing=missing,
        estimand=estimand,
        times=times,
        link=mean_link,
        pseudo=pseudo,
        cov_struct=_correlation.checked(cov_struct, weighted, clustered),
        cause=cause if kind.competing else None,
        censoring=censoring.text if censoring else None,
        nobs=pseudo.size,
    )
    # Every variable of a model of censoring, and the factors of the regression.
    factors = [c.expression for c in spec.design.codings.values() if c.levels is not None]
    read = [*factors, *(censoring.expressions if censoring else [])]
    columns = sample.table.columns(name for e in read for name in e.names if name not in e.optional)
    check_groups(sample, times[-1], {k: v for k, v in columns.items() if v.ndim == 1})
    return replace(spec, num_group=spec.clusters.count)


def _pseudo_values(
    estimand: str, times: Array, link: MeanLink, sample: Sample, formula: Formula, censoring: Any
) -> Array:
    data = sample.time, sample.status, sample.weights
    early = beyond(sample.time[sample.status == 1].min(), times)
    if early.any():
        message = (
            f"No event has occurred by time {times[early].max():g}; the first is at "
            f"{sample.time[sample.status == 1].min():g}. Choose later times"
        )
        if early.all() or link.name != "identity":
            raise ValueError(message + ".")
        warn(message + ", since no covariate can have an effect there.")
    if censoring is None:
        return pseudo_values(estimand, *data, sample.strata, sample.strata_levels, times)
    for own, where in by_stratum(sample.strata, sample.strata_levels):
        check_follow_up(sample.time[own], sample.status[own], times, where)
    strata = censoring.roles.get("strata", []) + formula.roles.get("strata", [])
    censoring = replace(censoring, roles=censoring.roles | {"strata": strata})
    return from_incidence(estimand, weighted_jackknife(censoring, sample, times), *data, times)
