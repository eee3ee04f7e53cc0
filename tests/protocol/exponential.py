"""A toy model, exponential regression, that brings its likelihood and inherits all the rest."""

from dataclasses import dataclass, replace

import numpy as np

from statsmodels_survflex.core.fitting._solver import Derivatives, Problem, solve
from statsmodels_survflex.estimation._solution import fit_fields
from statsmodels_survflex.formula.parsing._parse import caller_namespace, parse
from statsmodels_survflex.formula.sample._counts import SampleInfo
from statsmodels_survflex.formula.sample._reading import read_sample
from statsmodels_survflex.formula.tables._table import Table
from statsmodels_survflex.inference._prediction_rows import DesignRows
from statsmodels_survflex.inference._protocol import SingleFit
from statsmodels_survflex.inference._quantity import Quantity
from statsmodels_survflex.inference._spec import Spec, spec_fields
from statsmodels_survflex.results._predictions import PredictionResults
from statsmodels_survflex.results._terms import TermResults
from statsmodels_survflex.storage._wrapper import wrap

ONE_INTERCEPT = np.zeros(1)  # a design has an intercept for each of the times that it is given


@dataclass(frozen=True, kw_only=True)
class ExponentialFit(SingleFit[DesignRows]):
    """The hazard is exp(x'b) at all times."""

    @property
    def estimands(self):
        return ("survival", "failure", "rmst", "time_lost")

    def read_rows(self, table, arguments):
        new = arguments.read(self.spec.reader, table, self.row_roles)
        return DesignRows.of(table.index, new, arguments.start)

    def quantities(self, rows, target):
        rate = np.exp(rows.covariates @ self.estimate.params)[:, None]
        at_risk = np.maximum(target.times - np.maximum(rows.start, 0)[:, None], 0)
        survival = np.exp(-rate * at_risk)
        # The risk or the time lost, and its derivative in the log of the rate.
        if target.estimand.unit == "probability":
            loss = 1 - survival
            slope = rate * at_risk * survival
        else:
            lived = (1 - survival) / rate
            loss = at_risk - lived
            slope = lived - at_risk * survival
        gradient = slope[:, :, None] * rows.covariates[:, None, :]
        yield slice(None), target.from_loss(Quantity(loss, gradient))

    def refit(self, table):
        return fit_exponential(self.spec.rows.formula.on_new_table(table))

    def refit_terms(self, terms, chosen):
        table = self.sample.table.keep(chosen)
        return fit_exponential(replace(self.spec.rows.formula, terms=terms, table=table))


def fit_exponential(formula):
    sample = read_sample(formula)
    spec = Spec(**spec_fields(formula, sample, "drop", ONE_INTERCEPT))
    n_rows = len(sample.time)
    design = spec.design.covariates(spec.rows.values, np.arange(n_rows))

    def log_likelihood(params):
        eta = design @ params
        expected = sample.time * np.exp(eta)
        information = design.T @ (design * expected[:, None])
        value = sample.status @ eta - expected.sum()
        score = design.T @ (sample.status - expected)
        return Derivatives(value, score, information, information.diagonal())

    penalties = tuple(curve.penalty for curve in spec.design.curves)
    problem = Problem(log_likelihood, penalties, spec.design.term_labels, sample.status.sum(), 1.0)
    solution = solve(problem, np.zeros(design.shape[1]))
    estimate = solution.estimate()
    return ExponentialFit(
        **fit_fields(spec, solution),
        spec=spec,
        sample_info=SampleInfo.of(sample),
        estimate=estimate,
        cov=estimate.bread,
        cov_type="bayes",
        nobs=n_rows,
        df_model=estimate.edf.sum(),
        df_resid=n_rows - estimate.edf.sum(),
    )


class ExponentialResults(TermResults, PredictionResults):
    pass


def exponential(formula, data):
    parsed = parse(formula, Table.of(data), caller_namespace(0))
    return wrap(ExponentialResults, fit_exponential(parsed))
