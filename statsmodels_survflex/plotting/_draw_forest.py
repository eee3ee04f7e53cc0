"""Estimates in rows, with their numbers beside them."""

from typing import Any

import numpy as np
import pandas as pd

from . import _style


def plot_forest(table: pd.DataFrame, xlabel: str, ratio: bool, ax: Any, fig: Any) -> Any:
    """`table` has `heading`, `note`, `label`, `figures`, `common`, `estimate`, `lower`, `upper`."""
    parts = list(table.groupby("heading", sort=False))
    count = len(table) + sum(bool(heading) for heading, _ in parts)
    fig, (own,) = _style.panels(1, ax, fig, size=(6.8, 1.0 + 0.26 * count))
    _style.no_effect(own, ratio, "x")
    narrow = fig.bbox.width / fig.dpi < 5
    size = "x-small" if narrow else "small"
    ticks: list[tuple[str, str]] = []

    def beside(words: str, **style: Any) -> None:
        place = (1, len(ticks)), (5, 0), own.get_yaxis_transform(), "offset points"
        own.annotate(words, *place, va="center", fontsize=size, annotation_clip=False, **style)

    for heading, part in parts:
        if heading:
            beside(part["note"].iloc[0], fontstyle="italic")
            ticks.append((_style.text(heading), "bold"))
        for row in part.itertuples():
            colour, y = "black" if row.common else _style.colour(0), len(ticks)
            own.plot([row.lower, row.upper], [y, y], color=colour, linewidth=1.4)
            own.plot(row.estimate, y, "D" if row.common else "s", color=colour, markersize=5)
            beside(row.figures)
            ticks.append((_style.text(row.label), "normal"))
    own.set_yticks(range(len(ticks)), [label for label, _ in ticks], fontsize=size)
    for label, (_, weight) in zip(own.get_yticklabels(), ticks):
        label.set_fontweight(weight)
    own.tick_params(axis="y", length=0)
    own.tick_params(axis="x", labelsize=size)
    own.spines["left"].set_visible(False)
    own.set_xlabel(_style.wrapped(xlabel, 40 if narrow else 70), fontsize=size)
    own.set_ylim(len(ticks) - 0.4, -0.6)
    ends = table[["lower", "upper"]].to_numpy(float).ravel()
    if ratio and np.any((ends < 1e-3) | (ends > 1e3)):  # one wild row must not squeeze the others
        own.set_xlim(
            np.clip([np.nanmin([*ends, 1]), np.nanmax([*ends, 1])], 1e-3, 1e3) * [0.9, 1.1]
        )
    return fig
