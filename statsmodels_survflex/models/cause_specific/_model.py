"""A Cox model for each cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._parallel import parallel_map
from ..._typing import Missing, Ties
from ...estimation._guards import check_first_events
from ...formula._messages import held_warnings, listing, one_of
from ...formula.parsing._formula import Formula
from ...formula.parsing._parse import caller_namespace, parse
from ...formula.sample._reading import read_offset, read_sample, read_strata
from ...formula.sample._sample import Sample
from ...formula.sample._status import censoring_codes, read_causes
from ...formula.tables._columns import as_text
from ...formula.tables._table import Table
from ...storage._wrapper import unwrap, wrap
from ..cox._model import model_of
from ..cox._spec import cox_spec
from ._fit import join_causes
from ._results import CauseSpecificResults


def cause_specific(
    formula: str | Mapping[Any, str],
    data: Any,
    censored: Any = 0,
    *,
    status: Any = None,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
    weight_type: str | None = None,
    groups: Any = None,
    ties: Ties = "breslow",
    subset: Any = None,
    missing: Missing = "drop",
    eval_env: Any = 0,
    cov_type: str = "robust",
    n_jobs: int | None = None,
    **fit_options: Any,
) -> CauseSpecificResults:
    """Fit a Cox model to each competing cause, with the others as censoring.

    Parameters
    ----------
    formula : str or dict
        As for `TVCPHReg`, with the cause as the status: ``"Surv(time, event) ~ bs_pen(age)"``.
        A dict has a formula for each cause, all with one left side. They share the rows that
        are complete for all.
    data : DataFrame
    censored : optional
        The status that means no event, or a list of them. Every other value is a cause.
    status, entry, strata, offset, weights, groups, ties, subset, missing, eval_env
        As for `PenalizedPHReg.from_formula`.
    weight_type : {"frequency", "sampling"}, optional
        By default "sampling", as in every robust fit.
    cov_type : {"robust", "jackknife"}
        The jackknife is for fewer than 30 clusters.
    n_jobs : int, optional
        Causes, or the jackknife's refits, to fit at once; needs joblib.
    **fit_options
        For `PenalizedPHReg.fit`, such as `criterion` or `bias_aware`.

    Returns
    -------
    CauseSpecificResults

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> res = sf.cause_specific("Surv(tdfs, event) ~ fab + age", sf.datasets.load("bmt"))
    >>> risk = res.predict_cuminc({"fab": 1, "age": 30}, times=365, cause=1)
    """
    for name in {"cause", "given"} & set(fit_options):
        raise TypeError(
            f"cause_specific fits all causes and times. Pass {name}= to predict_cuminc."
        )
    table, namespace = Table.of(data, subset), caller_namespace(eval_env)
    roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
    roles |= {"weights": weights, "groups": groups}
    texts = formula if isinstance(formula, Mapping) and formula else {None: formula}
    parsed = {
        as_text(cause): parse(text, table, namespace).with_arguments(weight_type, **roles)  # type: ignore[arg-type]
        for cause, text in texts.items()
    }
    sample, causes = _read(parsed, censored, missing)
    fit_options["cov_type"] = one_of("cov_type", cov_type or "robust", ("robust", "jackknife"))

    def margin(k: int) -> Any:
        own = parsed.get(causes[k]) or parsed[None]
        found, levels = read_strata(own.roles, sample.table)
        parts = {
            "strata": found,
            "strata_levels": levels,
            "offset": read_offset(own.roles, sample.table),
        }
        rows = replace(sample, status=sample.status == k + 1, **parts)  # type: ignore[arg-type]
        try:
            with held_warnings() as said:
                spec = replace(cox_spec(own, ties, missing, rows), of_cause=True)
                return unwrap(model_of(spec).fit(**fit_options)), said
        except ValueError as error:
            raise ValueError(f"For cause {causes[k]!r}: {error}") from None

    margins, said = zip(*parallel_map(margin, range(len(causes)), n_jobs))
    fits = dict(zip(causes, margins))
    with held_warnings() as jointly:
        fit = join_causes(fits, censoring_codes(censored), n_jobs)
    for message in dict.fromkeys(m for own in (*said, jointly) for m in own):
        whose = [cause for cause, own in zip(causes, said) if message in own]
        prefix = f"For cause {listing(whose)}: " if 0 < len(whose) < len(causes) else ""
        replace(message, message=prefix + message.message).give()
    check_first_events(sample, sample.status > 0, sample.cluster_codes, True)
    return wrap(CauseSpecificResults, fit)


def _read(parsed: dict[Any, Formula], censored: Any, missing: Missing) -> tuple[Sample, list]:
    """The rows that all the formulas can use, with the causes numbered from 1; and the causes."""
    first = next(iter(parsed.values()))
    causes: list = []
    for role in ("time", "status", "entry", "groups"):
        if len({tuple(e.text for e in own.roles.get(role, [])) for own in parsed.values()}) > 1:
            raise ValueError(f"The formulas differ in their {role}. Write it alike in each.")

    def read(values: Any, label: str) -> Any:
        found, causes[:] = read_causes(values, label, censored)
        if len(causes) > max(20, len(found) / 5):
            raise ValueError(f"{label} has {len(causes):,} causes. The order is Surv(time, event).")
        return found

    if "status" not in first.roles:
        raise ValueError("The formula must name the causes, as in 'Surv(time, event) ~ age'.")
    sample = read_sample(
        first, missing, read, [e for own in parsed.values() for e in own.expressions]
    )
    present = np.unique(sample.status[sample.status > 0])
    causes = [causes[k - 1] for k in present]
    if None not in parsed and set(parsed) != set(causes):
        raise ValueError(
            f"formula must have an entry for each cause, {listing(causes, 20)}; got "
            f"{listing(parsed, 20)}. A cause with no covariates takes '~ 1'."
        )
    return replace(sample, status=present.searchsorted(sample.status, "right")), causes
