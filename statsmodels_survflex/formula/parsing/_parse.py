"""A formula, or arrays, and the model's arguments become expressions over one table."""

import ast
import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ...storage._captured import Captured
from ...storage._kinds import stored
from .._messages import is_number, listing, one_of
from ..tables._columns import joint_codes
from ..tables._table import Table, as_frame, has_index, index_of
from ._expression import Expression, Transform
from ._freezer import Freezer
from ._specials import FLEXIBLE, Response, Surv

_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_NAMES |= {"Surv": Surv, "np": np, **{name: term for name, (term, _) in FLEXIBLE.items()}}
_ROLES = {"strata": "strata", "cluster": "groups", "offset": "offset"}


@stored("factor")
@dataclass(frozen=True)
class Factor:
    """One factor of a term; `kind` names its flexible wrapper, if it has one."""

    label: str
    expression: Expression
    kind: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    subject: str = ""  # the variable, without its wrapper or C(); "strata" for strata() itself


@stored("formula")
@dataclass(frozen=True)
class Formula:
    """`roles` holds time, status, entry, strata, offset, weights and groups."""

    table: Table
    terms: tuple[tuple[Factor, ...], ...]
    roles: dict[str, list[Expression]]
    response: str = ""
    text: str | None = None
    intercept: bool = True
    labelled: bool = True
    weight_type: str | None = None

    @property
    def expressions(self) -> list[Expression]:
        found = [e for expressions in self.roles.values() for e in expressions]
        return found + [factor.expression for term in self.terms for factor in term]

    def afresh(self, table: Table) -> "Formula":
        """On other rows, from which its transforms have yet to learn."""
        terms, roles = copy.deepcopy((self.terms, self.roles))
        other = replace(self, table=table, terms=terms, roles=roles)
        for constant in (c for e in other.expressions for c in e.constants.values()):
            if isinstance(constant, Transform):
                constant.state = None
        return other

    def with_arguments(self, weight_type: Any = None, **arguments: Any) -> "Formula":
        table, roles = self.table, dict(self.roles)
        for role, value in arguments.items():
            if value is None:
                continue
            if role in roles and role not in ("strata", "offset"):
                raise ValueError(
                    f"{role} is given both in the formula and as an argument. Keep one."
                )
            several = isinstance(value, list | tuple) and role.endswith("strata")
            names = several and all(isinstance(v, str) for v in value)
            names = names and (len(value) != len(table.frame) or all(v in table for v in value))
            for part in value if names else [value]:
                table, name = table.with_argument(part, role)
                roles[role] = [*roles.get(role, []), Expression.column(name)]
        if weight_type is not None:
            weight_type = one_of("weight_type", weight_type, ("frequency", "sampling"))
            if "weights" not in roles:
                raise ValueError("weight_type says what the weights are. Give weights= too.")
        return replace(self, table=table, roles=roles, weight_type=weight_type or self.weight_type)


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """The variables of whoever called the public function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env, _NAMES]).namespace
    if isinstance(eval_env, int) and eval_env == -1:
        return _NAMES
    caller = patsy.EvalEnvironment.capture(eval_env or 0, reference=2)
    return caller.with_outer_namespace(_NAMES).namespace


def parse(text: str, table: Table, namespace: Mapping[str, Any], response: bool = True) -> Formula:
    if not isinstance(text, str):
        raise TypeError("formula must be a string, such as 'Surv(time, status) ~ age'.")
    description, freezer = _described(text), Freezer(table, namespace, _NAMES)
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(left) != int(response):
        wanted = "'Surv(time, status) ~ x'" if response else "'~ x', with no left side"
        raise ValueError(f"The formula {text!r} must have the form {wanted}.")
    roles = _response(left[0], freezer) if response else {}
    terms, factors = [], {}
    for term in description.rhs_termlist:
        nodes = [_syntax(factor.code) for factor in term.factors]
        for factor, node in zip(term.factors, nodes):
            role = _role(node)
            if role and (node.keywords or not node.args):
                raise ValueError(
                    f"{factor.code} must list one or more variables, with no keywords."
                )
            if role and role != "strata" and len(nodes) > 1:
                raise ValueError(f"In {term.name()}, cluster() and offset() cannot interact.")
            if factor.code not in factors:
                factors[factor.code] = (_strata if role else _factor)(factor.code, node, freezer)
                if role:
                    roles.setdefault(role, []).extend(freezer.freeze(arg) for arg in node.args)
        if len(nodes) > 1 or (nodes and not _role(nodes[0])):
            terms.append(tuple(factors[factor.code] for factor in term.factors))
    if len(roles.get("groups", [])) > 1:
        raise ValueError("Give one cluster() of one variable.")
    intercept = patsy.INTERCEPT in description.rhs_termlist
    return Formula(table, tuple(terms), roles, "".join(left), text, intercept)


# Resampling reads one formula many times. Nothing changes what these three return.
_described = lru_cache(maxsize=128)(patsy.ModelDesc.from_formula)
_signature = lru_cache(inspect.signature)


@lru_cache(maxsize=512)
def _syntax(code: str) -> Any:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(
            f"Cannot read {code!r} in the formula. Name each term, and quote a name that "
            "has spaces or is a word of Python: Q('my name')."
        ) from error


def _role(node: ast.expr) -> str:
    called = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return _ROLES.get(node.func.id, "") if called else ""  # type: ignore[attr-defined]


def _response(code: str, freezer: Freezer) -> dict[str, list[Expression]]:
    node = _syntax(code)
    if not isinstance(node, ast.Call) or freezer.callee(node.func) is not Surv:
        return {"time": [freezer.freeze(node, code)]}
    parts = Surv(*([] if node.keywords else node.args))._asdict()
    return {role: [freezer.freeze(part)] for role, part in parts.items() if part is not None}


@stored("strata factor")
def _strata_factor(*columns: Any) -> Any:
    if len(columns) == 1:
        return patsy.builtins.C(columns[0])
    found, levels = joint_codes([pd.Series(column).reset_index(drop=True) for column in columns])
    labels = pd.Series([", ".join(map(str, level)) for level in levels], dtype=object)
    return patsy.builtins.C(labels.take(found).to_numpy())


def _strata(code: str, node: Any, freezer: Freezer) -> Factor:
    """strata() as a factor, for its interactions."""
    expression = freezer.freeze(ast.Tuple(node.args, ast.Load()), code)
    expression.code = f"_c0(*{expression.code})"
    expression.constants["_c0"] = Captured("strata", _strata_factor)
    return Factor(code, expression, subject="strata")


def factor_of(name: str) -> Factor:
    """A column as a factor, whatever it holds."""
    boxed = {"_c1": Captured("C", patsy.builtins.C)}
    return Factor(
        f"C({name})", Expression(f"C({name})", "_c1(_v0)", {"_v0": name}, boxed), subject=name
    )


def _subject(node: Any) -> str:
    boxed = isinstance(node, ast.Call) and node.args and ast.unparse(node.func) == "C"
    node = node.args[0] if boxed else node
    quoted = isinstance(node, ast.Call) and node.args and ast.unparse(node.func) == "Q"
    return str(getattr(node.args[0], "value", "")) if quoted else ast.unparse(node)


def _factor(code: str, node: Any, freezer: Freezer) -> Factor:
    function = freezer.callee(node.func) if isinstance(node, ast.Call) else None
    kind = next((name for name, (term, _) in FLEXIBLE.items() if term is function), None)
    if kind is None:
        return Factor(code, freezer.freeze(node, code), subject=_subject(node))
    calls = [call for call in ast.walk(node) if isinstance(call, ast.Call) and call is not node]
    inner = (freezer.callee(call.func) for call in calls)
    if any(own is term for own in inner for term, _ in FLEXIBLE.values()):
        raise ValueError(
            f"{code} nests two flexible terms. For an effect that is curved and changes "
            "over time, write bs_pen(x) + tvc(x)."
        )
    keywords: dict = {}
    for keyword in node.keywords:
        keywords |= (
            {keyword.arg: keyword.value} if keyword.arg else freezer.freeze(keyword.value)({})
        )
    given = _bound(code, kind, *node.args, **keywords)
    options = {k: freezer.freeze(v) if isinstance(v, ast.expr) else v for k, v in given.items()}
    return Factor(code, options.pop("x"), kind, options, _subject(given["x"]))


def _bound(label: str, kind: str, /, *args: Any, **options: Any) -> dict[str, Any]:
    try:
        return dict(_signature(FLEXIBLE[kind][0]).bind(*args, **options).arguments)
    except TypeError as error:
        raise TypeError(f"In {label}: {error}.") from None


def from_arrays(endog: Any, exog: Any, smooth: Any, tvc: Any, **arguments: Any) -> Formula:
    """The formula that an array constructor's arguments amount to."""
    if isinstance(endog, Response):
        for role, value in endog._asdict().items():
            if value is not None and arguments.get(role) is not None:
                raise ValueError(f"{role} is given both in Surv() and as an argument. Keep one.")
        arguments |= {k: v for k, v in endog._asdict().items() if v is not None}
        endog = arguments.pop("time")
    labelled = isinstance(exog, pd.Series) or hasattr(exog, "columns")
    frame = exog_frame(exog)
    index = frame.index if has_index(exog) else index_of(len(frame), endog, *arguments.values())
    table = Table.of(frame if index is None else frame.set_axis(index), indexed=index is not None)
    factors = {name: Factor(name, Expression.column(name)) for name in frame.columns}
    for kind, marked in (("bs_pen", smooth), ("tvc", tvc)):
        for key, options in _marked(marked).items():
            name = str(key)
            if name not in factors and is_number(key) and key in range(len(factors)):
                name = frame.columns[key]
            if name not in factors or factors[name].kind:
                raise ValueError(
                    f"Cannot make {key!r} flexible: name each of {listing(factors)} at most once, "
                    "by name or position."
                )
            own = kind
            if (
                kind == "bs_pen"
                and one_of("basis", options.pop("basis", "bs"), ("bs", "poly")) == "poly"
            ):
                own = "poly_pen"
            _bound(f"{own}({name})", own, name, **options)
            factors[name] = Factor(f"{own}({name})", factors[name].expression, own, options)
    response = str(getattr(endog, "name", None) or "y")
    terms = tuple((factor,) for factor in factors.values())
    formula = Formula(table, terms, {}, response, labelled=labelled)
    return formula.with_arguments(time=endog, **arguments)


