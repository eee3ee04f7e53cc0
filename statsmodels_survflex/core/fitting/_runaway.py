"""The directions in which coefficients run to infinity, and the values that move with them.

Where a level has no events, the objective rises for ever along some direction d, and the
information along d vanishes. A value with the gradient g is still estimated if g'd is zero. When
the reference level is the empty one, d raises all the other levels alike, so their differences are.
"""

import numpy as np

from .._arrays import Array, whitener

# Information has vanished if it is below this share of what it was at the start.
VANISHED_SHARE = 1e-5
# A sum below this share of its terms is zero. What is left of it is near `VANISHED_SHARE` or less.
_NEGLIGIBLE_SHARE = 1e-3


def runaway_directions(
    params: Array, information: Array, initial_information: Array, penalty: Array
) -> Array:
    """Return a basis, (coefficients, directions), of the directions that have no information left.

    `penalty` is the diagonal of P. Each direction is about as long as the way that the coefficients
    have come, which frees it from the units of the columns and of the weights.
    """
    active = np.isfinite(penalty)
    block = np.ix_(active, active)
    initial = initial_information[block] + np.diag(penalty[active])
    final = information[block] + np.diag(penalty[active])
    whiten = whitener(initial)
    shares_left, rotation = np.linalg.eigh(whiten @ final @ whiten.T)
    basis = whiten.T @ rotation[:, shares_left < VANISHED_SHARE]

    loadings = np.abs(basis) * np.sqrt(np.abs(initial.diagonal()))[:, None]
    basis[loadings < _NEGLIGIBLE_SHARE * loadings.max(axis=0, initial=0)] = 0
    directions = np.zeros((len(params), basis.shape[1]))
    directions[active] = basis * np.sqrt(np.abs(params[active] @ initial @ params[active]))
    return directions


def moves_along(gradient: Array, directions: Array, noise: Array | float = 0.0) -> Array:
    """Return how far each value moves along each direction, or 0 where that is negligible.

    A move is judged beside its own terms, and never by its size: where a hazard has gone to zero,
    so has its gradient. `noise` is each value's standard error from sources other than the
    coefficients. It hides the trace that an empty level leaves in a baseline hazard.
    """
    moves = gradient @ directions
    terms = np.abs(gradient) @ np.abs(directions) + np.asarray(noise)[..., None]
    return np.where(np.abs(moves) > _NEGLIGIBLE_SHARE * terms, moves, 0)
