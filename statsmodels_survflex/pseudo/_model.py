"""Regression on pseudo-observations."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod.families import Gaussian
from statsmodels.genmod.generalized_estimating_equations import GEE

from ..core._arrays import Array, typical_row
from ..core._estimating import Equations
from ..core._solver import Problem
from ..core._times import beyond, merge_ties
from ..formula._columns import as_series, numbers, requested_times
from ..formula._design import build_design
from ..formula._messages import one_of, probability, warn, whole_number
from ..formula._parse import Formula, caller_namespace, from_arrays, parse
from ..formula._sample import Sample, evaluate, read_sample
from ..formula._table import Table
from ..inference._fitting import check_solution, progress
from ..inference._model import TermModel
from ..inference._storage import unavailable
from . import _correlation, _solving
from ._censoring import weighted_jackknife
from ._estimands import (
    ESTIMANDS,
    by_stratum,
    check_follow_up,
    check_frequencies,
    from_incidence,
    pseudo_values,
    read_events,
)
from ._links import MeanLink
from ._results import NO_LIKELIHOOD, PseudoGEEResults
from ._values import DELAYED_ENTRY

_STACKED = "For a GEE that loops over clusters, give pseudo_data to statsmodels' GEE."


class PseudoGEE(TermModel, GEE):
    """Regression on exact jackknife pseudo-observations. Most users start at `from_formula`.

    Parameters
    ----------
    endog : array_like
        The time of the event or of censoring, or the value of `Surv`.
    exog : array_like
        The covariates, with no constant; an intercept for each time is added.
    smooth, tvc : list or dict, optional
        As for `PenalizedPHReg`.
    estimand, times, link, cause, censored, groups, weights, strata, censoring, cov_struct
        As for `from_formula`.
    status, missing
        As for `from_formula`.

    Attributes
    ----------
    times : ndarray
        The times of the regression, sorted.
    nobs : int
        Subjects times `times`.
    """

    _row_data = (*TermModel._row_data, "_pseudo", "_groups")
    k_constant = 1

    def __init__(
        self,
        endog: Any,
        exog: Any,
        estimand: str = "survival",
        times: Any = None,
        link: Any = "identity",
        cause: Any = 1,
        censored: Any = 0,
        groups: Any = None,
        weights: Any = None,
        strata: Any = None,
        censoring: str | None = None,
        cov_struct: Any = None,
        *,
        status: Any = None,
        missing: str = "drop",
        smooth: Any = None,
        tvc: Any = None,
    ) -> None:
        formula = from_arrays(
            endog, exog, smooth, tvc, status=status, groups=groups, weights=weights, strata=strata
        )
        weighting = (
            None
            if censoring is None
            else parse(censoring, formula.table, caller_namespace(0), response=False)
        )
        self._build(formula, weighting, estimand, times, link, cause, censored, cov_struct, missing)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        estimand: str = "survival",
        times: Any = None,
        link: Any = "identity",
        cause: Any = 1,
        censored: Any = 0,
        groups: Any = None,
        weights: Any = None,
        strata: Any = None,
        censoring: str | None = None,
        cov_struct: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> "PseudoGEE":
        """Compute the pseudo-observations and build their regression.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ tvc(arm) + bs_pen(age)"``.
        data : DataFrame
            One row for each subject.
        estimand : {"survival", "failure", "cuminc", "rmst", "conditional_mean", "time_lost"}
        times : float or array_like
            Where the estimand is taken, or up to when for the mean times.
        link : {"identity", "log", "cloglog", "logit"} or a statsmodels link
            For "survival", the cloglog link is log(-log S), so that effects are hazard ratios.
        cause : optional
            The status of interest, for "cuminc" and "time_lost".
        censored : optional
            The status that means no event.
        groups : str or array_like, optional
            Clusters of subjects.
        weights : str or array_like, optional
            Frequencies.
        strata : str, list of str or array_like, optional
            Compute the pseudo-observations within these groups, if censoring differs by group.
        censoring : str, optional
            A formula such as ``"~ age + sex"`` for a Cox model of censoring, if that depends
            on covariates.
        cov_struct : statsmodels CovStruct, optional
            The working covariance; by default independence, which is much the fastest.
        status, offset, subset, missing, eval_env
            As for `PenalizedPHReg.from_formula`.
        entry : None
            Delayed entry is refused, because the plain jackknife is biased there.

        Returns
        -------
        PseudoGEE
        """
        namespace = caller_namespace(eval_env)
        parsed = parse(formula, Table.of(data, subset), namespace)
        parsed = parsed.with_arguments(
            status=status, entry=entry, offset=offset, groups=groups, weights=weights, strata=strata
        )
        weighting = (
            None if censoring is None else parse(censoring, parsed.table, namespace, response=False)
        )
        model = cls.__new__(cls)
        model._build(parsed, weighting, estimand, times, link, cause, censored, cov_struct, missing)
        return model

    def _build(
        self,
        formula: Formula,
        censoring: Formula | None,
        estimand: str,
        times: Any,
        link: Any,
        cause: Any,
        censored: Any,
        cov_struct: Any,
        missing: str,
    ) -> None:
        # GEE.__init__ loops over the clusters, to make lists that are not used here.
        if not formula.terms and not formula.intercept:
            raise ValueError("The formula has no term and no intercept. Write '~ 1' for the mean.")
        if "entry" in formula.roles:
            raise ValueError(DELAYED_ENTRY)
        self.estimand, self.missing = one_of("estimand", estimand, list(ESTIMANDS)), missing
        self.times = np.unique(merge_ties(requested_times(times, "times")))
        kind, self._link = ESTIMANDS[self.estimand], MeanLink.of(link, self.estimand == "survival")
        if self._link.other is None and self._link.name not in kind.effects:
            raise ValueError(
                f"link={link!r} is for probabilities. For {self.estimand} use 'identity' or 'log'."
            )
        if not kind.competing and cause != 1:
            raise ValueError(
                f"cause is for estimand='cuminc' or 'time_lost', not {self.estimand!r}."
            )
        reader = partial(read_events, competing=kind.competing, cause=cause, censored=censored)
        sample = read_sample(formula, missing, reader, censoring.names if censoring else ())
        check_frequencies(sample.weights)
        self._pseudo = self._pseudo_values(sample, formula, censoring)
        self._describe(formula, sample, *build_design(formula, sample, self.times))
        own = formula.roles.get("groups")
        self._groups = as_series(evaluate(own[0], sample.table), "groups") if own else None
        self._cov_struct = _correlation.checked(
            cov_struct, sample.weights is not None, own is not None
        )
        self._cause = cause if kind.competing else None
        self._censoring = censoring.text if censoring else None
        self.nobs, self.num_group = self._pseudo.size, self._clusters().count
        self.df_model = len(self._design.names) - 1
        self.df_resid = self.nobs - self.df_model - 1

    def _pseudo_values(self, sample: Sample, formula: Formula, censoring: Formula | None) -> Array:
        data = sample.time, sample.status, sample.weights
        early = beyond(sample.time[sample.status == 1].min(), self.times)
        if early.any():
            message = (
                f"No event has occurred by time {self.times[early].max():g}; the first is at "
                f"{sample.time[sample.status == 1].min():g}. Choose later times"
            )
            if early.all() or self._link.name != "identity":
                raise ValueError(message + ".")
            warn(message + ", since no covariate can have an effect there.")
        if censoring is None:
            return pseudo_values(
                self.estimand, *data, sample.strata, sample.strata_levels, self.times
            )
        for own, where in by_stratum(sample.strata, sample.strata_levels):
            check_follow_up(sample.time[own], sample.status[own], self.times, where)
        strata = censoring.roles.get("strata", []) + formula.roles.get("strata", [])
        censoring = replace(censoring, roles=censoring.roles | {"strata": strata})
        return from_incidence(
            self.estimand, weighted_jackknife(censoring, sample, self.times), *data, self.times
        )

    def _clusters(self) -> _solving.Clusters:
        weights = self._sample.weights
        if self._groups is None:
            return _solving.Clusters(
                None, len(self._sample.time) if weights is None else int(weights.sum())
            )
        codes, levels = pd.factorize(self._groups)
        return _solving.Clusters(codes, len(levels))

    def _largest_cluster(self) -> int:
        return len(self.times) * (1 if self._groups is None else self._groups.value_counts().max())

    def _equations(self) -> Equations:
        sample, layout = self._sample, self._design.layout
        covariates = self._design.covariates(self._values, np.arange(len(sample.time)))
        offset = 0.0 if sample.offset is None else sample.offset
        weights = 1.0 if sample.weights is None else sample.weights
        return Equations(
            layout, covariates, layout.basis(self.times), self._pseudo, self._link, offset, weights
        )

    def fit(
        self,
        cov_type: str = "robust",
        *,
        criterion: str = "reml",
        start_params: Any = None,
        maxiter: int = 200,
        tol: float = 1e-9,
        disp: bool = False,
    ) -> PseudoGEEResults:
        """Solve the estimating equations.

        Parameters
        ----------
        cov_type : {"robust", "stata"}
            The GEE sandwich, or that of Stata's ``glm``, which has the observed information as
            its bread and the factor n / (n - 1) for n clusters.
        criterion : {"reml", "aic"}
            How terms with ``df="auto"`` choose their smoothness.
        start_params, maxiter, tol, disp
            As for `PenalizedPHReg.fit`.

        Returns
        -------
        PseudoGEEResults
        """
        cov_type = one_of("cov_type", cov_type, ("robust", "stata"))
        criterion = one_of("criterion", criterion, ("reml", "aic"))
        equations, clusters, design = self._equations(), self._clusters(), self._design
        if clusters.count < 2:
            raise ValueError("groups has one value; a robust covariance needs many clusters.")
        level = np.average(self._pseudo, axis=1, weights=self._sample.weights)
        size = float(np.sum((self._pseudo - level[:, None]) ** 2 * equations.weights))
        start, uncentre = self._start(equations, level)
        if start_params is not None and np.shape(start_params) == start.shape:
            start_params = np.linalg.solve(uncentre, numbers(start_params, "start_params"))
        penalties = tuple(curve.penalty for curve in design.curves)
        limits = whole_number("maxiter", maxiter, 0), probability("tol", tol), progress(disp)
        problem = Problem(equations, penalties, design.labels, size, size / self.nobs, *limits)
        problem, solution, initial = _solving.solve_independent(
            problem, equations, clusters, start, start_params, criterion
        )
        solution, structure = _solving.flag_saturated(solution, initial), self.cov_struct
        if self._cov_struct is not None and self._largest_cluster() > 1 and solution.converged:
            equations, solution, structure = _correlation.solve_correlated(
                problem, solution, clusters, self.family, structure
            )
        check_solution(problem, solution, design)
        meats = {"robust": clusters.meat(equations, solution.params)}
        if cov_type == "stata":
            meats["stata"] = _solving.stata_meat(equations, solution, meats["robust"], clusters)
        return PseudoGEEResults(self, solution, meats, uncentre, cov_type, structure)

    def _start(self, equations: Equations, level: Array) -> tuple[Array, Array]:
        """Centre the covariates in place; give a start, and the map back to the uncentred model."""
        with np.errstate(all="ignore"):
            intercepts = self._link(level)
        outside = ~np.isfinite(intercepts)
        if self._link.name != "identity":  # a constant column sits at the edge, up to rounding
            outside |= np.ptp(self._pseudo, axis=1) < 1e-12 * np.abs(level).max()
        if outside.any() or not np.ptp(self._pseudo, axis=1).any():
            raise ValueError(
                f"At time {self.times[outside.argmax()]:g} the {ESTIMANDS[self.estimand].words} "
                f"is {level[outside.argmax()]:.3g}, which leaves nothing for the "
                f"{self._link.name} link to model. Choose a time between the first and the last "
                "event."
            )
        size, count = len(self._design.names), len(self.times)
        start, uncentre = np.zeros(size), np.eye(size)
        if self._design.has_intercept:
            centre = np.r_[0, typical_row(equations.covariates)[1:]]
            np.subtract(equations.covariates, centre, out=equations.covariates)
            start[:count] = intercepts - np.mean(equations.offset)
            uncentre[:count] -= equations.basis * centre[equations.layout.source]
        return start, uncentre

    @property
    def pseudo_data(self) -> pd.DataFrame:
        """The long table: `row`, `time`, `pseudo`, `group`, any `weight`, and the variables."""
        sample, count = self._sample, len(self.times)
        table = {
            "row": sample.table.index.to_flat_index().repeat(count),
            "time": self.time,
            "pseudo": self.endog,
            "group": self.groups,
        }
        table |= {} if sample.weights is None else {"weight": self.weights}
        for name, column in sample.table.columns(self._design.variables).items():
            if column.ndim == 1:
                table[f"{name}_" if name in table else name] = column.repeat(count).array
        return pd.DataFrame(table)

    def _stacked(self, values: Any) -> Array | None:
        return None if values is None else np.repeat(np.asarray(values), len(self.times))

    @property
    def endog(self) -> Array | None:
        """The pseudo-observations, by subject and then by time."""
        return self._pseudo.T.flatten() if self._has_data else None

    @property
    def exog(self) -> Array | None:
        """The design of each element of `endog`."""
        return self._equations().design() if self._has_data else None

    @property
    def time(self) -> Array:
        """The time of each element of `endog`."""
        return np.tile(self.times, len(self._sample.time))

    @property
    def groups(self) -> Array | None:
        """The cluster of each element of `endog`."""
        return self._stacked(
            np.arange(len(self._sample.time)) if self._groups is None else self._groups
        )

    @property
    def weights(self) -> Array | None:
        """The frequency of each element of `endog`, or None."""
        return self._stacked(self._sample.weights)

    @property
    def offset(self) -> Array | None:
        """The offset of each element of `endog`, or None."""
        return self._stacked(self._sample.offset)

    @property
    def family(self) -> Gaussian:
        """Constant variance, with the model's link."""
        return Gaussian(self._link.for_statsmodels(), check_link=False)

    @property
    def cov_struct(self) -> Any:
        """The working covariance as it was given; the results hold the fitted one."""
        return copy.deepcopy(self._cov_struct) or structures.Independence()

    def predict(self, params: Any, exog: Any = None, offset: Any = None) -> Array:
        """The mean for rows of a design laid out as `exog`; by default, the fitted values."""
        if exog is not None and offset is None and "offset" in self._reader.roles:
            raise ValueError("The model has an offset. Pass offset= for the rows of exog.")
        eta = (
            self._equations().linear(np.asarray(params)).T.ravel()
            if exog is None
            else np.asarray(exog) @ np.asarray(params)
            + (0 if offset is None else np.asarray(offset))
        )
        return self._link.mean(eta)[0]

    loglike = unavailable(NO_LIKELIHOOD)
    loglike_mu = unavailable(NO_LIKELIHOOD)
    score = unavailable(NO_LIKELIHOOD)
    score_obs = unavailable(NO_LIKELIHOOD)
    score_factor = unavailable(NO_LIKELIHOOD)
    score_test = unavailable(NO_LIKELIHOOD)
    hessian = unavailable(NO_LIKELIHOOD)
    hessian_factor = unavailable(NO_LIKELIHOOD)
    information = unavailable(NO_LIKELIHOOD)
    qic = unavailable(NO_LIKELIHOOD)
    get_distribution = unavailable(NO_LIKELIHOOD)
    estimate_tweedie_power = unavailable(NO_LIKELIHOOD)
    compare_score_test = unavailable("Use wald_test() or term_tests() on the results.")
    fit_regularized = unavailable("Use fit(), which applies the terms' own penalties.")
    fit_constrained = unavailable("Use fit(), with offset() for a known coefficient.")
    estimate_scale = unavailable("Use scale on the results.")
    initialize = unavailable("Use from_formula().")
    cluster_list = unavailable(_STACKED)
    update_cached_means = unavailable(_STACKED)
    mean_deriv_exog = unavailable("Use predict_estimand() on the results.")
    offset_name = unavailable("Use offset.")
    exposure_name = unavailable("Use offset.")
    freq_weights_name = unavailable("Use weights.")
    var_weights_name = unavailable("Use weights.")
