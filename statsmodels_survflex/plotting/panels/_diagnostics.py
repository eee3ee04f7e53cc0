"""The panels of `plot_diagnostics`: a row of three checks for each term."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ...inference._fit import Fit
from .._inputs import TermDiagnostics
from .._labels import Labels
from ._estimates import Estimates


@dataclass(frozen=True, kw_only=True)
class DiagnosticRow:
    """The three checks of one term."""

    term: str
    time_name: str
    form: Estimates | None  # observed over expected events; None if the variable has two values
    trend: Estimates  # the effect less its estimate, along the time
    influence: pd.Series  # of each unit, in standard errors
    unit: str  # "subject", "cluster" or "row"


def diagnostic_rows(
    fit: Fit, terms: Sequence[TermDiagnostics], labels: Labels
) -> list[DiagnosticRow]:
    """Describe the checks of each term."""
    if not terms:
        raise ValueError("The model has no terms to check.")
    rows = []
    for checks in terms:
        form = None
        if len(checks.form) > 2:
            form = Estimates.from_table(checks.form, at="at", estimate="effect")
        row = DiagnosticRow(
            term=labels.term(checks.term),
            time_name=labels.time(fit),
            form=form,
            trend=Estimates.from_table(checks.trend, at="at", estimate="effect"),
            influence=checks.influence,
            unit=_unit(fit),
        )
        rows.append(row)
    return rows


def _unit(fit: Fit) -> str:
    """Return the name of the independent units, whose influence is drawn."""
    counts = fit.counts
    if counts.n_clusters not in (None, counts.n_subjects):
        return "cluster"
    return "row" if counts.n_subjects is None else "subject"
