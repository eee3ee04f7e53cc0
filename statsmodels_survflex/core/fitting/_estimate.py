"""Penalized estimates, and the tests that are quadratic forms in them.

With H = A + P, the estimate moves by inverse(H) times the score, so its covariance is
inverse(H) meat inverse(H). For contrasts c of it, M is their part of inverse(H) and V their part
of that covariance. Under the null, c is normal with the covariance V, so c' inverse(M) c is a sum
of chi-square(1) variables weighted by the eigenvalues of inverse(M) V. The score at the fit is Pb,
so under another penalty Q the estimate is b + inverse(A + Q) (P - Q) b, one Newton step away.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...storage._kinds import stored
from .._arrays import Array, inverse, root, whitener
from ._chisq import weighted_chisq_sf


class Test(NamedTuple):
    statistic: float
    df: float
    pvalue: float


def wald_test(effect: Array, cov: Array, reference: Array | None = None) -> Test:
    """effect' inverse(cov) effect on the rank of cov."""
    white = whitener(cov, reference) @ effect
    statistic = float(white @ white)
    pvalue = special.chdtrc(len(white), statistic) if len(white) else 1.0
    return Test(statistic, float(len(white)), float(pvalue))


@stored("estimate")
@dataclass(frozen=True)
class Estimate:
    """Coefficients with A (`information`), P (`penalty`) and the variance of the score (`meat`)."""

    params: Array
    information: Array
    penalty: Array
    active: Array  # False where an infinite penalty holds the coefficient at zero
    meat: Array
    null_meat: Array | None = None  # a steadier `meat`, for the weights of Gray's test
    arbitrary_scale: bool = False  # A is no inverse variance, as in a GEE

    @cached_property
    def bread(self) -> Array:
        """inverse(A + P)"""
        out, block = np.zeros_like(self.information), np.ix_(self.active, self.active)
        out[block] = inverse((self.information + self.penalty)[block])
        return out

    def sandwich(self, meat: Array) -> Array:
        product = self.bread @ meat @ self.bread
        return (product + product.T) / 2

    @property
    def edf(self) -> Array:
        return np.einsum("ij,ji->i", self.bread, self.information)

    def is_penalized(self, contrast: Array) -> bool:
        return bool(np.any(contrast[:, self.active & (self.penalty.diagonal() > 0)]))

    def repenalized(self, penalty: Array) -> "Estimate":
        """The estimate, one Newton step away, under another penalty."""
        other = replace(self, penalty=penalty)
        shift = other.bread @ (self.penalty - penalty) @ self.params
        return replace(other, params=self.params + shift)

    def sparing(self, directions: Array) -> "Estimate":
        """The estimate whose penalty ignores, and so cannot bias, the columns of `directions`."""
        pull = whitener(directions.T @ self.penalty @ directions) @ directions.T @ self.penalty
        return self.repenalized(self.penalty - pull.T @ pull)

    def _whitened(self, contrast: Array, steady: bool = True) -> tuple[Array, Array]:
        """The contrast rescaled to make M the identity, and its covariance V."""
        white = whitener(contrast @ self.bread @ contrast.T, tol=1e-14) @ contrast
        meat = self.null_meat if steady and self.null_meat is not None else self.meat
        pull = white @ self.bread
        cov = pull @ meat @ pull.T
        df = np.sum(pull @ self.information * pull)
        if self.arbitrary_scale and min(df, np.trace(cov)) > 0:
            ratio = df / np.trace(cov)
            return white * np.sqrt(ratio), cov * ratio
        return white, cov

    def gray_test(self, contrast: Array, steady: bool = True) -> Test:
        """c' inverse(M) c against chi-squares weighted by the eigenvalues of inverse(M) V."""
        white, cov = self._whitened(contrast, steady)
        weights = np.linalg.eigvalsh(cov)
        weights = weights[weights > 1e-13]
        statistic = float(np.sum((white @ self.params) ** 2))
        return Test(statistic, float(weights.sum()), weighted_chisq_sf(statistic, weights))

    def wald_test(self, contrast: Array) -> Test:
        white, cov = self._whitened(contrast, steady=False)
        scale = np.full(len(cov), 1e-2 * cov.diagonal().max(initial=0))
        return wald_test(white @ self.params, cov, scale)

    def cone_test(
        self, contrast: Array, rises: Array, draws: int, rng: np.random.Generator
    ) -> Test:
        """Test contrast b = 0 against rises b >= 0 by Gray's statistic, projected on that cone."""
        white, cov = self._whitened(contrast)
        edges = np.linalg.solve(white @ self.bread @ white.T, white @ self.bread @ rises.T)
        lengths = np.linalg.norm(edges, axis=0)
        kept = lengths > 1e-9 * lengths.max()
        edges = edges[:, kept] / lengths[kept]

        def projected(point: Array) -> float:
            # What the polar cone cannot reach is the projection on the cone itself.
            return optimize.nnls(edges, -point, maxiter=100 * edges.shape[1])[1] ** 2

        statistic = projected(white @ self.params)
        spread = root(cov)
        null = np.array(
            [projected(spread @ z) for z in rng.standard_normal((draws, spread.shape[1]))]
        )
        exceed = np.count_nonzero(null >= statistic - 1e-10 * null.mean())
        return Test(float(statistic), float(null.mean()), (1 + exceed) / (1 + draws))


def band_multiplier(contrast: Array, cov: Array, alpha: float, rng: np.random.Generator) -> float:
    """The 1 - alpha quantile of the largest standardised error along a curve."""
    paths = contrast @ root(cov)
    lengths = np.linalg.norm(paths, axis=1)
    paths = paths[lengths > 0] / lengths[lengths > 0, None]
    largest = np.abs(rng.standard_normal((20000, paths.shape[1])) @ paths.T).max(axis=1, initial=0)
    return max(float(np.quantile(largest, 1 - alpha)), float(special.ndtri(1 - alpha / 2)))
