"""The regression again, with other terms and the same pseudo-observations, for its subgroups."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ...core._arrays import Array
from ...postestimation import _subgroups
from ._estimands import frequencies
from ._fit import PseudoFit, pseudo_fit


def subgroups(fit: PseudoFit, variable: str, by: Any, options: dict[str, Any]) -> pd.DataFrame:
    spec, sample = fit.spec, fit.spec.sample

    def refit(terms: tuple, chosen: Array) -> PseudoFit:
        pseudo = spec.pseudo[:, chosen]
        own = spec.with_terms(terms, chosen, spec.times, pseudo=pseudo, nobs=pseudo.size)
        own, choice = (
            replace(own, num_group=own.clusters.count),
            (fit.criterion, None, bool(fit.bias_aware)),
        )
        return pseudo_fit(own, fit.cov_type, None, (200,), choice)

    counts = frequencies(sample)
    return _subgroups.subgroups(fit, refit, counts * spec.events, counts, variable, by, options)
