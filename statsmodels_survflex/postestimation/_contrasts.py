"""The effect of a variable between two of its values: the difference of two rows of the design."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..formula._messages import listing, warn
from ..formula.sample._sample import read_offset
from ..formula.tables._columns import numbers, requested_times
from ..formula.tables._table import Table
from ..inference._fit import Fit
from ..inference._intervals import Quantity, limits, pvalues
from ..inference._spec import Spec
from ._term_effects import default_points
from ._variables import check_ref, column_of, levels_of, listed, require_variable, warn_of_products

_COLUMNS = ("outcome", "value", "time", "estimate", "se", "lower", "upper", "pvalue")


def contrast(
    fit: Fit, variable: str, values: Any, ref: Any, at: Any, times: Any, alpha: float, rng: Any
) -> pd.DataFrame:
    """With a seed as `rng`, each outcome's limits hold for all of its rows at once."""
    require_variable(
        variable, [name for spec in fit.specs.values() for name in spec.reader.variables]
    )
    if at is not None and (not isinstance(at, Mapping) or variable in at):
        raise ValueError(f"at must be a dict of values for variables other than {variable}.")
    for name in at or {}:
        if not any(name in spec.reader.variables for spec in fit.specs.values()):
            raise ValueError(f"at has {name!r}, which is no variable of the model. Remove it.")
    owners = [
        own
        for own in zip(fit.specs.items(), fit.outcomes)
        if variable in own[0][1].reader.variables
    ]
    warn_of_products(owners[0][0][1], variable)
    values, ref = _values(owners[0][0][1], variable, values, ref)
    tables = []
    for (outcome, spec), columns in owners:
        keys, rows, offset = _rows(spec, variable, values, ref, dict(at or {}), times)
        gradient = np.zeros((len(rows), len(fit.cov)))
        gradient[:, columns] = rows
        effect = Quantity(gradient @ fit.estimate.params + offset, gradient)
        found = limits(effect, fit, alpha, None if rng is None else np.random.default_rng(rng))
        table = keys.assign(**found.columns(exp=fit.is_ratio), pvalue=pvalues(effect, fit))
        wild = gradient[:, list(fit.infinite)].any(axis=1)
        if wild.any():
            warn(f"A contrast of {variable} rests on an infinite coefficient, and has no limits.")
            table.loc[wild, ["se", "lower", "upper", "pvalue"]] = np.nan
        if outcome is not None:
            table.insert(0, "outcome", [outcome] * len(table))
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    table = table[
        sorted(table, key=lambda name: max(_COLUMNS.index(name), 1) if name in _COLUMNS else 1)
    ]
    table.attrs = {
        "effect": fit.effect_name.lower(),
        "variable": variable,
        "ref": ref,
        "alpha": alpha,
    }
    # On two lines, or pandas would leave out the estimates to make room.
    return table.rename_axis(columns=fit.effect_name, index=f"vs {variable} = {ref}")


def _values(spec: Spec, variable: str, values: Any, ref: Any) -> tuple[list, Any]:
    check_ref(ref, variable)
    levels = levels_of(spec, variable) if values is None or ref is None else None
    if ref is None:
        if levels is None:
            raise ValueError(
                f"Give ref=, the value of {variable} that the others are compared with."
            )
        ref = levels[0]
    if values is None and levels is None:
        x = (
            numbers(column_of(spec.sample.table, variable), variable)
            if spec.kept
            else _marks(spec, variable)
        )
        values = np.union1d(
            np.linspace(x.min(), x.max(), 50), np.quantile(x, np.linspace(0, 1, 51))
        )
    elif values is None:
        values = [level for level in levels or [] if level != ref]
    return listed(values, "values", variable), ref


def _marks(spec: Spec, variable: str) -> Any:
    """Without the rows, a curve still knows the range of its variable."""
    if variable in spec.reader.spreads:
        return spec.reader.spreads[variable]
    for term in spec.design.terms:
        if term.curves and not term.over_time and term.argument in (variable, f"Q({variable!r})"):
            return term.curves[0].basis.landmarks
    raise ValueError(f"Give values=, since remove_data() took those of {variable} away.")


def _rows(
    spec: Spec, variable: str, values: list, ref: Any, at: dict, times: Any
) -> tuple[pd.DataFrame, Array, Any]:
    """What tells the contrasts apart, their rows of the design, and their offsets."""
    reader, design = spec.reader, spec.design.involving(variable)
    offsets = [e for e in reader.roles.get("offset", []) if variable in e.names]
    read = [coding.expression for coding in design.codings.values()] + offsets
    _check_meaning(spec, variable, read)
    for name in (name for expression in read for name in expression.names):
        if name != variable and name not in at:
            at[name] = levels_of(spec, name)
            if at[name] is None:
                raise ValueError(
                    f"The effect of {variable} depends on {name}. Say where, as in "
                    f"at={{{name!r}: [...]}}."
                )
    grids = [values, *(listed(own, f"at[{name!r}]", name) for name, own in at.items())]
    keys = pd.DataFrame(list(itertools.product(*grids)), columns=[variable, *at])
    # Both rows in one table, so that a value beyond a curve's range is reported once.
    both = pd.concat([keys, keys.assign(**{variable: [ref] * len(keys)})], ignore_index=True)
    table = replace(Table.of(both), kinds=reader.kinds)
    covariates = np.subtract(*np.split(design.read(table), 2))
    covariates[np.array([value == ref for value in keys[variable]])] = 0
    offset = (
        np.subtract(*np.split(np.asarray(read_offset({"offset": offsets}, table)), 2))
        if offsets
        else 0
    )
    keys.columns = ["value", *(f"{name}_" if name in _COLUMNS else name for name in at)]
    sources = [j for block in design.blocks for j in range(block.columns.start, block.columns.stop)]
    varying = [
        c
        for c in design.curves
        if c.basis.over_time and design.layout.source[c.columns.start] in sources
    ]
    if not varying:
        return keys, covariates[:, design.layout.source], offset
    times = default_points(varying) if times is None else requested_times(times, "times")
    if spec.kept and times.max() > spec.sample.time.max():
        last = spec.sample.time.max()
        warn(f"times goes past the last follow-up, {last:g}; the effect is held constant there.")
    each = np.arange(len(keys)).repeat(len(times))
    keys = keys.take(each).assign(time=np.tile(times, len(keys))).reset_index(drop=True)
    rows = design.layout.expand(covariates[each], keys["time"].to_numpy())
    return keys, rows, np.broadcast_to(offset, len(covariates))[each]


def _check_meaning(spec: Spec, variable: str, read: list) -> None:
    strata = [name for e in spec.reader.roles.get("strata", []) for name in e.names]
    if variable in strata and (not read or not spec.design.has_intercept):
        raise ValueError(
            f"{variable} is in strata(), so the model has no ratio between its levels. Use "
            "adjusted(), or make it a term."
        )
    for expression in (e for e in read if e.text in spec.reader.unrepeatable):
        raise ValueError(
            f"{expression.text} depends on the other rows of the table, so it has no value for a "
            f"given {variable}. Fit with center() or standardize(), or compute the column first."
        )
    word = rf"(^|[:(]){re.escape(variable)}($|[:), ])"
    others = [k for k in spec.design.variables if k != variable and re.search(word, str(k))]
    if others and spec.formula is None:
        raise ValueError(
            f"The model has the ready-made column {listing(others)}, which would not move with "
            f"{variable}. Fit it with PenalizedPHReg.from_formula."
        )
