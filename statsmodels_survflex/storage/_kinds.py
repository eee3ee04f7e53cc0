"""The names under which values are saved. They belong to the format, and never change."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Kind(NamedTuple):
    name: str
    write: Callable[[Any], dict[str, Any]]  # a value -> its fields
    read: Callable[..., Any]  # the fields, as keywords -> the value
    family: bool  # whether it also serves the subclasses


KINDS: dict[str, Kind] = {}
OWNERS: dict[Any, Kind] = {}  # by class
NAMED: dict[str, Any] = {}  # the package's classes and functions, which may be values too


def register(name: str, owner: Any, write: Callable, read: Callable, family: bool = False) -> None:
    KINDS[name] = OWNERS[owner] = Kind(name, write, read, family)


def kind_of(value: Any) -> Kind | None:
    found = (OWNERS[base] for base in type(value).__mro__ if base in OWNERS)
    return OWNERS.get(type(value)) or next((kind for kind in found if kind.family), None)


def stored(name: str) -> Callable[[T], T]:
    """Save a dataclass as its fields, and a function or any other class by this name alone.

    A field that is added later needs a default, which is what older files get.
    """

    def mark(thing: Any) -> Any:
        NAMED[name] = thing
        if dataclasses.is_dataclass(thing):
            names = [field.name for field in dataclasses.fields(thing)]
            register(name, thing, lambda v: {k: getattr(v, k) for k in names}, NAMED[name])
        return thing

    return mark
