"""What validation needs of cause-specific fits: bare risks, and the same fits on other rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core._arrays import Array
from ...formula.parsing._evaluation import evaluate
from ...formula.tables._table import Table
from ..cox._forecasts import exposure, refitted
from ..cox._spec import cox_spec
from ..wlw._fit import JointFit
from ._risks import Target, values


def risks(
    wanted: list[bool], fit: JointFit, table: Table, times: Array, given: float | None
) -> Array:
    held = [exposure(own, table, times, given) for own in fit.margins.values()]
    grid, position = np.unique(times, return_inverse=True)
    return values(fit, held, Target(wanted, False, held[0].start[0], grid))[:, position]


def refit(fit: JointFit, table: Table) -> JointFit:
    """Only the margins are new, since only their risks are wanted."""
    margins = {}
    for cause, own in fit.margins.items():
        sample = own.spec.sample.keep(np.isin(own.spec.sample.table.rows, table.rows))
        if sample.weights is not None:  # a fold may hold some of a row's copies
            weights = evaluate(own.spec.rows.formula.roles["weights"][0], table)
            sample = replace(sample, weights=np.asarray(weights, float))
        if not sample.status.any():
            raise ValueError(f"Cause {cause!r} has no event left.")
        sample = replace(sample, table=replace(sample.table, offered=None))
        formula = own.spec.rows.formula.afresh(sample.table)
        margins[cause] = refitted(own, cox_spec(formula, own.spec.ties, "drop", sample))
    return replace(fit, margins=margins)
