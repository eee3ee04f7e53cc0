"""Figures, axes and text as all the plots want them."""

import textwrap
from typing import Any

import numpy as np

try:
    from matplotlib import pyplot, ticker
except ImportError as error:
    raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from error

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2))]  # for grey print
_MARKERS = "os^Dv"


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def pen(k: int) -> dict[str, Any]:
    dashes = _DASHES[k % len(_DASHES)]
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
        _logarithmic(ax, axis, "log")


def _logarithmic(ax: Any, axis: str, kind: str, **options: Any) -> None:
    getattr(ax, f"set_{axis}scale")(kind, **options)
    scale = getattr(ax, f"{axis}axis")
    if kind == "log":
        scale.set_major_locator(_RatioTicks())
    scale.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.8g}"))
    scale.set_minor_locator(ticker.NullLocator())


def spread_out(ax: Any, x: Any) -> None:
    """Put a variable on a log scale if most of it would sit in a corner of a linear one."""
    low, bulk, high = np.quantile(x, [0, 0.75, 1])
    if low >= 0 and bulk - low < 0.2 * (high - low) and high > 20 * low:
        if low > 0:
            _logarithmic(ax, "x", "log")
        else:  # linear from zero to where the small values end
            small = np.quantile(np.asarray(x)[np.asarray(x) > 0], 0.1)
            _logarithmic(ax, "x", "symlog", linthresh=10 ** np.ceil(np.log10(small)), linscale=0.6)
            ax.set_xlim(left=0)


def wrapped(label: Any, width: int = 34) -> str:
    """An axis's label, in lines that fit a figure of one column."""
    lines = str(label).replace(" = ", "\0=\0").split("\n")  # a name stays with its value
    lines = [own for line in lines for own in textwrap.wrap(line, width, break_long_words=False)]
    return text("\n".join(lines).replace("\0=\0", " = "))


class _RatioTicks(ticker.LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted([max(vmin, 1e-300), max(vmax, 1e-300)])
        room = int(np.clip(self.axis.get_tick_space(), 3, 8)) if self.axis else 8  # type: ignore[attr-defined]
        if high < 3.5 * low:
            even = ticker.MaxNLocator(room, steps=[1, 2, 5, 10]).tick_values(low, high)
            return [tick for tick in even if tick > 0]
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)))
        for steps in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]):
            ticks = np.outer(decades, steps).ravel()
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            if len(ticks) <= room:
                break
        return ticks[:: -(-max(len(ticks), 1) // room)]


def error_bars(ax: Any, table: Any, k: int = 0, shift: float = 0.0) -> tuple[Any, Any]:
    """The points, and their limits."""
    at = table["at"] + shift
    bars = ax.vlines(at, table["lower"], table["upper"], color=colour(k), linewidth=1.2)
    return ax.plot(
        at, table["effect"], _MARKERS[k % len(_MARKERS)], color=colour(k), markersize=4.5
    )[0], bars


def legend(ax: Any, entries: list[tuple[Any, Any]], title: str | None = None) -> None:
    """Above the axes, where it can cover nothing; their title moves up to make room."""
    if entries:
        letters = int(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * 14)
        # A leading space keeps matplotlib from hiding a label that starts with an underscore.
        labels = [
            " " * str(label).startswith("_") + wrapped(label, max(letters - 6, 24))
            for _, label in entries
        ]
        columns = int(np.clip(letters // (max(map(len, labels)) + 6), 1, len(labels)))
        columns = -(-len(labels) // -(-len(labels) // columns))  # even ones, which read downwards
        place = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1),
            "borderaxespad": 0,
            "ncols": columns,
        }
        look = {
            "frameon": False,
            "fontsize": "small",
            "title_fontsize": "small",
            "alignment": "left",
        }
        ax.legend(
            [handle for handle, _ in entries], labels, title=title, columnspacing=1, **place, **look
        )
        lines = -(-len(labels) // columns) + bool(title) + "".join(labels).count("\n")
        ax.set_title(ax.get_title(), fontsize="medium", pad=8 + 13 * lines)
