"""The names that formulas know without an import."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core._arrays import Array
from ...storage._kinds import stored
from .._messages import warn
from ..tables._columns import numbers
from ._smooth_options import Axis, curve_of_time, pseudospline_of_covariate, spline_of_covariate


@stored("outcome")
class Response(NamedTuple):
    time: Any
    status: Any
    entry: Any = None


def Surv(*columns: Any) -> Response:
    """Name the outcome: ``Surv(time, status)`` or ``Surv(start, stop, status)``.

    Parameters
    ----------
    *columns : array_like
        Times are numbers, or durations, which are taken in days. The status is 0/1 or boolean;
        write ``status == 2`` for other codes. A row is at risk on (start, stop].

    Returns
    -------
    tuple
        Outside a formula, a value for the `endog` argument of the models.
    """
    if len(columns) not in (2, 3):
        raise ValueError("Write Surv(time, status) or Surv(start, stop, status).")
    return Response(*columns[-2:], *columns[:-2])


@stored("bs_pen")
def bs_pen(
    x: Any, df: float | str = 4, knots: Any = None, lam: float | None = None, bounds: Any = None
) -> Array:
    """Gray's penalized cubic B-spline in `x`.

    Parameters
    ----------
    x : array_like
        A numeric variable. ``bs_pen(x):g`` gives one curve for each level of g.
    df : float or "auto"
        Effective degrees of freedom; 1 is the straight line. "auto" lets the data choose.
    knots : int or array_like, optional
        The number of interior knots, or their positions. By default 10, or twice `df` if that
        is more, with equal numbers of events between them.
    lam : float, optional
        Overrides `df`: the penalty is `lam` / 2 times the integral of f''(x)^2.
    bounds : (float, float), optional
        Beyond these the curve is a straight line. By default the range of `x`.

    Returns
    -------
    ndarray
        Outside this package's formulas, the basis, with a warning that no penalty applies.
    """
    return _basis_only(bs_pen, x, df, knots, lam, bounds)


@stored("poly_pen")
def poly_pen(x: Any, df: float | str = 4, degree: int = 8, lam: float | None = None) -> Array:
    """Hastie's pseudospline in `x`: polynomials that shrink as a smoothing spline would.

    Parameters
    ----------
    x : array_like
        A numeric variable. Transform a very skewed one first.
    df : float or "auto"
        Effective degrees of freedom; 1 is the straight line. "auto" lets the data choose.
    degree : int
        The highest degree of the polynomials.
    lam : float, optional
        Overrides `df`; in about the units of `bs_pen`.

    Returns
    -------
    ndarray
        Outside this package's formulas, the basis, with a warning that no penalty applies.
    """
    return _basis_only(poly_pen, x, df, degree, lam)


def tvc(
    x: Any,
    df: float | str = 4,
    degree: int = 0,
    knots: Any = None,
    lam: float | None = None,
    bounds: Any = None,
    transform: Callable | None = None,
    basis: str = "bs",
) -> Array:
    """`x` with a coefficient that varies over time, in `TVCPHReg` or `PseudoGEE`.

    In `PseudoGEE`, ``tvc(x)`` with no option is a free coefficient at each time.

    Parameters
    ----------
    x : array_like
        A number, or a factor, which gets one curve for each contrast.
    df : float or "auto"
        Effective degrees of freedom of each curve; 1 is a constant effect.
    degree : int
        0 for steps, up to 3 for a cubic spline. With ``basis="poly"``, the highest degree of
        the polynomials, where 0 stands for 8.
    knots : int or array_like, optional
        The number of interior knots, or their times. By default 10, or twice `df` if that is
        more, with equal numbers of events between them.
    lam : float, optional
        Overrides `df`: the penalty is `lam` / 2 times the sum of squared jumps (degree 0), or
        the integral of the squared slope (1 and 2) or curvature (3).
    bounds : (float, float), optional
        Beyond these the coefficient is constant. By default the first and last event times.
    transform : callable, optional
        An increasing function of time, such as ``np.log``, on whose scale the curve is smooth.
    basis : {"bs", "poly"}
        B-splines or a pseudospline.
    """
    raise ValueError("tvc() must be a term of its own in a formula of TVCPHReg or PseudoGEE.")


class _Unpenalized:
    """A smooth term in any other patsy formula: a stateful basis."""

    build: Callable

    def __init__(self) -> None:
        self.chunks: list[Array] = []

    def memorize_chunk(self, x: Any, *args: Any, **options: Any) -> None:
        self.chunks.append(np.asarray(x, float).ravel())
        self.arguments = args, options

    def memorize_finish(self) -> None:
        warn(
            "No penalty is applied here, so df has no effect. A smooth term is penalized only as "
            "a term of its own in PenalizedPHReg, TVCPHReg or PseudoGEE."
        )
        x, self.chunks = np.concatenate(self.chunks), []
        x = numbers(x[~np.isnan(x)], "x")
        args, options = self.arguments
        self.basis = self.build(Axis(x, np.ones(len(x), bool), None), *args, **options)[0]

    def transform(self, x: Any, *args: Any, **options: Any) -> Array:
        return self.basis(np.asarray(x, float).ravel())


@stored("unpenalized spline")
class _UnpenalizedSpline(_Unpenalized):
    build = staticmethod(spline_of_covariate)


@stored("unpenalized pseudospline")
class _UnpenalizedPseudospline(_Unpenalized):
    build = staticmethod(pseudospline_of_covariate)


def _basis_only(function: Any, *args: Any) -> Array:
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args)
    transform.memorize_finish()
    return transform.transform(*args)


vars(bs_pen)["__patsy_stateful_transform__"] = _UnpenalizedSpline
vars(poly_pen)["__patsy_stateful_transform__"] = _UnpenalizedPseudospline

# Each flexible term, and the function that builds its basis.
FLEXIBLE: dict[str, tuple[Callable, Callable]] = {
    "bs_pen": (bs_pen, spline_of_covariate),
    "poly_pen": (poly_pen, pseudospline_of_covariate),
    "tvc": (tvc, curve_of_time),
}
