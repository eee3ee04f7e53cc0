"""Regression on pseudo-observations."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod.families import Gaussian
from statsmodels.genmod.generalized_estimating_equations import GEE

from ..._typing import Missing
from ...core._arrays import Array
from ...estimation._solution import SolverOptions
from ...formula._messages import one_of
from ...formula.parsing._from_arrays import from_arrays
from ...formula.parsing._parse import caller_namespace, parse
from ...formula.tables._table import Table
from ...results._members import members
from ...results._model import TermModel
from ...storage._kinds import stored
from ...storage._wrapper import wrap
from ._fit import PseudoOptions, pseudo_fit
from ._results import NO_LIKELIHOOD, PseudoGEEResults
from ._spec import PseudoSpec, pseudo_spec

_REFUSED = {
    "loglike loglike_mu score score_obs score_factor score_test hessian "
    "hessian_factor information qic get_distribution estimate_tweedie_power": NO_LIKELIHOOD,
    "compare_score_test": "Use wald_test() or term_tests() on the results.",
    "fit_regularized": "Use fit(), which applies the terms' own penalties.",
    "fit_constrained": "Use fit(), with offset() for a known coefficient.",
    "estimate_scale": "Use scale on the results.",
    "initialize": "Use from_formula().",
    "cluster_list update_cached_means": (
        "For a GEE that loops over clusters, give pseudo_data to statsmodels' GEE."
    ),
    "mean_deriv_exog": "Use predict_estimand() on the results.",
    "offset_name exposure_name": "Use offset.",
    "freq_weights_name var_weights_name": "Use weights.",
}


@stored("PseudoGEE")
@members("estimand times num_group", _REFUSED)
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
    weight_type, status, given, subject, missing
        As for `from_formula`.

    Attributes
    ----------
    times : ndarray
        The times of the regression, sorted.
    nobs : int
        Subjects times `times`.
    """

    _value: PseudoSpec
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
        weight_type: str | None = None,
        status: Any = None,
        given: Any = None,
        subject: Any = None,
        missing: Missing = "drop",
        smooth: Any = None,
        tvc: Any = None,
    ) -> None:
        formula = from_arrays(
            endog, exog, smooth, tvc, status=status, groups=groups, weights=weights, strata=strata
        ).with_arguments(weight_type, subject=subject)
        names = caller_namespace(0)
        weighting = None if censoring is None else parse(censoring, formula.table, names, False)
        self._value = pseudo_spec(
            formula, weighting, estimand, times, link, cause, censored, cov_struct, missing, given
        )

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
        weight_type: str | None = None,
        status: Any = None,
        entry: Any = None,
        given: Any = None,
        subject: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: Missing = "drop",
        eval_env: Any = 0,
    ) -> "PseudoGEE":
        """Compute the pseudo-observations and build their regression.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ tvc(arm) + bs_pen(age)"``.
        data : DataFrame
            One row for each subject or, for "mean_count", (start, stop] rows.
        estimand : str
            "survival", "failure", "cuminc", "rmst", "conditional_mean", "time_lost" or, for
            recurrent events that death ends, "mean_count".
        times : float or array_like
            Where the estimand is taken, or up to when for the mean times.
        link : {"identity", "log", "cloglog", "logit"} or a statsmodels link
            For "survival", the cloglog link is log(-log S), so that effects are hazard ratios.
        cause : optional
            The status of interest, for "cuminc", "time_lost" and "mean_count".
        censored : optional
            The status that means no event, or a list of them.
        groups : str or array_like, optional
            Clusters of subjects.
        weights : str or array_like, optional
        weight_type : {"frequency", "sampling"}, optional
            By default whole numbers are frequencies. Nothing depends on the scale of sampling
            weights, which take the infinitesimal jackknife.
        strata : str, list of str or array_like, optional
            Compute the pseudo-observations within these groups, if censoring differs by group.
        censoring : str, optional
            A formula such as ``"~ age + sex"`` for a Cox model of censoring, if that depends
            on covariates.
        cov_struct : statsmodels CovStruct, optional
            The working covariance; by default independence, which is much the fastest.
        status, offset, subset, missing, eval_env
            As for `PenalizedPHReg.from_formula`.
        entry : str or array_like, optional
            Or write ``Surv(entry, time, status)``. Entry must not depend on the covariates,
            except through `strata`. Those who enter after the last of `times` are left out.
        given : float, optional
            The estimand is of those who are event-free at this time, which counts as lived.
        subject : str or array_like, optional
            Whose rows they are, for "mean_count".

        Returns
        -------
        PseudoGEE
        """
        namespace = caller_namespace(eval_env)
        parsed = parse(formula, Table.of(data, subset), namespace)
        parsed = parsed.with_arguments(
            status=status, entry=entry, offset=offset, groups=groups, weights=weights, strata=strata
        ).with_arguments(weight_type, subject=subject)
        weighting = (
            None if censoring is None else parse(censoring, parsed.table, namespace, response=False)
        )
        options = estimand, times, link, cause, censored, cov_struct, missing, given
        # GEE.__init__ loops over the clusters, to make lists that are not used here.
        return wrap(cls, pseudo_spec(parsed, weighting, *options))

    def fit(
        self,
        cov_type: str = "robust",
        *,
        bias_aware: bool = True,
        criterion: str = "reml",
        start_params: Any = None,
        maxiter: int = 200,
        tol: float = 1e-9,
        disp: bool = False,
        n_jobs: int | None = None,
    ) -> PseudoGEEResults:
        """Solve the estimating equations.

        Parameters
        ----------
        cov_type : {"robust", "stata", "jackknife"}
            The GEE sandwich, or that of Stata's ``glm``, which has the observed information as
            its bread and the factor n / (n - 1) for n clusters. "jackknife" refits the regression
            without each cluster, and takes t and F distributions; use it below 30 clusters.
        criterion : {"reml", "aic"}
            How terms with ``df="auto"`` choose their smoothness.
        bias_aware, start_params, maxiter, tol, disp, n_jobs
            As for `PenalizedPHReg.fit`.

        Returns
        -------
        PseudoGEEResults
        """
        options = PseudoOptions(
            cov_type=one_of("cov_type", cov_type, ("robust", "stata", "jackknife")),
            criterion=one_of("criterion", criterion, ("reml", "aic")),
            solver=SolverOptions.checked(start_params, maxiter, tol, disp),
            bias_aware=bias_aware,
            n_jobs=n_jobs,
        )
        return PseudoGEEResults(self, pseudo_fit(self._value, options))

    @property
    def pseudo_data(self) -> pd.DataFrame:
        """The long table: `row`, `time`, `pseudo`, `group`, any `weight`, and the variables."""
        sample, count = self._value.sample, len(self.times)
        row = sample.table.index.to_flat_index().repeat(count)
        table = {"row": row, "time": self.time, "pseudo": self.endog, "group": self.groups}
        table |= {} if sample.weights is None else {"weight": self.weights}
        names = [k for e in self._value.reader.roles.get("subject", []) for k in e.names]
        for name, column in sample.table.columns(names + self._value.design.variables).items():
            if column.ndim == 1:
                table[f"{name}_" if name in table else name] = column.repeat(count).array
        return pd.DataFrame(table)

    def _stacked(self, values: Any) -> Array | None:
        return None if values is None else np.repeat(np.asarray(values), len(self.times))

    @property
    def endog(self) -> Array | None:
        """The pseudo-observations, by subject and then by time."""
        return self._value.pseudo.T.flatten() if self._value.has_rows else None

    @property
    def exog(self) -> Array | None:
        """The design of each element of `endog`."""
        return self._value.equations().design() if self._value.has_rows else None

    @property
    def time(self) -> Array:
        """The time of each element of `endog`."""
        return np.tile(self.times, len(self._value.sample.time))

    @property
    def groups(self) -> Array | None:
        """The cluster of each element of `endog`."""
        sample = self._value.sample
        if sample.clusters is None:
            return self._stacked(np.arange(len(sample.time)))
        return self._stacked(sample.clusters.row_labels)

    @property
    def weights(self) -> Array | None:
        """The weight of each element of `endog`, or None. Sampling weights have mean 1."""
        return self._stacked(self._value.sample.weights)

    @property
    def offset(self) -> Array | None:
        """The offset of each element of `endog`, or None."""
        return self._stacked(self._value.sample.offset)

    @property
    def family(self) -> Gaussian:
        """Constant variance, with the model's link."""
        return Gaussian(self._value.link.for_statsmodels(), check_link=False)

    @property
    def cov_struct(self) -> Any:
        """The working covariance as it was given; the results hold the fitted one."""
        return copy.deepcopy(self._value.cov_struct) or structures.Independence()

    def predict(self, params: Any, exog: Any = None, offset: Any = None) -> Array:
        """The mean for rows of a design laid out as `exog`; by default, the fitted values."""
        if exog is not None and offset is None and "offset" in self._value.reader.roles:
            raise ValueError("The model has an offset. Pass offset= for the rows of exog.")
        if exog is None:
            return self._value.fitted(np.asarray(params))
        eta = np.asarray(exog) @ np.asarray(params) + (0 if offset is None else np.asarray(offset))
        return self._value.link.mean(eta)[0]
