"""Curves with bands: effects, adjusted estimates and survival."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import _style

_MARK = "_curve "  # before a curve's name; matplotlib's own legends skip such a label


@dataclass(frozen=True)
class Panel:
    table: pd.DataFrame  # `at`, `effect`, `lower`, `upper`, and `curve`, each one's name or ""
    xlabel: str
    ylabel: str
    band: str
    ratio: bool
    style: str  # "line", "steps" or "points"
    title: str = ""
    rug: Any = None
    constants: Sequence[float] = ()  # for each curve, the effect if it did not vary over time
    skewed: bool = False  # whether the variable may call for a log scale
    null: bool = True  # whether there is a line at no effect
    ylim: tuple[float, float] | None = None


def plot_terms(panels: list[Panel], title: str, ax: Any, fig: Any) -> Any:
    """`title` goes before the curves' names. Earlier curves keep their pens and names."""
    fig, axes = _style.panels(len(panels), ax, fig)
    for panel, own in zip(panels, axes):
        if panel.null:
            _style.no_effect(own, panel.ratio)
        curves = list(panel.table.groupby("curve", sort=False))
        earlier = [line for line in own.lines if line.get_label().startswith(_MARK)]
        entries = [(line, name) for line in earlier if (name := line.get_label()[len(_MARK) :])]
        reach = own.get_ylim() if earlier else ()
        banded = len(curves) <= 7 or panel.style == "points"  # more bands would hide the curves
        width = np.ptp(panel.table["at"].to_numpy()) or 1
        for k, (name, curve) in enumerate(curves, len(earlier)):
            if panel.style == "points":
                line, band = _style.error_bars(own, curve, k, 0.02 * k * width)
            else:
                steps = panel.style == "steps"
                line, band = draw(own, curve["at"], curve["effect"], curve, k, steps)
            band.set_visible(banded)
            line.set_label(_MARK + (name := ", ".join(filter(None, [title, name]))))
            entries += [(line, name) if name else (band, panel.band)] * (len(curves) <= 14)
        for k, constant in enumerate(panel.constants, len(earlier)):
            flat = own.axhline(constant, color=_style.colour(k), linestyle=":", linewidth=1)
            entries += [(flat, "constant effect")] * (k == len(earlier))
        own.set(xlabel=_style.wrapped(panel.xlabel, 44), ylabel=_style.wrapped(panel.ylabel))
        own.set_title(_style.text(panel.title), fontsize="medium")
        if panel.null:
            _limit(own, panel)
        elif panel.ylim:
            own.set_ylim(panel.ylim)
        if reach and panel.null:
            own.set_ylim(min(*reach, *own.get_ylim()), max(*reach, *own.get_ylim()))
        at = panel.table["at"]
        if panel.rug is not None:
            marks = np.sort(panel.rug)[:: len(panel.rug) // 1000 + 1]
            marks = marks[(marks >= at.min()) & (marks <= at.max())] if panel.skewed else marks
            ticks = {"color": "0.2", "alpha": 0.4, "markersize": 12, "markeredgewidth": 0.6}
            floor = own.get_xaxis_transform()
            own.plot(marks, 0 * marks, "|", transform=floor, scaley=False, **ticks)
        if panel.skewed and panel.style != "points":
            _style.spread_out(own, at if panel.rug is None else np.r_[marks, at.min(), at.max()])
        _style.legend(own, entries, f"With {panel.band}" if name and banded else None)
    return fig


def draw(ax: Any, x: Any, y: Any, limits: pd.DataFrame, k: int, steps: bool) -> tuple[Any, Any]:
    fill = {"color": _style.colour(k), "alpha": 0.18, "linewidth": 0}
    band = ax.fill_between(
        x, limits["lower"], limits["upper"], step="post" if steps else None, **fill
    )
    return ax.plot(x, y, drawstyle="steps-post" if steps else "default", **_style.pen(k))[0], band


def _limit(ax: Any, panel: Panel) -> None:
    """Keep a band that flares in a sparse tail from flattening the curve."""
    values = panel.table[["effect", "lower", "upper"]].to_numpy().T
    effect, lower, upper = np.log(values.clip(1e-100, 1e100)) if panel.ratio else values
    low, high = min(effect.min(), 0), max(effect.max(), 0)
    room = max(high - low, 2 * np.median(upper - lower), 1e-9)
    low, high = max(min(lower.min(), 0), low - room), min(max(upper.max(), 0), high + room)
    edges = np.array([low, high]) + np.array(
        [-0.08, 0.2 if panel.style == "points" else 0.05]
    ) * max(high - low, 1e-9)
    ax.set_ylim(np.exp(edges) if panel.ratio else edges)
