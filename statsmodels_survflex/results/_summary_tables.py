"""The cells and the notes of a summary."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._text import count as count
from .._text import number
from ..core.fitting._significance import Test
from ..core.smoothers._bases import PerTimeBasis
from ..inference._fit import Fit
from ..inference._hypotheses import term_tests
from ..postestimation._term_effects import default_points, plain_columns, plain_effects
from ._summary import Cells


def pvalue(value: float) -> str:
    if value < 1e-300:
        return "<1e-300"
    return f"{value:.4f}" if value >= 1e-3 else f"{value:.1e}"


def effect_cells(heading: str, title: str, names: Sequence, table: Mapping, alpha: float) -> Cells:
    level = f"{100 * (1 - alpha):g}%"
    titles = {"estimate": title, "se": "Std.err.", "pvalue": "p-value"}
    titles |= {"lower": f"{level} low", "upper": f"{level} high"}
    columns = [map(pvalue if key == "pvalue" else number, table[key]) for key in table]
    return [[heading, *(titles[key] for key in table)], *map(list, zip(map(str, names), *columns))]


def test_cells(heading: str, tests: Mapping[tuple[str, str], Test]) -> Cells:
    cells, last = [[heading, "Test", "Statistic", "df", "p-value"]], None
    for (term, name), test in tests.items():
        label, last = "" if term == last else term, term
        cells.append([label, name, f"{test.statistic:.2f}", f"{test.df:.2f}", pvalue(test.pvalue)])
    return cells


def headings(effect: str, heading: str = "Plain terms") -> tuple[str, str]:
    """Over the names and the estimates. A long effect's name stands where there is room."""
    return (effect, "Estimate") if len(effect) > 15 else (heading, effect)


def term_blocks(fit: Fit, heading: str, xname: Sequence[str] | None, alpha: float) -> list[Cells]:
    """The effects of the plain terms, and the tests of the flexible ones."""
    if xname is not None and len(xname) != len(fit.names):
        raise ValueError(f"xname must have {len(fit.names)} names, one for each of params.")
    names, (columns, table) = (
        fit.names if xname is None else xname,
        (plain_columns(fit), plain_effects(fit, alpha)),
    )
    return [
        effect_cells(
            *headings(fit.effect_name, heading), [names[j] for j in columns], table, alpha
        ),
        test_cells("Flexible terms", term_tests(fit, [t for t in fit.terms if t.curves])),
        range_cells(fit),
    ]


def range_cells(fit: Fit) -> Cells:
    """The least and the greatest value of each effect that varies over time."""
    name = fit.effect_name if len(fit.effect_name) < 25 else "Effect"
    cells = [[f"{name} over time", "Lowest", "at time", "Highest", "at time"]]
    for curve in fit.curves:
        if curve.basis.over_time and not isinstance(curve.basis, PerTimeBasis):
            at = default_points([curve])
            effect = curve.reported_contrasts(curve.basis(at), len(fit.cov)) @ fit.estimate.params
            values = np.exp(effect.clip(-700, 700)) if fit.is_ratio else effect
            ends = [(number(values[k]), f"{at[k]:.4g}") for k in (effect.argmin(), effect.argmax())]
            cells.append([curve.key, *ends[0], *ends[1]])
    return cells


def shared_notes(fit: Fit, with_dof: bool = True) -> list[str]:
    edf, levels = fit.estimate.edf, "; ".join(dict.fromkeys(fit.references))
    notes = [f"Reference levels: {levels}."] if levels else []
    for curve in (curve for curve in fit.curves if curve.penalty.auto):
        notes.append(
            f"{curve.key}: {edf[curve.columns].sum():.2f} df chosen from the "
            f"data; tested at {curve.penalty.df:g} df, which keeps the tests' size."
        )
    for term in (term for term in fit.terms if term.curves):
        if any(k not in term.columns for curve in term.curves for k, _ in curve.loadings):
            notes.append(
                f"{term.label} is tested as the mean curve over the levels that it interacts with, "
                "and drawn as the reference level's."
            )
        if term.over_time and not term.curves[0].basis.has_constant:
            notes.append(f"{term.label} is the change over time in the slope of {term.argument}.")
    if fit.bias_aware is not None and fit.estimate.penalized.any():
        allow = "allow" if fit.bias_aware else "do not allow"
        notes.append(
            f"Limits of curves and predictions {allow} for smoothing bias "
            f"(bias_aware={fit.bias_aware})."
        )
    if with_dof and fit.estimate.dof is not None:
        notes.append(f"Limits and tests take t on {fit.estimate.dof:.6g} df, and F for several df.")
    notes += fit.notes
    if not fit.converged:
        notes.append("The fit did not converge: an estimate may be infinite. Do not rely on it.")
    return notes
