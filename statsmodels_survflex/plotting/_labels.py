"""What a figure calls things: a variable's name or its label, never a formula's code."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Level
from ..formula.tables._table import Table
from ..inference._fit import Fit

_WRAPPERS = {"C", "I", "bs_pen", "poly_pen", "tvc", "center", "strata"}


class Labels:
    """`labels` maps variables and levels to text; (variable, level) tells equal levels apart."""

    def __init__(self, labels: Any) -> None:
        if not isinstance(labels, Mapping | None):
            raise TypeError(f"labels must be a dict from names to text; got {labels!r}.")
        self.labels = {
            tuple(map(_plain, k)) if isinstance(k, tuple) else _plain(k): str(v)
            for k, v in (labels or {}).items()
        }

    def text(self, value: Any) -> str:
        return self.labels.get(_plain(value), _plain(value))

    def level(self, variable: str, value: Any) -> str:
        return self.labels.get((variable, _plain(value)), self.text(value))

    def setting(self, variable: str, value: Any) -> str:
        """Such as "age = 70"; a level's own label stands alone."""
        shown = self.level(variable, value)
        return shown if shown != _plain(value) else f"{self.text(variable)} = {shown}"

    def time(self, fit: Fit) -> str:
        roles = [spec.reader.roles.get("time", []) for spec in fit.specs.values()]
        names = [e.text for own in roles for e in own] + ["time"]
        return next((self.labels[name] for name in names if name in self.labels), fit.time_name)

    def __call__(self, code: str) -> str:
        """A term or a coefficient in words."""
        return self.labels.get(code) or " × ".join(map(self._factor, _factors(code)))

    def _factor(self, code: str) -> str:
        for cut in [len(code), *(found.start() for found in re.finditer(r"\[", code))]:
            inner, level = _unwrapped(code[:cut]), code[cut + 1 : -1]
            if inner is not None and (cut < len(code) or not code.endswith("]")):
                words = self.labels.get(inner) or re.sub(
                    r"(\b(np|pd)\.)|Q\('(.*?)'\)|\w+", self._word, inner
                )
                level = level.removeprefix("T.")
                if not level or (level == "True" and re.search("[<>=]", inner)):
                    return words
                shown = self.level(inner, level)
                return shown if shown != level else f"{words} = {level}"
        return self.text(code)

    def _word(self, found: re.Match) -> str:
        return "" if found[1] else self.labels.get(found[3] or found[0], found[3] or found[0])

    def rows(self, table: Table, variables: Sequence[str]) -> list[str]:
        """Each row's label or, if that is just a number, the values that set the row apart."""
        columns = {name: table.raw_column(name) for name in variables if name in table}
        differing = {k: v for k, v in columns.items() if v.ndim == 1 and v.nunique() > 1}
        if table.index.dtype.kind not in "iu" or table.index.name or not 0 < len(differing) <= 3:
            return list(map(self.text, table.index))
        shown = [[self.setting(k, x) for x in _short(v)] for k, v in differing.items()]
        return [", ".join(parts) for parts in zip(*shown)]


def _short(values: Any) -> Any:
    """Numbers to one decimal, if they are large enough for it and stay distinct."""
    if values.dtype.kind != "f" or values.abs().min() < 10:
        return values
    return values.round(1) if values.round(1).nunique() == values.nunique() else values


def _plain(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _factors(code: str) -> list[str]:
    parts, depth = [""], 0
    for character in code:
        depth += (character in "([{") - (character in ")]}")
        parts += [""] * (character == ":" and depth == 0)
        parts[-1] += character * (character != ":" or depth != 0)
    return parts


def _unwrapped(code: str) -> str | None:
    try:
        node: Any = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None
    while (
        isinstance(node, ast.Call)
        and node.args
        and ast.unparse(node.func).split(".")[-1] in _WRAPPERS
    ):
        node = node.args[0]
    quoted = isinstance(node, ast.Call) and node.args and ast.unparse(node.func) == "Q"
    return str(getattr(node.args[0], "value", "")) if quoted else ast.unparse(node)


def group_names(variables: Sequence[str], groups: Sequence[Level], name: Labels) -> list[str]:
    """Text stands alone; a number or a boolean needs its variable."""
    if not variables:
        return [name.text("all")]
    levels: Sequence = groups if len(variables) > 1 else [(own,) for own in groups]

    def shown(variable: str, value: Level) -> str:
        alone = isinstance(value, str) and len(variables) == 1
        return name.level(variable, value) if alone else name.setting(variable, value)

    return [", ".join(map(shown, variables, level)) for level in levels]
