"""A check that statsmodels' MICE can average the coefficients of several fits one by one."""

from collections.abc import Sequence

from .._warnings import warn
from ..inference._fit import Fit
from ..postestimation.pooling._coefficients import fingerprint
from ..warnings import PoolingWarning


def warn_if_columns_differ(fits: Sequence[Fit]) -> None:
    """Warn of each term whose coefficients do not mean the same in all the imputations."""
    for versions in zip(*(fit.terms for fit in fits)):
        if len({fingerprint(term) for term in versions}) > 1:
            warn(
                f"{versions[0].label} has other knots, levels or scaling in each imputation, so "
                "its pooled coefficients mean nothing. Fix them, as with knots=[...] and bounds=.",
                PoolingWarning,
            )
