"""What is written when a model or a fit is pickled."""

from functools import cached_property
from typing import Any

from ..formula._messages import Unavailable

FORMAT = 1


class Stored:
    """Pickles with a format version, and without what can be computed again."""

    def __getstate__(self) -> dict[str, Any]:
        kind = type(self)
        kept = {
            k: v
            for k, v in vars(self).items()
            if not isinstance(getattr(kind, k, None), cached_property)
        }
        return {"format": FORMAT, "state": kept}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format"] > FORMAT:
            raise ValueError(
                f"This fit was saved in format {stored['format']}, but this release of "
                f"statsmodels-survflex reads formats up to {FORMAT}. Upgrade it."
            )
        vars(self).update(stored["state"])


class Removed:
    """Stands where `remove_data` took the rows away."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise ValueError(
            "This needs the rows of the fit, which remove_data() took away. Fit again."
        )


def unavailable(advice: str) -> Any:
    """An inherited method or attribute that would mislead here."""
    return _Refusal(advice)


class _Refusal:
    def __init__(self, advice: str) -> None:
        self.advice, self.__doc__ = advice, f"Not available. {advice}"

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        raise Unavailable(f"{owner.__name__} has no {self.name}. {self.advice}")
