"""What a curve is a function of: a covariate, time, or a few chosen times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...storage._kinds import stored
from .._arrays import Array
from ..risk_sets._times import TOLERANCE, reached
from ._splines import Smoother


@stored("covariate basis")
@dataclass(frozen=True)
class CovariateBasis:
    """f(x): without a constant, centred, and a straight line beyond the bounds."""

    smoother: Smoother
    landmarks: Array  # the bounds, and points with equal numbers of events between them
    median: float
    centre: Array | float = 0.0
    over_time: ClassVar[bool] = False
    stepped: ClassVar[bool] = False
    levelled: ClassVar[bool] = False  # whether the constant is among the columns

    @property
    def penalty(self) -> Array:
        return self.smoother.penalty[1:]

    @property
    def hypotheses(self) -> dict[str, Array]:
        identity = np.eye(len(self.penalty))
        return {"overall": identity, "nonlinear": identity[1:]}

    def scale(self, x: Array) -> Array:
        return x

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, *self.smoother.breaks[[0, -1]])
        columns = self.smoother(inside)
        outside = np.flatnonzero(inside != x)
        if len(outside):
            columns[outside] += (x - inside)[outside, None] * self.smoother(inside[outside], 1)
        return columns[:, 1:] - self.centre


@stored("time basis")
@dataclass(frozen=True)
class TimeBasis:
    """beta(t): held constant beyond the bounds, and smooth on the scale of `transform`."""

    smoother: Smoother
    landmarks: Array  # in the data's own units; they include every knot
    transform: Callable[[Array], Array] | None
    centre: Array | None = None  # with one, the constant is left out and this is subtracted
    over_time: ClassVar[bool] = True

    @property
    def stepped(self) -> bool:
        return self.smoother.degree == 0

    @property
    def levelled(self) -> bool:
        return self.centre is None

    @property
    def penalty(self) -> Array:
        return self.smoother.penalty[not self.levelled :]

    @property
    def hypotheses(self) -> dict[str, Array]:
        identity = np.eye(len(self.penalty))
        return {"overall": identity, "nonproportional": identity[self.levelled :]}

    def scale(self, times: Array) -> Array:
        return times if self.transform is None else np.asarray(self.transform(times), float)

    def __call__(self, times: Array) -> Array:
        if self.stepped:
            times = times * (1 + TOLERANCE)  # a time that rounds to a knot is on its right
        columns = self.smoother(self.scale(np.clip(times, *self.landmarks[[0, -1]])))
        return columns if self.centre is None else (columns - self.centre)[:, 1:]


@stored("per-time basis")
@dataclass(frozen=True)
class PerTimeBasis:
    """A free coefficient at each of a few sorted times."""

    landmarks: Array
    levelled: bool = True  # otherwise the first is held at zero
    over_time: ClassVar[bool] = True
    stepped: ClassVar[bool] = True

    @property
    def penalty(self) -> Array:
        return np.zeros(len(self.landmarks) - (not self.levelled))

    @property
    def hypotheses(self) -> dict[str, Array]:
        changes = np.diff(self(self.landmarks), axis=0)
        return {"overall": np.eye(len(self.penalty)), "nonproportional": changes}

    def scale(self, times: Array) -> Array:
        return times

    def __call__(self, times: Array) -> Array:
        position = reached(self.landmarks, times) - 1
        if not np.allclose(self.landmarks[position], times, rtol=1e-9, atol=0):
            raise ValueError(f"at must be among the times fitted, {self.landmarks.tolist()}.")
        return np.eye(len(self.landmarks))[position, not self.levelled :]


Basis = CovariateBasis | TimeBasis | PerTimeBasis


def grid(basis: Basis, per_interval: int = 8) -> Array:
    """Points that follow the events' distribution and tell the basis functions apart."""
    marks = basis.landmarks
    if isinstance(basis, PerTimeBasis):
        return marks
    count = max(per_interval, 2 * len(basis.penalty) // (len(marks) - 1))
    return (marks[:-1, None] + np.diff(marks)[:, None] * (np.arange(count) + 0.5) / count).ravel()
