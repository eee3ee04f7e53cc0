"""Python code in a formula, frozen so that it needs nothing of the caller's afterwards."""

import ast
import builtins
import copy
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..storage._captured import Captured
from ..storage._kinds import stored
from ._messages import listing
from ._table import Table

_FROM_R = {"factor": "C", "pspline": "bs_pen", "tt": "tvc", "auto": "'auto', in quotes"}
_FROM_R |= {name: f"np.{name}" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}


@stored("expression")
@dataclass
class Expression:
    """`code` reads columns through `variables`, and the caller's objects through `constants`."""

    text: str
    code: str = "_v0"
    variables: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def column(cls, name: str, text: str | None = None) -> "Expression":
        return cls(text or str(name).strip("<>"), variables={"_v0": name})

    @property
    def names(self) -> list[str]:
        return list(self.variables.values())

    def __call__(self, columns: Mapping[str, Any]) -> Any:
        if self.code == "_v0":
            return columns[self.variables["_v0"]]
        scope = {key: columns[name] for key, name in self.variables.items()}
        scope |= {key: constant.value for key, constant in self.constants.items()}
        try:
            with np.errstate(all="ignore"):  # infinite results are refused by name
                return eval(_compiled(self.code), scope)
        except Exception as error:
            text = [name for name in self.names if getattr(columns[name], "dtype", "") == "O"]
            hint = f" The column {listing(text)} holds text, not numbers." if text else ""
            raise ValueError(f"Cannot evaluate {self.text}: {error}.{hint}") from error


@lru_cache(maxsize=512)
def _compiled(code: str) -> Any:
    return compile(code, "<formula>", "eval")


@stored("transform")
@dataclass
class Transform:
    """A patsy stateful transform, which learns from the first data that it is called on."""

    kind: Captured
    state: dict[str, Any] | None = None

    @property
    def value(self) -> "Transform":
        return self

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # patsy's transforms refuse to be pickled, so only their attributes are kept.
        instance = self.kind.value()
        if self.state is None:
            instance.memorize_chunk(*args, **kwargs)
            instance.memorize_finish()
            self.state = vars(instance)
        vars(instance).update(self.state or {})
        return instance.transform(*args, **kwargs)


class Freezer(ast.NodeTransformer):
    """Makes Expressions. A name is a column first, then the caller's, then one of `own`."""

    def __init__(self, table: Table, namespace: Mapping[str, Any], own: Mapping[str, Any]) -> None:
        self.table, self.namespace, self.own = table, namespace, own

    def freeze(self, node: ast.expr, text: str | None = None) -> Expression:
        self.out = Expression(text or ast.unparse(node))
        self.bound = {n.arg for n in ast.walk(node) if isinstance(n, ast.arg)}
        self.bound |= {
            n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self.found: dict[str, Any] = {}
        self.out.code = ast.unparse(self.visit(copy.deepcopy(node)))
        for key, constant in self.found.items():
            if isinstance(constant, Captured) and not callable(constant.value):
                constant = Captured(constant.text, _private_copy(constant.value))
            self.out.constants[key] = constant
        return self.out

    def callee(self, node: ast.expr) -> Any:
        """The object that a name or dotted name stands for, if any."""
        if isinstance(node, ast.Attribute):
            return getattr(self.callee(node.value), node.attr, None)
        if not isinstance(node, ast.Name):
            return None
        found, own = self.namespace.get(node.id), self.own.get(node.id)
        return own if callable(own) and not callable(found) else found

    def visit_Call(self, node: ast.Call) -> ast.expr:
        func = node.func
        if isinstance(func, ast.Name) and func.id == "Q":
            name = getattr(node.args[0], "value", None) if node.args else None
            if not isinstance(name, str):
                raise ValueError(
                    f"In {self.out.text}, Q() needs a name in quotes, as in Q('my name')."
                )
            return self._variable(name) if name in self.table else self._outside(name)
        stateful = getattr(self.callee(func), "__patsy_stateful_transform__", None)
        if stateful is not None:
            node.func = self._constant(Transform(Captured(stateful.__name__, stateful)))
        elif isinstance(func, ast.Name) and func.id not in self.bound:
            found = self.callee(func)  # so a column or an array named C does not hide C()
            node.func = self._capture(func.id, found) if callable(found) else self._outside(func.id)
        else:
            node.func = self.visit(func)
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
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
        if node.id in self.table:
            return self._variable(node.id)
        for name in self.table.frame.columns:  # Python reads a micro sign as a Greek mu, and so on
            if isinstance(name, str) and unicodedata.normalize("NFKC", name) == node.id:
                return self._variable(name)
        return self._outside(node.id)

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> ast.expr:
        """Keep np.log or settings["k"], not the module or the dict."""
        text = ast.unparse(node)
        self.generic_visit(node)
        keys = [n.id for n in ast.walk(node) if isinstance(n, ast.Name)]
        if not keys or not all(isinstance(self.found.get(key), Captured) for key in keys):
            return node
        inner = Expression(text, ast.unparse(node), {}, {key: self.found.pop(key) for key in keys})
        return self._capture(text, inner({}))

    visit_Subscript = visit_Attribute

    def _outside(self, name: str) -> ast.expr:
        if name in self.namespace:
            return self._capture(name, self.namespace[name])
        dotted = [c for c in self.table.frame.columns if str(c).startswith(name + ".")]
        hint = f"Q({dotted[0]!r})" if dotted else _FROM_R.get(name)
        if hint:
            raise ValueError(f"In {self.out.text}, {name} is no column or function. Write {hint}.")
        if name not in vars(builtins):
            self.table.require(name, self.out.text)
        return self._capture(name, vars(builtins)[name])

    def _capture(self, text: str, value: Any) -> ast.expr:
        columnar = isinstance(value, pd.Series | pd.Categorical | np.ndarray | list)
        if columnar and np.shape(value)[:1] == (len(self.table.frame),):
            self.table.outside[text] = self.table.align(value, text)
            return self._variable(text)
        return self._constant(Captured(text, value))

    def _constant(self, constant: Any) -> ast.expr:
        key = f"_c{1 + max((int(k[2:]) for k in self.found), default=0)}"
        self.found[key] = constant
        return ast.Name(key, ast.Load())

    def _variable(self, name: str) -> ast.expr:
        key = f"_v{len(self.out.variables)}"
        self.out.variables[key] = name
        return ast.Name(key, ast.Load())


def _private_copy(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except TypeError:
        return value
