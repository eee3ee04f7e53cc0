"""The picture of predicted incidence, for both kinds of model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inference._averages import PlotsAverages
from ..inference._names import Namer
from ..inference._pictures import band_name, of_cause

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlotsRisks(PlotsAverages):
    def plot_cuminc(
        self,
        data: Any,
        times: Any = None,
        *,
        labels: Any = None,
        ax: Any = None,
        fig: Any = None,
        **options: Any,
    ) -> Figure:
        """Draw `predict_cuminc`, which takes the `options`, for each row of `data`.

        `labels`, `ax` and `fig` are as in `plot_terms`.
        """
        from ..graphics import _curves

        readers, name = [spec.reader for spec in self._value.specs.values()], Namer(labels)
        table = readers[0].table(data)
        keys = name.rows(table, list(dict.fromkeys(v for own in readers for v in own.variables)))
        found = self.predict_cuminc(table, times, **options)  # type: ignore[attr-defined]
        repeated = pd.Index(keys).duplicated(keep=False)
        keys = [f"{key} ({k + 1})" if repeated[k] else key for k, key in enumerate(keys)]
        found["curve"] = np.repeat(keys if len(keys) > 1 else [""], len(found) // len(keys))
        start = found.attrs["given"]
        origin = found.drop_duplicates("curve").assign(
            time=start or 0.0, estimate=0, lower=0, upper=0
        )
        drawn = (
            pd.concat([origin, found]).dropna(subset="estimate").sort_values("time", kind="stable")
        )
        panel = _curves.Panel(
            drawn.rename(columns={"time": "at", "estimate": "effect"}),
            name.time(self._value),
            "Cumulative incidence"
            + of_cause(found.attrs["cause"], name)
            + ("" if start is None else f", given {start:g}"),
            band_name(options.get("alpha", 0.05)),
            ratio=False,
            style="steps",
            null=False,
        )
        return _curves.plot_terms([panel], ax, fig)
