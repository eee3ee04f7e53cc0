"""A fit of statsmodels' own PHReg as one of ours, so that its score residuals are right."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHRegResults

from ..._compat import formula_terms
from ...core.fitting._solver import solve
from ...formula.design._terms import Term
from ...formula.parsing._expression import Expression
from ...formula.parsing._formula import Factor, Formula
from ...formula.sample._sample import Sample
from ...formula.tables._columns import codes_and_levels
from ...formula.tables._table import Table
from ...storage._wrapper import Wrapper, unwrap
from ._fit import CoxFit, CoxOptions, fit_of_solution, with_facts
from ._spec import cox_spec


def adopt(res: Any, name: str) -> CoxFit:
    """The same coefficients on the same risk sets."""
    if isinstance(res, Wrapper) and isinstance(unwrap(res), CoxFit):
        if type(unwrap(res)) is not CoxFit:
            raise ValueError(f"{name} is a Fine-Gray fit, and must be that of a Cox model.")
        return unwrap(res)
    if not isinstance(res, PHRegResults):
        raise TypeError(
            f"{name} must be the result of fitting a Cox model; got {type(res).__name__}."
        )
    old = res.model
    if old.exog is None or not np.isfinite(res.params).all():
        raise ValueError(f"{name} has no data or no finite estimates. Fit it again.")
    status = np.asarray(old.status)
    if not np.isin(status, [0, 1]).all() or not status.any():
        raise ValueError(
            f"The status of {name} must be 0/1 or boolean, with some events. Recode it and "
            "fit again."
        )
    table, names = _table(old), list(old.exog_names)
    table.extra_columns.update(
        {label: table.align(old.exog[:, j], label) for j, label in enumerate(names)}
    )
    terms = tuple((Factor(label, Expression.column(label)),) for label in names)
    formula = Formula(table, terms, {}, str(old.endog_names)).with_arguments(
        strata=old.strata, offset=old.offset
    )
    # PHReg counts a row at its entry time, so enter just before it.
    entry = None if old.entry is None else np.nextafter(old.entry.astype(float), -np.inf)
    strata, levels = (None, []) if old.strata is None else codes_and_levels(old.strata)
    dropped = len(table.frame) - len(table.rows)
    sample = Sample(
        table=formula.table,
        time=old.endog.astype(float),
        status=status == 1,
        entry=entry,
        strata=strata,
        strata_levels=levels,
        offset=old.offset,
        n_incomplete=dropped,
    )
    spec = cox_spec(formula, old.ties, "drop", sample)
    found = formula_terms(old)
    if sum(own.stop - own.start for own, _ in found.values()) == len(names):
        edges = np.cumsum([0, *(own.stop - own.start for own, _ in found.values())])
        grouped = (
            Term(name, np.arange(start, stop), name, _variables(name, table), meaning=own[1])
            for start, stop, (name, own) in zip(edges, edges[1:], found.items())
        )
        design = replace(spec.design, terms=tuple(grouped))
        spec = replace(spec, reader=replace(spec.reader, design=design))
    params = np.asarray(res.params, float)
    solution = solve(replace(spec.problem(), maxiter=0, tol=1e-4), params)
    if not solution.converged:
        raise ValueError(
            f"{name} is not at the maximum of its partial likelihood. Fit it with PenalizedPHReg."
        )
    solution = replace(solution, params=params)
    return with_facts(fit_of_solution(spec, solution, None, CoxOptions()))


def _table(old: Any) -> Table:
    """The table that PHReg was given, with the rows that it kept."""
    n, dropped = len(old.endog), getattr(old.data, "missing_row_idx", [])
    frame, labels = getattr(old.data, "frame", None), old.data.row_labels
    # PHReg matches arrays by position, and keeps no labels of the rows that it drops.
    known = labels is not None and not len(dropped)
    bare = pd.DataFrame(index=labels if known else range(n + len(dropped)))
    table = Table.of(bare, indexed=known) if frame is None else Table.of(frame)
    if len(table.frame) != n + len(dropped):
        raise ValueError("The table of a PHReg fit has changed since the fit. Fit it again.")
    rows = np.delete(table.rows, dropped)
    if (
        labels is not None
        and hasattr(old.data, "frame")
        and not table.frame.index[rows].equals(labels)
    ):
        raise ValueError("The table of a PHReg fit has been reordered since the fit. Fit it again.")
    return replace(table, rows=rows)


def _variables(label: str, table: Table) -> tuple[str, ...]:
    inner = label.removeprefix("C(").split(",")[0].removesuffix(")")
    return (inner,) if inner in table else ()
