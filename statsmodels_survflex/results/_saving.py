"""`save` and `load`, as statsmodels' results have them."""

from __future__ import annotations

import pickle
from os import PathLike
from pathlib import Path
from typing import IO, TypeAlias, TypeVar

from statsmodels.iolib.smpickle import load_pickle

from ..storage._files import write_whole
from ..storage._wrapper import Wrapper

PathOrFile: TypeAlias = str | PathLike[str] | IO[bytes]
SavedType = TypeVar("SavedType", bound="Saved")

# Protocol 5 would name numpy's private functions, which move between its releases.
_PICKLE_PROTOCOL = 4


class Saved(Wrapper):
    """Results that can be written to a file and read back."""

    def remove_data(self) -> None:
        """Do nothing, since these results keep no column or label of the subjects' rows."""

    def save(self, fname: PathOrFile, remove_data: bool = False) -> None:
        """Pickle the results.

        Parameters
        ----------
        fname : str, path or file
            A file must be open for writing bytes. If saving to a path fails, a file that was
            there stays as it was.
        remove_data : bool
            First call `remove_data`, which changes this object too.
        """
        if remove_data:
            self.remove_data()
        pickled = pickle.dumps(self, protocol=_PICKLE_PROTOCOL)
        if hasattr(fname, "write"):
            fname.write(pickled)
        else:
            write_whole(Path(fname), pickled)

    @classmethod
    def load(cls: type[SavedType], fname: PathOrFile) -> SavedType:
        """Read saved results. Like any pickle, the file must come from a source that you trust."""
        return load_pickle(fname)
