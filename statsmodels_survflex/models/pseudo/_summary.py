"""What is read from a regression on pseudo-observations: summary, predictions and residuals."""

from typing import Any

from ...inference._estimands import ESTIMANDS
from ...inference._intervals import coefficients, confidence_interval
from ...inference._scales import LinearPredictor
from ...results._summary import Summary
from ...results._summary_tables import effect_cells, shared_notes, term_blocks
from ._fit import PseudoFit


def summary(fit: PseudoFit, yname: Any, xname: Any, title: str | None, alpha: float) -> Summary:
    spec, effect = fit.spec, fit.effect_name
    blocks = term_blocks(fit, "Effects", xname, alpha)
    notes = [f"Each effect is {'an' if effect[0] in 'Oe' else 'a'} {effect.lower()}."]
    if spec.estimand == "conditional_mean":
        notes.append("That holds only roughly for a covariate that also changes the risk.")
    if "entry" in spec.reader.roles and spec.estimand != "mean_count":
        notes.append(
            "Subjects are weighted for delayed entry, which must not depend on the covariates, "
            "except through strata."
        )
    if spec.design.has_intercept:
        intercepts = coefficients(fit, slice(len(spec.times)))
        base = confidence_interval(intercepts, fit, alpha, LinearPredictor(spec.link)).columns()
        times = [f"time {t:g}" for t in spec.times]
        blocks.append(effect_cells("Baseline", "Estimate", times, base, alpha))
        notes.append(
            f"The baseline is the {ESTIMANDS[spec.estimand].description} at the reference levels, "
            "with other variables at 0 and curves at their mean."
        )
    facts = fit.facts | ({"Outcome": yname} if yname else {})
    title = title or "Regression on pseudo-observations"
    return Summary(title, facts, blocks, notes + shared_notes(fit))
