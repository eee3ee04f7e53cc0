"""Projected and recursive residuals of a Cox fit's working regression.

That regression has the response eta + martingale / expected, the weight `expected` (times the
case weight), the covariates, and an intercept for each stratum.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._arrays import Array, blocks, by_row, gram, sum_by, whitener
from ._counting_process import CountingProcess


def _regression(process: CountingProcess) -> tuple[Array, Array, Array]:
    """The weights, the weighted residuals, and the strata."""
    like, expected = process.likelihood, process.expected
    weights = like.case_weights * expected
    residual = np.divide(
        process.martingale(), expected, out=np.zeros(len(weights)), where=expected > 0
    )
    return weights, residual, np.zeros(len(weights), int) if like.strata is None else like.strata


def projected_residuals(process: CountingProcess, directions: Array) -> Array:
    """Cook and Tsai's residuals: Pearson's, less their projection on the mean's first and second
    derivatives, which are the covariates and the products of `covariates @ directions`."""
    covariates, (weights, residual, strata) = process.likelihood.covariates, _regression(process)
    (left, right), size = np.triu_indices(directions.shape[1]), strata.max() + 1

    def chunks() -> Iterator[tuple[slice, Array]]:
        for rows in blocks(
            len(weights), covariates.shape[1] + len(left), max(2**20, 8 * size * len(left))
        ):
            fitted = covariates[rows] @ directions
            products = fitted[:, left] * fitted[:, right]
            yield rows, np.column_stack([covariates[rows], products, residual[rows]])

    width = covariates.shape[1] + len(left) + 1
    moment, sums = np.zeros((width, width)), np.zeros((size, width))
    for rows, columns in chunks():
        moment += gram(columns, weights[rows])
        sums += sum_by(strata[rows], size, columns, weights[rows])
    means = by_row(1 / np.maximum(sum_by(strata, size, weights), 1e-300), sums)
    within = moment - means.T @ sums
    white = whitener(within[:-1, :-1], np.diagonal(moment)[:-1], 1e-13)
    remainder = np.r_[-white.T @ (white @ within[:-1, -1]), 1]
    level = (means @ remainder)[strata]
    return np.sqrt(weights) * (
        np.concatenate([columns @ remainder for _, columns in chunks()]) - level
    )


def _triangle(*stacked: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(stacked), mode="r"))


def recursive_residuals(process: CountingProcess, order: Array, penalty: Array) -> Array:
    """Brown, Durbin and Evans's standardised errors in predicting each row from those before it.

    They are NaN for the first few rows, which only pin down the coefficients. Within a block of
    rows they are the innovations of a Cholesky factor, so the loop is over blocks.
    """
    weights, residual, strata = _regression(process)
    covariates, size = process.likelihood.covariates[:, np.isfinite(penalty)], strata.max() + 1
    totals = np.maximum(sum_by(strata, size, weights), 1e-300)
    means = by_row(1 / totals, sum_by(strata, size, covariates, weights))
    design = by_row(
        np.sqrt(weights), np.column_stack([np.ones(len(weights)), covariates - means[strata]])
    )[order]
    response = (np.sqrt(weights) * residual)[order]
    prior = np.diag(np.r_[0, penalty[np.isfinite(penalty)]])
    white = whitener(design.T @ design + prior)
    design = design @ white.T
    vague = 1e-10 / np.sqrt(len(weights)) * np.eye(len(white))  # a prior that stands in for none
    factor = _triangle(np.sqrt(prior) @ white.T, vague)
    state, out = np.column_stack([factor, np.zeros(len(white))]), np.empty(len(weights))
    for rows in blocks(len(weights), 1, 64):
        ahead = linalg.solve_triangular(
            state[:, :-1], design[rows].T, trans="T", check_finite=False
        )
        # QR of [I; ahead] gives the Cholesky factor of I + ahead' ahead without squaring it.
        upper = _triangle(ahead, np.eye(ahead.shape[1]))
        error = response[rows] - state[:, -1] @ ahead
        errors = linalg.solve_triangular(upper, error, trans="T", check_finite=False)
        scale = upper.diagonal()
        out[order[rows]] = np.where(np.abs(scale) > 1e5, np.nan, errors * np.sign(scale))
        state = _triangle(state, np.column_stack([design[rows], response[rows]]))[: len(white)]
    return out
