"""The syntax of a formula's factor becomes an Expression that needs nothing of the caller's.

A name is a column first, then the caller's, then the package's. Any part that reads no column is
worked out now, and only its value is kept. A value with an entry for each row joins the table.
"""

import ast
import builtins
import copy
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ...storage._captured import Captured
from ..tables._table import Table
from ._evaluation import BOX
from ._expression import Expression, Transform

_FROM_R = {name: f"np.{name}" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}
_FROM_R |= dict.fromkeys(["pspline", "rcs", "ns", "s", "nsk", "lsp", "fp"], "bs_pen(x, df=4)")
_FROM_R |= dict.fromkeys(["frailty", "frailty_gamma"], "cluster(id), for marginal effects")
_FROM_R |= {"factor": "C", "tt": "tvc", "auto": "'auto', in quotes", "strat": "strata"}
_FROM_R |= {"poly": "poly_pen(x), or x + I(x**2)", "pol": "x + I(x**2)", "ifelse": "np.where"}
_FROM_R |= {"relevel": "C(g, Treatment('b'))", "cut": "pd.cut", "TRUE": "True", "FALSE": "False"}
# Functions whose arguments after the first are tables to look up, however long they are.
_LOOKUPS = {"map", "isin", "in1d", "replace", "interp", "digitize", "cut", "C"}
_KEYED = {"get", "reindex", "take", "searchsorted"}  # methods of such a table
_FILLERS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num"}
_FILLERS |= {"isna", "isnull", "isnan", "notna", "notnull"}


def _last_name(func: ast.expr) -> str:
    return getattr(func, "attr", None) or getattr(func, "id", "")


