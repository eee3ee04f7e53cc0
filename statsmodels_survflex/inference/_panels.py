"""What plot_terms draws for each term."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..core.smoothers._bases import PerTimeBasis
from ..formula._terms import Term, find_term
from ._effects import default_points, term_effect, warn_of_scale
from ._fit import Fit


def panels(
    fit: Fit, terms: Any, ref: Any, alpha: float, simultaneous: bool, constants: Callable
) -> Iterator[dict[str, Any]]:
    """`constants()` gives the coefficients with every effect constant over time, or None."""
    chosen = [term for term in fit.terms if term.curves]
    if terms:
        names = [terms] if isinstance(terms, str) else terms
        chosen = [find_term(fit.terms, name, True) for name in names]
    if not chosen:
        raise ValueError("The model has no flexible term to draw. See effect_table().")
    refs = {term.label: ref for term in chosen if not term.over_time}
    if isinstance(ref, Mapping):
        refs = {}
        for name, value in ref.items():
            # A variable's name reaches all of its smooth terms; a term's own text, that term.
            same = [t for t in fit.terms if t.curves and not t.over_time and name in t.aliases]
            same = same if all(name != t.label for t in same) else []
            for term in same or [find_term(fit.terms, name, True)]:
                refs[term.label] = value
            warn_of_scale(term, name)
    constant = constants() if any(term.over_time for term in chosen) else None
    kind = "simultaneous" if simultaneous else "pointwise"
    for term in chosen:
        own, at, flat = refs.get(term.label), None, []
        if not term.over_time:
            own = _round_reference(term) if own is None else own
            at = np.union1d(default_points(term.curves, shared=True), own)
        elif constant is not None and own is None and term.curves[0].basis.levelled:
            flat = [
                np.exp(c.shown(np.ones((1, 1)), len(constant))[0] @ constant) for c in term.curves
            ]
        axis = fit.time_name if term.over_time else term.argument
        against = f"for {term.variable}" if own is None else f"vs {axis} = {own:.10g}"
        effect, title = fit.effect_name, ""
        if term.variable != term.argument or term.curves[0].level:
            title = term.label if len(term.curves) > 1 else term.curves[0].penalty.label
            main = (t for t in fit.terms if t.curves and t.over_time == term.over_time)
            if any(t is not term and t.variable == term.argument for t in main):
                change = "factor on" if fit.is_ratio else "change in"
                effect = f"Interaction: {change}\n{effect.lower()}"
        if term.over_time and not term.curves[0].basis.levelled:
            effect = f"Change over time in the\n{effect.lower()}"
        yield {
            "title": title,
            "table": term_effect(fit, term.label, at, own, alpha, simultaneous, fit.is_ratio, 0),
            "xlabel": axis,
            "ylabel": f"{effect} {against}",
            "band": f"{100 * (1 - alpha):g}% {kind} limits",
            "ratio": fit.is_ratio,
            "style": _style(term),
            "rug": fit.rug(term),
            "constants": flat,
        }


def _style(term: Term) -> str:
    if isinstance(term.curves[0].basis, PerTimeBasis):
        return "points"
    return "steps" if all(curve.basis.stepped for curve in term.curves) else "line"


def _round_reference(term: Term) -> float:
    """The median, to as few digits as its spread calls for."""
    bases: list[Any] = [curve.basis for curve in term.curves]
    marks = bases[0].landmarks
    spread = np.ptp(marks[1:-1]) if len(marks) > 3 else np.ptp(marks)
    median = round(float(np.mean([b.median for b in bases])), 2 - int(np.floor(np.log10(spread))))
    return min(max(median, *(b.landmarks[0] for b in bases)), *(b.landmarks[-1] for b in bases))
