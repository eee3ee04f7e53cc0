"""The tail probability of a weighted sum of chi-square(1) variables.

The moment generating function is M(s) = prod (1 - 2 s weight)^(-1/2), and the tail beyond x is the
integral of M(s) exp(-s x) / (2 pi i s) along a path that crosses the real axis right of zero.
A path that crosses left of the pole at zero gives minus the lower tail.

The path is a hyperbola through the saddlepoint of M(s) exp(-s x) / s. The integrand hardly
oscillates there, so nothing cancels, and the relative error is small even in the far tail.
"""

import numpy as np
from scipy import optimize, special

from .._arrays import Array

# The trapezoidal rule on the upper half of a standard hyperbola; the lower half is its conjugate.
_STEP = 1 / 12
_NODES = np.arange(0, 12, _STEP)
_HYPERBOLA = (np.cosh(_NODES) - 1) / 2 + 1j * np.sinh(_NODES)
_TANGENT = np.sinh(_NODES) / 2 + 1j * np.cosh(_NODES)
_QUADRATURE_WEIGHTS = _TANGENT * np.where(_NODES > 0, 1, 0.5) * _STEP / np.pi

# These three are relative to the largest weight.
_NEGLIGIBLE_WEIGHT = 1e-200
_NEGLIGIBLE_STATISTIC = 1e-100
_EQUAL_WEIGHTS_TOLERANCE = 1e-10


def weighted_chisq_sf(x: float, weights: Array) -> float:
    """Return P(sum of weights * chi-square(1) > x), with a small relative error."""
    weights = weights[weights > _NEGLIGIBLE_WEIGHT * weights.max(initial=0)]
    if not len(weights) or x <= _NEGLIGIBLE_STATISTIC * weights.max():
        return 1.0
    largest_weight = weights.max()
    x = x / largest_weight
    weights = weights / largest_weight

    equal_weights = weights.min() > 1 - _EQUAL_WEIGHTS_TOLERANCE
    tail_underflows = x > 1e4 + 10 * len(weights)  # even if every weight were the largest
    if equal_weights or tail_underflows:
        return float(special.chdtrc(len(weights), x))

    # Integrate for the tail on x's side of the mean, which is the one that can be tiny.
    above_mean = x > weights.sum()
    integral = _contour_integral(x, weights, _saddlepoint(x, weights, above_mean))
    probability = integral if above_mean else 1 + integral
    return min(max(probability, 0.0), 1.0)


def _saddlepoint(x: float, weights: Array, positive: bool) -> float:
    """Return the positive or the negative s at which M(s) exp(-s x) / s is stationary.

    The largest weight must be 1, which puts the first singularity of M at 1/2.
    """
    singularities = (0.5 / weights).tolist()

    def log_derivative(s: float) -> float:
        return sum([0.5 / (singularity - s) for singularity in singularities]) - x - 1 / s

    # The derivative is negative at `low` and positive at `high`.
    if positive:
        low = 0.1 / (x + len(weights))
        high = 0.5 - 0.1 / (x + 4)
    else:
        low = -(len(weights) + 2) / x
        high = -0.5 / x
    return optimize.brentq(log_derivative, low, high, xtol=1e-300, rtol=1e-7)


def _contour_integral(x: float, weights: Array, saddlepoint: float) -> float:
    """Integrate M(s) exp(-s x) / (2 pi i s) along the hyperbola through the saddlepoint."""
    curvature = 2 * ((weights / (1 - 2 * saddlepoint * weights)) ** 2).sum() + saddlepoint**-2
    width = curvature**-0.5
    s = saddlepoint + width * _HYPERBOLA
    # Stop where exp(-s x) has decayed so far that no growth in M can make up for it.
    max_log_decay = 200 + 10 * len(weights)
    s = s[: np.searchsorted((s.real - saddlepoint) * x, max_log_decay)]

    # Take the log of each 1 - 2 s weight in parts: numpy's complex log is three times as slow.
    real = 1 - np.outer(2 * weights, s.real)
    imaginary = np.outer(-2 * weights, s.imag)
    log_modulus = np.log(real**2 + imaginary**2).sum(axis=0) / 2
    argument = np.arctan2(imaginary, real).sum(axis=0)
    log_mgf = -(log_modulus + 1j * argument) / 2
    exponent = log_mgf - s * x
    with np.errstate(under="ignore"):
        integrand = np.exp(exponent) / s
        return float(width * (integrand @ _QUADRATURE_WEIGHTS[: len(s)]).imag)
