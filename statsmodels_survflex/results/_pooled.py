"""`pool`, and its results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Level, TableLike
from ..inference._hypotheses import table_of
from ..inference._scales import PLAIN
from ..postestimation.pooling._pooled_fit import NO_CROSS_VALIDATION, PooledFit
from ..postestimation.pooling._reading import read_imputations
from ..postestimation.pooling._terms import (
    infinite_terms,
    pooled_coefficients,
    pooled_effects,
    pooled_term_tests,
)
from ..storage._kinds import stored
from ..storage._wrapper import wrap
from ._members import members
from ._predictions import PredictionResults
from ._summary import Summary
from ._summary_tables import count, effect_cells, headings, shared_notes, test_cells
from ._validation import ValidationResults


def pool(fits: Iterable[PredictionResults] | Mapping[Level, PredictionResults]) -> PooledResults:
    """Combine the fits of one model to several imputed tables, by Rubin's rules.

    Parameters
    ----------
    fits : list or dict
        Results of `PenalizedPHReg`, `TVCPHReg`, `FineGrayReg` or `PseudoGEE`, with one formula
        and one number of rows. Messages count them from 1, or use a dict's keys.

    Returns
    -------
    PooledResults
    """
    return wrap(PooledResults, read_imputations(fits))


@stored("PooledResults")
@members(refused={"subgroups": "Pool fits that have the interaction, and use contrast(at=)."})
class PooledResults(PredictionResults):
    """Estimates and tests from `pool`.

    Each method is that of the single fits, and the first fit settles any default points. Ratios
    are pooled as logs, probabilities on the log-log scale, and the estimand of a regression on
    pseudo-observations on the scale of its link. Quantiles are read from the pooled curves.
    """

    _value: PooledFit

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self._value.fits)} imputations; see summary()>"

    def remove_data(self) -> None:
        """Take the subjects' rows away from this object; the fits that it pools keep theirs."""
        self._value = self._value.without_data()
        self._value.representative.spec.reader.warn_if_table_is_kept()

    @property
    def params(self) -> pd.Series:
        """The coefficients, without those of basis functions, which differ between the fits."""
        names, values = pooled_coefficients(self._value)
        return pd.Series(values.margins.value, names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of `params`."""
        names, values = pooled_coefficients(self._value)
        return pd.Series(values.margins.se, names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `params`."""
        names, values = pooled_coefficients(self._value)
        return pd.Series(values.pvalue, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, at the level 1 - `alpha`."""
        names, values = pooled_coefficients(self._value, alpha)
        interval = values.margins.on_scale(PLAIN)
        return pd.DataFrame({0: interval.lower, 1: interval.upper}, names)

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """The plain terms, with intervals at 1 - `alpha`, and the tests of factors and curves."""
        first = self._value.representative
        effects = pooled_effects(self._value, alpha)
        header, *rows = effect_cells(
            *headings(first.effect_name), effects.index, effects.drop(columns=["df", "fmi"]), alpha
        )
        effect_block = [[*header, "FMI"]]
        effect_block += [[*row, f"{fmi:.2f}"] for row, fmi in zip(rows, effects["fmi"])]

        joint = {term.label for term in first.terms if term.curves or len(term.columns) > 1}
        tests = pooled_term_tests(self._value)
        joint_tests = {(term, kind): test for (term, kind), test in tests.items() if term in joint}
        blocks = [effect_block, test_cells("Joint tests", joint_tests)]
        notes = ["FMI is the fraction of missing information."] if rows else []
        notes += _notes(self._value)
        return Summary(title or "Pooled over imputations", _facts(self._value), blocks, notes)

    def effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The plain terms, with Barnard and Rubin's `df` and the missing information, `fmi`."""
        effect_name = self._value.representative.effect_name
        table = pooled_effects(self._value, alpha).rename_axis(columns=effect_name)
        table.attrs = {"effect": effect_name.lower(), "alpha": alpha}
        return table

    def term_tests(self) -> pd.DataFrame:
        """One joint test of each term, on a basis that the imputations share.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` by (`term`, `test`). The statistic is on the
            chi-square scale: over `df`, it is referred to an F distribution.
        """
        return table_of(pooled_term_tests(self._value), ["term", "test"])

    def validate(
        self,
        data: TableLike | None = None,
        times: ArrayLike | None = None,
        *args: Any,
        **options: Any,
    ) -> ValidationResults:
        """Score the pooled risks on new, complete `data`. The options are those of a single fit."""
        if data is None:
            raise ValueError(NO_CROSS_VALIDATION)
        return super().validate(data, times, *args, **options)


def _facts(pooled: PooledFit) -> dict[str, str]:
    """What the summaries of all the fits say of the sample, and then the facts of the pooling."""
    first = pooled.representative
    facts = {
        name: text
        for name, text in first.facts.items()
        if name not in first.fit_statistics
        and all(fit.facts.get(name) == text for fit in pooled.fits)
    }
    facts["Imputations"] = count(len(pooled.fits))
    facts["Complete-data df"] = f"{pooled.rules.complete_df:.0f}"
    facts["Converged"] = "yes" if all(fit.converged for fit in pooled.fits) else "NO"
    return facts


def _notes(pooled: PooledFit) -> list[str]:
    """The notes that all the fits share, and any faults of the imputations."""
    first_notes, *other_notes = (shared_notes(fit, with_dof=False) for fit in pooled.fits)
    notes = [note for note in first_notes if all(note in others for others in other_notes)]
    first_params = pooled.representative.estimate.params
    if all(np.array_equal(fit.estimate.params, first_params) for fit in pooled.fits):
        notes.append(
            "All the fits are the same. If values were imputed, each fit must have its own copy of "
            "the table: MICEData changes one table in place."
        )
    infinite = sorted(infinite_terms(*pooled.fits))
    return notes + [f"{label} is infinite in some imputation." for label in infinite]
