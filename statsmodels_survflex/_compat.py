"""Differences between the supported versions of statsmodels and pandas."""

from typing import Any

import pandas as pd


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that later edits of `frame` cannot reach; pandas 3 copies only on writing."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def term_slices(model: Any) -> dict[str, slice]:
    """The columns of each term of a statsmodels formula model; empty without a formula."""
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if spec is None:
        return {}
    if hasattr(spec, "term_name_slices"):  # patsy; 0.15 may use formulaic instead
        return dict(spec.term_name_slices)
    return {str(term): columns for term, columns in spec.term_slices.items()}
