"""Step curves with their bands and censoring marks, above the numbers at risk."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker, transforms

from . import _style
from ._draw_curves import draw

_LINE = 12  # points between the rows of numbers


@dataclass(frozen=True)
class Steps:
    names: list[str]
    tables: list[pd.DataFrame]  # `time`, `estimate`, `lower` and `upper`
    marks: list[tuple]
    xlabel: str
    ylabel: str
    band: str | None
    falls: bool  # from 1, rather than rising from 0
    ticks: Any
    at_risk: Callable | None  # times -> a row of text for each curve
    medians: Any = ()
    note: str = ""


def plot_steps(steps: Steps, ax: Any, fig: Any) -> Any:
    count = len(steps.names)
    extra = (0.25 + count * _LINE / 72) * (steps.at_risk is not None)
    fig, (own,) = _style.panels(1, ax, fig, size=(5.8, 3.9 + extra))
    entries = []
    for k, (name, table) in enumerate(zip(steps.names, steps.tables)):
        line, band = draw(own, table["time"], table["estimate"], table, k, True)
        entries.append((line, name) if count > 1 else (band, steps.band))
        if steps.band is None:
            band.remove()
    for k, marks in enumerate(steps.marks):
        own.plot(*marks, "|", color=_style.colour(k), markersize=6, markeredgewidth=0.7)
    start = steps.tables[0]["time"].iloc[0]
    end = max(table["time"].iloc[-1] for table in steps.tables)
    ticks = _ticks(own, start, end) if steps.ticks is None else np.unique(steps.ticks)
    start, end = (start, end) if steps.ticks is None or len(ticks) < 2 else (start, ticks[-1])
    own.set_xticks(ticks, [f"{tick:.10g}" if tick != start else f"{tick:.4g}" for tick in ticks])
    room = (end - start) or 1
    own.set_xlim(min(start, *ticks) - 0.045 * room, max(end, *ticks) + 0.03 * room)
    shown = pd.concat([table[table["time"] <= end] for table in steps.tables])
    top = np.nanmax([*shown["upper" if steps.band else "estimate"], *shown["estimate"], 1e-9])
    own.set_ylim(0, 1.02 if steps.falls else 1.04 * min(top, 2 * shown["estimate"].max() or 1))
    for median in (time for time in steps.medians if np.isfinite(time)):
        corner = [own.get_xlim()[0], median, median], [0.5, 0.5, 0]
        own.plot(*corner, ":", color="0.35", linewidth=0.9)
    own.set(xlabel=_style.text(steps.xlabel), ylabel=_style.wrapped(steps.ylabel))
    title = "; ".join(
        filter(None, [f"With {steps.band}" * (count > 1 and bool(steps.band)), steps.note])
    )
    _style.legend(own, entries if count > 1 or steps.band else [], title or None)
    if steps.at_risk is not None:
        _table(own, steps.names, ticks, steps.at_risk(ticks))
    return fig


def _ticks(ax: Any, start: float, end: float) -> Any:
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    locator = ticker.MaxNLocator(int(np.clip(1.6 * inches, 3, 8)), steps=[1, 2, 5, 10])
    ticks = np.round(locator.tick_values(start, max(end, start + 1e-9)), 12)
    later = (ticks > start + 0.45 * (ticks[1] - ticks[0])) & (ticks <= end)
    return np.r_[start, ticks[later]]


def _table(ax: Any, names: list[str], ticks: Any, rows: list[list[str]]) -> None:
    """Text in the axes' own x, so that it stays under the ticks however the figure is laid out."""

    def write(x: float, base: Any, row: int, words: str, left: float = 0, **style: Any) -> None:
        place = transforms.offset_copy(base, ax.figure, -left, -44 - _LINE * row, "points")
        ax.text(x, 0, words, transform=place, va="center", fontsize="small", **style)

    write(0, ax.transAxes, 0, "Number at risk", fontweight="bold")
    overhang = 4 + 2.2 * max(len(row[0]) for row in rows)
    for k, (name, row) in enumerate(zip(names, rows)):
        if len(names) > 1:
            write(
                0,
                ax.transAxes,
                k + 1,
                _style.text(name),
                overhang,
                ha="right",
                color=_style.colour(k),
            )
        for tick, words in zip(ticks, row):
            write(tick, ax.get_xaxis_transform(), k + 1, words, ha="center")
