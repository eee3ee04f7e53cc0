"""Contrasts: read on a factor's declared levels, and made even-handed beside a curve."""

from typing import Any

import numpy as np
import patsy
from patsy.contrasts import code_contrast_matrix
from scipy import linalg

from ...core._arrays import Array
from ...storage._kinds import register
from ..tables._columns import as_text


def on_used_levels(contrast: Any, declared: list, used: list, label: str) -> Any:
    """A contrast for the levels that occur. Positions, scores and rows count the declared ones."""
    contrast = contrast() if isinstance(contrast, type) else contrast
    kept = [k for k, level in enumerate(declared) if level in set(used)]
    if type(contrast) in (patsy.Treatment, patsy.Sum):
        (level,) = map(as_text, vars(contrast).values())
        if (
            isinstance(level, int | np.integer)
            and level not in declared
            and -len(declared) <= level < len(declared)
        ):
            level = declared[int(level)]
        if level is not None and level not in used:
            raise ValueError(f"In {label}, no row has the level {level!r}. Choose another.")
        return type(contrast)(level)
    if (
        len(used) == len(declared)
        or contrast is None
        or type(contrast) in (patsy.Helmert, patsy.Diff)
    ):
        return contrast
    if type(contrast) is patsy.Poly:
        scores = (
            np.arange(len(declared)) if contrast.scores is None else np.asarray(contrast.scores)
        )
        return patsy.Poly(scores[kept] if len(scores) == len(declared) else scores)
    whole = code_contrast_matrix(False, declared, contrast)
    if len(whole.matrix) != len(declared):
        return contrast
    matrix = whole.matrix[kept]
    columns: list[int] = []
    for j in reversed(range(matrix.shape[1])):  # leave out what the empty levels alone told apart
        trial = np.column_stack([np.ones(len(kept)), matrix[:, [j, *columns]]])
        columns = [j, *columns] if np.linalg.matrix_rank(trial) == trial.shape[1] else columns
    return patsy.ContrastMatrix(matrix[:, columns], [whole.column_suffixes[j] for j in columns])


def even_handed(contrast: Array, events: Array) -> Array:
    """Contrasts whose penalties, one to a column, do not depend on the reference level.

    Two levels share the difference equally. More take Helmert's, in the order of their `events`.
    """
    count = len(contrast)
    if contrast.shape[1] != count - 1:
        return contrast
    if count == 2:
        return contrast - contrast.mean(axis=0)
    return linalg.helmert(count).T[np.argsort(np.argsort(-events, kind="stable"))]


# patsy's contrasts refuse to be pickled.
for _owner in (
    patsy.Treatment,
    patsy.Sum,
    patsy.Poly,
    patsy.Helmert,
    patsy.Diff,
    patsy.ContrastMatrix,
):
    register(f"contrast {_owner.__name__}", _owner, vars, _owner)
