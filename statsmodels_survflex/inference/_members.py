"""Members of the public classes that need no method of their own."""

from typing import Any

from ..storage._front import value_of


class Unavailable(NotImplementedError, AttributeError):
    """An inherited member that has no meaning here. `hasattr` treats it as absent."""


class _Member:
    def __init__(self, advice: str | None) -> None:
        self.advice, self.__doc__ = advice, advice and f"Not available. {advice}"

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        if self.advice:
            raise Unavailable(f"{owner.__name__} has no {self.name}. {self.advice}")
        return getattr(value_of(instance), self.name)


def unavailable(advice: str) -> Any:
    """An inherited method or attribute that would mislead here."""
    return _Member(advice)


def shown() -> Any:
    """An attribute that shows the field of the same name in the object's value."""
    return _Member(None)
