"""Results that a user wants pooled are checked to be of one model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._typing import Level
from ..._warnings import warn
from ...formula._messages import listing
from ...inference._protocol import SingleFit
from ...storage._wrapper import Wrapper, unwrap
from ._pooled_fit import PooledFit
from ._terms import infinite_terms

Fits = dict[Level, SingleFit[Any]]  # by the label of the imputation


def read_imputations(results: Iterable[Wrapper] | Mapping[Level, Wrapper]) -> PooledFit:
    """The fits behind a list of results, which are numbered from 1, or behind a dict of them."""
    if isinstance(results, Wrapper) or not np.iterable(results):
        raise TypeError("fits must be a list with the fit to each imputed table.")
    labelled: dict[Level, Wrapper]
    labelled = dict(results) if isinstance(results, Mapping) else dict(enumerate(results, 1))
    if len(labelled) < 2:
        raise ValueError(f"fits must hold two or more imputations; got {len(labelled)}.")
    for label, res in labelled.items():
        if not isinstance(res, Wrapper) or not isinstance(unwrap(res), SingleFit):
            raise TypeError(
                "fits must be results of PenalizedPHReg, TVCPHReg, FineGrayReg or PseudoGEE; "
                f"imputation {label!r} is a {type(res).__name__}."
            )
    fits: Fits = {label: unwrap(res) for label, res in labelled.items()}
    _check_settings({label: _settings(res) for label, res in labelled.items()})
    _check_codings(fits)
    _warn_of_failures(fits)
    return PooledFit(list(fits.values()), list(fits))


def _settings(res: Wrapper) -> dict[str, object]:
    """All that must be the same in every imputation, under the name that a message gives it."""
    fit: SingleFit[Any] = unwrap(res)
    roles = fit.spec.reader.roles
    return {
        "kind": type(res).__name__,
        **fit.spec.settings(),
        "their weights": fit.sample_info.weight_kind if fit.sample_info.weighted else None,
        "having groups": fit.counts.n_clusters is not None,
        "their terms": [term.label for term in fit.terms],
        "their arguments": {role: [part.text for part in roles[role]] for role in roles},
        "the number of rows": fit.nobs,
        "cov_type": fit.cov_type,
    }


def _check_settings(by_imputation: dict[Level, dict[str, object]]) -> None:
    (first_label, first), *others = by_imputation.items()
    for label, settings in others:
        for name, expected in first.items():
            if settings.get(name) != expected:
                raise ValueError(
                    f"The fits differ in {name}: imputation {first_label!r} has {expected}, but "
                    f"imputation {label!r} has {settings.get(name)}. Fit one model to each imputed "
                    "table, with no row left incomplete."
                )


def _check_codings(fits: Fits) -> None:
    """Refuse a factor whose levels differ, and warn of a basis whose knots do."""
    first_label, first = next(iter(fits.items()))
    for name, first_coding in first.spec.design.codings.items():
        codings = {label: fit.spec.design.codings[name] for label, fit in fits.items()}
        first_levels = list(first_coding.levels or ())
        for label, coding in codings.items():
            if coding.levels is not None and list(coding.levels) != first_levels:
                raise ValueError(
                    f"{name} has the levels {listing(first_levels, 12)} in imputation "
                    f"{first_label!r}, but {listing(coding.levels, 12)} in imputation {label!r}. "
                    "Merge the rare levels, so that every imputation has the same."
                )
        if first_coding.width > 1 and len({coding.meaning for coding in codings.values()}) > 1:
            warn(
                f"{name} has other knots in each imputation, so its pooled coefficients and test "
                "mean nothing; contrast() is right. Fix its knots, or use bs_pen()."
            )


def _warn_of_failures(fits: Fits) -> None:
    for label, fit in fits.items():
        if fit.infinite:
            fault = (
                f"a coefficient of {listing(infinite_terms(fit))} is infinite, so it is not pooled"
            )
        elif not fit.converged:
            fault = "the fit did not converge"
        else:
            continue
        warn(
            f"In imputation {label!r}, {fault}. Merge sparse levels, or simplify the model.",
            ConvergenceWarning,
        )
