"""`pool`, which combines fits to several imputed tables, and its results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._text import count
from .._typing import Level, TableLike
from ..inference._hypotheses import tabulate_tests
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
from ._summary_formats import Cells
from ._summary_tables import effect_cells, effect_headings, shared_notes, test_cells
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

    See Also
    --------
    PooledResults : The pooled effects, tests and predictions.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple
    imputation. Biometrika, 86, 948-955.

    Examples
    --------
    Random draws from the observed values stand in here for a proper imputation, which would use the
    outcome and the other covariates.

    >>> import statsmodels_survflex as sf
    >>> lung = sf.datasets.load("lung")
    >>> formula = "Surv(time, status) ~ sex + wt_loss"
    >>> fits = []
    >>> for seed in range(5):
    ...     draws = lung["wt_loss"].dropna().sample(len(lung), replace=True, random_state=seed)
    ...     imputed = lung.fillna({"wt_loss": draws.set_axis(lung.index)})
    ...     fits.append(sf.PenalizedPHReg.from_formula(formula, imputed).fit())
    >>> sf.pool(fits).effect_table()[["estimate", "lower", "upper", "fmi"]].round(2)
    Hazard ratio  estimate  lower  upper   fmi
    sex               0.59   0.42   0.82  0.01
    wt_loss           1.00   0.99   1.01  0.07
    """
    return wrap(PooledResults, read_imputations(fits))


@stored("PooledResults")
@members(refused={"subgroups": "Pool fits that have the interaction, and use contrast(at=)."})
class PooledResults(PredictionResults):
    """The estimates, tests and predictions that `pool` combines over imputations.

    Each method is that of the single fits, and the first fit settles any default points. Ratios
    are pooled as logs, probabilities on the log-log scale, and the estimand of a regression on
    pseudo-observations on the scale of its link. Quantiles are read from the pooled curves.

    See Also
    --------
    pool : Make these results from the fits to the imputed tables.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple
    imputation. Biometrika, 86, 948-955.

    Li, K. H., Raghunathan, T. E. and Rubin, D. B. (1991). Large-sample significance levels
    from multiply imputed data using moment-based statistics and an F reference distribution.
    Journal of the American Statistical Association, 86, 1065-1073.

    Examples
    --------
    Random draws from the observed values stand in here for a proper imputation.

    >>> import statsmodels_survflex as sf
    >>> lung = sf.datasets.load("lung")
    >>> formula = "Surv(time, status) ~ sex + wt_loss"
    >>> fits = []
    >>> for seed in range(5):
    ...     draws = lung["wt_loss"].dropna().sample(len(lung), replace=True, random_state=seed)
    ...     imputed = lung.fillna({"wt_loss": draws.set_axis(lung.index)})
    ...     fits.append(sf.PenalizedPHReg.from_formula(formula, imputed).fit())
    >>> pooled = sf.pool(fits)
    >>> pooled.term_tests().round(2)
                     statistic   df  pvalue
    term    test
    sex     overall      10.06  1.0    0.00
    wt_loss overall       0.00  1.0    0.99
    >>> pooled.predict_survival({"sex": [1, 2], "wt_loss": [10, 10]}, times=365).round(2)
       row   time  survival    se  lower  upper  cumhaz
    0    0  365.0      0.34  0.04   0.26   0.42    1.09
    1    1  365.0      0.53  0.05   0.42   0.62    0.64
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
        """The standard errors of `params`."""
        names, values = pooled_coefficients(self._value)
        return pd.Series(values.margins.se, names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `params`."""
        names, values = pooled_coefficients(self._value)
        return pd.Series(values.pvalue, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper confidence limits of `params`, at the level 1 - `alpha`."""
        names, values = pooled_coefficients(self._value, alpha)
        interval = values.margins.on_scale(PLAIN)
        return pd.DataFrame({0: interval.lower, 1: interval.upper}, names)

    def summary(self, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Summarise the plain terms, and the tests of factors and curves.

        The confidence intervals have the level 1 - `alpha`.
        """
        effects = pooled_effects(self._value, alpha)
        blocks = [
            _effect_cells_with_fmi(effects, self._value.representative.effect_name, alpha),
            _joint_test_cells(self._value),
        ]
        notes = []
        if len(effects):
            notes.append("FMI is the fraction of missing information.")
        notes += _notes(self._value)
        return Summary(title or "Pooled over imputations", _facts(self._value), blocks, notes)

    def effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects of the plain terms.

        The table is that of a single fit, with Barnard and Rubin's degrees of freedom, `df`, and
        the fraction of missing information, `fmi`.
        """
        effect_name = self._value.representative.effect_name
        table = pooled_effects(self._value, alpha).rename_axis(columns=effect_name)
        table.attrs = {"effect": effect_name.lower(), "alpha": alpha}
        return table

    def term_tests(self) -> pd.DataFrame:
        """Test each term as a whole, on a basis that the imputations share.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` by (`term`, `test`). The statistic is on the
            chi-square scale: over `df`, it is referred to an F distribution.
        """
        return tabulate_tests(pooled_term_tests(self._value), ["term", "test"])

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


def _effect_cells_with_fmi(effects: pd.DataFrame, effect_name: str, alpha: float) -> Cells:
    """Return the pooled effects as text, with the fraction of missing information last."""
    headings = effect_headings(effect_name)
    estimates = effects.drop(columns=["df", "fmi"])
    header, *rows = effect_cells(
        headings.names, headings.estimates, effects.index, estimates, alpha
    )
    cells = [[*header, "FMI"]]
    for row, fmi in zip(rows, effects["fmi"]):
        cells.append([*row, f"{fmi:.2f}"])
    return cells


def _joint_test_cells(pooled: PooledFit) -> Cells:
    """Return as text the tests of the terms that no single coefficient describes."""
    terms = pooled.representative.terms
    labels = {term.label for term in terms if term.curves or len(term.columns) > 1}
    tests = pooled_term_tests(pooled)
    joint_tests = {(label, kind): test for (label, kind), test in tests.items() if label in labels}
    return test_cells("Joint tests", joint_tests)


def _facts(pooled: PooledFit) -> dict[str, str]:
    """Return what all the fits' summaries say of the sample, and then the facts of the pooling."""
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
    """Return the notes that all the fits share, and notes on any faults of the imputations."""
    notes_by_fit = [shared_notes(fit, with_dof=False) for fit in pooled.fits]
    notes = [note for note in notes_by_fit[0] if all(note in others for others in notes_by_fit)]
    first_params = pooled.representative.estimate.params
    if all(np.array_equal(fit.estimate.params, first_params) for fit in pooled.fits):
        notes.append(
            "All the fits are the same. If values were imputed, each fit must have its own copy of "
            "the table: MICEData changes one table in place."
        )
    infinite = sorted(infinite_terms(*pooled.fits))
    return notes + [f"{label} is infinite in some imputation." for label in infinite]
