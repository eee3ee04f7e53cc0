"""A risk or a mean time, averaged over a population with a variable set to each of its values.

Each model gives the average A = sum share_i a_i of a risk or a time lost; survival and the time
lived are what A leaves of its `total`. A sum of averages c_v A_v has the gradient and the influence
sum c_v (theirs): c is 1 and -1 for a difference, and 1 / A and -1 / A for the log of a ratio. If
the covariates are sampled, share_i (a_i - A) is part of row i's influence too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..core.fitting._clusters import Clusters
from ..formula._messages import one_of, rows, warn
from ..formula.design._new_rows import NewRows, with_value
from ..formula.parsing._evaluation import evaluate
from ..formula.tables._columns import as_series, codes
from ..inference._fit import Fit
from ..inference._intervals import Limits, Quantity, limits
from ..inference._spec import Spec
from ._variables import MAX_LEVELS, check_ref, column_of, listed, require_variable, warn_of_products

WORDS = {
    "survival": "Survival",
    "failure": "Risk",
    "cumhaz": "Cumulative hazard",
    "cuminc": "Cumulative incidence",
    "rmst": "Restricted mean time",
    "time_lost": "Mean time lost",
    "mean_count": "Mean number of events",
}
_SHORT = {
    "cuminc": "Incidence",
    "rmst": "Time lived",
    "time_lost": "Time lost",
    "mean_count": "Count",
}
COMPLEMENTS = ("survival", "rmst")
MEANS = ("rmst", "time_lost")


class Question(NamedTuple):
    variable: str
    values: Any
    ref: Any
    estimand: str
    scale: str
    covariates: str
    alpha: float

    def checked(self, *more: str) -> "Question":
        check_ref(self.ref, self.variable)
        scale = one_of("scale", self.scale, ("difference", "ratio"))
        if scale == "ratio" and self.ref is None:
            raise ValueError(
                f"scale='ratio' needs ref=, the value of {self.variable} to divide by."
            )
        covariates = one_of("covariates", self.covariates, ("sampled", "fixed"))
        estimand = one_of(
            "estimand", self.estimand, ["survival", "failure", "cuminc", *MEANS, *more]
        )
        return self._replace(estimand=estimand, scale=scale, covariates=covariates)


@dataclass(frozen=True)
class Population:
    values: list
    rows: dict[Any, NewRows]  # with the variable at each value, and at `ref`
    share: Array
    clusters: Clusters  # whose `sums` of values over `size` are their shares of an average
    size: float


def population(
    spec: Spec,
    question: Question,
    data: Any,
    uses: tuple,
    roles: dict,
    own: Callable[[], Clusters],
    copies: bool,
) -> Population:
    """`own()` gives the sample's clusters. With `copies`, whole weights are frequencies."""
    variable, values, reader = question.variable, question.values, spec.reader
    require_variable(variable, reader.variables)
    warn_of_products(spec, variable)
    table, in_sample = reader.table(spec.sample.table if data is None else data), data is None
    if in_sample and roles["weights"] is None:
        roles = roles | {"weights": spec.sample.weights}
    if values is None:
        table.require(variable, "adjusted without values")
        values = codes(column_of(table, variable))[1]
        if len(values) > MAX_LEVELS:
            raise ValueError(f"{variable} has {len(values)} values. Choose some with values=[...].")
    values = listed(values, "values", variable)
    each = dict.fromkeys(values + ([] if question.ref is None else [question.ref]))
    found = {value: reader(with_value(table, variable, value), uses, **roles) for value in each}
    new = found[values[0]]
    weights = new.column("weights") if "weights" in new.roles else np.ones(len(new.covariates))
    if not weights.any():
        raise ValueError("data has no complete row of positive weight to average over.")
    if not new.complete.all():
        warn(f"The average leaves out {rows(np.sum(~new.complete))} of data with missing values.")
    groups = [e for e in reader.roles.get("groups", []) if all(name in table for name in e.names)]
    if in_sample:
        clusters = replace(own(), weights=weights)
    elif groups and new.table.complete(groups[0].names).all():
        found_codes, labels = pd.factorize(as_series(evaluate(groups[0], new.table), "groups"))
        clusters = Clusters(found_codes, labels, weights)
    else:
        clusters = Clusters(None, new.table.rows, weights, copies and not np.any(weights % 1))
    return Population(values, found, weights / weights.sum(), clusters, float(weights.sum()))


