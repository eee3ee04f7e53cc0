"""The picture of `adjusted`, for the results that have it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._names import Namer
from ._pictures import adjusted_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlotsAverages:
    _value: Any
    _average_style = "steps"

    def plot_adjusted(
        self,
        variable: str,
        *args: Any,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
        **options: Any,
    ) -> Figure:
        """Draw `adjusted` over time. `labels`, `ax` and `fig` are as in `plot_terms`."""
        from ..graphics import _curves

        table = self.adjusted(variable, *args, **options)  # type: ignore[attr-defined]
        panel = adjusted_panel(self._value, table, self._average_style, Namer(labels))
        return _curves.plot_terms([_curves.Panel(**panel)], ax, fig)
