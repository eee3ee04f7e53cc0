"""Adapt the contrast in C(g, contrast) to the levels of g that occur in the sample.

A user writes a contrast with the declared levels in mind: those of a Categorical, or those in
C(levels=). Some of them may have no rows, and would give columns that cannot be estimated.
"""

import numpy as np
import patsy
from patsy.contrasts import code_contrast_matrix

from ..._typing import Level
from ...storage._kinds import register
from ..tables._columns import as_level

_PATSY_CONTRASTS = (
    patsy.Treatment,
    patsy.Sum,
    patsy.Poly,
    patsy.Helmert,
    patsy.Diff,
    patsy.ContrastMatrix,
)

# patsy's contrasts refuse to be pickled, so they are saved as their attributes.
for _contrast_class in _PATSY_CONTRASTS:
    register(f"contrast {_contrast_class.__name__}", _contrast_class, vars, _contrast_class)


def contrast_for_used_levels(
    contrast: object, declared: list[Level], used: list[Level], label: str
) -> object:
    """Return the contrast that means for the `used` levels what `contrast` does for the `declared`.

    A contrast is anything that patsy takes as one: a class, an instance, a matrix or None. Its
    positions, scores and rows count the declared levels.
    """
    if isinstance(contrast, type):
        contrast = contrast()
    # Types are compared exactly, since a user's subclass may code the levels in any way.
    contrast_class: type = type(contrast)
    if contrast_class is patsy.Treatment:
        return patsy.Treatment(_base_level(vars(contrast)["reference"], declared, used, label))
    if contrast_class is patsy.Sum:
        return patsy.Sum(_base_level(vars(contrast)["omit"], declared, used, label))
    if len(used) == len(declared):
        return contrast
    if contrast is None or contrast_class in (patsy.Helmert, patsy.Diff):
        return contrast  # these depend on nothing but the order of the levels

    used_set = set(used)
    used_positions = [position for position, level in enumerate(declared) if level in used_set]
    if contrast_class is patsy.Poly:
        return _polynomial_on_used_levels(contrast, len(declared), used_positions)
    declared_contrast = code_contrast_matrix(False, declared, contrast)
    if len(declared_contrast.matrix) != len(declared):
        return contrast  # its rows do not stand for the declared levels
    return _matrix_on_used_levels(declared_contrast, used_positions)


def _base_level(level: Level, declared: list[Level], used: list[Level], label: str) -> Level:
    """Return the level that Treatment() takes as its reference or Sum() omits, or None.

    As in patsy, an integer that is not itself a level is a position among the levels.
    """
    level = as_level(level)
    if isinstance(level, int | np.integer) and level not in declared:
        position = int(level)
        if -len(declared) <= position < len(declared):
            level = declared[position]
    if level is not None and level not in used:
        raise ValueError(f"In {label}, no row has the level {level!r}. Choose another.")
    return level


def _polynomial_on_used_levels(
    contrast: patsy.Poly, n_declared: int, used_positions: list[int]
) -> patsy.Poly:
    """Return polynomial contrasts in which each level that occurs keeps its declared score."""
    scores = np.arange(n_declared) if contrast.scores is None else np.asarray(contrast.scores)
    if len(scores) == n_declared:
        scores = scores[used_positions]
    return patsy.Poly(scores)


def _matrix_on_used_levels(
    contrast: patsy.ContrastMatrix, used_positions: list[int]
) -> patsy.ContrastMatrix:
    """Return the rows of the levels that occur, without the columns that then become redundant.

    From the last column to the first, each is kept if it is independent of the intercept and of
    those kept so far. That leaves out the comparisons that only the empty levels made possible.
    """
    matrix = contrast.matrix[used_positions]
    intercept = np.ones(len(used_positions))
    kept_columns: list[int] = []
    for column in reversed(range(matrix.shape[1])):
        candidates = [column, *kept_columns]
        design = np.column_stack([intercept, matrix[:, candidates]])
        if np.linalg.matrix_rank(design) == design.shape[1]:
            kept_columns = candidates
    suffixes = [contrast.column_suffixes[column] for column in kept_columns]
    return patsy.ContrastMatrix(matrix[:, kept_columns], suffixes)
