"""A check that statsmodels' MICE can average the coefficients of several fits one by one."""

from collections.abc import Hashable, Sequence

from .._warnings import warn
from ..formula.design._terms import Term
from ..inference._fit import Fit


def warn_if_columns_differ(fits: Sequence[Fit]) -> None:
    """Warn of each term whose coefficients do not mean the same in all the imputations."""
    for versions in zip(*(fit.terms for fit in fits)):
        if len({_fingerprint(term) for term in versions}) > 1:
            warn(
                f"{versions[0].label} has other knots, levels or scaling in each imputation, so "
                "its pooled coefficients mean nothing. Fix them, as with knots=[...] and bounds=."
            )


def _fingerprint(term: Term) -> Hashable:
    """Return a value that two terms share if their coefficients mean the same."""
    bases = []
    for curve in term.curves:
        bounds = curve.basis.landmarks[[0, -1]]
        # The penalty stands for the knots, from which it is computed.
        bases.append(bounds.tobytes() + curve.basis.penalty.tobytes())
    return (term.meaning, *bases)
