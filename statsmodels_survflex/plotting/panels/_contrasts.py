"""The panel of `plot_contrast`: contrasts along the time or along a numeric variable."""

import numpy as np
import pandas as pd

from ...inference._fit import Fit
from ...inference._spec import MAX_LEVELS
from .._labels import Labels
from ._curves import (
    MAX_SEPARATE_POINTS,
    CurvePanel,
    CurveStyle,
    curve_points,
    interval_noun,
    sorted_along_axis,
    split_into_curves,
)
from ._tables import TableAttrs, key_columns, row_names
from ._variables import continuous_values, round_to_spread
from ._wording import interval_name

# A reference such as "age = 50" that has more characters is cut down to its value.
_MAX_REFERENCE_LENGTH = 18


def rounded_median(fit: Fit, variable: str) -> float | None:
    """Return a round number near the median of a continuous variable, and None for any other."""
    values = continuous_values(fit, variable)
    if values is None:
        return None
    low, median, high = np.quantile(values, [0.1, 0.5, 0.9])
    rounded = round_to_spread(median, high - low)
    return float(np.clip(rounded, values.min(), values.max()))


def contrast_panel(
    fit: Fit, table: pd.DataFrame, simultaneous: bool, labels: Labels
) -> CurvePanel | None:
    """Describe a table of contrasts as curves. Return None if nothing can be their axis."""
    attrs = TableAttrs.of(table)
    axis = _axis_column(fit, table, attrs)
    if axis is None:
        return None
    over_time = axis == "time"
    axis_variable = attrs.variable_in(axis)

    # The other keys name the curves if they vary, and make the title if they do not.
    other_keys = [key for key in key_columns(table) if key != axis]
    varying = [key for key in other_keys if table[key].nunique() > 1]
    constant = [key for key in other_keys if key not in varying and key != "outcome"]
    points = curve_points(table, at=axis, names=row_names(table, varying, attrs, labels))

    reference = labels.setting(attrs.variable, attrs.ref)
    if axis == "value" and len(reference) > _MAX_REFERENCE_LENGTH:  # the x axis names the variable
        reference = labels.level(attrs.variable, attrs.ref)

    style: CurveStyle = "line"
    if table[axis].nunique() <= MAX_SEPARATE_POINTS:
        style = "points"
    elif over_time and _changes_in_steps(fit, attrs.variable):
        style = "steps"

    return CurvePanel(
        curves=split_into_curves(sorted_along_axis(points)),
        style=style,
        title=row_names(table, constant, attrs, labels)[0],
        xlabel=labels.time(fit) if over_time else labels.text(axis_variable),
        ylabel=f"{fit.effect_name} vs {reference}",
        interval_name=interval_name(interval_noun(style), attrs.alpha, simultaneous),
        is_comparison=True,
        is_ratio=fit.is_ratio,
        along_covariate=not over_time,
        rug=None if over_time else continuous_values(fit, axis_variable),
    )


def _axis_column(fit: Fit, table: pd.DataFrame, attrs: TableAttrs) -> str | None:
    """Return the continuous key that has the most values, or None if no key will do."""
    candidates = [key for key in key_columns(table) if _is_continuous(fit, table, key, attrs)]
    if not candidates or table[candidates].isna().any(axis=None):
        return None
    return max(candidates, key=lambda key: table[key].nunique())


def _is_continuous(fit: Fit, table: pd.DataFrame, key: str, attrs: TableAttrs) -> bool:
    """Whether a key holds at least three values of the time or of a continuous variable."""
    if key == "outcome" or table[key].dtype.kind not in "iuf":
        return False
    n_values = table[key].nunique()
    if n_values < 3:
        return False
    if key == "time" or n_values > MAX_LEVELS:
        return True
    return continuous_values(fit, attrs.variable_in(key)) is not None


def _changes_in_steps(fit: Fit, variable: str) -> bool:
    """Whether every time-varying effect of a variable is a step function."""
    terms = [term for term in fit.terms if term.over_time and variable in term.aliases]
    return all(curve.basis.stepped for term in terms for curve in term.curves)
