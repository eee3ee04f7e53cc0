"""Contrasts for a factor that multiplies a penalized curve, as g does in bs_pen(x) * g.

Each column of the factor's contrast gives a curve with a penalty of its own. With treatment
contrasts, the reference level's curve would be penalized once and every other level's twice, so
the fit would depend on the choice of reference. The model is therefore fitted in contrasts that
do not depend on it. The curves that the formula's contrasts ask for are weighted sums of the
fitted ones, and the weights are their loadings.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...core._arrays import Array
from ._terms import Loadings, Term

# Loadings are rounded, so that those that are zero but for rounding error drop out.
_LOADING_DECIMALS = 14


class Recoding(NamedTuple):
    """A factor's contrast as the formula has it and as it is fitted.

    Both are matrices (levels, columns), or both are one column (levels,) of those.
    """

    requested: Array
    fitted: Array

    def column(self, position: int) -> "Recoding":
        """Return one column of both contrasts."""
        return Recoding(self.requested[:, position], self.fitted[:, position])


# The curves of one variable that differ only in the contrasts that multiply them. For each curve,
# by the position of its first coefficient, it holds each recoded factor's column, by label.
CurveFamily = dict[int, dict[str, Recoding]]


def reference_free_contrast(contrast: Array, events: Array) -> Array:
    """Return a contrast whose penalties, one to a column, do not depend on the reference level.

    Two levels share their difference equally. More levels take Helmert's contrasts, in decreasing
    order of their `events`. A contrast that does not have one column fewer than it has levels,
    such as an indicator for each level, is returned itself.
    """
    n_levels, n_columns = contrast.shape
    if n_columns != n_levels - 1:
        return contrast
    if n_levels == 2:
        return contrast - contrast.mean(axis=0)
    ranks = np.argsort(np.argsort(-events, kind="stable"))
    return linalg.helmert(n_levels).T[ranks]


def with_loadings(terms: Sequence[Term], families: Iterable[CurveFamily]) -> tuple[Term, ...]:
    """Return the terms with the loadings of each curve that was fitted in other contrasts."""
    loadings: dict[int, Loadings] = {}
    for family in families:
        loadings.update(_family_loadings(family))

    loaded_terms = []
    for term in terms:
        curves = tuple(
            replace(curve, loadings=loadings.get(curve.columns.start, ())) for curve in term.curves
        )
        loaded_terms.append(replace(term, curves=curves))
    return tuple(loaded_terms)


def _family_loadings(family: CurveFamily) -> dict[int, Loadings]:
    """Return the loadings of a family's curves by first coefficient, if it needs any.

    Let F and R hold the multiplier of each curve in each cell, as fitted and as requested. The
    cells' curves are F f, where f are the fitted curves. If R L = F, they are also R (L f), so the
    requested curves are L f, and row j of L holds the loadings of curve j.
    """
    requested, fitted = _cell_multipliers(family)
    if np.array_equal(requested, fitted):
        return {}
    weights = np.linalg.lstsq(requested, fitted, rcond=None)[0].round(_LOADING_DECIMALS)
    loadings = {}
    for start, curve_weights in zip(family, weights):
        loadings[start] = tuple(
            (first, float(weight)) for first, weight in zip(family, curve_weights) if weight != 0
        )
    return loadings


def _cell_multipliers(family: CurveFamily) -> Recoding:
    """Return what multiplies each curve in each cell, as requested and as fitted (cells, curves).

    A cell is a combination of levels of the family's recoded factors. The cells are thus the levels
    of one joint factor, whose contrast has a column for each curve.
    """
    n_levels = {}
    for recodings in family.values():
        for label, recoding in recodings.items():
            n_levels[label] = len(recoding.requested)
    table_shape = list(n_levels.values())
    n_cells = math.prod(table_shape)
    cell_levels = np.indices(table_shape).reshape(len(n_levels), n_cells)  # (factors, cells)

    requested = np.ones((n_cells, len(family)))
    fitted = np.ones((n_cells, len(family)))
    for position, recodings in enumerate(family.values()):
        for label, level_codes in zip(n_levels, cell_levels):
            if label in recodings:
                requested[:, position] *= recodings[label].requested[level_codes]
                fitted[:, position] *= recodings[label].fitted[level_codes]
    return Recoding(requested, fitted)
