"""Tables of effects: plain coefficients, and curves with their bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..core.smoothers._bases import PerTimeBasis
from ..formula._messages import warn
from ..formula.design._design import warn_beyond
from ..formula.design._terms import Curve, Term, find_term
from ..formula.tables._columns import numbers, requested_times
from ..inference._fit import Fit
from ..inference._intervals import Quantity, coefficient_pvalues, limits, of_coefficients


def effect_columns(fit: Fit, alpha: float) -> tuple[Array, dict[str, Array]]:
    """The coefficients that can be read one by one, and their table."""
    readable = [t for t in fit.terms if all(isinstance(c.basis, PerTimeBasis) for c in t.curves)]
    columns = np.sort(np.concatenate([np.empty(0, int), *(term.columns for term in readable)]))
    found = of_coefficients(fit, alpha, columns)
    return columns, found.columns(exp=fit.is_ratio) | {"pvalue": coefficient_pvalues(fit)[columns]}


def default_points(curves: Sequence[Curve], shared: bool = False) -> Array:
    """Points over the range of any of the curves or, if `shared`, of all of them."""
    if isinstance(curves[0].basis, PerTimeBasis):
        return curves[0].basis.landmarks
    lows, highs = np.array([curve.basis.landmarks[[0, -1]] for curve in curves]).T
    low, high = (lows.max(), highs.min()) if shared else (lows.min(), highs.max())
    if low >= high:
        raise ValueError(
            "The outcomes' curves have no range in common, so they cannot be compared."
        )
    marks = np.unique(np.concatenate([curve.basis.landmarks for curve in curves]).clip(low, high))
    if all(curve.basis.stepped for curve in curves):
        return marks
    # Half the points follow the events, so that a skewed variable is drawn smoothly.
    dense = np.interp(np.linspace(0, len(marks) - 1, 50), np.arange(len(marks)), marks)
    return np.union1d(np.linspace(low, high, 52), dense)


def read_points(term: Term, values: Any, name: str) -> Array:
    if term.over_time:
        return requested_times(values, name)
    return numbers([values] if np.ndim(values) == 0 else values, name)


def warn_of_scale(term: Term, name: str) -> None:
    """The name `age` finds bs_pen(np.log(age)), whose points are not ages."""
    if (
        name in term.aliases
        and "(" not in name
        and not term.over_time
        and term.argument not in (name, f"Q({name!r})")
    ):
        warn(
            f"at and ref are taken as values of {term.argument}, not of {name}. Name the "
            f"term as {term.argument!r} to confirm that."
        )


def curve_contrasts(
    term: Term, curves: Sequence[Curve], at: Array, ref: Any, size: int
) -> list[Array]:
    """For each curve, the contrasts that give its values at `at`, less its value at `ref`."""
    if np.ndim(ref):
        raise ValueError(f"ref must be one value of {term.argument}; got {ref!r}.")
    points = at if ref is None else np.r_[at, read_points(term, ref, "ref")]
    out = []
    for curve in curves:
        rows = curve.basis(points)
        rows = rows if ref is None else (rows[:-1] - rows[-1]) * (at != points[-1])[:, None]
        out.append(curve.shown(rows, size))
    if not term.over_time:
        narrowest = max(
            curves, key=lambda c: np.abs(points - points.clip(*c.basis.landmarks[[0, -1]])).max()
        )
        warn_beyond({term.argument: (narrowest.basis, points)})
    return out


def term_effect(
    fit: Fit, name: str, at: Any, ref: Any, alpha: float, simultaneous: bool, exp: bool, rng: Any
) -> pd.DataFrame:
    """`name` finds a flexible term with all its curves, or one curve by its own label."""
    named = [(t, [c]) for t in fit.terms for c in t.curves if c.penalty.label == name != t.label]
    term = named[0][0] if named else find_term(fit.terms, name, True)
    curves = [c for t, (c,) in named if t is term] or term.curves
    if at is not None or ref is not None:
        warn_of_scale(term, name)
    points = default = default_points(curves, shared=not term.over_time)
    if at is not None:
        points = read_points(term, at, "at")
    whole = np.r_[points, default] if simultaneous and at is not None else points
    tables = []
    for contrast in curve_contrasts(term, curves, whole, ref, len(fit.cov)):
        band = np.random.default_rng(rng) if simultaneous else None
        tables.append(curve_table(fit, whole, contrast, alpha, exp, band)[: len(points)])
    return stacked(tables, curves)


def curve_table(
    fit: Fit, at: Array, contrast: Array, alpha: float, exp: bool, band: Any = None
) -> pd.DataFrame:
    found = limits(Quantity.linear(contrast, fit), fit, alpha, band)
    return pd.DataFrame({"at": at, **found.columns("effect", exp)})


def stacked(tables: Sequence[pd.DataFrame], curves: Sequence[Curve]) -> pd.DataFrame:
    """One table, with a column for each way in which the curves differ."""
    if len(tables) == 1:
        return tables[0]
    keys = [key for key in ("outcome", "level") if len({getattr(c, key) for c in curves}) > 1]
    labelled = [
        t.assign(**{k: [getattr(c, k)] * len(t) for k in keys}) for t, c in zip(tables, curves)
    ]
    return pd.concat(labelled, ignore_index=True)
