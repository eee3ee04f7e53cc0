"""Fine and Gray's model and its fit as frozen values. The Cox code does all the fitting."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.cox._baseline import Baseline, baseline
from ...core.cox._counting_process import CountingProcess
from ...core.fitting._solver import solve
from ...core.risk_sets._entries import THIN, settled
from ...core.risk_sets._risk_sets import EventTimes
from ...core.risk_sets._times import thin_times
from ...estimation._guards import check_first_events
from ...formula._messages import one_of, rows, warn
from ...formula.parsing._parse import Formula
from ...formula.sample._sample import read_given, read_sample, read_strata
from ...formula.sample._status import cause_first, censoring_codes
from ...results._summary_tables import count
from ...storage._kinds import stored
from ..cause_specific._predictions import MOST_DEFAULT_TIMES
from ..cox._fit import CoxFit
from ..cox._spec import CoxSpec
from ..cox.prediction import _curves
from ..cox.prediction._paths import Paths


@stored("fine-gray model")
@dataclass(frozen=True, kw_only=True)
class FineGraySpec(CoxSpec):
    cause: Any
    censored: Any
    given: float | None

    effect_name: ClassVar[str] = "Subdistribution hazard ratio"

    def of_formula(self, formula: Formula) -> CoxSpec:
        options = self.cause, self.censored, self.given
        return fine_gray_spec(formula, self.ties, self.missing, *options)


def fine_gray_spec(
    formula: Formula, ties: str, missing: str, cause: Any, censored: Any, given: Any
) -> FineGraySpec:
    ties, given = one_of("ties", ties, ("breslow", "efron")), read_given(given)
    if "status" not in formula.roles:
        raise ValueError("The causes are not given. Write Surv(time, event), or pass status=.")
    censored = censoring_codes(censored)
    sample = read_sample(formula, missing, partial(cause_first, cause=cause, censored=censored))
    sample = sample.since(given)
    if not np.any(sample.status == 1):
        raise ValueError(f"cause={cause!r} never occurs in the rows used. Check it, and given.")
    codes = read_strata({"strata": formula.roles.get("censoring_strata", [])}, sample.table)[0]
    if codes is not None and codes.max() + 1 > max(20, len(codes) / 10):
        raise ValueError(
            f"censoring_strata has {codes.max() + 1:,} values, too many for a curve of censoring "
            "in each. Group them first, as by pd.cut."
        )
    sample = replace(sample, status=sample.status == 1, causes=sample.status, censoring=codes)
    own = {"cause": cause, "censored": censored, "given": given}
    return FineGraySpec.of(
        formula, sample, missing=missing, ties=ties, nobs=len(sample.time), **own
    )


@stored("fine-gray fit")
@dataclass(frozen=True, kw_only=True)
class FineGrayFit(CoxFit):
    spec: FineGraySpec
    kept_rivals: list[Baseline] | None = None

    @cached_property
    def rivals(self) -> list[Baseline]:
        """The same model of each other cause, to see whether the risks add to more than 1."""
        if self.kept_rivals is not None:
            return self.kept_rivals
        causes, found = np.asarray(self.spec.sample.causes)[self.spec.data.order], []
        for k in np.unique(causes[causes > 1]):
            flags = {"status": causes == k, "competing": (causes > 0) & (causes != k)}
            like = replace(self.spec.data.likelihood, **flags)
            problem = replace(self.problem(True), objective=like, maxiter=20, tol=1e-4)
            with np.errstate(all="ignore"), contextlib.suppress(ValueError):
                solution = solve(problem, 0 * self.estimate.params)
                found += [
                    baseline(CountingProcess(like, solution.params), False)
                ] * solution.converged
        return found

    def without_data(self) -> CoxFit:
        return replace(super().without_data(), kept_rivals=self.rivals)  # type: ignore[call-arg]


def fine_gray_fit(fit: CoxFit) -> FineGrayFit:
    spec: Any = fit.spec
    sample, facts = spec.sample, {}
    for name, value in fit.facts.items():
        facts[name.replace("partial likelihood", "pseudo-likelihood")] = value
        if name == "Events":
            facts["Competing events"] = count(np.sum(sample.causes > 1))
            facts["Cause"] = str(spec.cause)
    if sample.censoring is not None:
        facts["Strata of censoring"] = count(sample.censoring.max() + 1)
    if spec.given is not None:
        facts["Given no event by"] = f"{spec.given:g}"
    if sample.entry is not None:
        _check_entries(fit)
    thin = [
        t.label
        for t in fit.terms
        if t.over_time and fit.event_count < 12 * fit.estimate.edf[t.columns].sum()
    ]
    notes = tuple(
        f"With so few events for each df, the tests of {label} reject too often." for label in thin
    )
    own = FineGrayFit(**{f.name: getattr(fit, f.name) for f in fields(fit)})
    return replace(own, facts=facts, notes=fit.notes + notes)


def _check_entries(fit: CoxFit) -> None:
    sample, like = fit.spec.sample, fit.spec.data.likelihood
    check_first_events(sample, np.asarray(sample.causes) > 0, fit.group_codes, True)
    times, last = np.unique(like.time[like.status | like.competing]), -np.inf
    for cohort in like.cohorts:
        own = cohort.deaths > 0
        counts = cohort.spans.count(
            None if fit.sampling_weights or like.weights is None else like.weights[cohort.rows]
        )
        last = max(
            last, settled(EventTimes(times[own], np.zeros(own.sum(), int)), counts[own], 1)[0]
        )
    if last > -np.inf:
        warn(
            f"Up to time {last:g}, events occur with {THIN} or fewer rows at risk, and each then "
            "stands for much of the cohort. Pass given= a later time to from_formula."
        )


def incidence(fit: FineGrayFit, paths: Paths, times: Any, alpha: float) -> pd.DataFrame:
    if times is None:
        last = paths.follow_up.min(initial=np.inf)
        times = thin_times(fit.predictor.event_times(paths.rows), 0, last, MOST_DEFAULT_TIMES)
    free = _curves.survival(fit, paths, times, alpha, "log-log")
    table = free[["row", "time"]].assign(
        estimate=-np.expm1(-free["cumhaz"]),
        se=free["se"],
        lower=1 - free["upper"],
        upper=1 - free["lower"],
    )
    check_total(fit, paths, table["time"].max())
    table.attrs = {"cause": fit.spec.cause, "given": fit.spec.given}
    return table


def check_total(fit: FineGrayFit, paths: Paths, time: float) -> None:
    """Nothing ties the causes' models together, and their risks only rise with time."""
    held = replace(paths.rows, stop=np.minimum(time, paths.follow_up))
    each = (own.integrate(held)[0] for own in (fit.predictor.baseline, *fit.rivals))
    total: Array = np.sum([-np.expm1(-hazard) for hazard in each], axis=0)
    if np.any(total > 1):
        warn(
            f"In {rows(np.sum(total > 1))}, this risk and those that the same model gives for the "
            f"other causes add to more than 1, up to {total.max():.3f} by time {time:g}. The "
            "models cannot all hold there. cause_specific() gives risks that add up."
        )
