"""A variable's effect within the levels of others, each from a refit with their interaction."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..formula._messages import listing, warn
from ..formula.parsing._parse import Formula, factor_of
from ..formula.tables._columns import codes
from ..inference._fit import Fit
from ..inference._hypotheses import joint_test
from ._contrasts import contrast
from ._variables import MAX_LEVELS, levels_of, require_variable

_FEW_EVENTS = 5


def subgroups(
    fit: Fit,
    refit: Callable[[tuple, Array], Fit],
    events: Array,
    counts: Array,
    variable: str,
    by: Any,
    options: dict,
) -> pd.DataFrame:
    """`refit(terms, rows)` fits again; `events` and `counts` are by row."""
    (spec,) = fit.specs.values()
    require_variable(variable, spec.design.variables)
    names = [by] if isinstance(by, str) else list(by)
    if not names or variable in names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"by must name one or more columns other than {variable}; got {by!r}.")
    values, ref, at, times, alpha = (options[k] for k in ("values", "ref", "at", "times", "alpha"))
    anywhere = _at_any_level(fit, names, at)
    whole = contrast(fit, variable, values, ref, anywhere, times, alpha, None)
    values, ref = list(whole["value"].unique()), whole.attrs["ref"]
    table, tables = spec.sample.table, []
    arms = codes(table.columns([variable])[variable])[0]
    codings = [c for c in spec.design.codings.values() if c.expression.names == [variable]]
    if arms.max() > 1 and not any(c.levels is not None and c.expression.is_bare for c in codings):
        arms = 0 * arms  # a slope needs no events at each value
    for name in names:
        table.require(name, "by")
        known, found = table.complete([name]), np.full(len(events), -1)
        found[known], levels = codes(table.keep(known).columns([name])[name])
        if len(levels) > 3 * MAX_LEVELS:
            raise ValueError(
                f"by: {name} has {len(levels):,} values. Group them first, as by pd.cut."
            )
        cells = np.zeros((len(levels), arms.max() + 1))
        np.add.at(cells, (found[known], arms[known]), events[known])
        usable = np.all(cells > 0, axis=1)
        _warn_of_few(name, variable, levels, usable, cells.sum(axis=1))
        sizes = {"n": np.bincount(found[known], counts[known]), "events": cells.sum(axis=1)}
        own = pd.DataFrame(
            {"by": name, "level": pd.Series(levels, dtype=object)}
            | {k: v.round().astype(int) for k, v in sizes.items()}
        )
        kept, pvalue = [level for level, good in zip(levels, usable) if good], np.nan
        effects = whole[:0].drop(columns=name, errors="ignore").assign(level=None)
        if kept:
            terms, crossed = _with_interaction(
                spec.rows.formula, variable, name, len(kept) > 1, spec.design.has_intercept
            )
            again = refit(terms, known & usable[found])
            where = {**(at or {}), name: kept} if crossed else at
            effects = contrast(again, variable, values, ref, where, times, alpha, None)
            column = name if name in effects and name not in ("value", "time") else f"{name}_"
            effects["level"] = effects.pop(column).astype(object) if crossed else kept[0]
            pvalue = joint_test(again, crossed, "overall").pvalue if crossed else np.nan
        own = own.merge(effects.astype({"level": object}), "left", "level")
        tables.append(own.assign(interaction_pvalue=pvalue))
    out = pd.concat(tables, ignore_index=True).drop(columns=["se", "pvalue"])
    out = out.drop(columns="value") if len(values) == 1 else out
    out.attrs = whole.attrs | {"values": values}
    return out.rename_axis(columns=whole.columns.name, index=whole.index.name)


def _at_any_level(fit: Fit, names: list[str], at: Any) -> dict:
    """`at`, with some value for each of `by` that the model reads, to settle values and ref."""
    (spec,) = fit.specs.values()
    read = [
        name for name in names if name in spec.design.variables and levels_of(spec, name) is None
    ]
    return {name: spec.sample.table.columns([name])[name].median() for name in read} | dict(
        at or {}
    )


def _warn_of_few(name: str, variable: str, levels: list, usable: Array, events: Array) -> None:
    empty = [level for level, good in zip(levels, usable) if not good]
    few = [
        level for level, count in zip(levels, events) if count < _FEW_EVENTS and level not in empty
    ]
    if empty:
        warn(
            f"{name} has too few events at the level {listing(empty)}: none for some value of "
            f"{variable}. It has no estimate and no part in the test. Merge it with another."
        )
    if few:
        warn(
            f"{name} has too few events at the level {listing(few)}, under {_FEW_EVENTS}, for its "
            "limits and the test to be trusted. Merge it with another."
        )


def _with_interaction(
    formula: Formula, variable: str, name: str, several: bool, has_intercept: bool
) -> tuple[tuple, list[str]]:
    """The terms, and the labels of the interaction. `name` as a factor replaces it in any form."""

    def reads(term: tuple) -> set:
        return {own for factor in term for own in factor.expression.names}

    terms = [term for term in formula.terms if reads(term) not in ({name}, {name, variable})]
    if not several:
        return tuple(term for term in terms if name not in reads(term)), []
    present = (
        f
        for term in terms
        for f in term
        if f.subject == name and not f.kind and f.label.startswith("C(")
    )
    factor = next(present, factor_of(name))
    crossed = [(*term, factor) for term in terms if reads(term) == {variable}]
    if not crossed:
        raise ValueError(f"{variable} has no term of its own to interact with {name}. Add one.")
    held = not has_intercept and name in (e.text for e in formula.roles.get("strata", []))
    labels = [":".join(factor.label for factor in term) for term in crossed]
    return (*terms, *([] if held else [(factor,)]), *crossed), labels
