"""Run an expression on a table, and check that it gives a value for each row.

The expression sees the caller's row labels and types, as it would in pandas. What it returns is
matched to the rows by label, and then cut down to the rows in use.
"""

import copy
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ...core._arrays import Array
from ..tables._columns import (
    NUMERIC_KINDS,
    Column,
    as_series,
    codes_and_levels,
    finite_numbers,
    is_missing,
    with_standard_dtype,
)
from ..tables._table import Table
from ._expression import FIRST_VARIABLE, Expression

# The class, private to patsy, in which C() returns a variable with its contrast and its levels.
CategoricalBox = type(patsy.builtins.C([]))

# The code of a column, or of one function applied to a column.
_COLUMN_OR_ONE_CALL = re.compile(r"_v0|_c1\(_v0\)")
# Methods of pandas whose value in one row always depends on the other rows.
_ACROSS_ROWS = re.compile(r"\.(cat\.codes|(groupby|shift|rolling|expanding|duplicated)\()")
# The most rows on which an expression is run again, to see whether its values change.
_MOST_TRIAL_ROWS = 5000


def unboxed(values: Any) -> Any:
    """Return the variable inside what C() returned, and any other value unchanged."""
    return values.data if isinstance(values, CategoricalBox) else values


def evaluate_factor(expression: Expression, table: Table) -> Any:
    """Return a Series or a matrix for the table's rows, in patsy's box if it came from C().

    The expression sees the incomplete rows too, as it would in pandas, unless their missing values
    leave it without an answer.
    """
    if expression.code == FIRST_VARIABLE:
        name = expression.variables[FIRST_VARIABLE]
        return table.columns([name])[name]
    if table.rows_with_incomplete is not None and len(table.rows_with_incomplete) > len(table.rows):
        values = _run_with_incomplete_rows(expression, table, table.rows_with_incomplete)
        if values is not None:
            return values
    return _run_on_rows_in_use(expression, table)


def evaluate_role(expression: Expression, table: Table) -> Any:
    """Return the values of one of the model's roles, such as the time or a stratum."""
    values = unboxed(evaluate_factor(expression, table))
    is_computed = expression.code != FIRST_VARIABLE
    if is_computed and is_missing(as_series(values, expression.text)).any():
        raise ValueError(f"{expression.text} is undefined in some rows. Correct or drop them.")
    return values


def _run_with_incomplete_rows(expression: Expression, table: Table, all_rows: Array) -> Any:
    """Return the values for the rows in use from a run on `all_rows`, or None if that fails.

    A missing value can spoil every row: with one NaN, ``x - np.median(x)`` is missing throughout
    and ``x > np.median(x)`` is constant. Both count as failures.
    """
    untrained = [transform for transform in expression.transforms if transform.state is None]
    try:
        kept = np.isin(all_rows, table.rows, kind="table")
        values = _run(expression, replace(table, rows=all_rows), kept)
        if _is_complete_and_varies(unboxed(values)):
            return values
    except ValueError:
        pass
    for transform in untrained:
        transform.state = None  # forget what it learned in the failed run
    return None


def _is_complete_and_varies(column: Column) -> bool:
    if is_missing(column).any():
        return False
    values = np.asarray(column)
    return bool(np.any(values[1:] != values[:1]))


def _run_on_rows_in_use(expression: Expression, table: Table, index: pd.Index | None = None) -> Any:
    """Return the values from a run that sees no other rows than those in use."""
    # Some columns may have missing values, which transforms skip only if given a mask.
    kept = np.ones(len(table.rows), bool) if expression.may_be_missing else None
    return _run(expression, table, kept, index)


def _run(
    expression: Expression, table: Table, kept: Array | None, index: pd.Index | None = None
) -> Any:
    """Return the values in the `kept` rows, or in all, from a run on rows labelled by `index`."""
    if index is None:
        index = table.index
    returned = _call_with_labels(expression, table, kept, index)
    values = unboxed(returned)
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
        is_positional = len(values) == len(index) and _ignores_labels(
            expression, table, kept, values
        )
        if not is_positional:
            values = _match_labels(values, index, expression.text)
    if np.shape(values)[:1] != (len(index),):
        raise ValueError(
            f"{expression.text} must have one value for each row of data. Is it a column of data?"
        )
    if np.ndim(values) == 2:
        values = np.asarray(values)
        if kept is not None:
            values = values[kept]
    else:
        values = as_series(values, expression.text)
        if kept is not None:
            values = values[kept]
        values = with_standard_dtype(values.reset_index(drop=True))
    if isinstance(returned, CategoricalBox):
        return CategoricalBox(values, returned.contrast, returned.levels)
    return values


def _call_with_labels(
    expression: Expression, table: Table, kept: Array | None, labels: pd.Index
) -> Any:
    """Return whatever the expression gives when each Series has these row labels and its name."""
    columns = table.columns(expression.names)
    for name, column in columns.items():
        if column.ndim == 1:
            columns[name] = column.set_axis(labels).rename(name)
    return expression(columns, kept)


