"""Python code in a formula, frozen so that it needs nothing of the caller's afterwards."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...storage._captured import Captured
from ...storage._kinds import stored
from .._messages import listing


@stored("expression")
@dataclass
class Expression:
    """`code` reads columns through `variables`, and the caller's objects through `constants`."""

    text: str
    code: str = "_v0"
    variables: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    optional: tuple[str, ...] = ()  # columns whose gaps it deals with itself, as by fillna

    @classmethod
    def column(cls, name: str, text: str | None = None) -> "Expression":
        return cls(text or str(name).strip("<>"), variables={"_v0": name})

    @property
    def names(self) -> list[str]:
        return list(self.variables.values())

    @property
    def is_bare(self) -> bool:
        """Whether its values are those of one column, perhaps inside C()."""
        boxed = re.match(r"_c(\d+)\(\*?\(?_v0[,)]", self.code)
        wrapper = self.constants[f"_c{boxed[1]}"] if boxed else None
        return self.code == "_v0" or getattr(wrapper, "text", "") in ("C", "strata")

    def __call__(self, columns: Mapping[str, Any], kept: Array | None = None) -> Any:
        """Stateful transforms learn from the `kept` rows alone."""
        if self.code == "_v0":
            return columns[self.variables["_v0"]]
        scope = {key: columns[name] for key, name in self.variables.items()}
        for key, constant in self.constants.items():
            scope[key] = (
                partial(constant, kept) if isinstance(constant, Transform) else constant.value
            )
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

    def __call__(self, kept: Array | None, /, *args: Any, **kwargs: Any) -> Any:
        if kept is not None and args and np.shape(args[0])[:1] == kept.shape:
            whole, kept = (
                args[0],
                kept & ~np.asarray(pd.isna(args[0])).reshape(len(kept), -1).any(axis=1),
            )
            args = tuple(a[kept] if np.shape(a)[:1] == kept.shape else a for a in args)
            own = np.asarray(self(None, *args, **kwargs), float)
            out = np.full((len(kept), *own.shape[1:]), np.nan)
            out[kept] = own
            return pd.Series(out, getattr(whole, "index", None)) if out.ndim == 1 else out
        # patsy's transforms refuse to be pickled, so only their attributes are kept.
        instance = self.kind.value()
        if self.state is None:
            instance.memorize_chunk(*args, **kwargs)
            instance.memorize_finish()
            self.state = vars(instance)
        vars(instance).update(self.state or {})
        return instance.transform(*args, **kwargs)
