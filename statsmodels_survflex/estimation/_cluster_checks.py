"""Checks that there are enough clusters for a robust covariance."""

from .._typing import CovType
from .._warnings import warn

# With fewer clusters than this, a sandwich's standard errors are noticeably too small.
FEW_CLUSTERS = 30
# Effective degrees of freedom that should be a whole number may miss it by this much.
_DF_TOLERANCE = 1e-3


def require_clusters(n_clusters: int) -> None:
    """Raise if there is only one cluster, which gives no robust covariance at all."""
    if n_clusters < 2:
        raise ValueError("groups has one value; a robust covariance needs many clusters.")


def check_clusters(n_clusters: int, edf: float, cov_type: CovType) -> None:
    """Warn if the clusters are few, or no more than the model's effective degrees of freedom."""
    require_clusters(n_clusters)
    # The clusters' scores add up to zero, so their covariance has a rank below their number.
    is_rank_deficient = n_clusters <= edf + _DF_TOLERANCE
    faults = []
    if is_rank_deficient:
        faults.append(f"no test can have all of the model's {edf:.3g} degrees of freedom")
    if cov_type != "jackknife":
        if n_clusters < FEW_CLUSTERS:
            faults.append(
                "the sandwich's standard errors are too small: fit with cov_type='jackknife'"
            )
        elif is_rank_deficient:
            faults.append("the standard errors are far too small: use strata, or a smaller model")
    if faults:
        warn(f"With only {n_clusters} clusters (groups, or subjects), {', and '.join(faults)}.")
