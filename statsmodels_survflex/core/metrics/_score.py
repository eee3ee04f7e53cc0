"""The record in which every measure of prediction is returned."""

from typing import NamedTuple

from .._arrays import Array


class Score(NamedTuple):
    """A measure of prediction, with its derivative in each row's weight."""

    estimate: float
    influence: Array  # (rows,)
