"""A Cox fit again, with other terms and the same options, for its subgroups."""

from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...estimation._corrections import with_allowance
from ...postestimation import _subgroups
from ._data import Groups
from ._fit import CoxFit
from ._fitting import solved, with_covariance


def subgroups(fit: CoxFit, variable: str, by: Any, options: dict[str, Any]) -> pd.DataFrame:
    sample, labels = fit.spec.sample, fit.group_labels

    def refit(terms: tuple, chosen: Array) -> CoxFit:
        spec = fit.spec.with_terms(terms, chosen, nobs=int(chosen.sum()))
        groups = None if labels is None else Groups.of(pd.Series(labels[chosen]), spec.data.order)
        again = solved(spec, groups, fit.cov_type, None, (), (fit.criterion, None, 0))
        return with_allowance(with_covariance(again, fit.small_sample), bool(fit.bias_aware))

    counted = sample.weights is not None and not fit.sampling_weights
    counts = np.asarray(sample.weights) if counted else np.ones(fit.nobs)
    return _subgroups.subgroups(fit, refit, counts * sample.status, counts, variable, by, options)
