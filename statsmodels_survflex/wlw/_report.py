"""The summary of a joint fit: each outcome, then the joint tests."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..inference._summary import Summary, count, effect_cells, test_cells

if TYPE_CHECKING:
    from ._results import WLWResults


def common_ratios(joint: "WLWResults", alpha: float) -> pd.DataFrame:
    """The common hazard ratio of each plain column that several outcomes have."""
    tables = [
        joint.common_effect(term.label, alpha=alpha, exp=True)
        for term in joint._terms
        if not term.curves and len(joint._parts[term.label]) > 1 and joint._comparable(term)
    ]
    columns = ["effect", "se", "lower", "upper", "pvalue"]
    table = pd.concat(tables) if tables else pd.DataFrame(columns=columns, dtype=float)
    return table.rename(columns={"effect": "estimate"})


def summary(joint: "WLWResults", title: str | None, alpha: float) -> Summary:
    effects, blocks = joint.effect_table(alpha), []
    facts = {"Outcomes": count(len(joint._margins)), "Subjects": count(joint.nobs)}
    for outcome, res in joint._margins.items():
        facts[f"Events, {outcome}"] = count(res._events)
        own = effects[np.array([key == outcome for key, _ in effects.index], bool)]
        terms = [parts[outcome] for parts in joint._parts.values() if outcome in parts]
        blocks.append(
            effect_cells(
                f"Outcome {outcome}", "Hazard ratio", [name for _, name in own.index], own, alpha
            )
        )
        blocks.append(
            test_cells(
                f"Outcome {outcome}",
                joint._alone.term_tests([term for term in terms if term.curves]),
            )
        )
    facts["Rows"] = "; ".join(res._facts["Rows"] for res in joint._margins.values())
    facts["Rows dropped (missing)"] = "; ".join(
        res._facts["Rows dropped (missing)"] for res in joint._margins.values()
    )
    facts["Ties"] = ", ".join(dict.fromkeys(res._facts["Ties"] for res in joint._margins.values()))
    facts["Covariance"] = "robust" + ", Fay-Graubard" * joint._small_sample
    facts["Converged"] = "yes" if joint.converged else "NO"
    common = common_ratios(joint, alpha)
    blocks.append(
        effect_cells("Common to the outcomes", "Hazard ratio", common.index, common, alpha)
    )
    blocks.append(test_cells("Joint tests", joint._tester.term_tests(joint._terms)))
    notes = joint._summary_notes() + [
        "A common hazard ratio assumes equal effects; equality_test() checks that."
    ] * (len(common) > 0)
    return Summary(title or "Wei-Lin-Weissfeld marginal Cox models", facts, blocks, notes)
