"""The summary of a Cox fit."""

from typing import TYPE_CHECKING

from ..inference._summary import Cells, Summary, count, effect_cells, test_cells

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


def blocks(res: "PenalizedPHRegResults", alpha: float, names: list[str], prefix: str = "") -> list[Cells]:
    columns, table = res._effect_columns(alpha)
    tests = res._tester.term_tests([term for term in res._terms if term.curves])
    return [
        effect_cells(prefix or "Plain terms", "Hazard ratio", [names[j] for j in columns], table, alpha),
        test_cells(prefix or "Flexible terms", tests),
    ]


def summary(res: "PenalizedPHRegResults", yname: str | None, xname: list[str] | None, title: str | None, alpha: float) -> Summary:
    if xname is not None and len(xname) != len(res._names):
        raise ValueError(f"xname must have {len(res._names)} names, one for each of params.")
    notes = res._summary_notes()
    if notes:
        notes.append(f"Smoothness chosen by {res._criterion.upper()}.")
    curves = [term for term in res._terms if term.curves]
    if curves:
        notes.append("Flexible terms have Gray's tests; plot_terms() draws their curves.")
    if not res.converged:
        notes.append("The fit did not converge: an estimate may be infinite. Do not rely on it.")
    varying = any(term.over_time for term in curves)
    default = "Cox model with time-varying coefficients" if varying else "Penalized Cox model" if curves else "Cox model"
    known = res._facts | ({"Outcome": yname} if yname else {})
    return Summary(title or default, known, blocks(res, alpha, list(xname or res._names)), notes)
