"""The same question for each of several outcomes, with the answers in one table."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import pandas as pd

from .._typing import Level
from .._warnings import held_warnings

Answer = TypeVar("Answer")


def ask_each_outcome(
    ask: Callable[[Level], Answer], outcomes: Iterable[Level]
) -> dict[Level, Answer]:
    """The answer for each outcome. A warning that several of them have is given once."""
    answers = {}
    with held_warnings() as notices:
        for outcome in outcomes:
            try:
                answers[outcome] = ask(outcome)
            except ValueError as error:
                if outcome is None:
                    raise
                raise ValueError(f"For outcome {outcome!r}: {error}") from None
    for notice in dict.fromkeys(notices):
        notice.give()
    return answers


def stacked_by_outcome(tables: dict[Level, pd.DataFrame]) -> pd.DataFrame:
    """The tables one after another, with a first column `outcome`. That of None stands alone."""
    if None in tables:
        return tables[None]
    first = next(iter(tables.values()))
    stacked = pd.concat(tables.values(), ignore_index=True)
    outcomes = pd.Index(list(tables), tupleize_cols=False)
    stacked.insert(0, "outcome", outcomes.repeat([len(table) for table in tables.values()]))
    stacked.index.name = first.index.name
    stacked.attrs = dict(first.attrs)
    return stacked
