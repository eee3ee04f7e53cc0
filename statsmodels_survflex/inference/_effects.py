"""Tables of effects: plain coefficients, and curves with their bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core._arrays import Array, standard_errors
from ..core._bases import PerTimeBasis, is_stepped
from ..core._estimate import band_multiplier
from ..formula._columns import numbers, requested_times
from ..formula._design import warn_beyond
from ..formula._messages import probability, warn
from ..formula._terms import Curve, Term


def normal_quantile(alpha: float) -> float:
    return float(-special.ndtri(probability("alpha", alpha) / 2))


def z_values(effect: Array, se: Array) -> Array:
    """A coefficient held at zero has no error, and a z of 0."""
    return np.divide(effect, se, out=np.zeros(len(se)), where=se > 0)


def two_sided(effect: Array, se: Array) -> Array:
    return 2 * special.ndtr(-np.abs(z_values(effect, se)))


def interval(
    effect: Array, se: Array, multiplier: float, exp: bool, name: str = "effect"
) -> dict[str, Array]:
    lower, upper = effect - multiplier * se, effect + multiplier * se
    if exp:
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # an infinite coefficient has had its warning
            effect, lower, upper = np.exp([effect, lower, upper])
            se = se * effect
    return {name: effect, "se": se, "lower": lower, "upper": upper}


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
    if all(is_stepped(curve.basis) for curve in curves):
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
        out.append(curve.spread(rows, size))
    if not term.over_time:
        narrowest = max(
            curves, key=lambda c: np.abs(points - points.clip(*c.basis.landmarks[[0, -1]])).max()
        )
        warn_beyond({term.argument: (narrowest.basis, points)})
    return out


def curve_table(
    at: Array,
    contrast: Array,
    params: Array,
    cov: Array,
    alpha: float,
    exp: bool,
    band: tuple[Array, Any] | None = None,
) -> pd.DataFrame:
    """`band` holds the contrasts of the whole curve, and a seed, for a simultaneous band."""
    multiplier = normal_quantile(alpha)
    if band is not None:
        multiplier = band_multiplier(band[0], cov, alpha, np.random.default_rng(band[1]))
    return pd.DataFrame(
        {"at": at, **interval(contrast @ params, standard_errors(contrast, cov), multiplier, exp)}
    )


def stacked(tables: Sequence[pd.DataFrame], curves: Sequence[Curve]) -> pd.DataFrame:
    """One table, with a column for each way in which the curves differ."""
    if len(tables) == 1:
        return tables[0]
    keys = [key for key in ("outcome", "level") if len({getattr(c, key) for c in curves}) > 1]
    labelled = [
        t.assign(**{k: [getattr(c, k)] * len(t) for k in keys}) for t, c in zip(tables, curves)
    ]
    return pd.concat(labelled, ignore_index=True)
