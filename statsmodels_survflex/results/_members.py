"""Members of the public classes that need no method of their own."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ..storage._wrapper import Wrapper, unwrap

PublicClass = TypeVar("PublicClass", bound=type)
# One name, or a tuple of names. It is a type variable because a Mapping's key type is invariant.
Names = TypeVar("Names", bound=Sequence[str])


class Unavailable(NotImplementedError, AttributeError):
    """An inherited member that has no meaning here. `hasattr` treats it as absent."""


class _Member:
    """An attribute that reads a field of the wrapped value or, if it has `advice`, refuses to.

    docs/conf.py knows this class by name, and leaves refused members out of the reference.
    """

    def __init__(self, name: str, advice: str | None = None) -> None:
        self.name = name
        self.advice = advice
        self.__doc__ = f"Not available. {advice}" if advice else None

    def __get__(self, instance: Wrapper | None, owner: type) -> object:
        if instance is None:
            return self
        if self.advice:
            raise Unavailable(f"{owner.__name__} has no {self.name}. {self.advice}")
        return getattr(unwrap(instance), self.name)


def members(
    fields: Sequence[str] = (), refused: Mapping[Names, str] | None = None
) -> Callable[[PublicClass], PublicClass]:
    """Return a class decorator that exposes some fields, and refuses some inherited members.

    `fields` names the fields of the wrapped value that become attributes of the class. `refused`
    maps the names of inherited members that would mislead to the advice that their error gives.
    Both take one name, or a tuple of names.
    """

    def add_members(owner: PublicClass) -> PublicClass:
        for name in _each_name(fields):
            setattr(owner, name, _Member(name))
        for names, advice in (refused or {}).items():
            for name in _each_name(names):
                setattr(owner, name, _Member(name, advice))
        return owner

    return add_members


def _each_name(names: Sequence[str]) -> Sequence[str]:
    return (names,) if isinstance(names, str) else names
