"""Wei and Stram's step-down adjustment of the outcomes' p-values.

The outcomes are taken in order of their p-values. Each step finds the chance, under the null
hypothesis, that any outcome not yet passed would have so small a p-value. That chance comes from
the joint normal distribution of the estimates, so correlated outcomes cost less than Holm's rule.
"""

import numpy as np
from scipy import special

from ...core._arrays import Array, covariance_root, whitener

_DRAWS_PER_STEP = 100_000
_MIN_SIMULATED_PVALUE = 1e-290  # A fraction of a smaller one might underflow.


def step_down_pvalues(
    effect: Array, cov: Array, pvalues: Array, one_sided: bool, rng: np.random.Generator
) -> Array:
    """Return each outcome's adjusted p-value. `effect` is (outcomes, components, coefficients)."""
    df = effect.shape[1]
    standardised = [whitener(contrast @ cov @ contrast.T) @ contrast for contrast in effect]
    if any(len(contrast) < df for contrast in standardised):
        raise ValueError("An outcome's covariance is singular; there are too few subjects.")

    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(pvalues))
    for step, outcome in enumerate(order):
        remaining = np.vstack([standardised[position] for position in order[step:]])
        correlation = remaining @ cov @ remaining.T
        adjusted[outcome] = _chance_of_any_tail(correlation, df, pvalues[outcome], one_sided, rng)
    # An outcome is rejected only if all those before it are.
    adjusted[order] = np.maximum.accumulate(adjusted[order]).clip(max=1)
    return adjusted


def _chance_of_any_tail(
    correlation: Array, df: int, pvalue: float, one_sided: bool, rng: np.random.Generator
) -> float:
    """Return the chance that any outcome lands in its tail, which has the probability `pvalue`.

    Each outcome has `df` independent standard normal components. It is forced into its tail in
    turn, and 1 / (the number of outcomes in their tails) is averaged. Unlike plain simulation,
    this importance sampling keeps its relative accuracy however small the p-value is.
    """
    n_outcomes = len(correlation) // df
    root = covariance_root(correlation)
    if n_outcomes == 1 or not _MIN_SIMULATED_PVALUE < pvalue < 1:
        return pvalue * n_outcomes  # Bonferroni's bound

    n_draws = _DRAWS_PER_STEP // n_outcomes
    threshold = _tail_radius(pvalue, df, one_sided)
    evenly_spaced = (np.arange(n_draws) + 0.5) / n_draws
    radii = _tail_radius(pvalue * evenly_spaced, df, one_sided)[:, None]

    total = 0.0
    for forced in np.split(np.arange(len(correlation)), n_outcomes):
        draws = rng.standard_normal((n_draws, root.shape[1])) @ root.T
        if one_sided:
            in_tail = radii
        else:
            direction = draws[:, forced] / np.linalg.norm(draws[:, forced], axis=1, keepdims=True)
            in_tail = radii * direction
        # Move the forced outcome into its tail, and the others by their regression on it.
        draws += (in_tail - draws[:, forced]) @ correlation[forced]
        if one_sided:
            distances = draws
        else:
            distances = np.linalg.norm(draws.reshape(n_draws, n_outcomes, df), axis=2)
        n_in_tails = np.sum(distances >= threshold, axis=1)
        total += np.mean(1 / np.maximum(n_in_tails, 1))
    return pvalue * total


def _tail_radius(probability: Array | float, df: int, one_sided: bool) -> Array:
    """Return the distance from zero that an outcome exceeds with this probability."""
    if one_sided:
        return -special.ndtri(probability)
    return np.sqrt(special.chdtri(df, probability))
