"""PHRegResults' members in their own layouts, computed for the penalized fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...core._arrays import Array, scale_rows
from ...core.risk_sets._times import beyond, count_up_to
from ...formula._messages import one_of, rows, warn
from ...inference._intervals import confidence_interval
from ...inference._quantity import Quantity
from ...inference._scales import LOG_RATIO, PLAIN, CumulativeHazard
from ...storage._kinds import stored
from ._fit import CoxFit
from .prediction._predictor import Predictor
from .prediction._quantities import hazards_at_stop


def _by_stratum(predictor: Predictor, values: Array) -> list[Array]:
    edges = np.searchsorted(
        predictor.baseline.event_times.strata, np.arange(1, len(predictor.follow_up))
    )
    return np.split(values, edges)


def baseline_hazard(predictor: Predictor) -> list[list[Array]]:
    baseline, layout = predictor.baseline, predictor.baseline.layout
    effects = layout.effects(baseline.params, layout.basis(baseline.event_times.times))
    steps = baseline.hazard * np.exp(-predictor.centre @ effects - predictor.offset_centre)
    times, parts = (
        _by_stratum(predictor, own) for own in (baseline.event_times.times.copy(), steps)
    )
    curves = zip(times, map(np.cumsum, parts))
    return [[times, hazard, np.exp(-hazard)] for times, hazard in curves]


def baseline_functions(predictor: Predictor) -> dict[Any, Callable]:
    curves = zip(predictor.reader.strata_levels or [0], baseline_hazard(predictor))
    return {level: partial(_step, times, np.r_[0, hazard]) for level, (times, hazard, _) in curves}


@stored("step function")
def _step(times: Array, values: Array, at: Any) -> Array:
    return values[count_up_to(times, np.asarray(at, float))]


def covariate_averages(predictor: Predictor) -> list[Array]:
    baseline = predictor.baseline
    means = scale_rows(1 / baseline.hazard, baseline.drift) + predictor.centre
    return _by_stratum(predictor, baseline.layout.expand(means, baseline.event_times.times))


def predict(fit: CoxFit, endog: Any, exog: Any, strata: Any, offset: Any, pred_type: str) -> Any:
    kind = one_of("pred_type", pred_type, ("lhr", "hr", "surv", "cumhaz"))
    predictor = fit.predictor
    if exog is None and (
        hasattr(endog, "columns") or isinstance(endog, dict) or np.ndim(endog) == 2
    ):
        endog, exog = None, endog
    relative = kind in ("lhr", "hr")
    if relative and predictor.baseline.layout.varying:
        raise ValueError(
            "The hazard ratio changes over time. Use term_effect() or predict_survival()."
        )
    if relative and endog is not None and exog is None:
        raise ValueError("The first argument, endog, holds times. Pass new rows as exog=.")
    uses = ["offset"] if relative else ["offset", "strata"] + ["time"] * (endog is None)
    data = fit.spec.sample.table if exog is None else exog
    if endog is not None and np.ndim(endog) == 0:
        endog = np.repeat(endog, len(predictor.reader.table(data).rows))
    roles = {} if relative else {"strata": strata, "time": endog}
    new = predictor.reader(data, uses, exog is None, offset=offset, **roles)
    values, errors = np.full((2, len(new.complete)), np.nan)
    if relative:
        offset = 0 if new.offset is None else new.offset
        late: Any = False
        quantity = Quantity(new.covariates @ fit.estimate.params + offset, new.covariates)
    else:
        held = replace(predictor.episodes(new), stop=new.column("time"))
        late = beyond(held.stop, predictor.last_times(held))
        if late.any():
            warn(f"endog is past the last follow-up in {rows(late.sum())}, which are NaN.")
        if kind == "surv" and len(held.stop):
            predictor.check_start(held, held.stop)
        quantity = hazards_at_stop(predictor.baseline, fit.checked_influence(), held)
    scale = {"hr": LOG_RATIO, "surv": CumulativeHazard()}.get(kind, PLAIN)
    interval = confidence_interval(quantity, fit, scale=scale)
    values[new.complete] = np.where(late, np.nan, interval.estimate)
    errors[new.complete] = np.where(late, np.nan, interval.se)
    return SimpleNamespace(predicted_values=values, standard_errors=errors)
