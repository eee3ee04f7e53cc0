"""Array types and the few matrix operations that the whole core shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

Array = NDArray[Any]
Rows = slice | Array

_CACHE_CELLS = 32768


def blocks(n: int, width: int, cells: int = _CACHE_CELLS) -> list[slice]:
    """Cut n rows of the given width into slices of about `cells` numbers."""
    size = max(cells // max(width, 1), 1)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def row_type(n: int) -> type:
    """For row numbers that a fit keeps: half the memory, where they fit."""
    return np.int32 if n < 2**31 else np.int64


def gram(columns: Array, weights: Array) -> Array:
    """X' diag(weights) X, in blocks that stay in the cache."""
    n, p = columns.shape
    out = np.zeros((p, p))
    if p >= 12 and weights.min(initial=0) >= 0:  # a symmetric product takes half the work
        for rows in blocks(n, min(p, 64)):
            half = by_row(np.sqrt(weights[rows]), columns[rows])
            out += half.T @ half
        return out
    for rows in blocks(n, min(p, 64)):
        weighted = np.multiply(columns[rows].T, weights[rows], order="C" if p < 12 else "F")
        out += weighted @ columns[rows]
    return (out + out.T) / 2


def sum_by(codes: Array, size: int, values: Array, scale: Array | None = None) -> Array:
    """Sum the rows of `values`, each times `scale`, within each of `size` codes."""
    if values.ndim == 1:
        sums = np.bincount(codes, values if scale is None else values * scale, size)
        return sums.astype(float, copy=False)  # with no rows they are integers
    n = len(codes)
    scale = np.ones(n) if scale is None else scale
    return sparse.csc_array((scale, codes, np.arange(n + 1)), shape=(size, n)) @ values


def products_by(codes: Array, size: int, left: Array, right: Array) -> Array:
    """left' right within each of `size` codes."""
    order, edges = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=size))
    return np.array([left[own].T @ right[own] for own in np.split(order, edges[:-1])])


def running_sum(values: Array) -> None:
    """Cumulative sums down the rows, in place.

    Each addition waits for the one before, so two columns go as fast as one if taken as complex.
    """
    if values.ndim == 1 or values.strides[1] != 8 or values.dtype != float or values.size < 512:
        np.cumsum(values, axis=0, out=values)
        return
    even = values.shape[1] // 2 * 2
    parts = values[:, :even].view(complex), values[:, even:]
    for rows in blocks(len(values), values.shape[1], _CACHE_CELLS // 2):
        for own in (part[max(rows.start - 1, 0) : rows.stop] for part in parts):
            own.cumsum(axis=0, out=own)


def running_within(values: Array, runs: Array) -> Array:
    """Cumulative sums down the rows that start again with each run of equal, sorted `runs`.

    Sums over ever longer reaches never subtract, so a large run costs a small one no digits.
    """
    if not len(runs) or runs[0] == runs[-1]:
        return np.cumsum(values, axis=0)
    out, reach = values.copy(), 1
    while (same := runs[reach:] == runs[:-reach]).any():
        out[reach:] += by_row(same, out[:-reach])
        reach *= 2
    return out


def sums_after(values: Array, runs: Array | None = None) -> Array:
    """The sum of the rows after each, within its run of equal, sorted `runs`."""
    out = np.zeros(values.shape)
    if runs is None or not len(runs) or runs[0] == runs[-1]:
        out[:-1] = values[1:]
        running_sum(out[::-1])
        return out
    out[:-1] = by_row(runs[1:] == runs[:-1], values[1:])
    return running_within(out[::-1], runs[::-1])[::-1]


def divided(top: Array | float, bottom: Array) -> Array:
    """The ratio, or zero where `bottom` is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        out = np.true_divide(top, bottom)
    np.copyto(out, 0, where=bottom <= 0)
    return out


def by_row(factor: Array, values: Array) -> Array:
    """Multiply each row of a vector or matrix by its factor."""
    return values * (factor if values.ndim == 1 else factor[:, None])


def inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix whatever the units of its columns."""
    if not len(matrix):
        return matrix
    scale = _unit_scale(matrix)
    scaled = matrix * scale
    factor, failed = lapack.dpotrf(scaled, lower=True)
    if failed:  # singular to rounding, as when a coefficient runs to infinity
        values, vectors = np.linalg.eigh(scaled)
        return (vectors / np.maximum(values, 1e-15)) @ vectors.T * scale
    half = lapack.dtrtri(factor, lower=True)[0]
    return half.T @ half * scale


def _unit_scale(matrix: Array) -> Array:
    diagonal = np.abs(matrix.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 1e-290, diagonal, 1))
    return scale[:, None] * scale


def whitener(cov: Array, reference: Array | None = None, tol: float = 1e-11) -> Array:
    """W with W cov W' = I, leaving out directions that are empty beside `reference` variances."""
    variances = cov.diagonal() if reference is None else reference
    scale = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))
    values, vectors = np.linalg.eigh(cov * scale[:, None] * scale)
    kept = values > tol
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


def root(cov: Array) -> Array:
    """R with R R' = cov, for drawing from a normal distribution that may be singular."""
    return cov @ whitener(cov, tol=1e-13).T


def standard_errors(contrast: Array, cov: Array) -> Array:
    """The standard error of each row of `contrast` times the coefficients."""
    return np.sqrt(np.maximum(np.einsum("ij,ij->i", contrast @ cov, contrast), 0))


def typical_row(columns: Array) -> Array:
    """About the median of each column. Unlike the mean, it ignores a far outlier, and subtracting
    it leaves a constant column exactly zero."""
    some = columns[:: len(columns) // 2000 + 1]
    return np.partition(some, len(some) // 2, axis=0)[len(some) // 2].copy()


def weighted_quantiles(values: Array, weights: Array | None, levels: Array) -> Array:
    """Quantiles that equal those of repeated rows and ignore the weights' scale."""
    if weights is None:
        ordered, cumulative = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered, cumulative = values[order], np.cumsum(weights[order])
    share = levels * cumulative[-1]
    below, above = (ordered[np.searchsorted(cumulative, share * (1 + e))] for e in (-1e-10, 1e-10))
    return (below + above) / 2


def quantile_groups(values: Array, weights: Array | None, count: int) -> Array:
    """Number up to `count` groups of about equal weight, in order; ties stay together."""
    cuts = weighted_quantiles(values, weights, np.arange(1, count) / count)
    return np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
