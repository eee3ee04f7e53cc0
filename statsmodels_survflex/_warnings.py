"""Warnings that point at the caller's line, and a way to hold them while a step is repeated."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType

# The frames of these packages lie between a user's line and ours.
_INTERNAL_PACKAGES = {
    "statsmodels_survflex",
    "contextlib",
    "copy",
    "functools",
    "joblib",
    "numpy",
    "patsy",
    "statsmodels",
}


@dataclass(frozen=True)
class Notice:
    """A warning that has not been given yet."""

    message: str
    category: type[Warning]
    source: tuple[str, int]  # the file and line that raised it, whatever numbers it quotes

    def give(self) -> None:
        """Warn at the first line outside the package, unless warnings are being held."""
        notices = _HELD.get()
        if notices is not None:
            notices.append(self)
            return
        # From Python 3.12, `skip_file_prefixes` does this.
        frame = sys._getframe()
        level = 1
        while frame.f_back is not None and _is_internal(frame):
            frame = frame.f_back
            level += 1
        warnings.warn(self.message, self.category, stacklevel=level)


_HELD: contextvars.ContextVar[list[Notice] | None] = contextvars.ContextVar("held", default=None)


def _is_internal(frame: FrameType) -> bool:
    # The code of a formula runs in a namespace that has no name.
    module = frame.f_globals.get("__name__", "patsy")
    return module.split(".")[0] in _INTERNAL_PACKAGES


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's line."""
    caller = sys._getframe(1)
    Notice(message, category, (caller.f_code.co_filename, caller.f_lineno)).give()


@contextlib.contextmanager
def held_warnings() -> Iterator[list[Notice]]:
    """Collect the package's warnings in this thread, in place of giving them.

    `warnings.catch_warnings` cannot serve, because until Python 3.14 it acts on all threads.
    """
    notices: list[Notice] = []
    token = _HELD.set(notices)
    try:
        yield notices
    finally:
        _HELD.reset(token)
