"""A public object is a thin front on one frozen value, and is saved and copied as that value."""

import copy
from functools import cached_property
from typing import Any

from . import _format1
from ._kinds import register
from ._records import restore, saved


class Portable:
    """Pickle, joblib and copy all take the way through `restore`."""

    def __getstate__(self) -> dict[str, Any]:
        return saved(self)

    def __reduce__(self) -> tuple:
        return restore, (self.__getstate__(),)

    def __copy__(self) -> Any:
        return restore(saved(self, portable=False))

    def __deepcopy__(self, memo: dict) -> Any:
        return restore(copy.deepcopy(saved(self, portable=False), memo))


class Wrapper(Portable):
    _value: Any

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format"] == 1:
            value, attributes = _format1.upgraded(type(self), stored["state"], unwrap)
            vars(self).update(attributes, _value=value)
        else:
            vars(self).update(vars(restore(stored)))


def unwrap(front: Wrapper) -> Any:
    """The one way from a public object that a user hands in to the value behind it."""
    return vars(front)["_value"]


def wrap(owner: type, value: Any, attributes: dict[str, Any] | None = None) -> Any:
    """An object of a public class around a value that is already checked."""
    front: Any = object.__new__(owner)
    vars(front).update(attributes or {}, _value=value)
    return front


def _write(front: Wrapper) -> dict[str, Any]:
    """`attributes` are the results' `model`, and any that a user has set."""
    owner = type(front)
    attributes = {
        name: value
        for name, value in vars(front).items()
        if name != "_value" and not isinstance(getattr(owner, name, None), cached_property)
    }
    return {"owner": owner, "value": unwrap(front), "attributes": attributes}


register("front", Wrapper, _write, wrap, family=True)
