"""The values of a continuous variable, for a figure's rug and for its reference."""

import numpy as np

from ...core._arrays import Array
from ...formula.tables._columns import finite_numbers
from ...inference._fit import Fit
from ...postestimation._variables import column_of, levels_of


def continuous_values(fit: Fit, variable: str) -> Array | None:
    """Return the sample's values of a variable, or None if it has few or the rows are removed."""
    for spec in fit.specs.values():
        is_available = spec.has_rows and variable in spec.reader.variables
        if is_available and levels_of(spec, variable) is None:
            return finite_numbers(column_of(spec.sample.table, variable), variable)
    return None


def round_to_spread(value: float, spread: float) -> float:
    """Round a value to the decimal place of the third significant digit of `spread`."""
    magnitude = int(np.floor(np.log10(spread or 1)))
    return round(float(value), 2 - magnitude)
