"""What validation needs of a regression on pseudo-observations."""

from __future__ import annotations

from dataclasses import replace

from ...core._arrays import Array
from ...formula.tables._table import Table
from ...postestimation.validation._model_risks import Forecaster
from ._adjusted import among_fitted
from ._estimands import ESTIMANDS
from ._fit import PseudoFit, pseudo_fit
from ._spec import pseudo_spec


def forecaster(fit: PseudoFit) -> Forecaster:
    spec, kind = fit.spec, ESTIMANDS[fit.spec.estimand]
    if not kind.is_probability:
        raise ValueError(
            f"validate scores risks, and the model is of the {kind.words}. Fit it with "
            "estimand='failure' or 'cuminc'."
        )
    cause = 1 if spec.cause is None else spec.cause
    return Forecaster(fit, _risks, _refit, kind.competing, cause, spec.censored)


def _risks(fit: PseudoFit, table: Table, times: Array, given: float | None) -> Array:
    spec = fit.spec
    mean = fit.means(spec.reader(table, fit.row_roles), among_fitted(spec, times))[0]
    return 1 - mean if spec.estimand == "survival" else mean


def _refit(fit: PseudoFit, table: Table) -> PseudoFit:
    """The pseudo-observations are new too, since each rests on all the rows."""
    spec, table = fit.spec, replace(table, offered=None)
    if spec.censoring is not None and spec.censoring_model is None:
        raise ValueError("This fit was saved without its model of censoring. Fit it again.")
    formulas = (
        spec.rows.formula.afresh(table),
        spec.censoring_model and spec.censoring_model.afresh(table),
    )
    link, cause = spec.link.other or spec.link.name, 1 if spec.cause is None else spec.cause
    options = spec.times, link, cause, spec.censored, spec.cov_struct, "drop", spec.given
    again = pseudo_spec(formulas[0], formulas[1], spec.estimand, *options)
    return pseudo_fit(again, "robust", None, (200,), (fit.criterion, None, False))
