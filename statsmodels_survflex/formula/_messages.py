"""Warnings that point at the caller, and the checks of small arguments."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .._compat import held_warnings as held_warnings
from .._compat import warn as warn
from ..core._arrays import Array

Option = TypeVar("Option", bound=str)


def rows(count: Any) -> str:
    return f"{count:,} row" + "s" * int(count != 1)


def listing(values: Iterable, most: int = 6) -> str:
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    if len(shown) > most:
        return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more"
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def one_of(name: str, value: object, choices: Sequence[Option]) -> Option:
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return cast(Option, value.lower())


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def whole_number(name: str, value: Any, least: int) -> int:
    if not is_number(value) or value < least or value % 1 != 0:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} must be a number between 0 and 1; got {value!r}.")
    return float(value)


def probabilities(name: str, values: Any) -> Array:
    return np.array(
        [probability(name, value) for value in np.atleast_1d(values).tolist() or [values]]
    )
