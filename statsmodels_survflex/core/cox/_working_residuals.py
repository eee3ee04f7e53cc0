"""Projected and recursive residuals of a Cox fit's working regression.

That regression has the response eta + martingale / expected, where eta is the linear predictor and
`expected` is a row's expected number of events. Its weight is `expected` times the case weight. Its
columns are the covariates and an intercept for each stratum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Array, blocks, gram, scale_rows, sum_by, whitener
from ._counting_process import CountingProcess

# A floor on a stratum's weight, so that one with no expected events has means of zero.
_MIN_STRATUM_WEIGHT = 1e-300
# The products of the fitted curves are formed in blocks of at least this many numbers. Every block
# adds to the sums of all the strata, so it also has several rows for each stratum.
_MIN_BLOCK_CELLS = 2**20
_BLOCK_ROWS_PER_STRATUM = 8
# A column is redundant if no more than this share of its sum of squares is new.
_COLLINEARITY_TOLERANCE = 1e-13
# How many recursive residuals come from one factorization.
_RECURSION_BLOCK_ROWS = 64
# The root precision of a prior that stands in for none, beside that of one average row.
_VAGUE_PRIOR = 1e-10
# A prediction with a larger standard deviation rests on the vague prior, not on earlier rows.
_MAX_PREDICTION_SD = 1e5


class _WorkingRegression(NamedTuple):
    """Each row's weight, residual and stratum in the working regression."""

    weights: Array
    residuals: Array  # martingale / expected
    strata: Array


def _working_regression(process: CountingProcess) -> _WorkingRegression:
    likelihood = process.likelihood
    expected = process.expected
    weights = likelihood.case_weights * expected
    residuals = np.divide(
        process.martingale(), expected, out=np.zeros(len(weights)), where=expected > 0
    )
    strata = np.zeros(len(weights), int) if likelihood.strata is None else likelihood.strata
    return _WorkingRegression(weights, residuals, strata)


def _stratum_means(regression: _WorkingRegression, sums: Array) -> Array:
    """Turn weighted sums within the strata into means: (strata, columns)."""
    stratum_weights = sum_by(regression.strata, len(sums), regression.weights)
    return scale_rows(1 / np.maximum(stratum_weights, _MIN_STRATUM_WEIGHT), sums)


def projected_residuals(process: CountingProcess, directions: Array) -> Array:
    """Return Cook and Tsai's projected residuals.

    They are Pearson's residuals, less their projection on the first and second derivatives of the
    mean. Those are the covariates, and the products of the columns of `covariates @ directions`.
    """
    covariates = process.likelihood.covariates
    regression = _working_regression(process)
    weights, residuals, strata = regression
    n_strata = strata.max() + 1
    first_factor, second_factor = np.triu_indices(directions.shape[1])
    n_products = len(first_factor)
    n_derivatives = covariates.shape[1] + n_products
    block_cells = max(_MIN_BLOCK_CELLS, _BLOCK_ROWS_PER_STRATUM * n_strata * n_products)

    def column_blocks() -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows, with the derivatives and then the residuals as their columns."""
        for rows in blocks(len(weights), n_derivatives, block_cells):
            fitted = covariates[rows] @ directions
            products = fitted[:, first_factor] * fitted[:, second_factor]
            yield rows, np.column_stack([covariates[rows], products, residuals[rows]])

    cross_products = np.zeros((n_derivatives + 1, n_derivatives + 1))
    sums = np.zeros((n_strata, n_derivatives + 1))
    for rows, columns in column_blocks():
        cross_products += gram(columns, weights[rows])
        sums += sum_by(strata[rows], n_strata, columns, weights[rows])
    means = _stratum_means(regression, sums)

    # Regress the residuals on the derivatives, within the strata.
    within_strata = cross_products - means.T @ sums
    whitening = whitener(
        within_strata[:-1, :-1],
        reference=np.diagonal(cross_products)[:-1],
        tol=_COLLINEARITY_TOLERANCE,
    )
    # This combination of the columns is the residual less its fitted value.
    combination = np.r_[-whitening.T @ (whitening @ within_strata[:-1, -1]), 1]
    projected = np.concatenate([columns @ combination for _, columns in column_blocks()])
    projected -= (means @ combination)[strata]
    return np.sqrt(weights) * projected


def recursive_residuals(process: CountingProcess, order: Array, penalty: Array) -> Array:
    """Return Brown, Durbin and Evans's recursive residuals.

    Each is the standardised error in predicting a row from those before it in `order`. They are NaN
    for the first few rows, which only pin down the coefficients. `penalty` has an entry for each
    covariate, and those with an infinite one are left out.
    """
    regression = _working_regression(process)
    is_free = np.isfinite(penalty)
    design = _weighted_design(regression, process.likelihood.covariates[:, is_free])[order]
    response = (np.sqrt(regression.weights) * regression.residuals)[order]

    # The penalty acts as a prior. Whitening makes the vague prior equally vague in all directions.
    prior_precision = np.diag(np.r_[0, penalty[is_free]])
    whitening = whitener(design.T @ design + prior_precision)
    design = design @ whitening.T
    vague_prior = _VAGUE_PRIOR / np.sqrt(len(response)) * np.eye(len(whitening))
    prior_factor = _stacked_qr_factor(np.sqrt(prior_precision) @ whitening.T, vague_prior)

    residuals = np.empty(len(response))
    residuals[order] = _prediction_errors(design, response, prior_factor)
    return residuals


def _weighted_design(regression: _WorkingRegression, covariates: Array) -> Array:
    """Return an intercept and the covariates centred within strata, times the root weights."""
    weights, _, strata = regression
    means = _stratum_means(regression, sum_by(strata, strata.max() + 1, covariates, weights))
    design = np.column_stack([np.ones(len(weights)), covariates - means[strata]])
    return scale_rows(np.sqrt(weights), design)


def _prediction_errors(design: Array, response: Array, prior_factor: Array) -> Array:
    """Return the standardised error in predicting each response from the rows before it.

    Within a block of rows, those are the innovations given by a Cholesky factor of the block's
    prediction covariance, so the loop is over blocks and not rows.
    """
    n_columns = design.shape[1]
    # This is the triangular factor of [design, response] for the prior and the rows so far.
    factor = np.column_stack([prior_factor, np.zeros(n_columns)])
    errors = np.empty(len(response))
    for rows in blocks(len(response), 1, _RECURSION_BLOCK_ROWS):
        # With Z for this solution, the prediction errors have the covariance I + Z' Z. The QR
        # decomposition of [Z; I] gives its Cholesky factor without squaring Z.
        whitened_rows = linalg.solve_triangular(
            factor[:, :-1], design[rows].T, trans="T", check_finite=False
        )
        cholesky = _stacked_qr_factor(whitened_rows, np.eye(whitened_rows.shape[1]))
        raw_errors = response[rows] - factor[:, -1] @ whitened_rows
        innovations = linalg.solve_triangular(cholesky, raw_errors, trans="T", check_finite=False)
        signed_sd = cholesky.diagonal()
        is_unpredictable = np.abs(signed_sd) > _MAX_PREDICTION_SD
        errors[rows] = np.where(is_unpredictable, np.nan, innovations * np.sign(signed_sd))

        new_rows = np.column_stack([design[rows], response[rows]])
        factor = _stacked_qr_factor(factor, new_rows)[:n_columns]
    return errors


def _stacked_qr_factor(upper: Array, lower: Array) -> Array:
    """Return the triangular factor R in the QR decomposition of one matrix above another."""
    return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))
