"""The levels of a model's variables that have no events."""

from collections.abc import Collection

import numpy as np

from ..core._arrays import Array
from ..formula._messages import listing
from ..inference._spec import Spec
from ._guards import categorical_terms


def empty_levels(spec: Spec, events: Array, terms: Collection[str]) -> tuple[str, ...]:
    """Return a clause for each variable, in some terms, that has a level with rows but no events.

    `events` is each row's number of events, and `terms` holds the labels of the terms.
    """
    design = spec.design
    columns = [column for column, label in enumerate(design.term_labels) if label in terms]
    covariates = design.layout.source[columns]
    factors_by_block = [
        [label for label, _ in block.factors]
        for block in design.blocks
        if np.any((covariates >= block.columns.start) & (covariates < block.columns.stop))
    ]
    labels = {label for factors in factors_by_block for label in [*factors, ":".join(factors)]}

    clauses = []
    is_explained = np.zeros(len(events), bool)  # an empty level's cells in an interaction are, too
    for label, codes, levels in categorical_terms(spec):
        if label not in labels:
            continue
        n_events = np.bincount(codes, weights=events, minlength=len(levels))
        in_empty_level = (n_events[codes] == 0) & ~is_explained
        if not in_empty_level.any():
            continue
        is_explained |= in_empty_level
        empty = [levels[code] for code in np.unique(codes[in_empty_level])]
        clause = f"{label} has no events at the level {listing(empty)}"
        if len(empty) == 1 and f"{label} = {empty[0]}" in design.references:
            clause += ", which is the reference level"
        clauses.append(clause)
    return tuple(clauses)
