"""Fine and Gray's regression."""

from __future__ import annotations

from typing import Any

from ..._typing import Missing, Ties
from ...formula._messages import one_of
from ...formula.parsing._from_arrays import from_arrays
from ...formula.parsing._parse import caller_namespace, parse
from ...formula.tables._table import Table
from ...results._members import members
from ...storage._kinds import stored
from ...storage._wrapper import unwrap, wrap
from ..cox._model import PenalizedPHReg
from ._fit import fine_gray_fit
from ._results import FineGrayResults
from ._spec import fine_gray_spec


@stored("FineGrayReg")
@members("cause", {"predict get_distribution": "Use predict_cuminc() on the results of fit()."})
class FineGrayReg(PenalizedPHReg):
    """Fine and Gray's model of a cause's cumulative incidence. Most users start at `from_formula`.

    Parameters
    ----------
    endog, exog, entry, strata, offset, ties, missing, weights, groups, smooth, tvc
        As for `PenalizedPHReg`.
    status : array_like
        The cause of each row's event.
    cause, censored, censoring_strata, weight_type, given
        As for `from_formula`.

    Examples
    --------
    >>> import statsmodels_survflex as sf
    >>> bmt = sf.datasets.load("bmt")
    >>> res = sf.FineGrayReg.from_formula("Surv(tdfs, event) ~ fab + age", bmt, cause=1).fit()
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        cause: Any = 1,
        censored: Any = 0,
        censoring_strata: Any = None,
        *,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: Ties = "breslow",
        missing: Missing = "drop",
        weights: Any = None,
        weight_type: str | None = None,
        groups: Any = None,
        given: Any = None,
        smooth: Any = None,
        tvc: Any = None,
    ) -> None:
        roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        roles |= {"weights": weights, "groups": groups, "censoring_strata": censoring_strata}
        formula = from_arrays(endog, exog, smooth, tvc, weight_type=weight_type, **roles)
        self._value = fine_gray_spec(formula, ties, missing, cause, censored, given)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        cause: Any = 1,
        censored: Any = 0,
        censoring_strata: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        weights: Any = None,
        weight_type: str | None = None,
        groups: Any = None,
        given: Any = None,
        ties: Ties = "breslow",
        subset: Any = None,
        missing: Missing = "drop",
        eval_env: Any = 0,
    ) -> FineGrayReg:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, event) ~ bs_pen(age) + tvc(arm) + strata(centre)"``.
        data : DataFrame
        cause : optional
            The status of interest. Every other event competes with it.
        censored : optional
            The status that means no event, or a list of them.
        censoring_strata : str, list of str or array_like, optional
            Estimate censoring and entry within these groups, if they differ between them. By
            default one curve serves all rows, whatever their `strata`.
        weight_type : {"frequency", "sampling"}, optional
            By default "sampling", as in every robust fit.
        given : float, optional
            Model the incidence from this time, such as an age, in those who are event-free then.
        status, entry, strata, offset, weights, groups, ties, subset, missing, eval_env
            As for `PenalizedPHReg.from_formula`.

        Returns
        -------
        FineGrayReg
        """
        parsed = parse(formula, Table.of(data, subset), caller_namespace(eval_env))
        roles = {"status": status, "entry": entry, "strata": strata, "offset": offset}
        roles |= {"weights": weights, "groups": groups, "censoring_strata": censoring_strata}
        parsed = parsed.with_arguments(weight_type, **roles)
        return wrap(cls, fine_gray_spec(parsed, ties, missing, cause, censored, given))

    def fit(
        self, groups: Any = None, cov_type: str | None = None, **options: Any
    ) -> FineGrayResults:
        """Maximise the weighted partial likelihood.

        Parameters
        ----------
        groups : str or array_like, optional
            Clusters of dependent rows. By default each row is one.
        cov_type : {"robust", "jackknife"}, optional
            The sandwich, which is the default, allows for the estimate of censoring. The
            jackknife, for fewer than 30 clusters, estimates it again without each.
        **options
            As for `PenalizedPHReg.fit`.

        Returns
        -------
        FineGrayResults
        """
        if cov_type in ("bayes", "gray"):
            raise ValueError(
                f"cov_type={cov_type!r} does not apply to a Fine-Gray model, whose weighted "
                "likelihood is no true one. Use 'robust' or 'jackknife'."
            )
        cov_type = one_of("cov_type", cov_type or "robust", ("robust", "jackknife"))
        res = super().fit(groups, cov_type, **options)
        return FineGrayResults(res.model, fine_gray_fit(unwrap(res)))
