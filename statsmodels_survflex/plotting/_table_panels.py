"""What is drawn of contrasts, adjusted estimates and forests."""

from typing import Any

import numpy as np
import pandas as pd

from .._text import number
from ..core._arrays import Array
from ..formula.tables._columns import finite_numbers
from ..inference._estimands import ESTIMANDS
from ..inference._fit import Fit
from ..inference._protocol import PredictiveFit
from ..postestimation._variables import column_of, levels_of
from ._labels import Labels

_FIGURES = ["estimate", "se", "lower", "upper", "pvalue", "interaction_pvalue", "n", "events"]


def _continuous(fit: Fit, variable: str) -> Array | None:
    """The sample's values of a variable that has many."""
    for spec in fit.specs.values():
        if (
            spec.has_rows
            and variable in spec.reader.variables
            and levels_of(spec, variable) is None
        ):
            return finite_numbers(column_of(spec.sample.table, variable), variable)
    return None


def rounded(value: float, spread: float) -> float:
    return round(float(value), 2 - int(np.floor(np.log10(spread or 1))))


def default_ref(fit: Fit, variable: str) -> float | None:
    x = _continuous(fit, variable)
    if x is None:
        return None
    low, middle, high = np.quantile(x, [0.1, 0.5, 0.9])
    return float(np.clip(rounded(middle, high - low), x.min(), x.max()))


def band_name(alpha: float, simultaneous: bool = False) -> str:
    return f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'} limits"


