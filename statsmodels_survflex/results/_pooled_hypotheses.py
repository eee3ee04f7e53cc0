"""Linear hypotheses on pooled coefficients, written as in statsmodels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from ..core._arrays import Array
from ..formula._messages import listing
from ..inference._fit import Fit
from ..inference._intervals import z_values
from ..postestimation.pooling._coefficients import combinations, comparable_columns, pooled_values
from ..postestimation.pooling._pooled_fit import PooledFit
from ..postestimation.pooling._rubin import total_covariance
from ._linear_hypotheses import Constraints, Hypothesis, read_hypothesis


def pooled_t_test(pooled: PooledFit, hypothesis: Hypothesis) -> ContrastResults:
    """Test each of some linear hypotheses by Rubin's rules for a single value."""
    constraints = _read_constraints(pooled.representative, hypothesis)
    estimates, covs = combinations(pooled, constraints.matrix)
    single_se = np.sqrt(np.maximum(covs.diagonal(axis1=1, axis2=2), 0))
    values = pooled_values(pooled, estimates, single_se, alpha=0.05)
    effect = values.margins.value
    se = values.margins.se
    t = np.where(np.isnan(effect), np.nan, z_values(effect - constraints.values.ravel(), se))
    return ContrastResults(effect=effect, t=t, sd=se, df_denom=values.df)


def pooled_cov_params(
    pooled: PooledFit, r_matrix: ArrayLike | None, column: Hashable | Sequence[Hashable]
) -> Array:
    """Return the total covariance of the pooled coefficients, or of some contrasts or columns."""
    first = pooled.representative
    if r_matrix is not None and column is not None:
        raise ValueError("Give r_matrix or column, and not both.")
    columns = comparable_columns(first) if column is None else _positions(first, column)
    matrix = np.eye(len(first.cov))[np.atleast_1d(columns)]
    if r_matrix is not None:
        matrix = _over_all_coefficients(first, r_matrix)
    cov = total_covariance(*combinations(pooled, matrix))
    return cov if np.ndim(columns) else cov[0, 0]


def _read_constraints(fit: Fit, hypothesis: Hypothesis) -> Constraints:
    """Return a hypothesis as constraints on all of a fit's coefficients."""
    is_list_of_text = isinstance(hypothesis, list) and all(isinstance(h, str) for h in hypothesis)
    if isinstance(hypothesis, str | Mapping) or is_list_of_text:
        return read_hypothesis(hypothesis, fit.names)
    matrix, values = hypothesis if isinstance(hypothesis, tuple) else (hypothesis, None)
    matrix = _over_all_coefficients(fit, matrix)
    return read_hypothesis(matrix if values is None else (matrix, values), fit.names)


def _over_all_coefficients(fit: Fit, r_matrix: ArrayLike) -> Array:
    """Return a matrix over the pooled coefficients, with zeros put in for those of the bases."""
    matrix = np.atleast_2d(np.asarray(r_matrix, float))
    columns = comparable_columns(fit)
    if matrix.ndim != 2 or matrix.shape[1] != len(columns):
        raise ValueError(
            f"r_matrix must have {len(columns)} columns, one for each of params; got the shape "
            f"{matrix.shape}. Coefficients of bases are not among them, since the knots may differ "
            "between imputations."
        )
    return matrix @ np.eye(len(fit.cov))[columns]


def _positions(fit: Fit, column: Hashable | Sequence[Hashable]) -> Array:
    """Return the place among a fit's coefficients of a name, a label or a position in `params`."""
    pooled_columns = comparable_columns(fit)
    position_of: dict[Hashable, int] = dict(enumerate(pooled_columns))
    position_of.update(enumerate(pooled_columns, -len(pooled_columns)))
    for labels in (fit.names, fit.index):
        position_of.update((label, position) for position, label in enumerate(labels))

    def position(label: Hashable) -> int:
        if label not in position_of:
            names = listing(fit.names[pooled_column] for pooled_column in pooled_columns)
            raise ValueError(f"column has {label!r}, which is not among params: {names}.")
        return position_of[label]

    is_one_label = isinstance(column, str) or (isinstance(column, tuple) and column in position_of)
    if is_one_label or not np.iterable(column):
        return np.array(position(column))
    return np.array([position(label) for label in column], int)
