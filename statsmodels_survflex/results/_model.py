"""What every model offers statsmodels' tools, without their copies of the data."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core._arrays import Array
from ..storage._wrapper import Wrapper, unwrap
from ._members import members


@members("formula missing nobs df_model")
class TermModel(Wrapper):
    def __repr__(self) -> str:
        spec = self._value
        terms = " + ".join(term.label for term in spec.design.terms) or "1"
        return f"<{type(self).__name__}: {spec.formula or f'{spec.response} ~ {terms}'}>"

    def _get_init_kwds(self) -> dict[str, Any]:
        raise NotImplementedError(
            "Tools that rebuild a model from its arrays, such as Mediation, would lose its terms "
            "and penalties. Give them statsmodels' own PHReg or GEE."
        )

    @property
    def df_resid(self) -> float:
        """`nobs` less the degrees of freedom of the model and any constant."""
        return self.nobs - self.df_model - self.k_constant  # type: ignore[attr-defined]

    @property
    def endog_names(self) -> str:
        """The left side of the formula."""
        return self._value.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._value.design.names)

    @property
    def data(self) -> Any:
        """Names and row labels, where statsmodels' tools look for them."""
        names, rows = self.exog_names, self._value.stored_rows
        data = SimpleNamespace(ynames=self.endog_names, xnames=names, param_names=names)
        data.cov_names, data.row_labels = names, rows and rows.sample.table.index
        data.frame = rows and rows.sample.table.frame.copy(deep=False)
        return data


def from_sample(name: str, doc: str) -> Any:
    """A read-only view of one of the sample's arrays; None after `remove_data`."""

    def get(model: TermModel) -> Array | None:
        rows = unwrap(model).stored_rows
        values = rows and getattr(rows.sample, name)
        return None if values is None else np.broadcast_to(values, values.shape)

    return property(get, doc=doc)
