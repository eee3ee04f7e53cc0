"""The coefficients of a fit as statsmodels presents them: labelled, tested and saved."""

import re
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from .._compat import imputed_fits
from ..core._arrays import Array, standard_errors
from ..core.fitting._significance import hotelling_scaling
from ..formula._messages import listing, warn
from ..inference._fit import Fit
from ..inference._intervals import coefficient_pvalues, coefficients, confidence_interval, z_values
from ..storage._wrapper import unwrap, wrap
from ._effects import EffectResults
from ._members import members


@members("converged cov_type nobs df_model df_resid")
class Coefficients(EffectResults):
    scale = 1.0

    @property
    def use_t(self) -> bool:
        """Whether limits and tests take t and F distributions. Setting it uses `df_resid`."""
        return self._value.estimate.dof is not None

    @use_t.setter
    def use_t(self, wanted: bool) -> None:
        fit = self._value
        dof = (fit.estimate.dof or fit.df_resid) if wanted else None
        self._value = replace(fit, estimate=replace(fit.estimate, dof=dof))

    def _label(self, values: Array, columns: Any = None) -> Any:
        if not self._value.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, self._value.index, copy=True)
        return pd.DataFrame(values, self._value.index, columns, copy=True)

    @property
    def _results(self) -> LikelihoodModelResults:
        """Where statsmodels' MICE looks for the estimates, which it then averages one by one."""
        first, *others = imputed_fits() or [self]
        if others and self is others[-1]:  # it asks each in turn, and once is enough
            _check_same_columns([unwrap(res) for res in (first, *others)])
        return self._inner

    @property
    def _inner(self) -> LikelihoodModelResults:
        """The estimates on plain arrays, for statsmodels' tests."""
        params, cov = self._value.estimate.params.copy(), self._value.cov.copy()
        model = SimpleNamespace(data=SimpleNamespace(cov_names=[f"b{j}" for j in range(len(cov))]))
        inner = LikelihoodModelResults(model, params, cov, use_t=self.use_t)
        inner.df_resid = self._value.estimate.dof or self._value.df_resid
        return inner

    @property
    def params(self) -> Any:
        """The coefficients, with those of the basis functions."""
        return self._label(self._value.estimate.params)

    @property
    def bse(self) -> Any:
        """Standard errors of `params`."""
        return self._label(self._value.se)

    @property
    def tvalues(self) -> Any:
        """`params` over their standard errors."""
        return self._label(z_values(self._value.estimate.params, self._value.se))

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `params`. For a flexible term see `term_tests`."""
        return self._label(coefficient_pvalues(self._value))

    @property
    def normalized_cov_params(self) -> Any:
        """The covariance of `params` over `scale`."""
        return self._label(self._value.cov / self.scale, self._value.index)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Limits for `params` at the level 1 - `alpha`."""
        interval = confidence_interval(coefficients(self._value), self._value, alpha)
        return self._label(np.column_stack([interval.lower, interval.upper]))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of `params` or, as in statsmodels, of some columns or contrasts."""
        if all(argument is None for argument in (r_matrix, column, scale, cov_p, other)):
            return self._label(self._value.cov, self._value.index)
        fit = self._value
        position = {key: j for keys in (fit.names, fit.index) for j, key in enumerate(keys)}
        if isinstance(column, str) or (isinstance(column, tuple) and column in position):
            column = position[column]
        elif np.iterable(column):
            column = [position.get(key, key) for key in column]
        return self._inner.cov_params(r_matrix, column, scale, _plain(cov_p), other)

    def _constraints(self, hypothesis: Any) -> tuple[Array, Array]:
        """R and q of R b = q, each row scaled to unit variance."""
        aliases = {name: f"b{j}_" for j, name in enumerate(self._value.names)}
        if isinstance(hypothesis, list) and all(isinstance(part, str) for part in hypothesis):
            hypothesis = ", ".join(hypothesis)
        text = hypothesis
        if isinstance(hypothesis, str):  # patsy cannot read every name that a column may have
            names = "|".join(map(re.escape, sorted(aliases, key=len, reverse=True)))
            hypothesis = re.sub(
                rf"(?<![\w.])({names})(?!\w)", lambda found: aliases[found[0]], text
            )
        elif isinstance(hypothesis, Mapping):
            hypothesis = {aliases.get(name, name): value for name, value in hypothesis.items()}
        try:
            found = patsy.DesignInfo(list(aliases.values())).linear_constraint(hypothesis)
        except patsy.PatsyError as error:
            raise ValueError(
                f"Cannot read the hypothesis {text!r}. Write it as in 'a = 0' or 'a = b', with "
                f"the names {listing(self._value.names, 12)}."
            ) from error
        return found.coefs, found.constants

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis, given as in statsmodels: text, a matrix or (R, q)."""
        return self._inner.t_test(self._constraints(r_matrix), _plain(cov_p), use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels.

        Several hypotheses on penalized coefficients are refused, because their number is not
        their degrees of freedom; `term_tests` has the right test.
        """
        matrix, values = self._constraints(r_matrix)
        if len(matrix) > 1 and df_constraints is None and self._value.estimate.is_penalized(matrix):
            raise ValueError(
                "A Wald test would count each penalized coefficient as one degree of freedom. "
                "Use term_tests() or degree_tests()."
            )
        if invcov is None:  # statsmodels judges the rank in the columns' own units
            se = standard_errors(matrix, self._value.cov)[:, None]
            matrix, values = (part / np.where(se > 0, se, 1) for part in (matrix, values))
        inner, dof = self._inner, self._value.estimate.dof
        if dof is not None and use_f is not False and cov_p is None and invcov is None:
            factor, inner.df_resid = hotelling_scaling(df_constraints or len(matrix), dof)
            cov_p = self._value.cov / factor
        return inner.wald_test(
            (matrix, values), _plain(cov_p), invcov, use_f, df_constraints, scalar=scalar
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def remove_data(self) -> None:
        """Take the subjects' rows away. The summary, tests of terms and predictions still work."""
        self._value = self._value.without_data()
        self._value.spec.reader.warn_if_table_is_kept()
        # Other results may share the model, so this one gets its own.
        self.model: Any = wrap(type(self.model), self._value.spec, vars(self.model))


def _check_same_columns(fits: list[Fit]) -> None:
    for terms in zip(*(fit.terms for fit in fits)):
        bases = {
            (
                t.meaning,
                *(
                    c.basis.landmarks[[0, -1]].tobytes() + c.basis.penalty.tobytes()
                    for c in t.curves
                ),
            )
            for t in terms
        }
        if len(bases) > 1:
            warn(
                f"{terms[0].label} has other knots, levels or scaling in each imputation, so its "
                "pooled coefficients mean nothing. Fix them, as with knots=[...] and bounds=."
            )


def _plain(matrix: Any) -> Array | None:
    return None if matrix is None else np.asarray(matrix)
