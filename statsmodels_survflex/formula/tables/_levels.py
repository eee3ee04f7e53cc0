"""Levels that are not what their writer meant: numbers read as text, blanks, and two spellings."""

import re
import unicodedata

import pandas as pd

from .._messages import listing, warn
from ._columns import not_numbers

_NUMBER = re.compile(r"\s*[<>]?[-+−]?[\d.,\s']*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")
_BLANKS = {"", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}


def check_text_factor(column: pd.Series, levels: list, label: str) -> None:
    """Numbers that arrived as text must not become a factor in silence."""
    text = [level for level in levels if isinstance(level, str)]
    blanks = [level for level in text if level.strip().lower() in _BLANKS]
    numeric = len(levels) - len(text) + sum(bool(_NUMBER.fullmatch(level)) for level in text)
    remedy = f" If it is a factor, write C({label})."
    if text and (numeric > max(10, len(levels) / 2) or 0 < len(blanks) == len(levels) - numeric):
        if not isinstance(column.dtype, pd.CategoricalDtype):
            raise ValueError(not_numbers(column, label) + remedy)
        warn(f"{label} is a factor of {len(levels)} levels that look like numbers." + remedy)
    elif blanks:
        warn(
            f"{label} has the level {listing(blanks)}, which looks like a missing value. Clean "
            "the column." + remedy
        )


def spelling(text: str) -> str:
    """Text without the differences that a reader overlooks: case, spaces, a last stop, encoding."""
    text = re.sub("[\x00-\x08\u200b-\u200d\ufeff]", "", unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split()).rstrip(".,; ")


def check_spellings(levels: list, label: str) -> None:
    alike: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            alike.setdefault(spelling(level), []).append(level)
    for same in alike.values():
        genotypes = len(alike) == 1 and all(level.isalpha() and len(level) < 3 for level in same)
        if len(same) > 1 and not genotypes:  # AA, Aa and aa
            first, *rest = sorted(same, key=lambda level: level == level.strip())
            warn(
                f"{label} has the level {first!r} beside {listing(rest)}. They differ only in "
                "case, spaces, a last stop or encoding, but count as two. Clean the column."
            )
            return
