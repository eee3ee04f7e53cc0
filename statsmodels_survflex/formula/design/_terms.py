"""Terms: slices of the coefficients with a basis, a penalty and named hypotheses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core._arrays import Array
from ...core.fitting._smoothing import Penalty
from ...core.smoothers._bases import Basis
from ...storage._kinds import stored
from .._messages import listing


@stored("curve")
@dataclass(frozen=True)
class Curve:
    """One function of a covariate or of time, with a penalty of its own."""

    basis: Basis
    penalty: Penalty
    level: str = ""  # tells it from the term's other curves
    outcome: Any = None  # in a joint fit
    loadings: tuple[
        tuple[int, float], ...
    ] = ()  # by first column, the curves that make up its picture

    @property
    def columns(self) -> slice:
        return self.penalty.columns

    @property
    def key(self) -> str:
        """The curve's name among those of all terms and outcomes."""
        label = self.penalty.label
        return label if self.outcome is None else f"{self.outcome}:{label}"

    def in_outcome(self, outcome: Any, start: int) -> "Curve":
        """The curve in a joint fit, where its outcome's coefficients begin at `start`."""
        columns = slice(self.columns.start + start, self.columns.stop + start)
        loadings = tuple((first + start, weight) for first, weight in self.loadings)
        penalty = replace(self.penalty, columns=columns)
        return replace(self, outcome=outcome, penalty=penalty, loadings=loadings)

    def spread(self, rows: Array, size: int) -> Array:
        """Contrasts of this curve's coefficients as contrasts of all of them."""
        out = np.zeros((len(rows), size))
        out[:, self.columns] = rows
        return out

    def shown(self, rows: Array, size: int) -> Array:
        """`spread` for the curve that a user reads, which an interaction fits in another coding."""
        out = np.zeros((len(rows), size))
        for first, weight in self.loadings or [(self.columns.start, 1.0)]:
            out[:, first : first + rows.shape[1]] = weight * rows
        return out


@stored("term")
@dataclass(frozen=True)
class Term:
    label: str
    columns: Array
    variable: str  # the label without its flexible wrapper
    aliases: tuple[str, ...] = ()
    curves: tuple[Curve, ...] = ()
    argument: str = ""  # what stands inside the flexible wrapper
    meaning: tuple = ()  # the levels and transforms behind the columns' names

    @property
    def over_time(self) -> bool:
        return any(curve.basis.over_time for curve in self.curves)

    def hypotheses(self, size: int) -> dict[str, Array]:
        """Each hypothesis as the contrasts that it sets to zero."""
        if not self.curves:
            return {"overall": np.eye(size)[self.columns]}
        return {
            name: np.vstack([c.spread(c.basis.hypotheses[name], size) for c in self.curves])
            for name in self.curves[0].basis.hypotheses
        }


def find_term(terms: Sequence[Term], name: Any, flexible: bool = False) -> Term:
    """The term with this text or variable; `flexible` prefers, and then demands, a curve."""
    text = "".join(str(name).split())
    pool = [term for term in terms if term.curves] if flexible else []
    for candidates in (pool, terms):
        for names in (
            lambda t: [t.label],
            lambda t: [t.variable],
            lambda t: [t.argument],
            lambda t: t.aliases,
        ):
            found = [t for t in candidates if text in ["".join(n.split()) for n in names(t)]]
            if len(found) > 1:
                raise ValueError(
                    f"term {name!r} may mean {listing(t.label for t in found)}. Give one in full."
                )
            if found and flexible and not found[0].curves:
                raise ValueError(
                    f"{found[0].label} is a plain term and has no curve. See effect_table(), or "
                    "wrap it in bs_pen() or tvc()."
                )
            if found:
                return found[0]
    raise ValueError(
        f"term {name!r} is not in the model, whose terms are "
        f"{listing((t.label for t in terms), 20)}."
    )