def combinations(
    question: Question, value: Any, averages: dict[Any, Array], total: Array
) -> tuple[Array, dict[Any, Array]]:
    """A value's estimate, on the scale of its limits, and each average's coefficient in it."""
    sign = -1.0 if question.estimand in COMPLEMENTS else 1.0
    shown = {key: total - own if sign < 0 else own for key, own in averages.items()}
    if question.ref is None:
        return shown[value], {value: np.full(len(total), sign)}
    own, other = shown[value], shown[question.ref]
    if question.scale == "difference":
        estimate, slopes = own - other, [np.ones(len(total))] * 2
    else:
        own, other = (np.where(part > 0, part, np.nan) for part in (own, other))
        estimate, slopes = np.log(own / other), [np.nan_to_num(1 / own), np.nan_to_num(1 / other)]
    if value == question.ref:
        return estimate, {value: np.zeros(len(total))}
    return estimate, {value: sign * slopes[0], question.ref: -sign * slopes[1]}


def columns(
    fit: Fit, question: Question, quantity: Quantity, total: Array, conf_type: str = "log-log"
) -> dict[str, Array]:
    """Probabilities have log-log limits of survival, ratios log limits, and the rest plain ones."""
    found = limits(quantity, fit, question.alpha)
    out = found.columns(exp=question.scale == "ratio")
    out["se"] = np.where(np.isnan(found.estimate), np.nan, out["se"])
    if question.ref is not None:
        return out
    if question.estimand in (*MEANS, "mean_count"):
        return out | {end: out[end].clip(0, total) for end in ("lower", "upper")}
    alive = question.estimand == "survival"
    other = Limits(1 - found.estimate, found.se, -found.above, -found.below)
    ends = (found if alive else other).of_chance(conf_type)
    lower, upper = ends if alive else (1 - ends[1], 1 - ends[0])
    inside = (found.estimate >= 0) & (found.estimate <= 1)
    return out | {
        "lower": np.where(inside, lower, out["lower"]),
        "upper": np.where(inside, upper, out["upper"]),
    }


def in_words(facts: dict) -> str:
    """What a table with these `attrs` holds."""
    compared = "Ratio of" if facts["scale"] == "ratio" else "Difference in"
    free = facts["estimand"] == "survival" and facts.get("competing", False)
    words = "event-free " * free + WORDS[facts["estimand"]].lower()
    return f"{'Adjusted' if facts['ref'] is None else compared} {words}"


def headed(table: pd.DataFrame, **facts: Any) -> pd.DataFrame:
    """The table with more `attrs`, and a heading so short that pandas still prints every column."""
    facts = table.attrs = table.attrs | facts
    words = _SHORT.get(facts["estimand"], WORDS[facts["estimand"]])
    words = "Event-free" if words == "Survival" and facts.get("competing") else words
    return table.rename_axis(columns=words + f" {facts['scale']}" * (facts["ref"] is not None))


def table_of(
    question: Question, values: list, times: Array, parts: list[dict[str, Array]]
) -> pd.DataFrame:
    keys = {
        "value": [value for value in values for _ in times],
        "time": np.tile(times, len(values)),
    }
    table = pd.DataFrame(
        keys | {name: np.concatenate([own[name] for own in parts]) for name in parts[0]}
    )
    table.attrs = {k: v for k, v in question._asdict().items() if k != "values"}
    return table
