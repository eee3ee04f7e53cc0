"""What plot_terms draws for each term."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..core.smoothers._bases import PerTimeBasis
from ..formula.design._terms import Term, find_term
from ..formula.tables._table import Table
from ..inference._fit import Fit
from ..postestimation._term_effects import default_points, warn_of_scale
from ._labels import Labels
from ._table_panels import band_name, rounded


def panels(
    fit: Fit,
    effect: Callable,
    terms: Any,
    ref: Any,
    alpha: float,
    simultaneous: bool,
    constants: Callable,
    name: Labels,
) -> Iterator[dict[str, Any]]:
    """`effect` is `term_effect`; `constants()` gives the coefficients with every effect constant
    over time, or None."""
    chosen = [term for term in fit.terms if term.curves]
    if terms:
        names = [terms] if isinstance(terms, str) else terms
        chosen = [find_term(fit.terms, own, True) for own in names]
    if not chosen:
        raise ValueError("The model has no flexible term to draw. See effect_table().")
    constant = constants() if any(term.over_time for term in chosen) else None
    refs = _references(fit, chosen, ref)
    for term in chosen:
        (own, in_units), at, flat = refs.get(term.label, (None, False)), None, []
        axis, units, rug = (
            term.argument,
            None if term.over_time else _units(fit, term),
            fit.rug(term),
        )
        if not term.over_time:
            shown = own = _round_reference(term) if own is None and not units else own
            if units:
                axis, x, forward = units
                own, shown = _on_both_scales(term, x, forward, own, in_units)
            at = np.union1d(default_points(term.curves, shared=True), own)
        elif constant is not None and own is None and term.curves[0].basis.has_constant:
            rows = [
                curve.reported_contrasts(np.ones((1, 1)), len(constant))[0] for curve in term.curves
            ]
            flat = list(np.exp(np.array(rows) @ constant))
        table = effect(term.label, at, own, alpha, simultaneous, fit.is_ratio)
        if units:
            table["at"] = np.where(table["at"] == own, shown, _back(x, forward, table["at"]))
            rug = None if rug is None else _back(x, forward, rug)
        keys = [table[key].map(name.text) for key in ("outcome", "level") if key in table]
        xlabel = name.time(fit) if term.over_time else name.text(axis) if units else name(axis)
        against = (
            f"for {name(term.variable if len(term.curves) > 1 else term.curves[0].penalty.label)}"
        )
        if own is not None:
            what = "" if len(xlabel) > 14 else f"{xlabel} = "
            against = f"vs {what}{own if term.over_time else shown:.6g}"
        yield {
            "title": _title(fit, term, name),
            "table": table.assign(curve=list(map(", ".join, zip(*keys))) if keys else ""),
            "xlabel": xlabel,
            "ylabel": f"{_effect(fit, term)} {against}",
            "band": band_name(alpha, simultaneous),
            "ratio": fit.is_ratio,
            "style": _style(term),
            "rug": rug,
            "constants": flat,
            "skewed": not term.over_time,
        }


def _references(fit: Fit, chosen: list[Term], ref: Any) -> dict[str, tuple[Any, bool]]:
    """Each term's reference, and whether it was given under the name of its variable."""
    if not isinstance(ref, Mapping):
        return {term.label: (ref, False) for term in chosen if not term.over_time}
    refs = {}
    for name, value in ref.items():
        # A variable's name reaches all of its smooth terms; a term's own text, that term.
        same = [t for t in fit.terms if t.curves and not t.over_time and name in t.aliases]
        same = same if all(name != t.label for t in same) else []
        for term in same or [find_term(fit.terms, name, True)]:
            refs[term.label] = value, bool(same)
            if term.over_time or not _units(fit, term):
                warn_of_scale(term, name)
    return refs


def _title(fit: Fit, term: Term, name: Labels) -> str:
    """Empty, unless the curve is one part of an interaction."""
    if term.over_time:
        return ""
    if term.variable != term.argument:
        return name(term.label if len(term.curves) > 1 else term.curves[0].penalty.label)
    others = [t for t in fit.terms if t.curves and not t.over_time and t.variable != t.argument]
    return "At the reference level" * any(t.argument == term.argument for t in others)


def _effect(fit: Fit, term: Term) -> str:
    main = [t for t in fit.terms if t.curves and t.over_time == term.over_time and t is not term]
    if term.variable != term.argument and any(t.variable == term.argument for t in main):
        how = "factor on" if fit.is_ratio else "change in"
        return f"Interaction: {how}\n{fit.effect_name.lower()}"
    if term.over_time and not term.curves[0].basis.has_constant:
        return f"Change over time in the\n{fit.effect_name.lower()}"
    return fit.effect_name


def _units(fit: Fit, term: Term) -> tuple[str, Array, Callable] | None:
    """For a curve of a monotone function of one variable: its name, a fine grid, the function."""
    for spec in fit.specs.values():
        for coding in (
            c for c in spec.design.codings.values() if c.expression.text == term.argument
        ):
            name, *others = coding.expression.names or [""]
            if name not in spec.reader.deciles or others or coding.expression.is_bare:
                return None

            def forward(x: Any, coding: Any = coding, name: str = name) -> Array:
                return coding(Table.of({name: np.atleast_1d(x).astype(float)}))[:, 0]

            marks = spec.reader.deciles[name]
            x = np.interp(np.linspace(0, len(marks) - 1, 4001), np.arange(len(marks)), marks)
            with contextlib.suppress(ValueError):
                steps = np.diff(forward(x))
                if (
                    np.all(steps > 0) or np.all(steps < 0)
                ) and term.argument not in spec.reader.unrepeatable:
                    return name, x, forward
    return None


def _back(x: Array, forward: Callable, values: Any) -> Array:
    scaled = forward(x)
    order = np.argsort(scaled)
    return np.interp(values, scaled[order], x[order])


def _on_both_scales(term: Term, x: Array, forward: Callable, ref: Any, in_units: bool) -> tuple:
    """A reference on the curve's scale, and in the variable's units."""
    if ref is None:
        basis: Any = term.curves[0].basis
        middle = float(_back(x, forward, basis.median))
        ref, in_units = (
            float(np.clip(rounded(middle, min(abs(middle), np.ptp(x))), x[0], x[-1])),
            True,
        )
    return (forward(ref)[0], ref) if in_units else (ref, float(_back(x, forward, ref)))


def _style(term: Term) -> str:
    if isinstance(term.curves[0].basis, PerTimeBasis):
        return "points"
    return "steps" if all(curve.basis.stepped for curve in term.curves) else "line"


def _round_reference(term: Term) -> float:
    """The median, to as few digits as its spread calls for."""
    bases: list[Any] = [curve.basis for curve in term.curves]
    marks = bases[0].landmarks
    spread = np.ptp(marks[1:-1]) if len(marks) > 3 else np.ptp(marks)
    median = rounded(np.mean([b.median for b in bases]), spread)
    return min(max(median, *(b.landmarks[0] for b in bases)), *(b.landmarks[-1] for b in bases))
