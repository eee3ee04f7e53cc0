"""The counts of several imputations, which differ where an outcome or a group was imputed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ...formula.sample._counts import Counts


def mean_count(values: Sequence[Any]) -> Any:
    """The count, or array of counts, as it is if all agree, and otherwise their mean."""
    if any(value is None for value in values):
        return None
    if all(np.array_equal(value, values[0]) for value in values):
        return values[0]
    return sum(values) / len(values)


def mean_counts(by_imputation: Sequence[Counts]) -> Counts:
    """Each count's mean over the imputations."""
    means = {
        field.name: mean_count([getattr(counts, field.name) for counts in by_imputation])
        for field in fields(Counts)
    }
    return Counts(**means)