def _trial_labels(n_rows: int) -> pd.Index:
    """Return row labels that are unlikely to be the caller's: the integers from -n_rows to -1."""
    return pd.RangeIndex(-n_rows, 0)


def _ignores_labels(
    expression: Expression, table: Table, kept: Array | None, values: pd.Series | pd.DataFrame
) -> bool:
    """Return whether the expression gives these same `values` whatever its rows are labelled.

    A lookup does, and so does a function that drops the labels. The labels of such values say
    nothing about the rows, so they are matched by position.
    """
    if not expression.names:
        return False
    try:
        relabelled = unboxed(_call_with_labels(expression, table, kept, _trial_labels(len(values))))
    except ValueError:
        return False
    return bool(relabelled.index.equals(values.index) and relabelled.equals(values))


def _match_labels(
    values: pd.Series | pd.DataFrame, index: pd.Index, text: str
) -> pd.Series | pd.DataFrame:
    """Return the row of `values` for each label of `index`."""
    if values.index.is_unique and index.is_unique:
        positions = values.index.get_indexer(index)
        if (positions >= 0).all():
            return values.take(positions)
    raise ValueError(
        f"The index of what {text} returns does not match that of data. Return a value "
        "for each row's label, or use .to_numpy() if the rows are in the same order."
    )


def complete_rows(expressions: Iterable[Expression], table: Table) -> Array:
    """Return whether each row in use has all that the expressions need.

    A column may have a missing value if every expression that reads it deals with that, as by
    ``fillna``, and gives a value in that row.
    """
    expressions = list(expressions)
    required = []
    for expression in expressions:
        required += [name for name in expression.names if name not in expression.may_be_missing]
    complete = table.complete(dict.fromkeys(required))
    for expression in expressions:
        if expression.may_be_missing and complete.any():
            candidates = replace(table, rows_with_incomplete=table.rows).keep(complete)
            # A copy is run, so that transforms do not learn from rows that may yet be dropped.
            values = evaluate_factor(copy.deepcopy(expression), candidates)
            complete[complete] = ~is_missing(unboxed(values))
    return complete


def needs_other_rows(expression: Expression, table: Table) -> bool:
    """Return whether a row's value depends on the other rows or its label, as a rank does.

    Unless the code settles the matter, the expression is run again under new labels: on a random
    half of the rows, and on single rows that stand out.
    """
    if _is_plainly_row_wise(expression):
        return False
    if _ACROSS_ROWS.search(expression.code):
        return True
    values = _comparable(evaluate_factor(expression, table), expression.text)
    n_rows = len(table.rows)

    n_sampled = min(n_rows // 2 + 1, _MOST_TRIAL_ROWS)
    sampled = np.random.default_rng(0).choice(n_rows, n_sampled, replace=False)
    sampled_values = _run_on_subset(expression, table, sampled)
    if sampled_values is None or not _agrees(sampled_values, values, sampled):
        return True

    for positions in _telling_rows(values):
        trial_values = _run_on_subset(expression, table, positions)
        # A function that cannot take so few rows will say so itself when it is given them.
        if trial_values is not None and not _agrees(trial_values, values, positions):
            return True
    return False


def _is_plainly_row_wise(expression: Expression) -> bool:
    """Return whether it is a column, alone or inside C(), a numpy ufunc or a stateful transform."""
    function = getattr(expression.constants.get("_c1"), "value", None)  # None for a transform
    if not _COLUMN_OR_ONE_CALL.fullmatch(expression.code):
        return False
    return function is None or function is patsy.builtins.C or isinstance(function, np.ufunc)


def _telling_rows(values: Column) -> list[Array]:
    """Return the positions of the lowest row, the highest, the median and the two highest."""
    if values.ndim == 2:
        sort_key = values[:, 0]
    else:
        sort_key, _ = codes_and_levels(values)
    order = np.argsort(sort_key)
    return [order[:1], order[-1:], order[[len(order) // 2]], order[-2:]]


def _run_on_subset(expression: Expression, table: Table, positions: Array) -> Column | None:
    """Return the values from a run on just these rows under new labels, or None if it fails."""
    subset = replace(table, rows=table.rows[positions])
    try:
        values = _run_on_rows_in_use(expression, subset, _trial_labels(len(positions)))
        return _comparable(values, expression.text)
    except ValueError:
        return None


def _comparable(returned: object, label: str) -> Column:
    """Return numbers and durations as a (rows, columns) matrix of floats, and levels unchanged."""
    values = unboxed(returned)
    if values.dtype.kind in NUMERIC_KINDS:
        return np.asarray(values, float).reshape(len(values), -1)
    if values.dtype.kind == "m":
        return finite_numbers(values, label)[:, None]
    return values


def _agrees(trial_values: Column, values: Column, positions: Array) -> bool:
    """Return whether a run on some rows gave, up to rounding, what the full run did in them."""
    if values.ndim != 2 or trial_values.ndim != 2:
        return np.asarray(trial_values).tolist() == np.asarray(values)[positions].tolist()
    if trial_values.shape[1] != values.shape[1]:
        return False
    scale = np.abs(values).max()
    return np.allclose(trial_values, values[positions], rtol=1e-6, atol=1e-9 * scale)
