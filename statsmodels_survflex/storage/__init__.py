"""The format in which models and fits are saved.

Saved files call `restore` by its name in this package, so it stays here in every release.
"""

from ._records import restore

__all__ = ["restore"]
