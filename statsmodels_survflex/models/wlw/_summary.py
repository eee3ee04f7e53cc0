"""The summary of a joint fit: each outcome, then the joint tests."""

from typing import Any

import numpy as np
import pandas as pd

from ...inference._hypotheses import term_tests
from ...postestimation._term_effects import plain_columns, plain_effects
from ...results._summary import Summary
from ...results._summary_tables import count, effect_cells, range_cells, shared_notes, test_cells
from ._effects import comparable, find, merged_table, runaway
from ._fit import JointFit


def _ratios(fit: JointFit, alpha: float) -> pd.DataFrame:
    return pd.DataFrame(plain_effects(fit, alpha), fit.index[plain_columns(fit)])


def common_ratios(fit: JointFit, alpha: float) -> pd.DataFrame:
    """The common hazard ratio of each plain column that several outcomes have."""
    tables = [
        merged_table(fit, term.label, None, None, None, alpha, True)
        for term in fit.terms
        if not term.curves and len(fit.parts[term.label]) > 1 and comparable(fit, term)
        if not runaway(fit, term) and not fit.causes
    ]
    columns = ["effect", "se", "lower", "upper", "pvalue"]
    table = pd.concat(tables) if tables else pd.DataFrame(columns=columns, dtype=float)
    return table.rename(columns={"effect": "estimate"})


def summary(fit: JointFit, title: str | None, alpha: float) -> Summary:
    effects, blocks = _ratios(fit, alpha), []
    word = "Cause" if fit.causes else "Outcome"
    facts = {f"{word}s": count(len(fit.margins)), "Subjects": count(fit.nobs)}
    for outcome, margin in fit.margins.items():
        facts[f"Events, {outcome}"] = count(margin.weighted_events)
        own = effects[np.array([key == outcome for key, _ in effects.index], bool)]
        terms = [parts[outcome] for parts in fit.parts.values() if outcome in parts]
        heading, names = f"{word} {outcome}", [name for _, name in own.index]
        blocks.append(effect_cells(heading, "Hazard ratio", names, own, alpha))
        blocks.append(test_cells(heading, term_tests(fit.alone, [t for t in terms if t.curves])))
    known = [margin.facts for margin in fit.margins.values()]
    for name in ("Rows", "Rows dropped (missing)"):
        facts[name] = "; ".join(own[name] for own in known[: 1 if fit.causes else None])
    facts["Ties"] = ", ".join(dict.fromkeys(own["Ties"] for own in known))
    facts["Covariance"] = fit.cov_type + ", Fay-Graubard" * fit.small_sample
    facts["Converged"] = "yes" if fit.converged else "NO"
    common = common_ratios(fit, alpha)
    blocks.append(
        effect_cells("Common to the outcomes", "Hazard ratio", common.index, common, alpha)
    )
    blocks += [test_cells("Joint tests", term_tests(fit, fit.terms)), range_cells(fit)]
    notes = shared_notes(fit) + [
        "A common hazard ratio assumes equal effects; equality_test() checks that."
    ] * (len(common) > 0)
    if fit.causes:
        title = title or "Cause-specific Cox models"
        notes.append(
            "Each ratio is of the rate among the event-free. For risks see predict_cuminc()."
        )
    return Summary(title or "Wei-Lin-Weissfeld marginal Cox models", facts, blocks, notes)


def forest(fit: JointFit, terms: Any, alpha: float) -> pd.DataFrame:
    table = _ratios(fit, alpha).reset_index().assign(common=False)
    common = common_ratios(fit, alpha).rename_axis("name").reset_index()
    table = (
        pd.concat([table, common.assign(outcome="common", common=True)]) if len(common) else table
    )
    if terms is not None:
        wanted = [terms] if isinstance(terms, str) else terms
        table = table[table["name"].isin([name for term in wanted for name in find(fit, term)[2]])]
    if table.empty:
        raise ValueError("There is no plain term to draw. See plot_terms().")
    table.attrs = {"alpha": alpha}
    return table
