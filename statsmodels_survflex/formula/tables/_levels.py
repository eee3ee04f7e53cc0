"""Check a factor for levels that its writer did not mean: numbers, blanks and second spellings."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

from ..._typing import Level
from ..._warnings import warn
from ...warnings import CodingWarning
from .._messages import listing
from ._columns import CONVERT_DATES, look_like_dates, not_numbers_message

# A number as people write one, such as "1,5", "1 200", "<0.1", "2e-3" or "12 %".
_WRITTEN_NUMBER = re.compile(r"\s*[<>]?[-+−]?[\d.,\s']*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")
# An amount as accounts write one, such as "$1,200", "35 €", or "(17.50)" and "17.50-" if negative.
_WRITTEN_AMOUNT = re.compile(r"[-−(\s$€£¥]*\d+([.,'\s]\d+)*[-−)\s$€£¥]*")
# Beside nothing but numbers, these show that a numeric column was read as text. In lower case.
_MISSING_MARKS = {"", ".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}
# What registries, databases and spreadsheets write for a missing value, in normalized spelling.
# A plain "unknown", "missing" or "none" is left out, since analysts make such levels on purpose.
_PLACEHOLDER = re.compile(
    r"""
    '?[-–—−_.?\ ]*                            # nothing, or only dashes, stops and question marks
    | [\[(<]?
      (n[./]?a | nan | nat | null | \\n | blank(\(s\))? | no\ data
       | not[\ _](available|reported|recorded))
      [\])>]?
    | [\[(<] (unknown | missing | discrepancy | pending | not\ [a-z]+) [\])>]
    | \#(n/a | null! | value! | div/0! | ref! | num! | name\?)
    """,
    re.VERBOSE,
)
# Control characters, characters of zero width, and the byte order mark.
_INVISIBLE = re.compile("[\x00-\x08\u200b-\u200d\ufeff]")

# A real factor, such as a stage or a score, may have this many levels that look like numbers.
_MOST_NUMERIC_LEVELS = 10
# It may have this many that are dates, as batches or the waves of a survey do.
_MOST_DATE_LEVELS = 30


def check_text_factor(column: pd.Series, levels: Sequence[Level], label: str) -> None:
    """Keep numbers that were read as text from becoming a factor unnoticed.

    They are refused, unless the user made the column a Categorical, which gets a warning. So do
    amounts, which could also be a factor's labels.
    """
    text_levels = [level for level in levels if isinstance(level, str)]
    if not text_levels:
        return
    blanks = [level for level in text_levels if level.strip().lower() in _MISSING_MARKS]
    non_numeric = [level for level in text_levels if not _WRITTEN_NUMBER.fullmatch(level)]
    n_numeric = len(levels) - len(non_numeric)
    amounts = [level for level in non_numeric if _WRITTEN_AMOUNT.fullmatch(level)]
    n_tolerated = max(_MOST_NUMERIC_LEVELS, len(levels) / 2)
    mostly_numbers = n_numeric > n_tolerated
    mostly_amounts = n_numeric + len(amounts) > n_tolerated
    numbers_and_blanks_only = len(blanks) > 0 and len(blanks) == len(non_numeric)

    remedy = f" If it is a factor, write C({label})."
    if mostly_numbers or numbers_and_blanks_only:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            raise ValueError(not_numbers_message(column, label) + remedy)
        warn(
            f"{label} is a factor of {len(levels)} levels that look like numbers." + remedy,
            CodingWarning,
        )
    elif mostly_amounts:
        warn(
            f"{label} is a factor of {len(levels):,} levels that look like amounts, such as "
            f"{amounts[0]!r}. Remove any currency sign, put a minus sign before each negative "
            "amount, and convert it with pd.to_numeric." + remedy,
            CodingWarning,
        )


def warn_of_dates(levels: Sequence[Level], label: str) -> None:
    """Warn if dates that were left as text have become a factor."""
    if len(levels) > _MOST_DATE_LEVELS and look_like_dates(levels):
        warn(
            f"{label} is a factor of {len(levels):,} levels that look like dates. {CONVERT_DATES} "
            f"If it is a factor, write C({label}).",
            CodingWarning,
        )


def normalized_spelling(text: str) -> str:
    """Return text without what a reader overlooks: case, spaces, a last stop and encoding."""
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    words = visible.casefold().split()
    return " ".join(words).rstrip(".,; ")


def placeholders(levels: Iterable[Level]) -> list[str]:
    """Return the levels that look like a way of writing a missing value."""
    texts = [level for level in levels if isinstance(level, str)]
    blanks = [text for text in texts if _PLACEHOLDER.fullmatch(normalized_spelling(text))]
    # Beside "+", as in a receptor's status, a minus sign is a result.
    if any(set(text.strip()) == {"+"} for text in texts):
        return [text for text in blanks if text.strip() not in ("-", "–", "−")]
    return blanks


def check_spellings(levels: Iterable[Level], label: str) -> None:
    """Warn of levels that spell a missing value, and of one that is spelled in several ways."""
    levels = list(levels)
    blanks = placeholders(levels)
    if blanks:
        warn(
            f"{label} has the level {listing(blanks)}, which looks like a missing value but is "
            f"taken as a level. Make it NaN, as by reading the file with na_values={blanks!r}; "
            "or, to keep those rows, give it a name such as 'Unknown'.",
            CodingWarning,
        )
    _check_second_spellings([level for level in levels if level not in blanks], label)


def _check_second_spellings(levels: Iterable[Level], label: str) -> None:
    """Warn of the first level that is spelled in more than one way."""
    by_spelling: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            by_spelling.setdefault(normalized_spelling(level), []).append(level)
    for variants in by_spelling.values():
        if len(variants) == 1:
            continue
        if len(by_spelling) == 1 and _are_genotypes(variants):
            continue
        # A level with stray spaces is the likely mistake, so it is named first.
        suspect, *others = sorted(variants, key=lambda level: level == level.strip())
        warn(
            f"{label} has the level {suspect!r} beside {listing(others)}. They differ only in "
            "case, spaces, a last stop or encoding, but count as two. Clean the column.",
            CodingWarning,
        )
        return


def _are_genotypes(levels: list[str]) -> bool:
    """Return whether the levels are like AA, Aa and aa, in which case carries the meaning."""
    return all(level.isalpha() and len(level) <= 2 for level in levels)
