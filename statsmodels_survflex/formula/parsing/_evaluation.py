"""An expression on a table: run on the caller's labels and types, matched by label, then cut."""

import copy
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ...core._arrays import Array
from ..tables._columns import as_series, codes, is_missing, numbers, plain
from ..tables._table import Table
from ._expression import Expression, Transform

BOX = type(patsy.builtins.C([]))
_ACROSS_ROWS = re.compile(r"\.(cat\.codes|(groupby|shift|rolling|expanding|duplicated)\()")


def unboxed(values: Any) -> Any:
    return values.data if isinstance(values, BOX) else values


def evaluated(expression: Expression, table: Table) -> Any:
    """A Series or a matrix for the table's rows, in patsy's box if it came in one.

    It sees the incomplete rows too, as it would in pandas, unless their gaps leave it no answer.
    """
    if expression.code == "_v0":
        return table.columns(expression.names)[expression.names[0]]
    if table.offered is not None and len(table.offered) > len(table.rows):
        learners = [c for c in expression.constants.values() if isinstance(c, Transform)]
        learners = [own for own in learners if own.state is None]
        try:
            kept = np.isin(table.offered, table.rows, kind="table")
            values = _run(expression, replace(table, rows=table.offered), kept)
            found = unboxed(values)
            if not is_missing(found).any() and np.any(
                np.asarray(found)[1:] != np.asarray(found)[:1]
            ):
                return values
        except ValueError:
            pass
        for own in learners:
            own.state = None
    return _run(expression, table, np.ones(len(table.rows), bool) if expression.optional else None)


def _run(expression: Expression, table: Table, kept: Array | None, index: Any = None) -> Any:
    index, label = table.index if index is None else index, expression.text

    def labelled(labels: pd.Index) -> Any:
        columns = table.columns(expression.names)
        own = {k: v.set_axis(labels).rename(k) if v.ndim == 1 else v for k, v in columns.items()}
        return expression(own, kept)

    found = labelled(index)
    values = unboxed(found)
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
        # A lookup, or a function that drops the labels, returns the same ones whatever it is given.
        fresh = len(values) == len(index) and expression.names and _ignores_labels(values, labelled)
        places = values.index.get_indexer(index) if values.index.is_unique else np.array([-1])
        if not fresh and (places.min(initial=0) < 0 or not index.is_unique):
            raise ValueError(
                f"The index of what {label} returns does not match that of data. Return a value "
                "for each row's label, or use .to_numpy() if the rows are in the same order."
            )
        values = values if fresh else values.take(places)
    if np.shape(values)[:1] != (len(index),):
        raise ValueError(
            f"{label} must have one value for each row of data. Is it a column of data?"
        )
    if np.ndim(values) == 2:
        values = np.asarray(values) if kept is None else np.asarray(values)[kept]
    else:
        values = as_series(values, label)
        values = plain((values if kept is None else values[kept]).reset_index(drop=True))
    return BOX(values, found.contrast, found.levels) if isinstance(found, BOX) else values


def _ignores_labels(values: Any, labelled: Any) -> bool:
    try:
        again = unboxed(labelled(pd.RangeIndex(-len(values), 0)))
    except ValueError:
        return False
    return bool(again.index.equals(values.index) and again.equals(values))


def evaluate(expression: Expression, table: Table) -> Any:
    """The values of one of the model's roles, such as the time or a stratum."""
    values = unboxed(evaluated(expression, table))
    if expression.code != "_v0" and is_missing(as_series(values, expression.text)).any():
        raise ValueError(f"{expression.text} is undefined in some rows. Correct or drop them.")
    return values


def complete_rows(expressions: Iterable[Expression], table: Table) -> Array:
    """Where no column has a gap, unless every expression that reads it deals with that."""
    expressions = list(expressions)
    needed = [name for e in expressions for name in e.names if name not in e.optional]
    complete = table.complete(dict.fromkeys(needed))
    for expression in (e for e in expressions if e.optional and complete.any()):
        values = evaluated(
            copy.deepcopy(expression), replace(table, offered=table.rows).keep(complete)
        )
        complete[complete] = ~is_missing(unboxed(values))
    return complete


def needs_other_rows(expression: Expression, table: Table) -> bool:
    """Whether a row's value changes with the rows or labels around it, as with a mean or a rank.

    It is tried under new labels on some of the rows, and on single ones that stand out.
    """
    simple = re.fullmatch(r"_v0|_c1\(_v0\)", expression.code)
    function = getattr(expression.constants.get("_c1"), "value", None)
    if simple and (function in (None, patsy.builtins.C) or isinstance(function, np.ufunc)):
        return False
    if _ACROSS_ROWS.search(expression.code):
        return True
    values, n = _comparable(evaluated(expression, table), expression.text), len(table.rows)
    key = values[:, 0] if values.ndim == 2 else codes(values)[0]
    some, ends = np.random.default_rng(0).choice(n, min(n // 2 + 1, 5000), False), np.argsort(key)
    for chosen in (some, ends[:1], ends[-1:], ends[[n // 2]], ends[-2:]):
        try:
            part, labels = replace(table, rows=table.rows[chosen]), pd.RangeIndex(-len(chosen), 0)
            kept = np.ones(len(chosen), bool) if expression.optional else None
            again = _comparable(_run(expression, part, kept, labels), expression.text)
        except ValueError:
            if chosen is some:
                return True
            continue  # a function that takes no single row will say so itself
        if values.ndim == again.ndim == 2:
            same = again.shape[1] == values.shape[1]
            same = same and np.allclose(again, values[chosen], 1e-6, 1e-9 * np.abs(values).max())
        else:
            same = np.asarray(again).tolist() == np.asarray(values)[chosen].tolist()
        if not same:
            return True
    return False


def _comparable(found: Any, label: str) -> Any:
    values = unboxed(found)
    if values.dtype.kind in "biuf":
        return np.asarray(values, float).reshape(len(values), -1)
    return numbers(values, label)[:, None] if values.dtype.kind == "m" else values
