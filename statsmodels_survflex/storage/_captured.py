"""A caller's object in a formula, saved apart so that a fit loads even where the object cannot."""

import pickle
from typing import Any

from .._compat import warn
from ._kinds import NAMED, kind_of, register
from ._records import sealed


class Captured:
    """`pickled` stands in for a `value` that is not loaded until it is needed."""

    def __init__(self, text: str, value: Any = None, pickled: bytes | None = None) -> None:
        self.text, self._value, self._pickled = text, value, pickled

    def __deepcopy__(self, memo: dict) -> "Captured":
        return self

    @property
    def value(self) -> Any:
        if self._pickled is not None:
            try:
                self._value, self._pickled = pickle.loads(self._pickled), None
            except (AttributeError, ImportError) as error:
                raise ValueError(
                    f"The saved fit needs {self.text}; define or import it."
                ) from error
        return self._value

    def fields(self) -> dict[str, Any]:
        value = self._value
        if self._pickled is not None:
            return {"text": self.text, "pickled": self._pickled}
        named = any(value is own for own in NAMED.values())
        if named or kind_of(value) or isinstance(value, str | int | float | list | None):
            return {"text": self.text, "value": value}
        pickled = sealed(value, self.text)
        if getattr(value, "__module__", None) == "__main__":
            warn(
                f"{self.text} is saved by name only. To predict in another process, define it "
                "there in the same way before loading, or move it to a module."
            )
        return {"text": self.text, "pickled": pickled}


register("captured", Captured, Captured.fields, Captured)
