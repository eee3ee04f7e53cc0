"""What validation needs of a Cox fit: bare risks, and the same fit on other rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.cox._baseline import Episodes
from ...core.risk_sets._times import beyond
from ...formula.tables._table import Table
from ...postestimation.validation._model_risks import Forecaster
from ._data import Groups
from ._fit import CoxFit
from ._fitting import solved
from ._spec import CoxSpec
from .prediction._quantities import increments
from .prediction._starts import check_start


def exposure(fit: CoxFit, table: Table, times: Array, given: float | None) -> Episodes:
    """Of complete rows, all of which the fit can follow to the times."""
    predictor = fit.predictor
    held = predictor.exposure(
        predictor.reader(table, fit.row_roles), -np.inf if given is None else given
    )
    last = predictor.last_times(held).min()
    if beyond(times.max(), last):
        raise ValueError(
            f"times has {times.max():g}, but the fit's follow-up ends at {last:g}"
            f"{' in a stratum' * (held.strata is not None)}, so it predicts nothing later."
        )
    check_start(predictor, held, times)
    return held


def _risks(fit: CoxFit, table: Table, times: Array, given: float | None) -> Array:
    held, (grid, position) = (
        exposure(fit, table, times, given),
        np.unique(times, return_inverse=True),
    )
    chunks = increments(fit.predictor, held, np.arange(len(held.start)), grid)
    return -np.expm1(-np.cumsum(np.vstack([own[1] for own in chunks]), axis=1))[:, position]


def refitted(fit: CoxFit, spec: CoxSpec) -> CoxFit:
    """`spec` is of some of the fit's rows. It gets no sandwich, since only its risks are wanted."""
    groups = None
    if fit.groups is not None:
        places = np.searchsorted(fit.spec.sample.table.rows, spec.sample.table.rows)
        groups = Groups.of(pd.Series(np.asarray(fit.group_labels)[places]), spec.data.order)
    return solved(spec, groups, fit.cov_type, None, (), (fit.criterion, None, 0))


def _refit(fit: CoxFit, table: Table) -> CoxFit:
    formula = fit.spec.rows.formula.afresh(replace(table, offered=None))
    return refitted(fit, fit.spec.of_formula(formula))


def forecaster(fit: CoxFit) -> Forecaster:
    spec: Any = fit.spec
    if spec.of_cause:
        raise ValueError(
            "One cause's fit predicts no risk. Use validate(cause=) of all the causes."
        )
    competing = (True, spec.cause, spec.censored) if hasattr(spec, "cause") else ()
    return Forecaster(fit, _risks, _refit, *competing)
