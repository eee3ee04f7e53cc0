"""A regression on pseudo-observations as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import EstimandName, Missing
from ...core._arrays import Array
from ...core.fitting._estimating import Equations
from ...core.risk_sets._times import beyond, merge_ties
from ...estimation._guards import check_entries
from ...formula._messages import one_of, warn
from ...formula.parsing._formula import Formula
from ...formula.sample._reading import read_given, read_sample
from ...formula.sample._sample import Sample
from ...formula.sample._status import censoring_codes, read_events
from ...formula.sample._subjects import check_single_rows, read_recurrences
from ...formula.tables._columns import requested_times
from ...inference._estimands import ESTIMANDS
from ...inference._links import MeanLink
from ...inference._spec import Spec, spec_fields
from ...storage._kinds import stored
from . import _correlation
from ._censoring import weighted_jackknife
from ._designs import OTHER_WAYS, counted_subjects, entered
from ._estimands import (
    EFFECT_NAMES,
    by_stratum,
    check_follow_up,
    check_groups,
    from_incidence,
    pseudo_values,
)


@stored("pseudo model", renamed={"kept": "stored_rows"})
@dataclass(frozen=True, kw_only=True)
class PseudoSpec(Spec):
    estimand: EstimandName
    times: Array
    link: MeanLink
    pseudo: Any  # (times, rows); None once the rows are removed
    cov_struct: Any  # None for independence
    cause: Any
    censoring: str | None
    nobs: int
    num_group: int = 0
    given: float | None = None
    censored: Any = 0
    censoring_model: Formula | None = None  # while the rows are kept

    @property
    def df_model(self) -> int:
        return len(self.design.names) - 1

    def settings(self) -> dict[str, object]:
        return super().settings() | {
            "estimand": self.estimand,
            "times": self.times.tolist(),
            "link": self.link.name,
            "cause": self.cause,
            "given": self.given,
            "censored": self.censored,
            "censoring": self.censoring,
        }

    def without_rows(self) -> PseudoSpec:
        return replace(self, stored_rows=None, pseudo=None, censoring_model=None)

    @property
    def events(self) -> Array:
        """Each subject's, by the last time."""
        sample = self.sample
        if sample.event_counts is not None:
            return sample.event_counts
        return (sample.status == 1) & ~beyond(sample.time, self.times[-1])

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
    missing: Missing,
    given: Any,
) -> PseudoSpec:
    if not formula.terms and not formula.intercept:
        raise ValueError("The formula has no term and no intercept. Write '~ 1' for the mean.")
    estimand = one_of("estimand", estimand, list(EFFECT_NAMES))
    times = np.unique(merge_ties(requested_times(times, "times")))
    kind, mean_link = ESTIMANDS[estimand], MeanLink.of(link, estimand == "survival")
    if mean_link.custom is None and mean_link.name not in EFFECT_NAMES[estimand]:
        raise ValueError(
            f"link={link!r} is for probabilities. For {estimand} use 'identity' or 'log'."
        )
    if not kind.has_cause and cause != 1:
        raise ValueError(
            f"cause is for estimand='cuminc', 'time_lost' or 'mean_count', not {estimand!r}."
        )
    given, recurrent = read_given(given), estimand == "mean_count"
    if given is not None and not beyond(times[0], given):
        raise ValueError(
            f"times must come after given={given:g}, on the same clock; got {times[0]:g}."
        )
    if censoring is not None and "entry" in formula.roles:
        raise ValueError(
            "censoring= weights a single event in follow-up from time 0, so it has no valid method "
            "for delayed entry or a mean count. Use strata= for groups censored differently."
        )
    if recurrent:
        sample = read_recurrences(formula, missing, cause, censored).since(given)
    else:
        reader = partial(read_events, competing=kind.has_cause, cause=cause, censored=censored)
        sample = read_sample(formula, missing, reader, censoring.expressions if censoring else ())
        check_single_rows(sample, OTHER_WAYS)
        sample = sample.since(given)
    _check_first_event(sample.time[(sample.status & 1) > 0], times, mean_link)
    if sample.entry is not None and not recurrent:
        sample = entered(sample, times[-1], given)
    if sample.sampling_weights and sample.counts is None:
        weights = np.asarray(sample.weights)
        sample = replace(
            sample, weights=weights / weights.mean(), weight_type="sampling", weight_kind="sampling"
        )
    if recurrent:
        followed, pseudo = counted_subjects(formula, sample, times)
        sample = replace(followed, status=np.asarray(followed.event_counts) > 0)
    else:
        followed, pseudo = sample, _pseudo_values(estimand, times, sample, formula, censoring)
    weighted, clustered = sample.weights is not None, sample.clusters is not None
    spec = PseudoSpec(
        **spec_fields(formula, sample, missing, times),
        num_group=sample.independent_units.count,
        estimand=estimand,
        times=times,
        link=mean_link,
        pseudo=pseudo,
        cov_struct=_correlation.checked(cov_struct, weighted, clustered),
        cause=cause if kind.has_cause else None,
        censoring=censoring.text if censoring else None,
        nobs=pseudo.size,
        given=given,
        censored=censoring_codes(censored),
        censoring_model=censoring,
    )
    # Every variable of a model of censoring, and the factors of the regression.
    factors = [c.expression for c in spec.design.codings.values() if c.levels is not None]
    read = [*factors, *(censoring.expressions if censoring else [])]
    columns = sample.table.columns(
        name for e in read for name in e.names if name not in e.may_be_missing
    )
    check_groups(followed, times[-1], {k: v for k, v in columns.items() if v.ndim == 1})
    if sample.entry is not None and sample.strata is None:
        check_entries(spec)
    return spec


def _check_first_event(events: Array, times: Array, link: MeanLink) -> None:
    first = events.min(initial=np.inf)
    early = beyond(first, times)
    if early.any():
        message = (
            f"No event has occurred by time {times[early].max():g}; the first is at {first:g}. "
            "Choose later times"
        )
        if early.all() or link.name != "identity":
            raise ValueError(message + ".")
        warn(message + ", since no covariate can have an effect there.")


def _pseudo_values(
    estimand: str, times: Array, sample: Sample, formula: Formula, censoring: Any
) -> Array:
    data, sampling = (sample.time, sample.status, sample.weights), sample.sampling_weights
    if censoring is None:
        return pseudo_values(estimand, *data, sample.strata, sample.strata_levels, times, sampling)
    for own, where in by_stratum(sample.strata, sample.strata_levels):
        check_follow_up(sample.time[own], sample.status[own], times, where)
    strata = censoring.roles.get("strata", []) + formula.roles.get("strata", [])
    censoring = replace(censoring, roles=censoring.roles | {"strata": strata})
    return from_incidence(
        estimand, weighted_jackknife(censoring, sample, times), *data, times, sampling
    )
