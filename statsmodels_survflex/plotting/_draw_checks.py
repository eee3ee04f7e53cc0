"""Pictures of how well a model fits."""

from typing import Any

import numpy as np
import pandas as pd

from . import _style


def plot_criteria(table: pd.DataFrame, term: str, ax: Any, fig: Any) -> Any:
    fig, (own,) = _style.panels(1, ax, fig, size=(5.2, 3.7))
    table, entries = table.sort_values("df"), []
    for k, name in enumerate(name for name in ("reml", "aic", "bic", "cv") if name in table):
        excess = table[name] - table[name].min()
        entries.append(
            (own.plot(table["df"], excess, marker=".", **_style.pen(k))[0], name.upper())
        )
        ring = {"color": _style.colour(k), "fillstyle": "none", "markersize": 8 + 3 * k}
        own.plot(table["df"][excess.idxmin()], 0, "o", **ring)
    own.set(xlabel=f"df of {_style.text(term)}", ylabel="Criterion above its minimum")
    _style.legend(own, entries)
    return fig


def plot_paths(panels: list[tuple], time_name: str, ax: Any, fig: Any) -> Any:
    fig, axes = _style.panels(len(panels), ax, fig, size=(4.2, 3.1))
    for own, (label, test, points, observed, simulated, pvalue) in zip(axes, panels):
        null = own.step(points, np.transpose(simulated), where="post", color="0.75", linewidth=0.5)
        (line,) = own.step(points, observed, where="post", **_style.pen(0))
        _style.no_effect(own, False)
        form = test == "form"
        subject = _style.wrapped(f"{'Form' if form else 'Proportionality'} of {label}", 20)
        own.set_title(f"{subject}\np = {pvalue:.2g}", fontsize="medium")
        own.set_xlabel(_style.text(label) if form else _style.text(time_name))
        own.set_ylabel("Cumulative residuals" if form else "Standardised score")
        _style.legend(own, [(line, "observed"), (null[0], "simulated")])
    return fig


def plot_diagnostics(rows: list[tuple], time_name: str, ax: Any, fig: Any) -> Any:
    if not rows:
        raise ValueError("The model has no terms to check.")
    fig, axes = _style.panels(3 * len(rows), ax, fig, size=(3.9, 2.7))
    for k, (label, form, trend, pull) in enumerate(rows):
        left, middle, right = axes[3 * k : 3 * k + 3]
        label = _style.text(label)
        for own, table, ratio in ((left, form, True), (middle, trend, False)):
            _style.no_effect(own, ratio)
            _style.error_bars(own, table)
            own.plot(table["at"], table["effect"], color=_style.colour(0), linewidth=0.7)
        left.set(xlabel=label, ylabel="Observed / expected")
        _style.spread_out(left, form["at"])
        if len(form) < 3:
            left.clear()
            left.set_axis_off()
            left.text(
                0.5, 0.5, f"{label}\nhas two values:\nno curve to miss", ha="center", color="0.35"
            )
        middle.set(xlabel=_style.text(time_name), ylabel=f"{label}:\neffect less fitted")
        values = pull.to_numpy()
        largest = np.argsort(-np.abs(values))[:2000]
        right.vlines(largest, 0, values[largest], color=_style.colour(0), linewidth=0.8)
        for j in sorted({values.argmax(), values.argmin()}, key=lambda j: -abs(values[j])):
            name, point = _style.text(pull.index[j]), (j, values[j])
            right.annotate(name, point, (3, -3), textcoords="offset points", fontsize="small")
        middle.locator_params("x", nbins=4)
        right.locator_params("x", nbins=4)
        right.set(xlabel="Subject, in order", ylabel=f"{label}:\npull in standard errors")
    for own, title in zip(axes, ("A missed curve?", "A changing effect?", "One subject's pull?")):
        own.set_title(title, fontsize="medium")
    return fig


def plot_residuals(panels: list[tuple], xlabel: str, ylabel: str, ax: Any, fig: Any) -> Any:
    """Each panel has a title, the points' x and residuals, and a table of binned means."""
    fig, axes = _style.panels(len(panels), ax, fig, size=(3.9, 3.0))
    for own, (title, x, residual, means) in zip(axes, panels):
        every = len(x) // 3000 + 1
        # One subject with a fitted risk near 0 or 1 must not flatten the means.
        reach = np.nanmax(
            [3 * np.nanquantile(abs(residual), 0.99), *-means["lower"], *means["upper"]]
        )
        shown, far = np.clip(residual[::every], -reach, reach), abs(residual[::every]) > reach
        own.plot(x[::every][~far], shown[~far], ".", color="0.7", markersize=3)
        marks = own.plot(x[::every][far], shown[far], "x", color="0.4") if far.any() else []
        _style.no_effect(own, False)
        entry = (_style.error_bars(own, means)[1], "mean, with 95% limits")
        own.set(xlabel=_style.text(xlabel), ylabel=ylabel)
        own.set_title(title, fontsize="medium")
        _style.legend(own, [entry] * (own is axes[0]) + [(m, "off the scale") for m in marks])
    return fig