def p_is(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _key(name: Labels, variable: str, column: str, value: Any) -> str:
    if column == "outcome":
        return name.text(value)
    return name.setting(variable if column == "value" else column, value)


def _keys(table: pd.DataFrame, columns: list[str], name: Labels) -> list[str]:
    variable = table.attrs.get("variable", "value")
    parts = [[_key(name, variable, c, v) if v == v else "" for v in table[c]] for c in columns]
    return [", ".join(filter(None, own)) for own in zip(*parts)] if parts else [""] * len(table)


def contrast_panel(fit: Fit, table: pd.DataFrame, simultaneous: bool, name: Labels) -> dict | None:
    variable, ref = table.attrs["variable"], table.attrs["ref"]
    keys = [column for column in table if column not in _FIGURES]
    along = [
        c
        for c in keys
        if c != "outcome" and table[c].dtype.kind in "iuf" and table[c].nunique() > 2
    ]
    along = [
        c
        for c in along
        if c == "time"
        or table[c].nunique() > 10
        or _continuous(fit, variable if c == "value" else c) is not None
    ]
    if not along or table[along].isna().any(axis=None):
        return None
    axis = max(along, key=lambda column: table[column].nunique())
    curves = [c for c in keys if c != axis and table[c].nunique() > 1]
    same = [c for c in keys if c != axis and c not in curves and c != "outcome"]
    shown, against = variable if axis == "value" else axis, name.setting(variable, ref)
    if axis == "value" and len(against) > 18:  # the other axis names the variable
        against = name.level(variable, ref)
    bases = [c.basis for t in fit.terms if t.over_time and variable in t.aliases for c in t.curves]
    style = "steps" if axis == "time" and all(basis.stepped for basis in bases) else "line"
    drawn = table.assign(at=table[axis], effect=table["estimate"], curve=_keys(table, curves, name))
    return {
        "table": drawn.sort_values("at", kind="stable"),
        "title": _keys(table, same, name)[0],
        "xlabel": name.time(fit) if axis == "time" else name.text(shown),
        "ylabel": f"{fit.effect_name} vs {against}",
        "band": band_name(table.attrs["alpha"], simultaneous),
        "ratio": fit.is_ratio,
        "style": style if table[axis].nunique() > 8 else "points",
        "rug": None if axis == "time" else _continuous(fit, shown),
        "skewed": axis != "time",
    }


def in_words(facts: dict) -> str:
    """What a table of adjusted estimates with these `attrs` holds."""
    compared = "Ratio of" if facts["scale"] == "ratio" else "Difference in"
    free = facts["estimand"] == "survival" and facts.get("competing", False)
    words = "event-free " * free + ESTIMANDS[facts["estimand"]].title.lower()
    return f"{'Adjusted' if facts['ref'] is None else compared} {words}"


def of_cause(cause: Any, name: Labels) -> str:
    if cause is None:
        return ""
    shown = name.level("cause", cause)
    return (
        f" of cause {shown}"
        if shown == str(cause) and not isinstance(cause, str)
        else f" of {shown}"
    )


def adjusted_panel(
    fit: PredictiveFit[Any], table: pd.DataFrame, name: Labels
) -> dict[str, Any] | None:
    """Over time or, at one time, along a numeric variable. None where a forest does better."""
    facts, style = table.attrs, "points" if fit.fitted_times is not None else "steps"
    ratio, ref, start = facts["scale"] == "ratio", facts["ref"], facts.get("given")
    drawn = table.assign(
        at=table["time"], effect=table["estimate"], curve=_keys(table, ["value"], name)
    )
    cause = of_cause(facts.get("cause"), name)
    ylabel = in_words(facts) + cause.replace(" of ", " to ", facts["estimand"] == "time_lost")
    xlabel, once = name.time(fit), table["time"].nunique() == 1
    if once:
        if table["value"].dtype.kind not in "iuf" or len(table) < 3:
            return None
        drawn, xlabel = drawn.assign(at=table["value"], curve=""), name.text(facts["variable"])
        ylabel += f" at {table['time'].iloc[0]:g}"
    if ref is not None:
        drawn = (
            drawn[drawn["value"] != ref] if (drawn["value"] != ref).any() and not once else drawn
        )
        ylabel += f"\nvs {name.setting(facts['variable'], ref)}"
    if drawn["at"].nunique() <= 8 or once or ESTIMANDS[facts["estimand"]].unit == "time":
        style = "points" if drawn["at"].nunique() <= 8 else "line"
    if style == "steps" and not ratio:
        level = float(facts["estimand"] == "survival" and ref is None)
        origin = drawn.drop_duplicates("curve").assign(
            at=start or 0.0, effect=level, lower=level, upper=level
        )
        drawn = pd.concat([origin, drawn])
    probability = ref is None and ESTIMANDS[facts["estimand"]].unit != "time"
    return {
        "table": drawn.dropna(subset="effect").sort_values("at", kind="stable"),
        "xlabel": xlabel,
        "ylabel": ylabel + ("" if start is None else f", given {start:g}"),
        "band": band_name(facts["alpha"]) + ", covariates fixed" * (facts["covariates"] == "fixed"),
        "ratio": ratio,
        "style": style,
        "null": ref is not None,
        "ylim": (0, 1.02) if facts["estimand"] == "survival" and probability else None,
    }


def predicted_panel(
    fit: Fit, keys: list[str], table: pd.DataFrame, alpha: float, name: Labels
) -> dict[str, Any]:
    """Of an incidence, or of survival. The table's `row` is a place among the `keys`."""
    falls, start = "survival" in table, table.attrs.get("given")
    repeated = pd.Index(keys).duplicated(keep=False)
    keys = [f"{key} ({k + 1})" if repeated[k] else key for k, key in enumerate(keys)]
    drawn = table.rename(columns={"time": "at", "estimate": "effect", "survival": "effect"})
    drawn["curve"] = np.array(keys if len(keys) > 1 else [""], object)[table["row"]]
    origin = drawn.drop_duplicates("curve").assign(
        at=start or 0.0, **dict.fromkeys(["effect", "lower", "upper"], 1.0 * falls)
    )
    ylabel = (
        "Survival" if falls else ESTIMANDS["cuminc"].title + of_cause(table.attrs["cause"], name)
    )
    return {
        "table": pd.concat([origin, drawn[drawn["at"] >= (start or 0)]])
        .dropna(subset="effect")
        .sort_values("at", kind="stable"),
        "xlabel": name.time(fit),
        "ylabel": ylabel + ("" if start is None else f", given {start:g}"),
        "band": band_name(alpha),
        "ratio": False,
        "style": "steps",
        "null": False,
        "ylim": (0, 1.02) if falls else None,
    }


def forest(fit: Fit, table: Any, name: Labels) -> tuple[pd.DataFrame, str, bool]:
    """The rows that the figure takes, the label of its axis, and whether it shows ratios."""
    if not isinstance(table, pd.DataFrame) or not {"estimate", "lower", "upper"} <= set(table):
        raise ValueError("table must come from effect_table(), contrast() or subgroups().")
    if table.empty:
        raise ValueError("There is no plain term to draw. See plot_terms().")
    facts, effect, ratio = table.attrs, fit.effect_name, fit.is_ratio
    if "estimand" in facts:
        ratio, effect = facts["scale"] == "ratio", in_words(facts)
        if table["time"].nunique() == 1:
            effect, table = f"{effect} at {table['time'].iloc[0]:g}", table.drop(columns="time")
        effect += "" if facts.get("given") is None else f", given {facts['given']:g}"
    if not {"by", "value", "name"} & set(table):
        table = table.rename_axis(["outcome", "name"][-table.index.nlevels :]).reset_index()
    keys = [c for c in table if c not in (*_FIGURES, "by", "level", "name", "common")]
    table.attrs = facts
    out = table[["estimate", "lower", "upper"]].reset_index(drop=True).assign(heading="", note="")
    out["common"] = table["common"].to_numpy() if "common" in table else False
    if "by" in table:
        rest = _keys(table, [c for c in keys if c != "outcome"], name)
        outcomes = _keys(table, [c for c in keys if c == "outcome"], name)
        out["heading"] = [
            ": ".join(filter(None, [o, name.text(by)])) for o, by in zip(outcomes, table["by"])
        ]
        parts = zip(table["by"], table["level"], rest, table["events"], table["n"])
        out["label"] = [
            f"{name.level(by, v)}{', ' * bool(more)}{more} ({d:,}/{n:,})"
            for by, v, more, d, n in parts
        ]
        out["note"] = [
            "" if np.isnan(p) else f"interaction {p_is(p)}" for p in table["interaction_pvalue"]
        ]
    elif "name" in table:
        terms = [_against(fit, own, name) for own in table["name"]]
        out["heading"], out["label"] = (terms, _keys(table, keys, name)) if keys else ("", terms)
    else:
        out["label"] = _keys(table, keys, name)
    out["figures"] = [
        f"{a} ({b} to {c})" if np.isfinite(own).all() else "no estimate"
        for own in out[["estimate", "lower", "upper"]].to_numpy()
        for a, b, c in [_digits(own, ratio)]
    ]
    if facts.get("ref") is not None:
        own = [name.setting(facts["variable"], value) for value in facts.get("values", [])]
        effect += f", {own[0]}" if len(own) == 1 else ""
        effect += f" vs {name.setting(facts['variable'], facts['ref'])}"
    level = f"{100 * (1 - facts['alpha']):g}% " if "alpha" in facts else ""
    return out, f"{effect}\nwith {level}limits" + " (events/subjects)" * ("by" in table), ratio


def _digits(row: Array, ratio: bool) -> list[str]:
    """Ratios to two decimals; a difference and its limits to the same, fewer as they grow."""
    size = np.abs(row).max()
    if not ratio and 10 <= size < 1e7:
        return [f"{v:.{int(size < 100)}f}" for v in row]
    return [f"{v:.2f}" if 0.095 <= abs(v) < 100 else number(v) for v in row]


def _against(fit: Fit, coefficient: str, name: Labels) -> str:
    """A coefficient in words; a factor's level says what it is compared with."""
    for reference in fit.references:
        code, _, level = reference.rpartition(" = ")
        if coefficient.startswith(f"{code}[T.") and "]:" not in coefficient and level != "False":
            return f"{name(coefficient)} vs {name(f'{code}[{level}]').rpartition(' = ')[2]}"
    return name(coefficient)
