"""A model that implements only the protocol gets every shared method, with the right numbers.

Exponential regression is Poisson regression with the time as exposure, so statsmodels gives its
coefficients. Standard errors are the delta method by finite differences.
"""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from protocol.exponential import exponential
from scipy import integrate
from support import simulated

import statsmodels_survflex as sf

DATA = simulated(300).assign(arm=lambda data: (data["x"] > 0) * 1)
NEW = simulated(120, seed=1).assign(arm=lambda data: (data["x"] > 0) * 1)
FORMULA = "Surv(time, status) ~ arm + z"
TIMES = np.array([0.8, 0.3])


def poisson(data, terms="arm + z"):
    return smf.poisson(f"status ~ {terms}", data, exposure=data["time"]).fit(disp=False)


def survival(params, data, times):
    rate = np.exp(params[0] + params[1] * data["arm"] + params[2] * data["z"])
    return np.exp(-np.outer(rate, times))


def delta_method(function, data=DATA):
    """A function of the coefficients at the Poisson fit, and its variance."""
    fit = poisson(data)
    params = fit.params.to_numpy()
    gradient = [(function(params + h) - function(params - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    return function(params), np.einsum("a...,ab,b...->...", gradient, fit.cov_params(), gradient)


@pytest.fixture(scope="module")
def res():
    return exponential(FORMULA, DATA)


def test_the_model_is_short():
    assert len((Path(__file__).parent / "exponential.py").read_text().splitlines()) < 150


def test_it_predicts_survival(res):
    estimate, variance = delta_method(lambda params: survival(params, NEW, TIMES).ravel())
    table = res.predict_survival(NEW, TIMES)
    assert_allclose(table["survival"], estimate, 1e-7)
    assert_allclose(table["se"], np.sqrt(variance), 1e-5)
    log_log_se = np.sqrt(variance) / (estimate * -np.log(estimate))
    assert_allclose(table["lower"], estimate ** np.exp(1.959964 * log_log_se), 1e-5)


def test_it_predicts_restricted_means_and_medians(res):
    grid = np.linspace(0, 0.8, 201)

    def mean(params):
        return integrate.simpson(survival(params, NEW[:3], grid), x=grid)

    estimate, variance = delta_method(mean)
    table = res.predict_rmst(NEW[:3], 0.8)
    assert_allclose(table[["estimate", "se"]].T, [estimate, np.sqrt(variance)], 1e-5)
    median = np.log(0.5) / np.log(survival(res.params.to_numpy(), NEW[:3], [1.0]))
    assert_allclose(res.predict_quantile(NEW[:3])["estimate"], median.ravel(), rtol=0.05)


@pytest.mark.parametrize("covariates", ["fixed", "sampled"])
def test_it_has_adjusted_differences(res, covariates):
    def differences(params):
        treated = survival(params, DATA.assign(arm=1), TIMES)
        return survival(params, DATA.assign(arm=0), TIMES) - treated

    estimate, variance = delta_method(lambda params: differences(params).mean(axis=0))
    if covariates == "sampled":
        variance += differences(res.params.to_numpy()).var(axis=0) / len(DATA)
    table = res.adjusted("arm", 1, times=TIMES, ref=0, estimand="failure", covariates=covariates)
    assert_allclose(table[["estimate", "se"]].T, [estimate, np.sqrt(variance)], 1e-5)


def test_it_is_validated_on_new_data_and_by_cross_validation(res):
    risks = 1 - survival(poisson(DATA).params.to_numpy(), NEW, TIMES)
    expected = sf.validate_risks("Surv(time, status)", NEW, risks, TIMES).table()
    assert_allclose(res.validate(NEW, TIMES).table(), expected, 1e-6)

    few = DATA[:40]
    left_out = [
        1 - survival(poisson(few.drop(row)).params.to_numpy(), few.loc[[row]], [0.3])[0, 0]
        for row in few.index
    ]
    expected = sf.validate_risks("Surv(time, status)", few, left_out, 0.3).table("brier")
    scores = exponential(FORMULA, few).validate(times=0.3, folds=40, progress=False)
    assert_allclose(scores.table("brier"), expected, 1e-6)


def test_it_is_pooled_by_rubins_rules():
    tables = [DATA.assign(z=DATA["z"] + 0.3 * np.sin(k * DATA.index)) for k in (1, 2, 3)]
    pooled = sf.pool([exponential(FORMULA, table) for table in tables])

    def log_hazard(params):
        return np.log(-np.log(survival(params, NEW[:3], [0.8]).ravel()))

    estimates, variances = np.transpose([delta_method(log_hazard, t) for t in tables], (1, 0, 2))
    hazard = np.exp(estimates.mean(axis=0))
    se = np.sqrt(variances.mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1))
    table = pooled.predict_survival(NEW[:3], 0.8)
    assert_allclose(table["survival"], np.exp(-hazard), 1e-7)
    assert_allclose(table["se"], se * hazard * np.exp(-hazard), 1e-5)
    assert_allclose(pooled.params, np.mean([poisson(t).params for t in tables], axis=0), 1e-6)

    means = [exponential(FORMULA, t).adjusted("arm", times=0.8, estimand="rmst") for t in tables]
    pooled_means = pooled.adjusted("arm", times=0.8, estimand="rmst")
    assert_allclose(pooled_means["estimate"], np.mean([t["estimate"] for t in means], axis=0))


def test_it_has_contrasts_and_subgroups(res):
    assert_allclose(res.contrast("arm")["estimate"], np.exp(poisson(DATA).params["arm"]), 1e-6)
    within = poisson(DATA, "z + g + g:arm").params.filter(like="arm")
    assert_allclose(res.subgroups("arm", "g")["estimate"], np.exp(within), 1e-6)


def test_it_takes_a_penalized_curve_and_draws_its_figures():
    res = exponential("Surv(time, status) ~ bs_pen(x, df=3) + z + arm", DATA)
    assert_allclose(res.edf["bs_pen(x, df=3)"], 3, 1e-6)
    assert res.term_tests().loc[("bs_pen(x, df=3)", "nonlinear"), "pvalue"] < 0.05
    row = DATA[:1]
    (line,) = res.plot_survival(row, TIMES).axes[0].lines
    assert_allclose(line.get_ydata(), [1, *res.predict_survival(row, TIMES[::-1])["survival"]])
    assert len(res.plot_adjusted("arm").axes[0].lines) == 2
