"""The summary of a Cox fit."""

from ...results._summary import Summary
from ...results._summary_tables import shared_notes, term_blocks
from ._fit import CoxFit


def summary(
    fit: CoxFit, yname: str | None, xname: list[str] | None, title: str | None, alpha: float
) -> Summary:
    blocks = term_blocks(fit, "Plain terms", xname, alpha)
    flexible, notes = [term for term in fit.terms if term.curves], shared_notes(fit)
    if "status" not in fit.spec.reader.roles and fit.weighted_events >= fit.nobs:
        notes.append("No status was given, so every row counts as an event.")
    known, default = fit.facts | ({"Outcome": yname} if yname else {}), "Cox model"
    if flexible:
        notes.insert(0, "Flexible terms have Gray's tests; plot_terms() draws their curves.")
        varying = any(term.over_time for term in flexible)
        default = "Cox model with time-varying coefficients" if varying else "Penalized Cox model"
    return Summary(title or default, known, blocks, notes)
