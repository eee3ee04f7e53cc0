"""`save` and `load`, as statsmodels' results have them."""

from __future__ import annotations

import pickle
from pathlib import Path
from typing import Any

from statsmodels.iolib.smpickle import load_pickle

from ..storage._wrapper import Wrapper


class Saved(Wrapper):
    def remove_data(self) -> None:
        """There is nothing to take away: this keeps no column or label of the subjects' rows."""

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the fit to a path or file; `remove_data` first takes the subjects' rows away."""
        if remove_data:
            self.remove_data()
        # Protocol 5 would name numpy's private functions, which move between its releases.
        stored = pickle.dumps(self, protocol=4)
        if hasattr(fname, "write"):
            fname.write(stored)
        else:
            Path(fname).write_bytes(stored)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read a saved fit. Like any pickle, the file must come from a source that you trust."""
        return load_pickle(fname)
