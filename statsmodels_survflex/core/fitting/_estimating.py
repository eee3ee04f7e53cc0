"""Estimating equations with constant variance, for a few observations of each subject.

Subject i has the residuals e_i = response_i - mean_i, the derivatives D_i of its means in the
coefficients, and the working correlation R. Then

    value = -sum w_i e_i' inverse(R) e_i / 2,    score = sum w_i D_i' inverse(R) e_i,

and the information is sum w_i D_i' inverse(R) D_i, which leaves out the mean's curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._arrays import Array, by_row, gram, products_by
from .._layout import Layout
from ._solver import Derivatives


class Link(Protocol):
    def mean(self, eta: Array) -> tuple[Array, Array]:
        """The mean and its derivative."""

    def curvature(self, eta: Array) -> Array:
        """The mean's second derivative."""


@dataclass(frozen=True)
class Equations:
    """The gradient of minus half the generalised sum of squares. Arrays are (times, subjects).

    `decorrelate` multiplies rows stacked by subject with the inverse working correlation. Without
    it the working correlation is independence, and nothing is stacked.
    """

    layout: Layout
    covariates: Array
    basis: Array  # (times, coefficients)
    response: Array
    link: Link
    offset: Array | float = 0.0
    weights: Array | float = 1.0
    decorrelate: Callable[[Array], Array] | None = None
    damping: Array | float = 0.0  # added to the information, so that it cannot vanish

    def linear(self, params: Array) -> Array:
        return self.layout.effects(params, self.basis).T @ self.covariates.T + self.offset

    def design(self) -> Array:
        """(subjects x times, coefficients)"""
        return (self.covariates[:, None, self.layout.source] * self.basis).reshape(
            -1, self.basis.shape[1]
        )

    def _moment(self, factor: Array) -> Array:
        grams = (gram(self.covariates, own) for own in factor)
        return np.sum(list(map(self.layout.products, grams, self.basis)), axis=0)

    def _solved(self, residual: Array) -> Array:
        if self.decorrelate is None:
            return residual
        return self.decorrelate(residual.T.ravel()).reshape(residual.shape[::-1]).T

    def __call__(self, params: Array) -> Derivatives:
        mean, slope = self.link.mean(self.linear(params))
        residual = self.response - mean
        weighted = self._solved(residual) * self.weights
        score = (((weighted * slope) @ self.covariates)[:, self.layout.source] * self.basis).sum(
            axis=0
        )
        if self.decorrelate is None:
            information = self._moment(slope**2 * self.weights)
        else:
            derivative = self.design() * slope.T.reshape(-1, 1)
            weights = np.broadcast_to(self.weights, slope.shape).T.ravel()
            information = derivative.T * weights @ self.decorrelate(derivative)
        information = information + self.damping
        return Derivatives(
            -np.vdot(residual, weighted) / 2, score, information, information.diagonal()
        )

    def scores(self, params: Array) -> Array:
        """Each subject's term of the score, before its weight."""
        mean, slope = self.link.mean(self.linear(params))
        return ((self._solved(self.response - mean) * slope).T @ self.basis) * self.covariates[
            :, self.layout.source
        ]

    def shares(self, params: Array, owner: Array, count: int, weights: Array | None) -> Array:
        """The subjects' information, summed by `owner` where that is not -1: (count, p, p)."""
        rows = np.flatnonzero(owner >= 0) if self.decorrelate is None else np.arange(len(owner))
        slope, times = self.link.mean(self.linear(params)[:, rows])[1].T, len(self.basis)
        left = right = replace(self, covariates=self.covariates[rows]).design() * slope.reshape(
            -1, 1
        )
        if self.decorrelate is not None:
            right = self.decorrelate(left)
        if weights is not None:
            right = by_row(weights[rows].repeat(times), right)
        return products_by(owner[rows].repeat(times) + 1, count + 1, left, right)[1:]

    def residual_curvature(self, params: Array) -> Array:
        """The expected information less the observed."""
        eta = self.linear(params)
        residual = self._solved(self.response - self.link.mean(eta)[0])
        return self._moment(residual * self.link.curvature(eta) * self.weights)
