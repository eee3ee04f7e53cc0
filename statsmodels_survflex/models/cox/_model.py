"""The Cox models: check the input, build the terms, solve, wrap."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from ..._typing import Missing, Ties
from ...core._arrays import Array
from ...core.fitting._solver import Derivatives
from ...estimation._solution import SolverOptions
from ...formula._messages import one_of
from ...formula.parsing._formula import Formula
from ...formula.parsing._from_arrays import from_arrays
from ...formula.parsing._parse import caller_namespace, parse
from ...formula.tables._columns import finite_numbers
from ...formula.tables._table import Table
from ...results._members import members
from ...results._model import TermModel, from_sample
from ...storage._kinds import stored
from ...storage._wrapper import wrap
from ._fit import CoxOptions, fit_cox
from ._results import PenalizedPHRegResults
from ._spec import CoxSpec, cox_spec

_REFUSED = {
    "breslow_loglike breslow_gradient breslow_hessian efron_loglike "
    "efron_gradient efron_hessian": "Use loglike(), score() or hessian().",
    "baseline_cumulative_hazard baseline_cumulative_hazard_function "
    "weighted_covariate_averages": "Use the member of that name on the results of fit().",
    "predict": "Use predict() or predict_survival() on the results of fit().",
    "get_distribution": "Use predict_survival() on the results of fit().",
    "robust_covariance": "Use fit(groups=...).cov_params().",
    "fit_regularized": "Use fit(), which applies the terms' own penalties.",
    "surv": "Use endog, status, entry and strata.",
}


@stored("PenalizedPHReg")
@members("ties", _REFUSED)
class PenalizedPHReg(TermModel, PHReg):
    """Gray's Cox model with penalized splines. Most users start at `from_formula`.

    Parameters
    ----------
    endog : array_like
        The time of the event or of censoring, or the value of `Surv`.
    exog : array_like
        The covariates, with no constant.
    status : array_like, optional
        1 or True for an event. By default every row is one.
    entry : array_like, optional
        A row is at risk on (entry, endog].
    strata : array_like, optional
        Each stratum has a baseline hazard of its own.
    offset : array_like, optional
        Added to the log hazard.
    ties : {"breslow", "efron"}
    missing : {"drop", "raise"}
        What to do about rows with a missing value.
    weights : array_like, optional
    weight_type : {"frequency", "sampling"}, optional
        Frequencies stand for repeated rows. Sampling weights make the robust covariance the
        default, and nothing depends on their scale. By default, whole numbers are frequencies
        unless the covariance is robust.
    groups : array_like, optional
        Clusters, for the robust covariance.
    smooth : list or dict, optional
        Columns of `exog`, by name or position, to model with `bs_pen`. A dict gives each its
        options, as in ``{"age": {"df": 3}}``; ``"basis": "poly"`` there selects `poly_pen`.
    tvc : list or dict, optional
        Likewise for `tvc`, in `TVCPHReg`.
    """

    _value: CoxSpec
    k_constant = 0

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: Ties = "breslow",
        missing: Missing = "drop",
        *,
        weights: Any = None,
        weight_type: str | None = None,
        groups: Any = None,
        smooth: Any = None,
        tvc: Any = None,
    ) -> None:
        roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        roles |= {"weights": weights, "weight_type": weight_type, "groups": groups}
        formula = from_arrays(endog, exog, smooth, tvc, **roles)
        self._value = self._specify(formula, ties, missing)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        weights: Any = None,
        ties: Ties = "breslow",
        *,
        weight_type: str | None = None,
        groups: Any = None,
        subset: Any = None,
        missing: Missing = "drop",
        eval_env: Any = 0,
    ) -> "PenalizedPHReg":
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, status) ~ bs_pen(age) + sex + strata(centre)"``. The right
            side may hold ``strata()``, ``cluster()`` and ``offset()``.
        data : DataFrame
            A pandas or Polars table. It is never changed.
        status, entry, strata, offset, weights, groups : str or array_like, optional
            Column names or arrays, with the meanings given for the class; `strata` may be a
            list of names. A Series is matched to `data` by its index.
        ties : {"breslow", "efron"}
        weight_type : {"frequency", "sampling"}, optional
            As for the class.
        subset : array_like, optional
            A boolean mask, or labels of the index; applied first.
        missing : {"drop", "raise"}
        eval_env : int, dict or patsy.EvalEnvironment
            Where the formula finds names that are not columns; by default, at the call.

        Returns
        -------
        PenalizedPHReg
        """
        parsed = parse(formula, Table.of(data, subset), caller_namespace(eval_env))
        roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        roles |= {"weights": weights, "weight_type": weight_type, "groups": groups}
        parsed = parsed.with_arguments(**roles)
        # PHReg.__init__ loops over the rows, and builds risk sets that are not used here.
        return wrap(cls, cls._specify(parsed, ties, missing))

    @classmethod
    def _specify(cls, formula: Formula, ties: Ties, missing: Missing) -> CoxSpec:
        for factor in (factor for term in formula.terms for factor in term):
            if factor.kind == "tvc" and not issubclass(cls, TVCPHReg):
                raise ValueError(f"{factor.label} varies over time. Use TVCPHReg for this model.")
        return cox_spec(formula, ties, missing)

    def fit(
        self,
        groups: Any = None,
        cov_type: str | None = None,
        *,
        bias_aware: bool = True,
        small_sample: bool = False,
        criterion: str = "reml",
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 100,
        tol: float = 1e-9,
        disp: bool = False,
        n_jobs: int | None = None,
        rng: Any = 0,
    ) -> PenalizedPHRegResults:
        """Maximise the penalized partial likelihood.

        Parameters
        ----------
        groups : str or array_like, optional
            Clusters of dependent rows.
        cov_type : {"bayes", "gray", "robust", "jackknife"}, optional
            With information A and H = A + penalty: inv(H), inv(H) A inv(H), or the sandwich.
            The default is "robust" with groups or sampling weights, and otherwise "bayes".
            "jackknife" refits without each of the G clusters, and takes t and F distributions
            on G - 1 df. Use it with fewer than 30 clusters.
        bias_aware : bool
            Widen the limits of curves and predictions to allow for the bias of smoothing. It
            changes no estimate, standard error or test.
        small_sample : bool
            Apply Fay and Graubard's correction to the sandwich. The jackknife does better.
        criterion : {"reml", "aic", "cv"}
            How terms with ``df="auto"`` choose their smoothness; "cv" has ten folds.
        start_params : array_like, optional
        method : {"newton"}
            Damped Newton steps. They reach the maximum that any other method would.
        maxiter : int
        tol : float
            Stop when a step would change the typical log hazard by less than this.
        disp : bool
            Print a line for each iteration.
        n_jobs : int, optional
            Folds, or the jackknife's refits, to run at once; needs joblib.
        rng : int or numpy.random.Generator
            For the folds.

        Returns
        -------
        PenalizedPHRegResults
        """
        one_of("method", method, ("newton",))
        spec, clusters = self._value.with_groups(groups)
        if not cov_type:
            robust = clusters is not None or spec.sample.sampling_weights or small_sample
            cov_type = "robust" if robust else "bayes"
        options = CoxOptions(
            cov_type=one_of("cov_type", cov_type, ("bayes", "gray", "robust", "jackknife")),
            small_sample=small_sample,
            bias_aware=bias_aware,
            criterion=one_of("criterion", criterion, ("reml", "aic", "cv")),
            solver=SolverOptions.checked(start_params, maxiter, tol, disp),
            n_jobs=n_jobs,
            rng=rng,
        )
        if small_sample and options.cov_type != "robust":
            raise ValueError("small_sample corrects the sandwich; it needs cov_type='robust'.")
        fit = fit_cox(spec, clusters, options)
        if isinstance(groups, str):
            fit = replace(fit, groups_column=groups)
        model = self if spec is self._value else wrap(type(self), spec)
        return PenalizedPHRegResults(model, fit)

    def _checked(self, params: Any) -> Array:
        values = finite_numbers(params, "params")
        if values.shape != (len(self._value.design.names),):
            raise ValueError(
                f"params must have {len(self._value.design.names)} values; got {len(values)}."
            )
        return values

    def _derivatives(self, params: Any) -> Derivatives:
        return self._value.data.likelihood(self._checked(params))

    def loglike(self, params: Any) -> float:
        """The log partial likelihood, without the penalty."""
        return float(self._derivatives(params).value)

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self._derivatives(params).score

    def hessian(self, params: Any) -> Array:
        """The second derivatives of `loglike`."""
        return -self._derivatives(params).information

    def information(self, params: Any) -> Array:
        """Minus `hessian`."""
        return self._derivatives(params).information

    def score_residuals(self, params: Any) -> Array:
        """Each row's score residuals at `params`, before its weight."""
        data = self._value.data
        return data.in_caller_order(data.process(self._checked(params)).scores())

    endog = from_sample("time", "The time of each row used.")
    entry = from_sample("entry", "The entry time of each row used, or None.")
    offset = from_sample("offset", "The offset of each row used, or None.")
    weights = from_sample("weights", "The weight of each row used, or None.")

    @property
    def status(self) -> Array | None:
        """1 for each row used that ends in an event."""
        return self._value.sample.status.astype(int) if self._value.has_rows else None

    @property
    def strata(self) -> Array | None:
        """The stratum of each row used, or None."""
        if not self._value.has_rows or self._value.sample.strata is None:
            return None
        return pd.Series(self._value.sample.strata_levels).to_numpy()[self._value.sample.strata]

    @property
    def groups(self) -> Array | None:
        """The clusters given with the formula or arrays, or None."""
        clusters = self._value.sample.clusters if self._value.has_rows else None
        return None if clusters is None else clusters.row_labels

    @property
    def exog(self) -> Array | None:
        """The design; a time-varying term is taken at each row's own time."""
        if not self._value.has_rows:
            return None
        covariates = self._value.design.covariates(self._value.rows.values, np.arange(self.nobs))
        return self._value.design.layout.expand(covariates, self._value.sample.time)


@stored("TVCPHReg")
class TVCPHReg(PenalizedPHReg):
    """Gray's Cox model with time-varying coefficients.

    It takes all that `PenalizedPHReg` takes, and the term `tvc`. With (start, stop] rows and
    `groups`, it is the Andersen-Gill model for recurrent events with time-varying effects.

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> veteran = sf.datasets.load("veteran")
    >>> res = sf.TVCPHReg.from_formula("Surv(time, status) ~ tvc(karno) + trt", veteran).fit()
    """


def model_of(spec: CoxSpec) -> PenalizedPHReg:
    return wrap(TVCPHReg if spec.design.layout.varying else PenalizedPHReg, spec)