class Freezer(ast.NodeTransformer):
    def __init__(self, table: Table, namespace: Mapping[str, Any], own: Mapping[str, Any]) -> None:
        self.table, self.namespace, self.own = table, namespace, own

    def freeze(self, node: ast.expr, text: str | None = None) -> Expression:
        if isinstance(node, ast.Name) and node.id in self.table:
            return Expression(text or node.id, variables={"_v0": node.id})
        self.out, self.root = Expression(text or ast.unparse(node)), copy.deepcopy(node)
        parts = list(ast.walk(self.root))
        self.bound = {n.arg for n in parts if isinstance(n, ast.arg)}
        self.bound |= {
            n.id for n in parts if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self.lookups = {
            id(n.value) for n in parts if isinstance(n, ast.Subscript) and self._reads(n.slice)
        }
        self.out.code = ast.unparse(self.visit(self.root))
        return self.out

    def callee(self, node: ast.expr) -> Any:
        """The object that a name or dotted name stands for, if any."""
        if isinstance(node, ast.Attribute):
            return getattr(self.callee(node.value), node.attr, None)
        if not isinstance(node, ast.Name):
            return None
        found, own = self.namespace.get(node.id), self.own.get(node.id)
        return own if callable(own) and not callable(found) else found

    def _column(self, name: str) -> str | None:
        """Python reads a micro sign as a Greek mu, and so on."""
        names = (own for own in self.table.frame.columns if isinstance(own, str))
        alike = (own for own in names if unicodedata.normalize("NFKC", own) == name)
        return name if name in self.table else next(alike, None)

    def _reads(self, node: ast.AST) -> bool:
        """Whether a part depends on the rows, or on a variable of a lambda or a loop."""
        if isinstance(node, ast.Name):
            return node.id in self.bound or self._column(node.id) is not None
        if isinstance(node, ast.Call):
            stateful = hasattr(self.callee(node.func), "__patsy_stateful_transform__")
            if stateful or _last_name(node.func) == "Q":
                return True
            if isinstance(node.func, ast.Name) and node.func.id not in self.bound:
                return any(map(self._reads, [*node.args, *node.keywords]))
        return isinstance(node, ast.Lambda) or any(map(self._reads, ast.iter_child_nodes(node)))

    def _is_column(self, value: Any) -> bool:
        library = type(value).__module__.partition(".")[0]
        known = isinstance(value, pd.Series | pd.api.extensions.ExtensionArray | np.ndarray | list)
        known |= library in ("polars", "pyarrow") and hasattr(value, "is_null")
        return known and getattr(value, "shape", True) != () and len(value) == len(self.table.frame)

    def visit(self, node: ast.AST) -> Any:
        names = [n.id for n in ast.walk(node) if isinstance(n, ast.Name)]
        whole = isinstance(node, ast.expr) and not isinstance(node, ast.Name | ast.Starred)
        if not whole or not names or self._reads(node):
            return super().visit(node)
        called = [n.func for n in ast.walk(node) if isinstance(n, ast.Call)]
        scope = {name: self.namespace[name] for name in names if name in self.namespace}
        scope |= {
            f.id: self.callee(f)
            for f in called
            if isinstance(f, ast.Name) and self.callee(f) is not None
        }
        try:
            with np.errstate(all="ignore"):
                value = eval(ast.unparse(node), dict(scope))
        except Exception:  # its parts will say what is wrong
            return super().visit(node)
        function = self.callee(node.func) if isinstance(node, ast.Call) else None
        if isinstance(node, ast.Attribute | ast.Subscript):
            # A method of a column must see the same rows as its arguments.
            apart = (
                self._is_column(getattr(value, "__self__", None)) and _last_name(node) not in _KEYED
            )
        else:  # A column is read by its own name in new rows, and a closure cannot be saved.
            rowwise = (
                function is None or function is patsy.builtins.I or isinstance(function, np.ufunc)
            )
            rowwise &= any(map(self._is_column, scope.values())) and self._is_column(value)
            apart = rowwise or callable(value) or isinstance(value, BOX)
        return super().visit(node) if apart else self._capture(node, ast.unparse(node), value)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        func, name, before = node.func, _last_name(node.func), len(self.out.variables)
        if isinstance(func, ast.Name) and name == "Q":
            quoted = getattr(node.args[0], "value", None) if node.args else None
            if not isinstance(quoted, str):
                raise ValueError(
                    f"In {self.out.text}, Q() needs a name in quotes, as in Q('my name')."
                )
            return self._variable(quoted) if quoted in self.table else self._outside(node, quoted)
        if name in _LOOKUPS:
            method = isinstance(func, ast.Attribute) and self._reads(func)
            self.lookups |= set(
                map(id, [*node.args[not method :], *(k.value for k in node.keywords)])
            )
        self.lookups |= set(map(id, node.args[: name == "searchsorted"]))
        stateful = getattr(self.callee(func), "__patsy_stateful_transform__", None)
        if stateful is not None:
            if any(
                isinstance(n, ast.Name) and n.id in self.bound
                for a in node.args[:1]
                for n in _free(a)
            ):
                raise ValueError(
                    f"In {self.out.text}, {name}() stands in a loop or a lambda, but can learn one "
                    "variable only. Write it out for each variable."
                )
            node.func = self._constant(Transform(Captured(stateful.__name__, stateful)))
        elif isinstance(func, ast.Name) and name not in self.bound:
            found = self.callee(func)  # so a column or an array named C does not hide C()
            node.func = (
                self._capture(func, name, found) if callable(found) else self._outside(func, name)
            )
        else:
            node.func = self.visit(func)
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name in _FILLERS:
            self.out.optional += tuple(self.out.names[before:])
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise ValueError(
                f"In {self.out.text}, ^ is no power in Python. Write **, as in I(x**2)."
            )
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound:
            return node
        column = self._column(node.id)
        return self._outside(node, node.id) if column is None else self._variable(column)

    def _outside(self, node: ast.AST, name: str) -> ast.expr:
        if name in self.namespace:
            return self._capture(node, name, self.namespace[name])
        dotted = [c for c in self.table.frame.columns if str(c).startswith(name + ".")]
        called = f"{name}(" in self.out.text or name in ("auto", "TRUE", "FALSE", "log", "sqrt")
        hint = f"Q({dotted[0]!r})" if dotted else _FROM_R.get(name) if called else None
        if hint:
            raise ValueError(f"In {self.out.text}, {name} is no column or function. Write {hint}.")
        if name not in vars(builtins):
            self.table.require(name, self.out.text)
        return self._capture(node, name, vars(builtins)[name])

    def _capture(self, node: ast.AST, text: str, value: Any) -> ast.expr:
        table = node is self.root and isinstance(value, pd.DataFrame)
        if table or (self._is_column(value) and id(node) not in self.lookups):
            try:
                self.table.outside[text] = self.table.align(value, text)
                return self._variable(text)
            except ValueError:  # other labels than the rows': a table for some function to look up
                if (
                    node is self.root
                    or not isinstance(value, pd.Series)
                    or not self._is_argument(node)
                ):
                    raise
        return self._constant(Captured(text, value if callable(value) else _private_copy(value)))

    def _is_argument(self, node: ast.AST) -> bool:
        calls = (n for n in ast.walk(self.root) if isinstance(n, ast.Call))
        return any(node is arg for call in calls for arg in call.args[1:])

    def _constant(self, constant: Any) -> ast.expr:
        key = f"_c{len(self.out.constants) + 1}"
        self.out.constants[key] = constant
        return ast.Name(key, ast.Load())

    def _variable(self, name: str) -> ast.expr:
        key = f"_v{len(self.out.variables)}"
        self.out.variables[key] = name
        return ast.Name(key, ast.Load())


def _free(node: ast.AST) -> list[ast.AST]:
    """The parts of a node, unless it binds variables of its own."""
    parts = list(ast.walk(node))
    return [] if any(isinstance(part, ast.Lambda | ast.comprehension) for part in parts) else parts


def _private_copy(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except (TypeError, NotImplementedError):  # patsy's objects refuse
        return value
