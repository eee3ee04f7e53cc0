"""What is read from a regression on pseudo-observations: summary, predictions and residuals."""

from typing import Any

import numpy as np
import pandas as pd

from ...formula._messages import listing, rows, warn
from ...inference._intervals import Quantity, limits, of_coefficients
from ...inference._links import on_mean_scale
from ...results._summary import Summary
from ...results._summary_tables import effect_cells, shared_notes, term_blocks
from ._estimands import ESTIMANDS, most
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
        base = on_mean_scale(spec.link, of_coefficients(fit, alpha, slice(len(spec.times))))
        times = [f"time {t:g}" for t in spec.times]
        blocks.append(effect_cells("Baseline", "Estimate", times, base, alpha))
        notes.append(
            f"The baseline is the {ESTIMANDS[spec.estimand].words} at the reference levels, "
            "with other variables at 0 and curves at their mean."
        )
    facts = fit.facts | ({"Outcome": yname} if yname else {})
    title = title or "Regression on pseudo-observations"
    return Summary(title, facts, blocks, notes + shared_notes(fit))


def predict_estimand(fit: PseudoFit, data: Any, alpha: float, offset: Any) -> pd.DataFrame:
    reader, times = fit.spec.reader, fit.spec.times
    table = reader.table(data)
    new, layout = reader(table, ["offset"], offset=offset), reader.design.layout
    found = np.full((4, len(new.complete), len(times)), np.nan)
    for j, basis in enumerate(layout.basis(times)):
        design = new.covariates[:, layout.source] * basis
        eta = design @ fit.estimate.params + (0 if new.offset is None else new.offset)
        own = on_mean_scale(fit.spec.link, limits(Quantity(eta, design), fit, alpha))
        found[:, new.complete, j] = list(own.values())
    kind = ESTIMANDS[fit.spec.estimand]
    limit = most(fit.spec.estimand, times)
    outside = (found[0] < -1e-9 * np.minimum(limit, times)) | (found[0] > (1 + 1e-9) * limit)
    if outside.any():
        span = "0 to 1" if kind.is_probability else "0 to that time"
        span = span if np.isfinite(limit[0]) else "its range, below 0,"
        warn(
            f"At time {listing(times[outside.any(axis=0)])}, the predicted {kind.words} is outside "
            f"{span} in {rows(outside.any(axis=1).sum())}"
            ". The model does not hold there. Try another link, tvc() or earlier times."
        )
    row = table.index.to_flat_index().repeat(len(times))
    keys = {"row": row, "time": np.tile(times, len(new.complete))}
    return pd.DataFrame(keys | dict(zip(own, found.reshape(4, -1))))
