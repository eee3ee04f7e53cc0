"""The base of the public classes, each a thin wrapper that is saved as the value it holds."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from . import _format1
from ._kinds import Fields, register
from ._records import restore, to_plain_data

PortableT = TypeVar("PortableT", bound="Portable")
WrapperT = TypeVar("WrapperT", bound="Wrapper")


class Portable:
    """An object that pickle, joblib and copy all turn into plain data and rebuild by `restore`."""

    def __getstate__(self) -> dict[str, Any]:
        return to_plain_data(self)

    def __reduce__(self) -> tuple[Callable[..., object], tuple[dict[str, Any]]]:
        return restore, (self.__getstate__(),)

    def __copy__(self: PortableT) -> PortableT:
        return restore(to_plain_data(self, portable=False))

    def __deepcopy__(self: PortableT, memo: dict[int, object]) -> PortableT:
        return restore(copy.deepcopy(to_plain_data(self, portable=False), memo))


class Wrapper(Portable):
    """A public model or result, whose state is one frozen value."""

    _value: Any  # Each subclass declares its own type.

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Fill an empty object, which is how pickle loads a file of format 1."""
        if stored["format"] == 1:
            upgraded = _format1.upgrade(type(self), stored["state"], unwrap)
            vars(self).update(upgraded.attributes, _value=upgraded.value)
        else:
            vars(self).update(vars(restore(stored)))


def unwrap(front: Wrapper) -> Any:
    """Return the value behind a public object. Other objects reach that value in no other way."""
    return vars(front)["_value"]


def wrap(
    owner: type[WrapperT], value: object, attributes: dict[str, Any] | None = None
) -> WrapperT:
    """Return an object of the public class `owner` around a value that is already checked.

    The class's constructor is not called. `attributes` are set on the object beside the value.
    """
    wrapper = object.__new__(owner)
    vars(wrapper).update(attributes or {}, _value=value)
    return wrapper


def _write_wrapper(wrapper: Wrapper) -> Fields:
    """Return the arguments with which `wrap` rebuilds a public object.

    The attributes are a result's `model`, and any that a user has set. Caches are left out.
    """
    owner = type(wrapper)
    attributes = {}
    for name, attribute in vars(wrapper).items():
        is_cache = isinstance(getattr(owner, name, None), cached_property)
        if name != "_value" and not is_cache:
            attributes[name] = attribute
    return {"owner": owner, "value": unwrap(wrapper), "attributes": attributes}


register("front", Wrapper, write=_write_wrapper, read=wrap, family=True)
