"""The names under which values are saved. They belong to the format, and never change."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Fields = dict[str, Any]


class Kind(NamedTuple):
    name: str
    write: Callable[[Any], dict[str, Any]]  # a value -> its fields
    read: Callable[..., Any]  # the fields, as keywords -> the value
    family: bool  # whether it also serves the subclasses


KINDS: dict[str, Kind] = {}
OWNERS: dict[Any, Kind] = {}  # by class
NAMED: dict[str, Any] = {}  # the package's classes and functions, which may be values too
RENAMED: dict[str, dict[str, str]] = {}  # by kind, the older names of its fields
UPGRADES: dict[str, Callable[[Fields], Fields]] = {}  # by kind, from format 2's fields to today's


def register(name: str, owner: Any, write: Callable, read: Callable, family: bool = False) -> None:
    KINDS[name] = OWNERS[owner] = Kind(name, write, read, family)


def kind_of(value: Any) -> Kind | None:
    found = (OWNERS[base] for base in type(value).__mro__ if base in OWNERS)
    return OWNERS.get(type(value)) or next((kind for kind in found if kind.family), None)


def stored(name: str, renamed: Mapping[str, str] | None = None) -> Callable[[T], T]:
    """Save a dataclass as its fields, and a function or any other class by this name alone.

    A field that is added later needs a default, which is what older files get, or an upgrade.
    `renamed` maps the names that fields have in older files to those that they have now.
    """

    def mark(definition: Any) -> Any:
        NAMED[name] = definition
        RENAMED[name] = dict(renamed or {})
        if dataclasses.is_dataclass(definition):
            fields = [field.name for field in dataclasses.fields(definition)]

            def write(value: object) -> Fields:
                return {field: getattr(value, field) for field in fields}

            register(name, definition, write, NAMED[name])
        return definition

    return mark


def from_older_format(kind: str, fields: Fields) -> Any:
    """Today's value, from the fields that a file of format 1 or 2 has for it."""
    renamed = RENAMED.get(kind, {})
    fields = {renamed.get(field, field): value for field, value in fields.items()}
    if kind in UPGRADES:
        fields = UPGRADES[kind](fields)
    return KINDS[kind].read(**fields)
