"""Figures, axes and text as all the plots want them."""

from typing import Any

import numpy as np

try:
    from matplotlib import pyplot, ticker
except ImportError as error:
    raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from error

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES = ["-", "--", "-.", ":"]


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def pen(k: int) -> dict[str, Any]:
    dashes = _DASHES[k // len(_COLOURS) % len(_DASHES)]
    return {"color": colour(k), "linestyle": dashes, "linewidth": 1.8}


def text(value: Any) -> str:
    """A user's label, which must not be read as mathematics."""
    return str(value).replace("$", r"\$")


def panels(
    count: int, ax: Any, fig: Any, columns: int = 3, size: tuple[float, float] = (4.4, 3.5)
) -> tuple[Any, list]:
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) < count:
            raise ValueError(
                f"ax must hold {count} Axes, one for each panel; got {len(axes)}. Or pass fig=."
            )
        return axes[0].figure, axes[:count]
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = -(-count // columns)
    if fig is None:
        fig = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [fig.add_subplot(rows, columns, k + 1) for k in range(count)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return fig, axes


def no_effect(ax: Any, ratio: bool, axis: str = "y") -> None:
    """Draw the line at no effect; ratios get a log scale with ticks that people write."""
    (ax.axhline if axis == "y" else ax.axvline)(float(ratio), color="0.35", linewidth=0.8, zorder=1)
    if ratio:
        getattr(ax, f"set_{axis}scale")("log")
        scale = getattr(ax, f"{axis}axis")
        scale.set_major_locator(_RatioTicks())
        scale.set_major_formatter(ticker.FormatStrFormatter("%g"))
        scale.set_minor_locator(ticker.NullLocator())


class _RatioTicks(ticker.LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted([max(vmin, 1e-300), max(vmax, 1e-300)])
        if high < 3.5 * low:
            return ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)))
        for steps in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]):
            ticks = np.outer(decades, steps).ravel()
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            if len(ticks) <= 8:
                break
        return ticks[:: -(-len(ticks) // 8)]


def error_bars(ax: Any, table: Any, k: int = 0, shift: float = 0.0) -> tuple[Any, Any]:
    """The points, and their limits."""
    at = table["at"] + shift
    bars = ax.vlines(at, table["lower"], table["upper"], color=colour(k), linewidth=1.2)
    return ax.plot(at, table["effect"], "o", color=colour(k), markersize=4.5)[0], bars


def legend(ax: Any, entries: list[tuple[Any, Any]], title: str | None = None) -> None:
    if entries:
        # A leading space keeps matplotlib from hiding a label that starts with an underscore.
        labels = [" " * str(label).startswith("_") + text(label) for _, label in entries]
        handles, small = [handle for handle, _ in entries], "small"
        ax.legend(handles, labels, frameon=False, fontsize=small, title=title, title_fontsize=small)
