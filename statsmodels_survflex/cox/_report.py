"""The summary of a Cox fit."""

from typing import TYPE_CHECKING

from ..inference._summary import Summary, count, effect_cells, test_cells

if TYPE_CHECKING:
    from ._results import PenalizedPHRegResults


def facts(res: "PenalizedPHRegResults") -> dict[str, str]:
    """Gathered at the fit, so that the summary outlives the data."""
    sample = res.model._sample
    out = {"Outcome": res.model.endog_names, "Rows": count(res.nobs), "Events": count(res._events)}
    if sample.weights is not None:
        out |= {"Events": count(sample.status.sum()), "Weighted events": count(res._events)}
    out["Rows dropped (missing)"] = count(sample.missing)
    if sample.strata is not None:
        out["Strata"] = count(len(sample.strata_levels))
    if res._groups is not None:
        out["Clusters"] = count(len(res._groups.labels))
    if any(curve.penalty.auto for term in res._terms for curve in term.curves):
        out["df chosen by"] = res._criterion.upper()
    if sample.in_days:
        out["Unit of time"] = "days"
    return out | {
        "Ties": res.model.ties.capitalize(),
        "Covariance": res.cov_type + ", Fay-Graubard" * res._small_sample,
        "Log partial likelihood": f"{res.llf:.2f}",
        "Effective df": f"{res.df_model:.2f}",
        "AIC": f"{res.aic:.2f}",
        "Converged": "yes" if res.converged else "NO",
    }


def summary(
    res: "PenalizedPHRegResults",
    yname: str | None,
    xname: list[str] | None,
    title: str | None,
    alpha: float,
) -> Summary:
    names, (columns, table) = res._display_names(xname), res._effect_columns(alpha)
    flexible, notes = [term for term in res._terms if term.curves], res._summary_notes()
    blocks = [
        effect_cells("Plain terms", "Hazard ratio", [names[j] for j in columns], table, alpha),
        test_cells("Flexible terms", res._tester.term_tests(flexible)),
    ]
    if "status" not in res.model._reader.roles and res._events >= res.nobs:
        notes.append("No status was given, so every row counts as an event.")
    known, default = res._facts | ({"Outcome": yname} if yname else {}), "Cox model"
    if flexible:
        notes.insert(0, "Flexible terms have Gray's tests; plot_terms() draws their curves.")
        default = (
            "Cox model with time-varying coefficients"
            if any(term.over_time for term in flexible)
            else "Penalized Cox model"
        )
    return Summary(title or default, known, blocks, notes)
