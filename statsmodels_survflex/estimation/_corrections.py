"""The former home of these names. Import them from the modules below."""

from ._cluster_checks import FEW_CLUSTERS, check_clusters, require_clusters
from ._cluster_jackknife import jackknife_scores
from ._smoothing_bias import with_allowance

__all__ = [
    "FEW_CLUSTERS",
    "check_clusters",
    "jackknife_scores",
    "require_clusters",
    "with_allowance",
]
