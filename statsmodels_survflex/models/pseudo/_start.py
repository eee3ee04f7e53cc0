"""Where the solver starts: centred covariates, and intercepts that fit the mean at each time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core._arrays import Array, Rows, typical_row
from ...core.fitting._estimating import Equations
from ...formula.tables._columns import finite_numbers
from ...inference._estimands import ESTIMANDS
from ._spec import PseudoSpec

# Pseudo-observations whose range is less than this share of the largest mean differ by rounding.
_CONSTANT_TOLERANCE = 1e-12
_MAX_COPIES = 100_000  # of repeated rows; evenly spaced ones stand for more, to bound the memory


class CentredStart(NamedTuple):
    """The default start for the model with centred covariates, and the way back from that model."""

    params: Array
    uncentre: Array  # the matrix that turns its coefficients into those of the user's model

    def centred(self, start_params: ArrayLike | None) -> ArrayLike | None:
        """Return a user's start for the centred model. The solver refuses one of the wrong size."""
        if start_params is None or np.shape(start_params) != self.params.shape:
            return start_params
        return np.linalg.solve(self.uncentre, finite_numbers(start_params, "start_params"))


def centre_and_start(spec: PseudoSpec, equations: Equations, means: Array) -> CentredStart:
    """Centre the covariates of `equations` in place, and return the start.

    `means` are those of the pseudo-observations at each time. A model with no intercept is not
    centred, and starts at zero.
    """
    intercepts = _linked_means(spec, means)
    n_params = len(spec.design.names)
    params = np.zeros(n_params)
    uncentre = np.eye(n_params)
    if spec.design.has_intercept:
        n_times = len(spec.times)  # the first coefficients are the intercepts of the times
        centre = _centre_covariates(spec, equations)
        params[:n_times] = intercepts - np.mean(equations.offset)
        uncentre[:n_times] -= equations.basis * centre[equations.layout.source]
    return CentredStart(params, uncentre)


def _linked_means(spec: PseudoSpec, means: Array) -> Array:
    """Return the link of each time's mean, or raise if one is at the edge of the link's range."""
    with np.errstate(all="ignore"):
        linked = spec.link(means)
    at_edge = ~np.isfinite(linked)
    spread = np.ptp(spec.pseudo_values, axis=1)
    if spec.link.name != "identity":  # constant values are at the edge too, up to rounding
        at_edge |= spread < _CONSTANT_TOLERANCE * np.abs(means).max()
    if at_edge.any() or not spread.any():
        first = at_edge.argmax()
        raise ValueError(
            f"At time {spec.times[first]:g} the {ESTIMANDS[spec.estimand].description} is "
            f"{means[first]:.3g}, which leaves nothing for the {spec.link.name} link to model. "
            "Choose a time between the first and the last event."
        )
    return linked


def _repeated_rows(frequencies: Array) -> Array:
    """Return each row's number as many times as its frequency."""
    cumulative = np.cumsum(frequencies)
    copies = np.arange(0, cumulative[-1], cumulative[-1] // _MAX_COPIES + 1)
    return cumulative.searchsorted(copies, side="right")


def _centre_covariates(spec: PseudoSpec, equations: Equations) -> Array:
    """Centre all covariates but the first, the constant, in place. Return what was subtracted."""
    covariates = equations.covariates
    has_automatic_df = any(curve.penalty.auto for curve in spec.design.curves)
    rows: Rows = slice(None)
    if has_automatic_df and spec.sample.has_frequencies:  # to choose as repeated rows would
        rows = _repeated_rows(spec.sample.frequencies)
    centre = np.r_[0, typical_row(covariates[rows])[1:]]
    covariates -= centre
    # A curve's design effect moves a little with the centre, so go on to the mean, which ignores
    # the order of the rows. Not under df="auto", where saved models must refit to the df they had.
    if not has_automatic_df:
        weights = np.broadcast_to(equations.weights, len(covariates))
        remaining_mean = np.r_[0, (weights / weights.sum() @ covariates)[1:]]
        covariates -= remaining_mean
        centre += remaining_mean
    return centre
