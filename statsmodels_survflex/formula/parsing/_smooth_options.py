"""The options of a flexible term become a basis and a choice of smoothness."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core._arrays import Array, blocks, weighted_quantiles
from ...core.fitting._smoothing import Penalty
from ...core.risk_sets._times import reached
from ...core.smoothers._bases import Basis, CovariateBasis, PerTimeBasis, TimeBasis
from ...core.smoothers._pseudosplines import pseudospline
from ...core.smoothers._splines import Smoother, quantile_knots, spline
from .._messages import is_number, one_of, whole_number
from ..tables._columns import numbers

_AUTO_TEST_DF = 4.0


@dataclass(frozen=True)
class Axis:
    """The values that a curve is a function of."""

    values: Array
    failed: Array
    weights: Array | None

    def knots(self, count: int, bounds: Array) -> Array:
        weights = None if self.weights is None else self.weights[self.failed]
        return quantile_knots(self.values[self.failed], weights, count, bounds)


def spline_of_covariate(
    axis: Axis, df: Any = 4, knots: Any = None, lam: Any = None, bounds: Any = None
) -> tuple[Basis, Penalty]:
    distinct = _distinct_covariate(axis)
    bounds = _bounds(bounds, distinct)
    if np.ndim(knots) == 0:
        count = _knot_count(knots, df)
        interior = axis.knots(count, bounds)
        if len(interior) < count and len(interior) + 2 <= _wanted(df):  # ties left too few
            interior = quantile_knots(distinct, None, count, bounds)
    else:
        interior = _positions(knots, bounds)
    breaks = np.r_[bounds[0], interior, bounds[1]]
    basis = _centred(spline(breaks, 3), breaks, axis)
    return basis, _penalty(basis, df, lam, len(distinct) - 1)


def pseudospline_of_covariate(
    axis: Axis, df: Any = 4, degree: Any = 8, lam: Any = None
) -> tuple[Basis, Penalty]:
    distinct = _distinct_covariate(axis)
    smoother = pseudospline(distinct, whole_number("degree", degree, 1))
    landmarks = np.r_[distinct[0], axis.knots(10, smoother.breaks), distinct[-1]]
    basis = _centred(smoother, landmarks, axis)
    return basis, _penalty(basis, df, lam, len(distinct) - 1)


def curve_of_time(
    axis: Axis,
    df: Any = 4,
    degree: Any = 0,
    knots: Any = None,
    lam: Any = None,
    bounds: Any = None,
    transform: Callable | None = None,
    basis: str = "bs",
) -> tuple[Basis, Penalty]:
    polynomial = one_of("basis", basis, ("bs", "poly")) == "poly"
    degree, distinct = whole_number("degree", degree, 0), np.unique(axis.values[axis.failed])
    if len(distinct) < 2:
        raise ValueError("an effect cannot vary over one event time. Use the variable as it is.")
    if degree > 3 and not polynomial:
        raise ValueError(f"degree must be 0, 1, 2 or 3; got {degree}.")
    if polynomial and knots is not None:
        raise ValueError("basis='poly' takes no knots; its size is set by degree.")
    bounds = _bounds(bounds, distinct)
    if np.ndim(knots) == 0:
        # Move each quantile to the gap after it, or before it for the last time.
        wide = bounds * [1, 1 + 1e-9] - [1e-9 * bounds[1], 0]
        gap = np.unique(
            reached(distinct, axis.knots(_knot_count(knots, df), wide)).clip(1, len(distinct) - 1)
        )
        interior = (distinct[gap - 1] + distinct[gap]) / 2
        interior = interior[(interior > bounds[0]) & (interior < bounds[1])]
    else:
        interior = _positions(knots, bounds, closed=degree == 0)
    landmarks, distinct = np.r_[bounds[0], interior, bounds[1]], np.unique(distinct.clip(*bounds))
    scaled = _transformed(transform, np.union1d(landmarks, distinct))
    if polynomial:
        smoother: Smoother = pseudospline(scaled(np.union1d(bounds, distinct)), degree or 8)
    else:
        smoother = spline(scaled(landmarks), degree)
    out = TimeBasis(smoother, landmarks, transform)
    return out, _penalty(out, df, lam, len(distinct))


def without_constant(basis: Any, penalty: Penalty, axis: Axis) -> tuple[Basis, Penalty]:
    """A varying effect as its departure from the constant one, which a smooth term holds."""
    if isinstance(basis, PerTimeBasis):
        basis = replace(basis, levelled=False)
    else:
        weights = None if axis.weights is None else axis.weights[axis.failed]
        basis = replace(basis, centre=mean_of(basis, axis.values[axis.failed], weights))
    return basis, replace(penalty, diagonal=basis.penalty, df=penalty.df - 1, most=penalty.most - 1)


def _transformed(transform: Callable | None, times: Array) -> Callable[[Array], Array]:
    if transform is None:
        return np.asarray
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(transform(times), float).reshape(times.shape)
    except (TypeError, ValueError) as error:
        raise ValueError("transform must be a function of an array, such as np.log.") from error
    if not np.isfinite(values).all() or np.any(np.diff(values) < 0) or values[0] == values[-1]:
        raise ValueError(
            f"transform must be finite and increasing from {times[0]:g} to {times[-1]:g}. "
            "For log time with an event at 0, use np.log1p or set bounds."
        )
    for k in (0, len(times) // 2, len(times) - 1):
        with np.errstate(all="ignore"):
            alone = np.asarray(transform(times[[k]]), float)
        if not np.allclose(alone, values[k], 1e-9, 1e-12 * np.abs(values).max()):
            raise ValueError(
                "transform depends on the other rows' times, as a rank or a mean does, so it would "
                "differ from one use to the next. Give a function of each time alone."
            )
    return lambda at: values[np.searchsorted(times, at)]


def _distinct_covariate(axis: Axis) -> Array:
    distinct = np.unique(axis.values)
    if len(distinct) < 3:
        raise ValueError(
            f"the variable has {len(distinct)} distinct value(s), so df can only be "
            f"{len(distinct) - 1}; a curve needs at least 3. Use the variable as a plain term."
        )
    return distinct


def _centred(smoother: Smoother, landmarks: Array, axis: Axis) -> CovariateBasis:
    median = float(weighted_quantiles(axis.values, axis.weights, np.array([0.5]))[0])
    basis = CovariateBasis(smoother, landmarks, median)
    return replace(basis, centre=mean_of(basis, axis.values, axis.weights))


def mean_of(basis: Basis, values: Array, weights: Array | None) -> Array:
    weights = np.ones(len(values)) if weights is None else weights
    return (
        sum(weights[rows] @ basis(values[rows]) for rows in blocks(len(values), 4)) / weights.sum()
    )


def _bounds(bounds: Any, distinct: Array) -> Array:
    if bounds is None:
        return distinct[[0, -1]]
    out = numbers(bounds, "bounds")
    if out.shape != (2,) or not max(out[0], distinct[0]) < min(out[1], distinct[-1]):
        raise ValueError(
            "bounds must be a lower and a higher value that overlap the data, "
            f"{distinct[0]:g} to {distinct[-1]:g}; got {bounds!r}."
        )
    return out


def _wanted(df: Any) -> float:
    return float(df) if is_number(df) and 0 < df < 1e3 else _AUTO_TEST_DF


def _knot_count(knots: Any, df: Any) -> int:
    if knots is None:
        return max(10, int(np.ceil(2 * _wanted(df))))
    if whole_number("knots, as a count,", knots, 0) > 200:
        raise ValueError(
            f"knots={knots} is a count, and too large. For a position write [{knots}]."
        )
    return int(knots)


def _positions(knots: Any, bounds: Array, closed: bool = False) -> Array:
    out = np.unique(numbers(knots, "knots")) if len(knots) else np.empty(0)
    if np.any(out <= bounds[0]) or np.any(out > bounds[1] if closed else out >= bounds[1]):
        raise ValueError(
            f"knots must lie between the bounds, {bounds[0]:g} and {bounds[1]:g}; got "
            f"{out.tolist()}. Drop the outer knots, or widen bounds."
        )
    return out


def _penalty(basis: Basis, df: Any, lam: Any, identifiable: int) -> Penalty:
    most = min(len(basis.penalty), identifiable)
    penalty = Penalty("", slice(0), basis.penalty, np.nan, most=most)
    if lam is not None:
        if not is_number(lam) or lam < 0:
            raise ValueError(f"lam must be a number, 0 or more; got {lam!r}.")
        return replace(penalty, lam=float(lam))
    least = penalty.free
    if isinstance(df, str) and df == "auto":
        if most <= least:
            return replace(penalty, lam=np.inf)
        return replace(penalty, df=min(_AUTO_TEST_DF, (least + most) / 2 + 0.25), auto=True)
    if not is_number(df) or not least <= df <= most:
        cause = "the distinct values" if most < len(basis.penalty) else "the knots or degree"
        raise ValueError(
            f"df must be 'auto' or between {least} and {most}, the most that {cause} allow; "
            f"got {df!r}."
        )
    return penalty.at_df(float(df))
