"""Small published tables, each with its source and terms."""

import re as _re
from importlib import resources as _resources

import pandas as _pd

from ..formula._messages import one_of as _one_of

__all__ = ["describe", "load"]


def _notes() -> dict[str, str]:
    text = (_resources.files(__name__) / "README.md").read_text(encoding="utf-8")
    return {part.split()[0]: part.strip() for part in _re.split(r"(?m)^## ", text)[1:]}


def load(name: str) -> _pd.DataFrame:
    """Read one of the tables.

    Parameters
    ----------
    name : str
        "bladder", "bladder1", "bmt", "cgd", "colon", "flchain", "gbsg", "heart", "lung",
        "mgus2", "pbc", "rotterdam" or "veteran".

    Returns
    -------
    DataFrame
        A fresh copy. `describe` explains its columns.
    """
    with (
        _resources.files(__name__) / f"{_one_of('name', name, list(_notes()))}.csv"
    ).open() as file:
        return _pd.read_csv(file)


def describe(name: str) -> str:
    """Say what a table holds, where it comes from, and on what terms.

    Parameters
    ----------
    name : str
        As for `load`.

    Returns
    -------
    str
    """
    notes = _notes()
    return notes[_one_of("name", name, list(notes))]
