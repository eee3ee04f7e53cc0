"""The fit of a Cox model as a frozen value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core._arrays import Array
from ..core.fitting._estimate import Estimate
from ..core.fitting._solver import Solution
from ..core.hazards._baseline import baseline
from ..core.hazards._process import Process
from ..formula._terms import Term
from ..inference._fit import Fit
from ..inference._fitting import fit_fields
from ..inference._report import count
from ..storage._kinds import stored
from ._data import Groups
from ._spec import CoxSpec
from .prediction._predictor import Predictor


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

    @property
    def wald_if_unpenalized(self) -> bool:
        return False

    @property
    def aic(self) -> float:
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.events)) * self.df_model - 2 * self.llf

    @property
    def process(self) -> Process:
        return self.spec.data.process(self.estimate.params)

    @property
    def group_labels(self) -> Array | None:
        """The cluster of each row, in the caller's order."""
        own = self.groups
        return None if own is None else own.labels[self.spec.data.in_caller_order(own.codes)]

    @cached_property
    def predictor(self) -> Predictor:
        if self.kept is not None:
            return self.kept
        data, sample = self.spec.data, self.spec.sample
        follow_up = np.zeros(max(len(sample.strata_levels), 1))
        strata = 0 * data.order if sample.strata is None else sample.strata
        np.maximum.at(follow_up, strata, sample.time)
        hazard = baseline(self.process, self.sampling_weights)
        return Predictor(self.spec.reader, hazard, data.centre, data.offset_centre, follow_up)

    def rug(self, term: Term) -> Array | None:
        return self.spec.axis_values(term) if self.spec.kept else None

    def without_data(self) -> "CoxFit":
        return replace(self, spec=replace(self.spec, kept=None), groups=None, kept=self.predictor)


def cox_fit(
    spec: CoxSpec,
    solution: Solution,
    estimate: Estimate,
    cov_type: str = "bayes",
    groups: Groups | None = None,
    small_sample: bool = False,
    criterion: str = "reml",
) -> CoxFit:
    edf = float(estimate.edf.sum())
    fit = CoxFit(
        **fit_fields(spec, solution),
        estimate=estimate,
        cov=estimate.bread if cov_type == "bayes" else estimate.sandwich(estimate.meat),
        cov_type=cov_type,
        nobs=spec.nobs,
        df_model=edf,
        df_resid=spec.nobs - edf,
        llf=float(solution.at.value),
        events=float(spec.data.likelihood.step_weights.sum()),
        groups=groups,
        small_sample=small_sample,
        criterion=criterion,
        sampling_weights=spec.sample.sampling_weights or (cov_type == "robust" and groups is None),
        facts={},
    )
    return replace(fit, facts=_facts(fit))


def _facts(fit: CoxFit) -> dict[str, str]:
    sample = fit.spec.sample
    out = {"Outcome": fit.spec.response, "Rows": count(fit.nobs), "Events": count(fit.events)}
    if sample.weights is not None:
        out |= {"Events": count(sample.status.sum()), "Weighted events": count(fit.events)}
    out["Rows dropped (missing)"] = count(sample.missing)
    if sample.strata is not None:
        out["Strata"] = count(len(sample.strata_levels))
    if fit.groups is not None:
        out["Clusters"] = count(len(fit.groups.labels))
    if any(curve.penalty.auto for curve in fit.curves):
        out["df chosen by"] = fit.criterion.upper()
    if sample.in_days:
        out["Unit of time"] = "days"
    return out | {
        "Ties": fit.spec.ties.capitalize(),
        "Covariance": fit.cov_type + ", Fay-Graubard" * fit.small_sample,
        "Log partial likelihood": f"{fit.llf:.2f}",
        "Effective df": f"{fit.df_model:.2f}",
        "AIC": f"{fit.aic:.2f}",
        "Converged": "yes" if fit.converged else "NO",
    }
