"""Members of the public classes that need no method of their own."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..storage._wrapper import unwrap

T = TypeVar("T")


class Unavailable(NotImplementedError, AttributeError):
    """An inherited member that has no meaning here. `hasattr` treats it as absent."""


class _Member:
    def __init__(self, name: str, advice: str | None = None) -> None:
        self.name, self.advice, self.__doc__ = name, advice, advice and f"Not available. {advice}"

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        if self.advice:
            raise Unavailable(f"{owner.__name__} has no {self.name}. {self.advice}")
        return getattr(unwrap(instance), self.name)


def members(shown: str = "", refused: dict[str, str] | None = None) -> Callable[[T], T]:
    """Give a class attributes that show the fields of its value, and refuse inherited members that
    would mislead. Names are set apart by spaces; those `refused` map to the advice to give."""

    def add(owner: T) -> T:
        for names, advice in {shown: None, **(refused or {})}.items():
            for name in names.split():
                setattr(owner, name, _Member(name, advice))
        return owner

    return add
