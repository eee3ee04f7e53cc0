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


def chisq_test(statistic: float, weights: Array, dof: float | None = None) -> Test:
    """Refer a statistic to a weighted sum of chi-squares. If the weights come from a covariance
    on `dof` degrees of freedom, their total is noisy too, and the ratio is taken as an F."""
    total = float(weights.sum())
    if dof is None or not len(weights):
        return Test(statistic, total, weighted_chisq_sf(statistic, weights))
    df = total**2 / (weights @ weights)
    return Test(statistic, total, float(special.fdtrc(df, df * dof, statistic / total)))


def hotelling(df: int, dof: float) -> tuple[float, float]:
    """A Wald statistic over its df, times the first value, is F with the second as denominator."""
    left = max(dof - df + 1, 1)
    return left / dof, left


def wald_test(
    effect: Array, cov: Array, reference: Array | None = None, dof: float | None = None
) -> Test:
    """effect' inverse(cov) effect on the rank of cov."""
    white = whitener(cov, reference) @ effect
    statistic, df = float(white @ white), len(white)
    if dof is None or not df:
        return chisq_test(statistic, np.ones(df))
    factor, left = hotelling(df, dof)
    return Test(statistic, float(df), float(special.fdtrc(df, left, factor * statistic / df)))


def two_sided(z: Array, dof: float | None) -> Array:
    return 2 * (special.ndtr(-np.abs(z)) if dof is None else special.stdtr(dof, -np.abs(z)))


def critical_value(alpha: float, dof: float | None) -> float:
    return float(-special.ndtri(alpha / 2) if dof is None else -special.stdtrit(dof, alpha / 2))


def _noise(rng: np.random.Generator, dof: float | None, draws: int) -> Array:
    """Draws of an estimated variance over the true one."""
    return np.ones(draws) if dof is None else rng.chisquare(dof, draws) / dof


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
    dof: float | None = None  # of the meat, if it calls for t and F distributions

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

    @property
    def penalized(self) -> Array:
        return self.active & (self.penalty.diagonal() > 0)

    def is_penalized(self, contrast: Array) -> bool:
        return bool(np.any(contrast[:, self.penalized]))

    def meat_for(self, contrast: Array) -> Array:
        """The variance of the score from which a test takes its weights."""
        steady = self.null_meat is not None and self.is_penalized(contrast)
        return np.asarray(self.null_meat) if steady else self.meat

    def repenalized(self, penalty: Array) -> "Estimate":
        """The estimate, one Newton step away, under another penalty."""
        other = replace(self, penalty=penalty)
        shift = other.bread @ (self.penalty - penalty) @ self.params
        moved = replace(other, params=self.params + shift)
        vars(moved)["bread"] = other.bread  # it does not depend on the coefficients
        return moved

    def sparing(self, directions: Array) -> "Estimate":
        """The estimate whose penalty ignores, and so cannot bias, the columns of `directions`."""
        pull = whitener(directions.T @ self.penalty @ directions) @ directions.T @ self.penalty
        return self.repenalized(self.penalty - pull.T @ pull)

    def _whitened(self, contrast: Array, steady: bool = True) -> tuple[Array, Array]:
        """The contrast rescaled to make M the identity, and its covariance V."""
        white = whitener(contrast @ self.bread @ contrast.T, tol=1e-14) @ contrast
        pull = white @ self.bread
        cov = pull @ (self.meat_for(contrast) if steady else self.meat) @ pull.T
        if self.arbitrary_scale:
            df, size = (np.sum(pull @ own * pull) for own in (self.information, self.meat))
            if min(df, size) > 0:
                return white * np.sqrt(df / size), cov * df / size
        return white, cov

    def gray_test(self, contrast: Array) -> Test:
        """c' inverse(M) c against chi-squares weighted by the eigenvalues of inverse(M) V."""
        white, cov = self._whitened(contrast)
        weights = np.linalg.eigvalsh(cov)
        weights = weights[weights > 1e-13]
        statistic = float(np.sum((white @ self.params) ** 2))
        return chisq_test(statistic, weights, self.dof)

    def wald_test(self, contrast: Array) -> Test:
        white, cov = self._whitened(contrast, steady=False)
        scale = np.full(len(cov), 1e-2 * cov.diagonal().max(initial=0))
        return wald_test(white @ self.params, cov, scale, self.dof)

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
        exceed = np.count_nonzero(
            null >= statistic * _noise(rng, self.dof, draws) - 1e-10 * null.mean()
        )
        return Test(float(statistic), float(null.mean()), (1 + exceed) / (1 + draws))


def band_multiplier(
    contrast: Array, cov: Array, alpha: float, dof: float | None, rng: np.random.Generator
) -> float:
    """The 1 - alpha quantile of the largest standardised error along a curve."""
    paths = contrast @ root(cov)
    lengths = np.linalg.norm(paths, axis=1)
    paths = paths[lengths > 0] / lengths[lengths > 0, None]
    largest = np.abs(rng.standard_normal((20000, paths.shape[1])) @ paths.T).max(axis=1, initial=0)
    largest /= np.sqrt(_noise(rng, dof, len(largest)))
    return max(float(np.quantile(largest, 1 - alpha)), critical_value(alpha, dof))
