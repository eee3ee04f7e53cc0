"""Questions: what a user asks of a fit, as a value that any fit can answer.

A single fit answers with the question's own `table`. A pooled fit puts the same question to the fit
of each imputation and combines their tables, so nothing is written a second time for it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, TypeVar

import pandas as pd

from ._scales import Scale

AskedFit = TypeVar("AskedFit", contravariant=True)
PooledFits = TypeVar("PooledFits", covariant=True)
Argument = TypeVar("Argument")


class Question(ABC, Generic[AskedFit]):
    """Something that a user asks of a fit, whose answer is a table."""

    @abstractmethod
    def table(self, fit: AskedFit) -> pd.DataFrame:
        """The answer of a single fit."""

    @abstractmethod
    def pooled_table(self, pool: Pool[AskedFit]) -> pd.DataFrame:
        """The answer of fits to several imputations."""


class PoolableQuestion(Question[AskedFit]):
    """A question whose table has estimates and intervals, which Rubin's rules pool row by row."""

    alpha: float  # the intervals have the level 1 - alpha
    estimate_column = "estimate"

    @abstractmethod
    def settled_by(self, table: pd.DataFrame) -> PoolableQuestion[AskedFit]:
        """The question with each default, such as the times, fixed as one answer has it."""

    @abstractmethod
    def pooling_scale(self, fit: AskedFit, table: pd.DataFrame) -> Scale:
        """The scale of the intervals in such a table, which says how its rows are pooled."""

    def pointwise(self) -> PoolableQuestion[AskedFit]:
        """The question without simultaneous intervals. It is this one if it asks for none."""
        return self

    def pooled_table(self, pool: Pool[AskedFit]) -> pd.DataFrame:
        return pool(self)


class Pool(Protocol[PooledFits]):
    """Asks a question of each imputation's fit, and combines the tables by Rubin's rules."""

    def __call__(self, question: PoolableQuestion[PooledFits]) -> pd.DataFrame: ...


def settled_column(argument: Argument, table: pd.DataFrame, column: str) -> Argument | list[Any]:
    """An argument as it was given or, if it was left to its default, as a table has it."""
    if argument is not None or column not in table:
        return argument
    return list(table[column].dropna().unique())
