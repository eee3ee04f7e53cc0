"""A few rows that stand in for many.

Rows that share their stratum, their interval and their time-varying covariates differ in one
number, the linear predictor eta of the other columns. Whatever follows from their curves is a
smooth function of it: exp(-exp(eta) H) is bounded within pi / 2 of the real line, so 16 Chebyshev
nodes on each unit interval of eta interpolate it to about 1e-13. A row's gradient is its nodes'
plus its own `fixed` columns times the derivative in eta.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from .._arrays import Array
from ._baseline import Baseline, Episodes
from ._time_intervals import LOG_RISK_LIMIT

_UNIT = chebyshev.chebpts1(16)
_FROM_SERIES = np.linalg.inv(chebyshev.chebvander(_UNIT, len(_UNIT) - 1))


@dataclass(frozen=True)
class InterpolationNodes:
    rows: Episodes  # in order of stratum, with eta as the offset
    mix: sparse.csr_array  # (rows, nodes)
    fixed: Array  # (rows, coefficients); zero in those that vary over time


def interpolation_nodes(baseline: Baseline, rows: Episodes) -> InterpolationNodes:
    layout, varying = baseline.layout, np.zeros(rows.covariates.shape[1], bool)
    varying[[layout.source[columns.start] for columns, _ in layout.varying]] = True
    fixed = rows.covariates[:, layout.source] * ~varying[layout.source]
    eta = fixed @ baseline.params + (0 if rows.offset is None else rows.offset)
    eta, group = eta.clip(-LOG_RISK_LIMIT, LOG_RISK_LIMIT), np.zeros(len(eta), int)
    panel = np.floor(eta)
    for key in (rows.strata, rows.start, rows.stop, *rows.covariates[:, varying].T, panel):
        if key is not None and np.any(key != key[0]):
            group = group * len(eta) + np.unique(key, return_inverse=True)[1]
            group = np.unique(group, return_inverse=True)[1]
    # A row in a small group is its own node.
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    shared, counts = (sizes > len(_UNIT))[group], np.minimum(sizes, len(_UNIT))
    starts, firsts = np.cumsum(counts) - counts, np.cumsum(sizes) - sizes
    owner = np.repeat(np.arange(len(sizes)), counts)
    place = np.arange(len(owner)) - starts[owner]
    example = order[firsts[owner] + place]
    at = np.where(shared[example], panel[example] + (_UNIT[place] + 1) / 2, eta[example])
    node = starts[group]
    node[example] += place * ~shared[example]
    weights = chebyshev.chebvander(2 * (eta - panel) - 1, len(_UNIT) - 1) @ _FROM_SERIES
    weights[~shared] = np.arange(len(_UNIT)) == 0
    used = shared[:, None] | (np.arange(len(_UNIT)) == 0)
    parts = (
        weights[used],
        (node[:, None] + np.arange(len(_UNIT)))[used],
        np.r_[0, np.cumsum(used.sum(1))],
    )
    own = rows.take(example)
    own = replace(own, covariates=own.covariates * varying, offset=at)
    return InterpolationNodes(own, sparse.csr_array(parts, shape=(len(eta), len(at))), fixed)
