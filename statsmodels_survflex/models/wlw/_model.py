"""Fit the margins from long data."""

from dataclasses import replace
from typing import Any

from ..._parallel import parallel_map
from ..._typing import Missing, Ties
from ...formula._messages import one_of, rows, warn
from ...formula.parsing._parse import caller_namespace, parse
from ...formula.tables._columns import codes_and_levels
from ...formula.tables._levels import check_spellings
from ...formula.tables._table import Table
from ..cox._model import model_of
from ..cox._spec import cox_spec
from ._results import WLWResults


def wlw(
    formula: str,
    data: Any,
    outcome: Any,
    groups: Any = None,
    *,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
    weight_type: str | None = None,
    ties: Ties = "breslow",
    subset: Any = None,
    missing: Missing = "drop",
    eval_env: Any = 0,
    small_sample: bool = False,
    n_jobs: int | None = None,
    **fit_options: Any,
) -> WLWResults:
    """Fit a Cox model to each outcome of a long table, and wrap the fits for joint inference.

    Parameters
    ----------
    formula : str
        As for `TVCPHReg`. Each outcome gets knots and smoothing parameters of its own.
    data : DataFrame
        Rows for each subject and outcome.
    outcome : str or array_like
        The kind of event, or the number of the recurrence. Outcomes are sorted, or keep the
        order of a Categorical.
    groups : str or array_like
        The subject; or write ``cluster(id)`` in the formula.
    status, entry, strata, offset, weights, weight_type, ties, subset, missing, eval_env
        As for `PenalizedPHReg.from_formula`.
    small_sample : bool
        Apply Fay and Graubard's correction to the sandwich.
    n_jobs : int, optional
        Margins to fit at once; needs joblib.
    **fit_options
        For `PenalizedPHReg.fit`, such as `criterion`, `bias_aware` or, for fewer than 30
        subjects or clusters, ``cov_type="jackknife"``.

    Returns
    -------
    WLWResults
    """
    parsed = parse(formula, Table.of(data, subset), caller_namespace(eval_env))
    roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
    parsed = parsed.with_arguments(weight_type, **roles, weights=weights, groups=groups)
    if "groups" not in parsed.roles:
        raise ValueError("groups must name the column that identifies the subject.")
    table, name = parsed.table.with_argument(outcome, "outcome")
    known = table.complete([name])
    if not known.all():
        if one_of("missing", missing, ("drop", "raise", "none")) != "drop":
            raise ValueError(f"outcome is missing in {rows((~known).sum())}. Use missing='drop'.")
        warn(f"Dropped {rows((~known).sum())} where outcome is missing.")
    table = table.keep(known)
    if not len(table.rows):
        raise ValueError("data has no rows with an outcome. Check data and subset.")
    position, levels = codes_and_levels(table.columns([name])[name])
    check_spellings(levels, "outcome")
    if len(levels) > max(20, len(position) / 5):
        raise ValueError(f"outcome has {len(levels):,} values. Are outcome and groups swapped?")

    def margin(k: int) -> Any:
        try:
            spec = cox_spec(replace(parsed, table=table.keep(position == k)), ties, missing)
            return model_of(spec).fit(small_sample=small_sample, **fit_options)
        except ValueError as error:
            raise ValueError(f"For outcome {levels[k]!r}: {error}") from None

    return WLWResults(
        dict(zip(levels, parallel_map(margin, range(len(levels)), n_jobs))),
        small_sample=small_sample,
        n_jobs=n_jobs,
    )
