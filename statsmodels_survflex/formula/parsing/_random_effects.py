"""Refuse the terms that ask for a random effect in R: (1 | g), (x | g) and frailty(g).

Python reads a bar as a bitwise OR, so (1 | g) would be fitted as a covariate with no meaning.
"""

import ast
import re

import numpy as np
import pandas as pd

from ..tables._table import Table
from ._evaluation import complete_rows, unboxed
from ._freezer import Freezer

_FRAILTY_FUNCTION = re.compile(r"frailty([._](gamma|gaussian|t))?")


def bar_message(code: str, group: str = "g") -> str:
    """Return the error for code with a bar that is not a logical or."""
    return (
        f"{_random_effect_message(f'The bar in {code!r}', group)} For a logical or, write "
        "I(a | b), with each comparison in brackets: I((x > 1) | (z == 2))."
    )


def _random_effect_message(term: str, group: str) -> str:
    return (
        f"{term} is read as a random effect (a frailty), which this package does not fit. Write "
        f"cluster({group}) for standard errors that allow for the groups, or strata({group}) to "
        "stratify by them."
    )


def check_not_random_effect(node: ast.expr, freezer: Freezer, table: Table) -> None:
    """Raise if a factor is frailty(), or has a bar between anything but conditions."""
    if isinstance(node, ast.Call) and _is_frailty(node, freezer):
        group = _group_name(node.args[0]) if node.args else "g"
        raise ValueError(_random_effect_message(ast.unparse(node), group))
    # A bar binds more tightly than a comparison, so x > 1 | g is x > (1 | g).
    parts = [node.left, *node.comparators] if isinstance(node, ast.Compare) else [node]
    for part in parts:
        operands = _operands_of_bars(part)
        if len(operands) == 1:
            continue
        has_number = any(isinstance(operand, ast.Constant) for operand in operands)
        # The group comes last, and is the surer sign.
        are_conditions = (_is_condition(operand, freezer, table) for operand in reversed(operands))
        if has_number or not all(are_conditions):
            raise ValueError(bar_message(ast.unparse(node), _group_name(operands[-1])))


def _is_frailty(call: ast.Call, freezer: Freezer) -> bool:
    """Return whether a call is of R's frailty(), and not of the caller's function of that name."""
    has_the_name = _FRAILTY_FUNCTION.fullmatch(ast.unparse(call.func)) is not None
    return has_the_name and not callable(freezer.callee(call.func))


def _group_name(node: ast.expr) -> str:
    """Return the code of the grouping variable, or "g" if this part cannot be one."""
    is_variable = isinstance(node, ast.Name | ast.Attribute | ast.Call)
    return ast.unparse(node) if is_variable else "g"


def _operands_of_bars(node: ast.expr) -> list[ast.expr]:
    """Return a, b and c for a | b | c, and anything else by itself."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        return [*_operands_of_bars(node.left), *_operands_of_bars(node.right)]
    return [node]


def _is_condition(node: ast.expr, freezer: Freezer, table: Table) -> bool:
    """Return whether a part is boolean, or 0/1, wherever it is known."""
    expression = freezer.freeze(node)
    known_rows = table.keep(complete_rows([expression], table))
    values = unboxed(expression(known_rows.columns(expression.names)))
    distinct = pd.Series(np.ravel(np.asarray(values))).dropna().unique()
    return set(distinct) <= {0, 1}
