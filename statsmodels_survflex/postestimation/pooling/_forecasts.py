"""What validation needs of pooled fits: their risks, pooled as their predictions are."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...core._arrays import Array
from ...models.cox import _forecasts as cox
from ...models.pseudo import _forecasts as pseudo
from ...models.pseudo._fit import PseudoFit
from ..validation._model_risks import Forecaster
from ._pooled_fit import Imputations
from ._tables import RISK


def forecaster(pooled: Imputations) -> Forecaster:
    first = pooled.fits[0]
    single = pseudo.forecaster(first) if isinstance(first, PseudoFit) else cox.forecaster(first)
    link = replace(first.spec.link, of_survival=False) if isinstance(first, PseudoFit) else RISK
    flipped = getattr(first.spec, "estimand", "") == "survival" and link.name != "cloglog"

    def risks(_: Any, *asked: Any) -> Array:
        each = np.array([single.risks(fit, *asked) for fit in pooled.fits])
        each = 1 - each if flipped else each
        with np.errstate(all="ignore"):
            found = link.mean(link(each).mean(axis=0))[0]
        found = np.where(np.isfinite(found), found, each.mean(axis=0))
        return 1 - found if flipped else found

    return replace(single, risks=risks)
