"""A Cox model for each cause, and the absolute risks that they give together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.fitting._clusters import Clusters
from ..cox._fit import CoxFit
from ..cox._model import model_of
from ..cox._spec import cox_spec
from ..formula._columns import as_text
from ..formula._messages import listing, one_of
from ..formula._parse import Formula, caller_namespace, parse
from ..formula._sample import Sample, read_offset, read_sample, read_strata
from ..formula._status import read_causes
from ..formula._table import Table
from ..inference._adjusted import Question
from ..inference._levels import with_allowance
from ..inference._parallel import run
from ..storage._front import front_of, value_of
from ..storage._kinds import stored
from ..wlw._joint import JointFit, by_subject, joint_fit
from ..wlw._results import WLWResults
from . import _predictions
from ._plots import PlotsRisks


def cause_specific(
    formula: str | Mapping[Any, str],
    data: Any,
    censored: Any = 0,
    *,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
    weight_type: str | None = None,
    groups: Any = None,
    ties: str = "breslow",
    subset: Any = None,
    missing: str = "drop",
    eval_env: Any = 0,
    cov_type: str = "robust",
    n_jobs: int | None = None,
    **fit_options: Any,
) -> CauseSpecificResults:
    """Fit a Cox model to each competing cause, with the others as censoring.

    Parameters
    ----------
    formula : str or dict
        As for `TVCPHReg`, with the cause as the status: ``"Surv(time, event) ~ bs_pen(age)"``.
        A dict has a formula for each cause, all with one left side. They share the rows that
        are complete for all.
    data : DataFrame
    censored : optional
        The status that means no event, or a list of them. Every other value is a cause.
    status, entry, strata, offset, weights, groups, ties, subset, missing, eval_env
        As for `PenalizedPHReg.from_formula`.
    weight_type : {"frequency", "sampling"}, optional
        By default "sampling", as in every robust fit.
    cov_type : {"robust", "jackknife"}
        The jackknife is for fewer than 30 clusters.
    n_jobs : int, optional
        Causes, or the jackknife's refits, to fit at once; needs joblib.
    **fit_options
        For `PenalizedPHReg.fit`, such as `criterion` or `bias_aware`.

    Returns
    -------
    CauseSpecificResults

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> res = sf.cause_specific("Surv(tdfs, event) ~ fab + age", sf.datasets.load("bmt"))
    >>> risk = res.predict_cuminc({"fab": 1, "age": 30}, times=365, cause=1)
    """
    table, namespace = Table.of(data, subset), caller_namespace(eval_env)
    roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
    roles |= {"weights": weights, "groups": groups}
    texts = formula if isinstance(formula, Mapping) and formula else {None: formula}
    parsed = {
        as_text(cause): parse(text, table, namespace).with_arguments(weight_type, **roles)  # type: ignore[arg-type]
        for cause, text in texts.items()
    }
    sample, causes = _read(parsed, censored, missing)
    fit_options["cov_type"] = one_of("cov_type", cov_type or "robust", ("robust", "jackknife"))

    def margin(k: int) -> Any:
        own = parsed.get(causes[k]) or parsed[None]
        found, levels = read_strata(own.roles, sample.table)
        parts = {
            "strata": found,
            "strata_levels": levels,
            "offset": read_offset(own.roles, sample.table),
        }
        rows = replace(sample, status=sample.status == k + 1, **parts)  # type: ignore[arg-type]
        try:
            model = model_of(cox_spec(own, ties, missing, rows))
            return value_of(model.fit(**fit_options))
        except ValueError as error:
            raise ValueError(f"For cause {causes[k]!r}: {error}") from None

    fits = dict(zip(causes, run(margin, range(len(causes)), n_jobs)))
    return front_of(CauseSpecificResults, joined(fits, n_jobs))


def joined(fits: dict[Any, CoxFit], n_jobs: int | None = None) -> JointFit:
    first = next(iter(fits.values()))
    if first.groups is None:
        labels, copies = np.asarray(first.spec.sample.table.index), not first.sampling_weights
        data = [fit.spec.data for fit in fits.values()]
        subjects = [Clusters(d.order, labels, d.likelihood.weights, copies) for d in data]
    else:
        subjects = by_subject(fits, None)
    fit = joint_fit(fits, subjects, first.small_sample, first.cov_type, n_jobs)
    return with_allowance(replace(fit, causes=True), bool(first.bias_aware), check=False)


def _read(parsed: dict[Any, Formula], censored: Any, missing: str) -> tuple[Sample, list]:
    """The rows that all the formulas can use, with the causes numbered from 1; and the causes."""
    first = next(iter(parsed.values()))
    causes: list = []
    for role in ("time", "status", "entry", "groups"):
        if len({tuple(e.text for e in own.roles.get(role, [])) for own in parsed.values()}) > 1:
            raise ValueError(f"The formulas differ in their {role}. Write it alike in each.")

    def read(values: Any, label: str) -> Any:
        found, causes[:] = read_causes(values, label, censored)
        if len(causes) > max(20, len(found) / 5):
            raise ValueError(f"{label} has {len(causes):,} causes. The order is Surv(time, event).")
        return found

    if "status" not in first.roles:
        raise ValueError("The formula must name the causes, as in 'Surv(time, event) ~ age'.")
    sample = read_sample(
        first, missing, read, [e for own in parsed.values() for e in own.expressions]
    )
    present = np.unique(sample.status[sample.status > 0])
    causes = [causes[k - 1] for k in present]
    if None not in parsed and set(parsed) != set(causes):
        raise ValueError(
            f"formula must have an entry for each cause, {listing(causes, 20)}; got "
            f"{listing(parsed, 20)}. A cause with no covariates takes '~ 1'."
        )
    return replace(sample, status=present.searchsorted(sample.status, "right")), causes


@stored("CauseSpecificResults")
class CauseSpecificResults(PlotsRisks, WLWResults):
    """The fits from `cause_specific`: a `WLWResults` whose outcomes are the causes.

    A fit among `margins` takes the other causes as censoring, so its own `predict_survival` is
    no one's chance. The methods here join all the causes.
    """

    def predict_cuminc(
        self,
        data: Any,
        times: Any = None,
        cause: Any = 1,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The absolute risk of a cause, with limits that allow for all the fits and baselines.

        Parameters
        ----------
        data, alpha, strata, offset
            As for `PenalizedPHRegResults.predict_survival`.
        times : array_like, optional
            By default, up to 200 of the event times.
        cause : optional
            None is any cause.
        given : float, optional
            A time that all have reached event-free. `times` stay on the original clock.

        Returns
        -------
        DataFrame
            `row`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        return self._predict("cuminc", data, times, cause, alpha, given, strata, offset)

    def predict_survival(
        self,
        data: Any,
        times: Any = None,
        alpha: float = 0.05,
        conf_type: str = "log-log",
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The chance of no event of any cause. It and the causes' risks add up to 1.

        Parameters
        ----------
        data, times, alpha, given, strata, offset
            As for `predict_cuminc`.
        conf_type : {"log-log", "log", "plain"}

        Returns
        -------
        DataFrame
            `row`, `time`, `survival`, `se`, `lower`, `upper` and `cumhaz`.
        """
        table = self._predict(
            "survival", data, times, None, alpha, given, strata, offset, conf_type
        )
        with np.errstate(divide="ignore"):
            table["cumhaz"] = 0 - np.log(table["estimate"])
        return table.rename(columns={"estimate": "survival"})

    def predict_time_lost(
        self,
        data: Any,
        tau: Any,
        cause: Any = 1,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The mean time lost to a cause before `tau`: the area under `predict_cuminc`.

        Parameters
        ----------
        data, cause, alpha, given, strata, offset
            As for `predict_cuminc`.
        tau : float or array_like

        Returns
        -------
        DataFrame
            `row`, `tau`, `estimate`, `se`, `lower` and `upper`.
        """
        return self._predict("time_lost", data, tau, cause, alpha, given, strata, offset)

    def predict_rmst(
        self,
        data: Any,
        tau: Any,
        alpha: float = 0.05,
        given: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The mean time before `tau` with no event: `tau` less `predict_time_lost` to any cause."""
        return self._predict("rmst", data, tau, None, alpha, given, strata, offset)

    def _predict(
        self,
        estimand: str,
        data: Any,
        times: Any,
        cause: Any,
        alpha: float,
        given: Any,
        strata: Any,
        offset: Any,
        conf_type: str = "log-log",
    ) -> pd.DataFrame:
        paths = _predictions.read_rows(
            self._value, data, given, {"strata": strata, "offset": offset}
        )
        return _predictions.predict(
            self._value, paths, times, cause, estimand, given, alpha, conf_type
        )

    def adjusted(
        self,
        variable: str,
        values: Any = None,
        data: Any = None,
        times: Any = None,
        ref: Any = None,
        alpha: float = 0.05,
        *,
        estimand: str | None = None,
        scale: str = "difference",
        given: Any = None,
        cause: Any = None,
        covariates: str = "sampled",
        weights: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """A risk or a mean time, averaged over a population with `variable` at each value.

        Parameters
        ----------
        variable, values, data, times, ref, alpha, scale, given, covariates, weights, strata, offset
            As for `PenalizedPHRegResults.adjusted`.
        estimand : {"survival", "failure", "rmst", "cuminc", "time_lost"}, optional
            The first three are of any event. By default "cuminc" if there is a `cause`, and
            otherwise "survival".
        cause : optional
            By default 1 for "cuminc", and all causes for "time_lost".

        Returns
        -------
        DataFrame
            `value`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        estimand = estimand or ("survival" if cause is None else "cuminc")
        question = Question(variable, values, ref, estimand, scale, covariates, alpha)
        roles = {"weights": weights, "strata": strata, "offset": offset}
        return _predictions.adjusted(self._value, question, data, times, given, cause, roles)