def exog_frame(exog: Any, names: list[str] | None = None) -> pd.DataFrame:
    """A design given as an array or a table, with text names and booleans as numbers."""
    if isinstance(exog, pd.Series) and names is None:
        frame = exog.to_frame("x1" if exog.name is None else exog.name)
    elif hasattr(exog, "columns") or isinstance(exog, Mapping | pd.Series):
        frame = as_frame(exog)
    else:
        values = np.asarray(exog)
        if values.ndim == 1:
            values = values[None] if names and len(names) > 1 else values[:, None]
        if values.ndim != 2 or (names is not None and values.shape[1] != len(names)):
            wanted = "a column for each covariate" if names is None else f"{len(names)} columns"
            raise ValueError(f"exog must be a matrix with {wanted}; got shape {values.shape}.")
        frame = pd.DataFrame(values, columns=names or [f"x{j + 1}" for j in range(values.shape[1])])
    flags = [name for name, dtype in frame.dtypes.items() if dtype.kind == "b"]
    return frame.astype(dict.fromkeys(flags, "Float64")).rename(columns=str)


def _marked(marked: Any) -> dict[Any, dict]:
    if marked is None:
        return {}
    if not isinstance(marked, Mapping):
        return {key: {} for key in ([marked] if np.ndim(marked) == 0 else marked)}
    options = {k: dict(v) if isinstance(v, Mapping) else {"df": v} for k, v in marked.items()}
    for own in options.values():
        if callable(own.get("transform")):
            own["transform"] = Expression(
                "transform", "_c1", {}, {"_c1": Captured("transform", own["transform"])}
            )
    return options
