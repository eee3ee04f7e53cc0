"""A fit as a frozen value: what the tables and tests of every model are made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..core._arrays import Array
from ..core.fitting._bias import BiasAllowance
from ..core.fitting._estimate import Estimate
from ..formula.design._terms import Curve, Term
from ._spec import Spec


@dataclass(frozen=True, kw_only=True)
class Fit:
    estimate: Estimate
    cov: Array
    cov_type: str
    terms: tuple[Term, ...]  # each curve with the smoothing parameter found
    names: tuple[str, ...]
    references: tuple[str, ...]
    converged: bool
    nobs: int
    df_model: float
    df_resid: float
    labelled: bool = True
    time_name: str = "Time"
    effect_name: str = "Hazard ratio"
    is_ratio: bool = True
    bias_aware: bool | None = None  # None in a fit from before the choice, which has no allowance
    allowance: BiasAllowance | None = None
    infinite: tuple[int, ...] = ()  # the coefficients that ran away
    notes: tuple[str, ...] = ()  # for the summary

    row_roles: ClassVar[tuple[str, ...]] = ("strata", "offset")  # on which a prediction depends
    at_chosen_times: ClassVar[bool] = False  # whether the model says nothing between its times

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.names)

    @property
    def se(self) -> Array:
        return np.sqrt(np.maximum(self.cov.diagonal(), 0))

    @property
    def robust(self) -> bool:
        return self.cov_type not in ("bayes", "gray")

    @property
    def curves(self) -> list[Curve]:
        return [curve for term in self.terms for curve in term.curves]

    @property
    def wald_if_unpenalized(self) -> bool:
        """Whether a curve with no penalty gets the Wald test, and not Gray's."""
        return True

    @property
    def specs(self) -> dict[Any, Spec]:
        """The model of each outcome; None is the key where there is just one."""
        return {None: self.spec}  # type: ignore[attr-defined]

    @property
    def outcomes(self) -> list[slice]:
        """The coefficients of each outcome."""
        return [slice(None)]

    def for_terms(self, terms: Sequence[Term]) -> "Fit":
        """The fit whose estimate has the right weights for a test of these terms."""
        return self

    def rug(self, term: Term) -> Array | None:
        """The sample's values along a curve's axis, if they are still there."""
        raise NotImplementedError

    def without_data(self) -> Any:
        raise NotImplementedError
