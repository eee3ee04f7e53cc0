"""Curves with bands: effects of terms, survival, and a forest of outcomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import _style


@dataclass(frozen=True)
class Panel:
    table: pd.DataFrame
    title: str
    xlabel: str
    ylabel: str
    band: str
    ratio: bool
    style: str  # "line", "steps" or "points"
    rug: Any
    constants: list[float]  # for each curve, the effect if it did not vary over time


def plot_terms(panels: list[Panel], ax: Any, fig: Any) -> Any:
    fig, axes = _style.panels(len(panels), ax, fig)
    for panel, own in zip(panels, axes):
        _style.no_effect(own, panel.ratio)
        keys = [key for key in ("outcome", "level") if key in panel.table]
        curves = list(panel.table.groupby(keys, sort=False)) if keys else [((), panel.table)]
        entries = []
        for k, (key, curve) in enumerate(curves):
            if panel.style == "points":
                line, band = _style.error_bars(
                    own, curve, k, 0.012 * k * np.ptp(curve["at"].to_numpy())
                )
            else:
                line, band = _draw(
                    own, curve["at"], curve["effect"], curve, k, panel.style == "steps"
                )
            entries.append((line, ", ".join(map(str, key))) if keys else (band, panel.band))
        for k, constant in enumerate(panel.constants):
            flat = own.axhline(constant, color=_style.colour(k), linestyle="--", linewidth=1)
            entries += [(flat, "constant effect")] * (k == 0)
        own.set(xlabel=_style.text(panel.xlabel), ylabel=_style.text(panel.ylabel))
        own.set_title(_style.text(panel.title), fontsize="medium")
        _limit(own, panel)
        if panel.rug is not None:
            marks = np.sort(panel.rug)[:: len(panel.rug) // 1000 + 1]
            ticks = {"color": "0.2", "alpha": 0.4, "markersize": 12, "markeredgewidth": 0.6}
            floor = own.get_xaxis_transform()
            own.plot(marks, 0 * marks, "|", transform=floor, scaley=False, **ticks)
        _style.legend(own, entries, f"By {' and '.join(keys)}, {panel.band}" if keys else None)
    return fig


def _draw(ax: Any, x: Any, y: Any, limits: pd.DataFrame, k: int, steps: bool) -> tuple[Any, Any]:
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


def plot_survival(
    table: pd.DataFrame, labels: list, start: float, band_name: str, xlabel: str, ax: Any, fig: Any
) -> Any:
    fig, (own,) = _style.panels(1, ax, fig, size=(5.6, 3.9))
    origin = pd.DataFrame({"time": [start], "survival": 1.0, "lower": 1.0, "upper": 1.0})
    curves, entries = list(table.groupby("row", sort=False, observed=True)), []
    for k, (row, curve) in enumerate(curves):
        curve = pd.concat(
            [origin, curve.loc[curve["time"] >= start, origin.columns].sort_values("time")]
        )
        line, band = _draw(own, curve["time"], curve["survival"], curve, k, True)
        band.set_visible(len(curves) <= 7)
        entries.append((line, labels[row]))
    ylabel = "Survival" + f", given time {start:g}" * (start > 0)
    own.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1.02), xlim=(start, None))
    shown = entries if 1 < len(entries) <= 14 else []
    title = f"With {band_name}" if 1 < len(entries) <= 7 else None
    _style.legend(own, shown + [(band, band_name)] * (len(entries) == 1), title)
    return fig


def plot_forest(table: pd.DataFrame, level: str, ax: Any, fig: Any) -> Any:
    """`table` has `name`, `outcome`, `common`, `estimate`, `lower` and `upper`."""
    rows = len(table) + table["name"].nunique()
    fig, (own,) = _style.panels(1, ax, fig, size=(6.8, 0.9 + 0.26 * rows))
    _style.no_effect(own, True, "x")
    ticks: list[tuple[str, str]] = []
    for name, part in table.groupby("name", sort=False):
        ticks.append((_style.text(name), "bold"))
        for k, row in enumerate(part.itertuples()):
            colour, y = "black" if row.common else _style.colour(k), len(ticks)
            own.plot([row.lower, row.upper], [y, y], color=colour, linewidth=1.4)
            own.plot(row.estimate, y, "D" if row.common else "s", color=colour, markersize=5.5)
            figures = f"{row.estimate:#.3g} ({row.lower:#.3g} to {row.upper:#.3g})"
            own.text(
                1.02, y, figures, transform=own.get_yaxis_transform(), va="center", fontsize="small"
            )
            ticks.append((_style.text(row.outcome), "normal"))
    own.set_yticks(range(len(ticks)), [label for label, _ in ticks])
    for label, (_, weight) in zip(own.get_yticklabels(), ticks):
        label.set_fontweight(weight)
    own.tick_params(axis="y", length=0)
    own.spines["left"].set_visible(False)
    own.set(xlabel=f"Hazard ratio, with {level} limits", ylim=(len(ticks) - 0.4, -0.6))
    return fig
