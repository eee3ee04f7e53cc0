"""The fitted means of a regression on pseudo-observations, averaged over a population.

A row's deviation from the average depends on its covariates alone, and its score has mean zero
given them, so the two parts of the variance add.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array, by_row
from ...core.smoothers._bases import PerTimeBasis
from ...formula._messages import listing, warn
from ...formula.tables._columns import requested_times
from ...inference._intervals import Quantity
from ...postestimation import _adjusted
from ...postestimation._adjusted import COMPLEMENTS, Question
from ._estimands import most
from ._fit import PseudoFit
from ._spec import PseudoSpec

_PAIRS = {"survival": "failure", "failure": "survival", "rmst": "time_lost"}


def among_fitted(spec: PseudoSpec, times: Any) -> Array:
    times = spec.times if times is None else requested_times(times, "times")
    try:
        return PerTimeBasis(spec.times)(times) @ spec.times
    except ValueError:
        raise ValueError(f"times must be among those fitted, {listing(spec.times, 20)}.") from None


def adjusted(
    fit: PseudoFit, question: Question, data: Any, times: Any, cause: Any, roles: dict[str, Any]
) -> pd.DataFrame:
    spec, layout = fit.spec, fit.spec.design.layout
    if spec.estimand == "conditional_mean":
        raise ValueError("A conditional mean cannot be averaged over a population. Fit 'rmst'.")
    question = question.checked("mean_count")
    if question.estimand not in (spec.estimand, _PAIRS.get(spec.estimand)) or cause not in (
        None,
        spec.cause,
    ):
        raise ValueError(
            f"The model is of {spec.estimand!r}, and gives no other estimand or cause than that "
            "and its complement. Fit it with the one wanted."
        )
    times = among_fitted(spec, times)
    if (
        question.variable not in spec.design.variables
        and question.variable in spec.reader.variables
        and not any(question.variable in e.names for e in spec.reader.roles.get("offset", []))
    ):
        raise ValueError(
            f"{question.variable} is only in strata, so the means ignore it. Make it a term."
        )
    if data is not None and spec.estimand == "mean_count":  # a subject counts once, not by its rows
        data, (name,) = spec.reader.table(data), spec.reader.roles["subject"][0].names
        data = data.keep(~data.raw(name).duplicated().to_numpy()) if name in data else data
    people = _adjusted.population(
        spec, question, data, ("offset",), roles, lambda: spec.clusters, "Weights" not in fit.facts
    )
    total = most(spec.estimand, times)
    sign, means, slopes = -1 if spec.estimand in COMPLEMENTS else 1, {}, {}
    for value, new in people.rows.items():
        mean, slope = fit.means(new, times)
        means[value] = total - mean if sign < 0 else mean
        slopes[value] = sign * layout.expand(by_row(people.share, slope).T @ new.covariates, times)
    averages, parts = {value: people.share @ own for value, own in means.items()}, []
    outside = np.any(
        [
            (own < -1e-9 * np.minimum(total, times)) | (own > (1 + 1e-9) * total)
            for own in averages.values()
        ],
        axis=0,
    )
    if outside.any():
        warn(
            f"At time {listing(times[outside])}, an average is outside its possible range. The "
            "model does not hold there. Try another link, tvc() or earlier times."
        )
    for value in people.values:
        estimate, terms = _adjusted.combinations(question, value, averages, total)
        gradient = np.sum([by_row(c, slopes[v]) for v, c in terms.items()], axis=0)
        deviations = np.sum([(means[v] - averages[v]) * c for v, c in terms.items()], axis=0)
        pulls = people.clusters.sums(deviations) / people.size * (question.covariates == "sampled")
        quantity = Quantity(estimate, gradient, (pulls**2).sum(axis=0))
        parts.append(_adjusted.columns(fit, question, quantity, total))
    table = _adjusted.table_of(question, people.values, times, parts)
    cause = spec.cause if spec.estimand == "cuminc" else None
    return _adjusted.headed(table, given=spec.given, cause=cause)
