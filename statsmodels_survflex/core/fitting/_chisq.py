"""The tail of a weighted sum of chi-square(1) variables.

The moment generating function is M(s) = prod (1 - 2 s weight)^(-1/2), and the tail beyond x is the
integral of M(s) exp(-s x) / (2 pi i s) along a path that crosses the real axis right of zero.
"""

import numpy as np
from scipy import optimize, special

from .._arrays import Array

_STEP = 1 / 12
_GRID = np.arange(0, 12, _STEP)
_CONTOUR = (np.cosh(_GRID) - 1) / 2 + 1j * np.sinh(_GRID)
_MEASURE = (np.sinh(_GRID) / 2 + 1j * np.cosh(_GRID)) * np.where(_GRID > 0, 1, 0.5) * _STEP / np.pi


def weighted_chisq_sf(x: float, weights: Array) -> float:
    """P(sum of weights * chi-square(1) > x), with a small *relative* error in the far tail.

    Inverts the moment generating function M along a hyperbola through the saddlepoint of
    M(s) exp(-s x) / s. The integrand hardly oscillates there, so nothing cancels. Right of
    the pole at zero the integral is the upper tail; left of it, minus the lower one.
    """
    weights = weights[weights > 1e-200 * weights.max(initial=0)]
    if not len(weights) or x <= 1e-100 * weights.max():
        return 1.0
    x, weights = x / weights.max(), weights / weights.max()
    if weights.min() > 1 - 1e-10 or x > 1e4 + 10 * len(weights):
        return float(special.chdtrc(len(weights), x))

    poles = (0.5 / weights).tolist()

    def slope(s: float) -> float:
        return sum([0.5 / (pole - s) for pole in poles]) - x - 1 / s

    upper = x > weights.sum()
    right, left = (
        (0.1 / (x + len(weights)), 0.5 - 0.1 / (x + 4)),
        (-(len(weights) + 2) / x, -0.5 / x),
    )
    bracket = right if upper else left
    saddle = optimize.brentq(slope, *bracket, xtol=1e-300, rtol=1e-7)
    width = (2 * ((weights / (1 - 2 * saddle * weights)) ** 2).sum() + saddle**-2) ** -0.5
    s = saddle + width * _CONTOUR
    s = s[: np.searchsorted((s.real - saddle) * x, 200 + 10 * len(weights))]
    # The log of each factor of M, in parts: numpy's complex log is three times as slow.
    real, imaginary = 1 - np.outer(2 * weights, s.real), np.outer(-2 * weights, s.imag)
    logs = np.log(real**2 + imaginary**2).sum(0) / 2 + 1j * np.arctan2(imaginary, real).sum(0)
    exponent = -logs / 2 - s * x
    with np.errstate(under="ignore"):
        tail = float(width * (np.exp(exponent) / s @ _MEASURE[: len(s)]).imag)
    return min(max(tail if upper else 1 + tail, 0.0), 1.0)
