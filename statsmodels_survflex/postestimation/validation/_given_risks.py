"""Risks that come as columns are checked, and matched to their outcomes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Missing
from ...core._arrays import Array
from ...formula._messages import rows, warn
from ...formula.parsing._evaluation import evaluate_role
from ...formula.parsing._expression import Expression
from ...formula.parsing._formula import Formula
from ...formula.sample._reading import read_given, read_sample
from ...formula.sample._status import read_events
from ...formula.tables._columns import finite_numbers, requested_times
from ...formula.tables._table import as_frame
from ._scored_risks import PredictedRisks, ScoredRisks, at_start, scored

_WANTED = "risks must be chances of having the event, from 0 to 1, not of surviving"


def _columns(risks: Any, times: Array) -> list:
    if isinstance(risks, str):
        return [risks]
    if hasattr(risks, "columns"):
        frame = as_frame(risks)
        frame = frame[list(times)] if set(frame.columns) == set(times) else frame  # as pivoted
        own = [frame.iloc[:, j] for j in range(frame.shape[1])]
        return own if isinstance(risks, pd.DataFrame) else [c.to_numpy() for c in own]
    if isinstance(risks, list | tuple) and risks and all(isinstance(own, str) for own in risks):
        return list(risks)
    return list(np.transpose(risks)) if np.ndim(risks) == 2 else [risks]


def score_risks(
    formula: Formula,
    risks: Any,
    times: Any,
    cause: Any,
    censored: Any,
    given: Any,
    missing: Missing,
) -> ScoredRisks:
    asked, read = requested_times(times, "times"), []
    columns = _columns(risks, asked)
    if len(columns) != len(asked):
        raise ValueError(
            f"risks must have a row for each subject and a column for each of the {len(asked)} "
            f"times; it has {len(columns)} columns. Pivot a long table of predictions first."
        )
    for j, column in enumerate(columns):
        table, name = formula.table.with_argument(column, "risks" + f" {j + 1}" * (len(asked) > 1))
        formula = replace(formula, table=table)
        read.append(Expression.column(name))
    reader = partial(read_events, competing=True, cause=cause, censored=censored)
    given = read_given(given)
    sample = at_start(read_sample(formula, missing, reader, read), given)
    values = np.column_stack([finite_numbers(evaluate_role(e, sample.table), e.text) for e in read])
    outside = ((values < 0) | (values > 1)).any(axis=1)
    if outside.any():
        raise ValueError(
            f"{_WANTED}; they run from {values.min():.3g} to {values.max():.3g}, outside that in "
            f"{rows(outside.sum())}. Divide percentages by 100, and turn a score into a risk."
        )
    facts = {"Cause": str(cause)} if np.any(sample.status == 2) else {}
    facts |= {} if given is None else {"At risk at": f"{given:g}"}
    found = scored(formula.response, sample, PredictedRisks.of_sample(sample, values), asked, facts)
    for own in found.each:
        auc, se = own.auc[0], found.error(own.auc[1])
        if auc + 3 * se < 0.49 or (auc < 0.4 and auc + 2 * se < 0.5):
            warn(f"The AUC is {auc:.2f}, far below one half. {_WANTED}: pass 1 - survival.")
            break
    return found
