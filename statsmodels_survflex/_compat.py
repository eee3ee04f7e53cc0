"""Differences between the supported versions of Python, statsmodels and pandas."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

_INSIDE = ("statsmodels_survflex", "functools", "patsy")
_HELD: contextvars.ContextVar[list | None] = contextvars.ContextVar("held", default=None)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect our own warnings in this thread. Until Python 3.14, catch_warnings is global."""
    found: list = []
    token = _HELD.set(found)
    try:
        yield found
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[Warning] = ValueWarning) -> None:
    """Point at the caller's line, as `skip_file_prefixes` does from Python 3.12."""
    if (held := _HELD.get()) is not None:
        return held.append((message, category))
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "patsy").split(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def imputed_fits() -> list:
    """The fits that statsmodels' MICE is pooling, if it is the caller's caller. It has no hook."""
    caller = sys._getframe(2)
    pooling = caller.f_globals.get("__name__") == "statsmodels.imputation.mice"
    return list(getattr(caller.f_locals.get("self"), "results_list", [])) if pooling else []


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that later edits of `frame` cannot reach; pandas 3 copies only on writing."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def formula_terms(model: Any) -> dict[str, tuple[slice, tuple]]:
    """The columns and the factors' levels of each term of a statsmodels formula model."""
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if spec is None:
        return {}
    found = {}
    for term, columns in spec.term_slices.items():
        if hasattr(spec, "factor_infos"):  # patsy; 0.15 may use formulaic instead
            levels = (x for f in term.factors for x in spec.factor_infos[f].categories or ())
            found[term.name()] = columns, tuple(levels)
        else:
            states = (spec.encoder_state.get(f.expr, (None, {}))[1] for f in term.factors)
            found[str(term)] = columns, tuple(x for s in states for x in s.get("categories", ()))
    return {name: own for name, own in found.items() if name not in ("Intercept", "1")}
