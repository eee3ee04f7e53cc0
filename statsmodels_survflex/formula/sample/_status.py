"""A column of codes becomes events: booleans or, with competing risks, 0, 1 and 2."""

from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from .._messages import listing, rows, warn
from ..tables._columns import as_series, as_text, codes, plain
from ..tables._levels import check_spellings

_NO_EVENT = ("censor", "censored", "censoring", "none", "no event")
_CDISC = "In CDISC's tables CNSR is 0 for an event, and 1 or more for censoring."


def _column(values: Any, label: str) -> pd.Series:
    column = as_series(values, label)
    column = plain(column.astype(object)) if column.dtype.kind == "O" else column
    x = column.to_numpy(float, na_value=np.nan) if column.dtype.kind == "f" else 0.0
    if np.any(tiny := (x > 0) & (x < 1e-70)):
        return column.mask(tiny, 0.0)  # pandas reads the zero of a SAS transport file as 5e-79
    return column


def _is_cdisc(label: str) -> bool:
    return label.upper() == "CNSR"


def binary_status(values: Any, label: str) -> Array:
    column = _column(values, label)
    if column.dtype.kind in "biuf":
        status = column.to_numpy()
        event = status == 1
        if np.all(event | (status == 0)):
            if _is_cdisc(label):
                warn(
                    f"{label} = 1 is taken as the event. {_CDISC} If so here, write "
                    f"Surv(time, {label} == 0); if not, {label} == 1."
                )
            return event
    found, levels = codes(column)
    if len(levels) > 20:
        raise ValueError(
            f"{label} has {len(levels):,} values; it must be 0/1 or boolean. Is it a time? "
            "The order is Surv(time, status)."
        )
    fault = f"{label} has the values {listing(levels)}; it must be 0/1 or boolean."
    if _is_cdisc(label):
        raise ValueError(f"{fault} {_CDISC} Write Surv(time, {label} == 0).")
    counts = np.bincount(found)
    usual = [level for level, count in zip(levels, counts) if count > 1]
    if len(usual) == 2 < len(levels):
        odd = [level for level in levels if level not in usual]
        fault += (
            f" It is {listing(odd)} in just {rows(len(odd))}: drop a row of totals, and make a "
            "code for a missing value NaN."
        )
        levels = usual
    raise ValueError(
        f"{fault} If {levels[-1]!r} marks an event, write {label} == {levels[-1]!r}, as in "
        f"Surv(time, {label} == {levels[-1]!r})."
        + (len(levels) > 2)
        * " For competing risks, use estimand='cuminc', cause_specific() or FineGrayReg."
    )


def censoring_codes(censored: Any) -> list:
    several = np.ndim(censored) > 0 or isinstance(censored, set | frozenset)
    return [as_text(code) for code in (censored if several else [censored])]


def read_causes(values: Any, label: str, censored: Any) -> tuple[Array, list]:
    """0 for censored, and from 1 up the place of each row's cause among those that occur."""
    marks, declared = (
        censoring_codes(censored),
        getattr(as_series(values, label).dtype, "categories", ()),
    )
    found, levels = codes(_column(values, label))
    check_spellings(levels, label)
    absent = [code for code in marks if code not in levels and code not in declared]
    if absent:
        message = (
            f"censored={listing(absent)} is not among the values of {label}, {listing(levels)}"
        )
        if isinstance(absent[0], str) != any(isinstance(level, str) for level in levels):
            raise ValueError(message + ". Give the code that means no event.")
        effect = ", so no row is taken as censored" if absent == marks else ""
        # A handful of rows, or rows that all had the one event, may well have no censoring.
        if marks != [0] or (len(levels) > 1 and len(found) > 20):
            warn(f"{message}{effect}. Give the codes that mean no event, or censored=[] for none.")
    if _is_cdisc(label) and 0 in marks:
        warn(f"{label} = 0 is taken as censored. {_CDISC} If so here, recode it.")
    causes = [level for level in levels if level not in marks]
    idle = [own for own in causes if str(own).lower() in _NO_EVENT]
    if idle and marks and not absent:
        warn(
            f"{label} = {listing(idle)} is taken as an event, since censored={listing(marks)}. "
            "If it means no event, give it in censored=; otherwise rename it."
        )
    place = {cause: k + 1 for k, cause in enumerate(causes)}
    kinds = np.array(
        [place.get(level, 0) for level in levels], np.min_scalar_type(-2 - len(levels))
    )
    return kinds[found], causes


def cause_position(cause: Any, causes: list, label: str) -> int:
    if np.ndim(cause):
        raise ValueError(
            f"cause must be one value of {label}; got {cause!r}. Recode to merge causes."
        )
    if as_text(cause) not in causes:
        raise ValueError(
            f"cause={as_text(cause)!r} never occurs as an event in {label}, whose causes are "
            f"{listing(causes) or 'none'}. Give one of them."
        )
    return causes.index(as_text(cause))


def cause_first(values: Any, label: str, cause: Any, censored: Any) -> Array:
    """0 for censored, 1 for the cause, and from 2 up each other."""
    found, causes = read_causes(values, label, censored)
    own, kinds = (
        cause_position(cause, causes, label) + 1,
        np.arange(len(causes) + 1, dtype=found.dtype),
    )
    kinds[[1, own]] = own, 1
    return kinds[found]


def read_events(values: Any, label: str, competing: bool, cause: Any, censored: Any) -> Array:
    """Booleans or, with competing risks, 0 for censored, 1 for the cause and 2 for any other."""
    if competing:
        return np.minimum(cause_first(values, label, cause, censored), 2).astype(np.int8)
    if censoring_codes(censored) == [0]:
        return binary_status(values, label)
    found, causes = read_causes(values, label, censored)
    if len(causes) > 1:
        raise ValueError(
            f"{label} has the values {listing(codes(_column(values, label))[1])}. For any event "
            f"write {label} != {listing(censoring_codes(censored)[:1]) or 0}; for one cause, use "
            "estimand='cuminc'."
        )
    return found > 0
