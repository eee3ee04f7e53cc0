"""The Cox models: check the input, build the terms, solve, wrap."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from ..core._arrays import Array
from ..core._solver import Derivatives
from ..formula._columns import as_series, numbers
from ..formula._design import build_design
from ..formula._messages import one_of, probability, whole_number
from ..formula._parse import Formula, caller_namespace, from_arrays, parse
from ..formula._sample import Sample, evaluate, read_sample
from ..formula._table import Table
from ..inference._fitting import as_estimate, check_solution, first_solution, progress
from ..inference._model import TermModel, from_sample
from ..inference._storage import unavailable
from ._data import CoxData, Groups
from ._results import PenalizedPHRegResults
from ._smoothness import choose_smoothness

_BY_TIES = "Use loglike(), score() or hessian(), which follow the model's ties."
_OF_RESULTS = "Use the member of that name on the results of fit()."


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
        Whole numbers are frequencies; any others make the robust covariance the default.
    groups : array_like, optional
        Clusters, for the robust covariance.
    smooth : list or dict, optional
        Columns of `exog`, by name or position, to model with `bs_pen`. A dict gives each its
        options, as in ``{"age": {"df": 3}}``; ``"basis": "poly"`` there selects `poly_pen`.
    tvc : list or dict, optional
        Likewise for `tvc`, in `TVCPHReg`.
    """

    _row_data = (*TermModel._row_data, "_cox")
    _time_varying = False
    k_constant = 0

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str = "breslow",
        missing: str = "drop",
        *,
        weights: Any = None,
        groups: Any = None,
        smooth: Any = None,
        tvc: Any = None,
    ) -> None:
        roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        formula = from_arrays(endog, exog, smooth, tvc, **roles, weights=weights, groups=groups)
        self._build(formula, ties, missing)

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
        ties: str = "breslow",
        *,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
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
        return cls._of(
            parsed.with_arguments(**roles, weights=weights, groups=groups), ties, missing
        )

    @classmethod
    def _of(cls, formula: Formula, ties: str, missing: str, sample: Sample | None = None) -> Any:
        model = cls.__new__(cls)
        model._build(formula, ties, missing, sample)
        return model

    def _build(
        self, formula: Formula, ties: str, missing: str, sample: Sample | None = None
    ) -> None:
        # PHReg.__init__ loops over the rows, and builds risk sets that are not used here.
        self.ties, self.missing = one_of("ties", ties, ("breslow", "efron")), missing
        for factor in (factor for term in formula.terms for factor in term):
            if factor.kind == "tvc" and not self._time_varying:
                raise ValueError(f"{factor.label} varies over time. Use TVCPHReg for this model.")
        sample = sample or read_sample(formula, missing)
        design, values = build_design(formula, sample)
        self._describe(formula, sample, design, values)
        self._cox = CoxData.of(sample, design, values, self.ties == "efron")
        self.nobs = len(sample.time)
        # Until a fit gives the effective df, a curve without a stated df counts its columns.
        stated = [len(c.basis.penalty) - c.penalty.df for c in design.curves if c.penalty.df > 0]
        self.df_model = float(len(design.names) - sum(stated))
        self.df_resid = self.nobs - self.df_model

    def fit(
        self,
        groups: Any = None,
        cov_type: str | None = None,
        *,
        small_sample: bool = False,
        criterion: str = "reml",
        start_params: Any = None,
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
        cov_type : {"bayes", "gray", "robust"}, optional
            With information A and H = A + penalty: inv(H), inv(H) A inv(H), or the sandwich.
            The default is "robust" with groups or fractional weights, and otherwise "bayes".
        small_sample : bool
            Apply Fay and Graubard's correction to the sandwich, for few clusters.
        criterion : {"reml", "aic", "cv"}
            How terms with ``df="auto"`` choose their smoothness; "cv" has ten folds.
        start_params : array_like, optional
        maxiter : int
        tol : float
            Stop when a step would change the typical log hazard by less than this.
        disp : bool
            Print a line for each iteration.
        n_jobs : int, optional
            Folds to fit at once; needs joblib.
        rng : int or numpy.random.Generator
            For the folds.

        Returns
        -------
        PenalizedPHRegResults
        """
        model, labels = self._with_groups(groups)
        robust = labels is not None or model._sample.sampling_weights or small_sample
        cov_type = one_of(
            "cov_type", cov_type or ("robust" if robust else "bayes"), ("bayes", "gray", "robust")
        )
        if small_sample and cov_type != "robust":
            raise ValueError("small_sample corrects the sandwich; it needs cov_type='robust'.")
        cox, clusters = model._cox, None if labels is None else Groups.of(labels, model._cox.order)
        problem = replace(
            cox.problem(model._design),
            maxiter=whole_number("maxiter", maxiter, 0),
            tol=probability("tol", tol),
            report=progress(disp),
        )
        criterion = one_of("criterion", criterion, ("reml", "aic", "cv"))
        zero = np.zeros(len(problem.labels))
        solution = first_solution(problem, zero, cox.likelihood(zero), start_params)
        if any(penalty.auto for penalty in problem.penalties) and solution.converged:
            solution = choose_smoothness(
                cox, problem, solution, criterion, cov_type == "robust", clusters, n_jobs, rng
            )
        check_solution(problem, solution, model._design)
        estimate = as_estimate(solution, solution.at.information)
        if cov_type == "robust":
            estimate = replace(estimate, meat=cox.meat(estimate, clusters, small_sample))
        return PenalizedPHRegResults(
            model, solution, estimate, cov_type, clusters, small_sample, criterion
        )

    def _read_groups(self, groups: Any) -> tuple[Table, str]:
        """Arrays may cover the whole table, the subset, or the rows that the model kept."""
        table, offered = self._sample.table, self._formula.table
        whole = not isinstance(groups, str) and np.shape(groups)[:1] == offered.rows.shape
        extended, name = (offered if whole else table).with_argument(groups, "groups")
        return replace(extended, rows=table.rows), name

    def _with_groups(self, groups: Any) -> tuple["PenalizedPHReg", pd.Series | None]:
        formula = self._formula
        if groups is None:
            own = formula.roles.get("groups")
            return self, as_series(evaluate(own[0], self._sample.table), "groups") if own else None
        table, name = self._read_groups(groups)
        if table.complete([name]).all():
            return self, as_series(table.columns([name])[name], "groups")
        # Rows without a group go before the knots are placed, like any incomplete row.
        roles = {role: found for role, found in formula.roles.items() if role != "groups"}
        formula = replace(formula, table=replace(table, rows=formula.table.rows), roles=roles)
        return self._of(formula.with_arguments(groups=name), self.ties, self.missing)._with_groups(
            None
        )

    def _checked(self, params: Any) -> Array:
        values = numbers(params, "params")
        if values.shape != (len(self._design.names),):
            raise ValueError(
                f"params must have {len(self._design.names)} values; got {len(values)}."
            )
        return values

    def _derivatives(self, params: Any) -> Derivatives:
        return self._cox.likelihood(self._checked(params))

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
        return self._cox.in_caller_order(self._cox.process(self._checked(params)).scores())

    endog = from_sample("time", "The time of each row used.")
    entry = from_sample("entry", "The entry time of each row used, or None.")
    offset = from_sample("offset", "The offset of each row used, or None.")
    weights = from_sample("weights", "The weight of each row used, or None.")

    @property
    def status(self) -> Array | None:
        """1 for each row used that ends in an event."""
        return self._sample.status.astype(int) if self._has_data else None

    @property
    def strata(self) -> Array | None:
        """The stratum of each row used, or None."""
        if not self._has_data or self._sample.strata is None:
            return None
        return pd.Series(self._sample.strata_levels).to_numpy()[self._sample.strata]

    @property
    def groups(self) -> Array | None:
        """The clusters given with the formula or arrays, or None."""
        labels = self._with_groups(None)[1] if self._has_data else None
        return None if labels is None else labels.to_numpy(copy=True)

    @property
    def exog(self) -> Array | None:
        """The design; a time-varying term is taken at each row's own time."""
        if not self._has_data:
            return None
        covariates = self._design.covariates(self._values, np.arange(self.nobs))
        return self._design.layout.expand(covariates, self._sample.time)

    breslow_loglike = unavailable(_BY_TIES)
    breslow_gradient = unavailable(_BY_TIES)
    breslow_hessian = unavailable(_BY_TIES)
    efron_loglike = unavailable(_BY_TIES)
    efron_gradient = unavailable(_BY_TIES)
    efron_hessian = unavailable(_BY_TIES)
    baseline_cumulative_hazard = unavailable(_OF_RESULTS)
    baseline_cumulative_hazard_function = unavailable(_OF_RESULTS)
    weighted_covariate_averages = unavailable(_OF_RESULTS)
    predict = unavailable("Use predict() or predict_survival() on the results of fit().")
    get_distribution = unavailable("Use predict_survival() on the results of fit().")
    robust_covariance = unavailable("Use fit(groups=...).cov_params().")
    fit_regularized = unavailable("Use fit(), which applies the terms' own penalties.")
    surv = unavailable("Use endog, status, entry and strata.")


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

    _time_varying = True
