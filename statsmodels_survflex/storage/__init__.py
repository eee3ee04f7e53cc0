"""The saved format. Files call `restore` by this name, so it stays here in every release."""

from ._records import restore

__all__ = ["restore"]
