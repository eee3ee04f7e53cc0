"""Calibration and decision curves."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _style
from ._draw_curves import draw


def plot_calibration(panels: list[tuple], weights: Any, band: str, ax: Any, fig: Any) -> Any:
    """Each panel has its horizon in words, a curve or None, grouped points, and the risks."""
    fig, axes = _style.panels(len(panels), ax, fig, size=(4.2, 4.5))
    for own, (horizon, curve, points, risks) in zip(axes, panels):
        reach = [np.quantile(risks, 0.99), *points["predicted"], *points["upper"], 1e-3]
        top = min(1.08 * np.nanmax(reach), 1.0)
        entries = [(own.plot([0, 1], [0, 1], ":", color="0.35", linewidth=1)[0], "ideal")]
        if curve is not None:
            entries.append(
                (draw(own, curve["predicted"], curve["estimate"], curve, 0, False)[0], "smooth")
            )
        groups = points.rename(columns={"predicted": "at", "estimate": "effect"})
        entries.append((_style.error_bars(own, groups, 1)[0], "groups"))
        counts, edges = np.histogram(risks, 60, (0, top), weights=weights)
        floor = -0.12 * top
        heights = floor * (1 - 0.9 * counts / counts.max())
        spread = own.stairs(heights, edges, baseline=floor, fill=True, color="0.65")
        own.set(xlim=(-0.01 * top, 1.01 * top), ylim=(floor, 1.01 * top))
        ticks = [tick for tick in own.get_xticks() if 0 <= tick <= top]
        own.set(xticks=ticks, yticks=ticks, ylabel="Observed risk")
        own.set_xlabel(_style.wrapped(f"Predicted risk by {horizon}", 44))
        _style.legend(own, [*entries, (spread, "subjects")], f"With {band}")
    return fig


def plot_decisions(panels: list[tuple], ax: Any, fig: Any) -> Any:
    """Each panel has its horizon in words, and a table of net benefits."""
    fig, axes = _style.panels(len(panels), ax, fig)
    for own, (horizon, table) in zip(axes, panels):
        table, entries = table.sort_values("threshold"), []
        for k, name in enumerate(("model", "all", "none")):
            pen = _style.pen(k) | ({"color": "0.35", "linewidth": 1.2} if k else {})
            entries.append(
                (own.plot(table["threshold"], table[name], **pen)[0], "treat " * bool(k) + name)
            )
        top = max(table[["model", "all"]].max(axis=None), 1e-3)
        own.set(ylim=(-0.15 * top, 1.08 * top), xlim=(0, None), ylabel="Net benefit")
        own.set_xlabel(_style.wrapped(f"Threshold of risk by {horizon}", 44))
        _style.legend(own, entries)
    return fig
