"""The results of a regression on pseudo-observations."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_estimating_equations import GEEResults

from ..core._arrays import Array, quantile_groups, standard_errors
from ..core._solver import Solution
from ..core._times import beyond
from ..formula._columns import numbers
from ..formula._messages import one_of, rows, warn
from ..formula._terms import Term
from ..inference._effects import interval, normal_quantile
from ..inference._fitting import as_estimate, fitted_terms
from ..inference._results import TermResults
from ..inference._storage import unavailable
from ..inference._summary import Summary, count, effect_cells, test_cells
from ._estimands import ESTIMANDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_LIKELIHOOD = (
    "Pseudo-observations have no likelihood or deviance. Use term_tests() or wald_test()."
)
_NO_PLOT = "Use plot_residuals() or plot_terms()."
_BY_CLUSTER = "Group resid by model.groups."


class PseudoGEEResults(TermResults, GEEResults):
    """The fit of a `PseudoGEE`.

    Attributes
    ----------
    converged : bool
    cov_type : str
    cov_struct : statsmodels CovStruct
        The fitted working covariance.
    scale : float
        The mean squared residual; no standard error depends on it.
    nobs : int
        Subjects times `times`.
    """

    k_constant = 1

    def __init__(
        self,
        model: Any,
        solution: Solution,
        meats: dict[str, Array],
        uncentre: Array,
        cov_type: str,
        cov_struct: Any,
    ) -> None:
        self.model, self.cov_type, self.cov_struct = model, cov_type, cov_struct
        centred, sample = as_estimate(solution, meats[cov_type]), model._sample
        self._covs = {
            name: uncentre @ centred.sandwich(meat) @ uncentre.T for name, meat in meats.items()
        }
        # Centring moves only the intercepts, so tests of terms keep the centred matrices.
        self._estimate = replace(centred, params=uncentre @ centred.params, arbitrary_scale=True)
        self._cov = self._covs[cov_type]
        self._terms = fitted_terms(model._design, solution)
        self._names = model._design.names
        self._labelled, self.converged, self.nobs = model._labelled, solution.converged, model.nobs
        self._is_ratio = model._link.other is None and model._link.name != "identity"
        self._effect_name = ESTIMANDS[model.estimand].effects.get(model._link.name, "Coefficient")
        if not model._design.has_intercept:  # the levels are then baselines, not effects
            self._effect_name = "exp(coefficient)" if self._is_ratio else "Coefficient"
        self._time_name = "Time (days)" if sample.in_days else "Time"
        edf = float(centred.edf.sum())
        self.df_model, self.df_resid = edf - 1, self.nobs - edf
        squares = np.average(np.asarray(self.resid) ** 2, weights=model.weights)
        self.scale = float(squares * self.nobs / max(self.df_resid, 1)) or 1.0
        self._references = model._design.references
        self._facts = self._gather_facts()
        if model.num_group <= edf + 1e-3:
            warn(
                f"There are {model.num_group} subjects or clusters for {edf:.3g} degrees of "
                "freedom, so the errors are far too small."
            )

    def _gather_facts(self) -> dict[str, str]:
        model, sample = self.model, self.model._sample
        words = ESTIMANDS[model.estimand].words + (
            "" if model._cause is None else f", cause {model._cause}"
        )
        facts = {
            "Outcome": model.endog_names,
            "Estimand": words,
            "Times" + " (days)" * sample.in_days: ", ".join(f"{t:g}" for t in model.times),
            "Subjects": count(len(sample.time)),
            f"Events by {model.times[-1]:g}": count(
                np.sum((sample.status == 1) & ~beyond(sample.time, model.times[-1]))
            ),
            "Sum of weights": None if sample.weights is None else count(sample.weights.sum()),
            "Rows dropped (missing)": count(sample.missing),
            "Clusters": None if model._groups is None else count(model.num_group),
            "Strata": None if sample.strata is None else count(len(sample.strata_levels)),
            "Censoring model": model._censoring,
            "Link": model._link.name,
            "Working covariance": type(self.cov_struct).__name__,
            "Covariance": self.cov_type,
            "Converged": "yes" if self.converged else "NO",
        }
        return {name: value for name, value in facts.items() if value is not None}

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The facts of the fit, effects in words, the baseline, and tests of flexible terms.

        Parameters
        ----------
        yname, xname, title, alpha
            As for `PenalizedPHRegResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        model, (columns, effects) = self.model, self._effect_columns(alpha)
        names, effect = self._display_names(xname), self._effect_name
        headings = (effect, "Estimate") if len(effect) > 15 else ("Effects", effect)
        blocks = [
            effect_cells(*headings, [names[j] for j in columns], effects, alpha),
            test_cells(
                "Flexible terms", self._tester.term_tests([t for t in self._terms if t.curves])
            ),
        ]
        notes = [f"Each effect is {'an' if effect[0] in 'Oe' else 'a'} {effect.lower()}."]
        if model.estimand == "conditional_mean":
            notes.append("That holds only roughly for a covariate that also changes the risk.")
        if model._design.has_intercept:
            own, times = slice(len(model.times)), [f"time {t:g}" for t in model.times]
            base = self._on_mean_scale(self._estimate.params[own], self._se[own], alpha)
            blocks.append(effect_cells("Baseline", "Estimate", times, base, alpha))
            notes.append(
                f"The baseline is the {ESTIMANDS[model.estimand].words} at the reference levels, "
                "with other variables at 0 and curves at their mean."
            )
        facts = self._facts | ({"Outcome": yname} if yname else {})
        return Summary(
            title or "Regression on pseudo-observations",
            facts,
            blocks,
            notes + self._summary_notes(),
        )

    def _on_mean_scale(self, eta: Array, se: Array, alpha: float) -> dict[str, Array]:
        link, limits = self.model._link, interval(eta, se, normal_quantile(alpha), False)
        (mean, slope) = link.mean(eta)
        ends = [link.mean(limits[end])[0] for end in ("lower", "upper")]
        return {
            "estimate": mean,
            "se": se * np.abs(slope),
            "lower": np.minimum(*ends),
            "upper": np.maximum(*ends),
        }

    def predict_estimand(
        self, data: Any, alpha: float = 0.05, *, offset: Any = None
    ) -> pd.DataFrame:
        """The estimand for new rows at each of the model's times.

        Parameters
        ----------
        data : DataFrame
            A row with a missing value gives NaN.
        alpha : float
            The limits, symmetric on the link's scale, have the level 1 - `alpha`.
        offset : str or array_like, optional
            For the new rows, if the fit took it as an array.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`. Under the identity or log
            link a probability may leave [0, 1]; it is not clipped.
        """
        reader, times = self.model._reader, self.model.times
        table = reader.table(data)
        new, layout = reader(table, ["offset"], offset=offset), reader.design.layout
        eta, se = np.full((2, len(new.complete), len(times)), np.nan)
        for j, basis in enumerate(layout.basis(times)):
            design = new.covariates[:, layout.source] * basis
            eta[new.complete, j] = design @ self._estimate.params + (
                0 if new.offset is None else new.offset
            )
            se[new.complete, j] = standard_errors(design, self._cov)
        keys = {
            "row": table.index.to_flat_index().repeat(len(times)),
            "time": np.tile(times, len(eta)),
        }
        return pd.DataFrame(keys | self._on_mean_scale(eta.ravel(), se.ravel(), alpha))

    def predict(self, exog: Any = None) -> Any:
        """The `estimate` column of `predict_estimand`; by default, the fitted values."""
        if exog is None:
            return self.fittedvalues
        table = self.predict_estimand(exog)
        return table.set_index("row" if len(self.model.times) == 1 else ["row", "time"])["estimate"]

    def plot_residuals(
        self, variable: str | None = None, *, ax: Any = None, fig: Any = None
    ) -> "Figure":
        """Draw the residuals at each time, with their means in bins, which should stay near zero.

        Parameters
        ----------
        variable : str, optional
            A numeric column for the horizontal axis; by default the fitted value.
        ax : list of Axes, optional
            One for each time.
        fig : Figure, optional

        Returns
        -------
        Figure
        """
        from ..graphics import _checks

        sample, times = self.model._sample, self.model.times
        x, residuals = (
            values.reshape(-1, len(times)).T for values in (self.fittedvalues, self.resid)
        )
        if variable is not None:
            sample.table.require(variable, "variable")
            missing = np.sum(~sample.table.complete([variable]))
            if missing:
                raise ValueError(f"variable is missing in {rows(missing)} of the fit.")
            x = np.tile(
                numbers(sample.table.columns([variable])[variable], variable), (len(times), 1)
            )
        weights = np.ones(x.shape[1]) if sample.weights is None else sample.weights
        panels = [
            (f"Time {t:g}", own, r, _binned_means(own, r, weights))
            for t, own, r in zip(times, x, residuals)
        ]
        return _checks.plot_residuals(
            panels, variable or f"Fitted {ESTIMANDS[self.model.estimand].words}", ax, fig
        )

    def _rug(self, term: Term) -> Array | None:
        return None if term.over_time else self.model._axis_values(term)

    def remove_data(self) -> None:
        """Take the subjects' rows away. The summary, tests of terms and predictions still work."""
        self.model = self.model._without_data()

    def standard_errors(self, cov_type: str | None = None) -> Array:
        """Standard errors from the fit's own covariance, or from the "robust" one."""
        return np.sqrt(
            self._covs[one_of("cov_type", cov_type or self.cov_type, list(self._covs))].diagonal()
        )

    @property
    def cov_robust(self) -> Array:
        """The usual GEE sandwich."""
        return self._covs["robust"].copy()

    @property
    def cov_params_default(self) -> Array:
        """`cov_params` as an array."""
        return self._cov.copy()

    @property
    def family(self) -> Any:
        """Constant variance, with the model's link."""
        return self.model.family

    @property
    def fittedvalues(self) -> Array:
        """The fitted means, in the order of ``model.pseudo_data``."""
        return self.model.predict(self._estimate.params)

    @property
    def resid(self) -> Array:
        """The pseudo-observations less `fittedvalues`."""
        fitted = self.fittedvalues
        return self.model.endog - fitted

    mu = fittedvalues
    resid_response = resid_pearson = resid

    llf = unavailable(NO_LIKELIHOOD)
    llf_scaled = unavailable(NO_LIKELIHOOD)
    llnull = unavailable(NO_LIKELIHOOD)
    aic = unavailable(NO_LIKELIHOOD)
    bic = unavailable(NO_LIKELIHOOD)
    bic_llf = unavailable(NO_LIKELIHOOD)
    bic_deviance = unavailable(NO_LIKELIHOOD)
    info_criteria = unavailable(NO_LIKELIHOOD)
    qic = unavailable(NO_LIKELIHOOD)
    deviance = unavailable(NO_LIKELIHOOD)
    null = unavailable(NO_LIKELIHOOD)
    null_deviance = unavailable(NO_LIKELIHOOD)
    pearson_chi2 = unavailable(NO_LIKELIHOOD)
    pseudo_rsquared = unavailable(NO_LIKELIHOOD)
    get_distribution = unavailable(NO_LIKELIHOOD)
    score_test = unavailable(NO_LIKELIHOOD)
    resid_deviance = unavailable("Use resid.")
    resid_working = unavailable("Use resid.")
    resid_anscombe = unavailable("Use resid.")
    resid_anscombe_scaled = unavailable("Use resid.")
    resid_anscombe_unscaled = unavailable("Use resid.")
    resid_split = split_resid = unavailable(_BY_CLUSTER)
    resid_centered = centered_resid = unavailable(_BY_CLUSTER)
    resid_centered_split = split_centered_resid = unavailable(_BY_CLUSTER)
    cov_naive = unavailable(
        "Pseudo-observations have no model for their variance. Use cov_params()."
    )
    summary2 = unavailable("Use summary().")
    get_prediction = unavailable("Use predict_estimand().")
    get_margeff = unavailable("Use predict_estimand(), or the identity link.")
    get_influence = unavailable(_NO_PLOT)
    get_hat_matrix_diag = unavailable(_NO_PLOT)
    plot_added_variable = unavailable(_NO_PLOT)
    plot_ceres_residuals = unavailable(_NO_PLOT)
    plot_partial_residuals = unavailable(_NO_PLOT)
    plot_isotropic_dependence = unavailable(_NO_PLOT)
    params_sensitivity = sensitivity_params = unavailable("Fit again with another cov_struct.")
    initialize = unavailable("Use model.fit().")


def _binned_means(x: Array, residual: Array, weights: Array) -> pd.DataFrame:
    bins = int(np.clip(len(x) // 25, 2, 10))
    group = quantile_groups(x, weights, bins)
    size = np.bincount(group, weights)
    at, mean, square = (np.bincount(group, weights * v) / size for v in (x, residual, residual**2))
    half = 1.96 * np.sqrt(np.maximum(square - mean**2, 0) / np.maximum(size - 1, 1))
    return pd.DataFrame({"at": at, "effect": mean, "lower": mean - half, "upper": mean + half})
