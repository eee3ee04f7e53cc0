"""Less usual ways to say the same thing, and arguments that are refused by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import cox, simulated

import statsmodels_survflex as sf

DATA = simulated(150)
RES = cox("bs_pen(x) + tvc(z) + g", DATA).fit()


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("sf.bs_pen(DATA.x, **options)", "bs_pen(x, 3)"),
        ("matrix", "x + z"),
        (
            "bs_pen(x, knots=np.quantile(x, [0.5]), df=2)",
            f"bs_pen(x, knots=[{DATA['x'].median()}], df=2)",
        ),
        ("C(g, levels=['c', 'none', 'a', 'b'])", "C(g, Treatment('c'))"),
        ("I([v**2 for v in x])", "I(x**2)"),
    ],
)
def test_a_formula_may_use_the_callers_objects(terms, same):
    options, matrix, data = {"df": 3}, DATA[["x", "z"]].to_numpy(), DATA  # noqa: F841
    assert_allclose(cox(terms, data).fit().params, cox(same, data).fit().params)


def test_a_callers_variable_hides_no_function_but_a_callers_function_does():
    C, tvc, bs_pen = np.zeros(3), RES, np.square  # noqa: F841
    assert_allclose(cox("C(s) + tvc(z) + bs_pen(x)", DATA).fit().edf, [2, 4, 1])


def test_a_curve_times_a_coded_factor_warns():
    with pytest.warns(ValueWarning, match=r"write bs_pen\(x\):C\(s\)"):
        cox("s + bs_pen(x):s", DATA)
    fig = cox("C(s) + bs_pen(x) + bs_pen(x):C(s)", DATA).fit().plot_terms()
    assert [ax.get_ylabel().startswith("Interaction") for ax in fig.axes] == [False, True]


def test_points_on_a_transformed_scale_warn_unless_the_transform_is_named():
    res = cox("bs_pen(np.log(ipw))", DATA).fit()
    with pytest.warns(ValueWarning, match=r"values of np.log\(ipw\), not of ipw"):
        assert res.term_effect("ipw", 0.5).equals(res.term_effect("np.log(ipw)", 0.5))


def test_the_summary_names_the_reference_levels():
    assert "Reference levels: g = a; C(s, Treatment(2)) = 2." in str(
        cox("g + tvc(C(s, Treatment(2)))", DATA).fit().summary()
    )


def test_python_dates_can_be_subtracted():
    born = pd.Timestamp("2020-01-01")
    days = np.ceil(DATA["time"] * 100)
    data = DATA.assign(born=born.date(), end=(born + pd.to_timedelta(days, "D")).dt.date)
    got = cox("x", data, "Surv(end - born, status)").fit()
    want = cox("x", DATA.assign(time=days)).fit()
    assert_allclose(
        got.predict_survival(DATA.iloc[0], pd.Timedelta(days=30)),
        want.predict_survival(DATA[:1], 30),
    )


def test_arrays_may_ask_for_a_pseudospline():
    model = sf.PenalizedPHReg(
        DATA["time"], DATA["x"], DATA["status"], smooth={"x": {"basis": "poly"}}
    )
    assert_allclose(model.fit().params, cox("poly_pen(x)", DATA).fit().params)
    with pytest.warns(ValueWarning, match="No penalty"):
        assert_allclose(sf.poly_pen(DATA["x"]), model.exog)


def test_the_model_and_results_show_the_rows_used():
    res = cox("x + strata(g) + cluster(id)", DATA).fit()
    assert_array_equal(res.model.strata, DATA["g"])
    assert_array_equal([res.groups, res.model.groups], [DATA["id"]] * 2)
    assert_allclose(res.martingale_residuals, res.resid())
    assert_array_equal(np.isnan(res.schoenfeld_residuals[:, 0]), DATA["status"] == 0)
    with pytest.raises(ValueError, match="read-only"):
        res.model.endog[0] = 1


def test_wald_test_terms_takes_statsmodels_options():
    res = cox("x * g + z", DATA).fit()
    table = res.wald_test_terms(True, [("same", "x = z")], ["g"]).table
    assert table.index.tolist() == ["g", "x:g", "same"]
    assert_allclose(
        table.loc["g", "statistic"],
        res.wald_test([f"{n} = 0" for n in res.params.index if "g" in n]).statistic,
    )
    assert_allclose(table.loc["same", "pvalue"], res.t_test("x = z").pvalue)


def test_select_df_of_a_clustered_fit_is_not_fooled_by_duplicated_rows():
    once, twice = (
        cox("bs_pen(x)", own, groups=own.index).fit() for own in (DATA, pd.concat([DATA, DATA]))
    )
    assert_allclose(
        *(
            np.diff(res.select_df("x", [1, 2, 5])[["aic", "bic", "reml"]], axis=0)
            for res in (once, twice)
        ),
        1e-6,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RES.term_effect("g"), "plain term"),
        (lambda: RES.term_effect("y"), "not in the model"),
        (lambda: RES.term_effect("x", ref=[0, 1]), "ref must be one value"),
        (lambda: RES.effect_table(alpha=95), "alpha must be"),
        (lambda: RES.resid("pearson"), "kind must be one of"),
        (lambda: RES.select_df("x", [0]), "grid must hold df between 1 and 13"),
        (lambda: RES.predict_survival(DATA, 1, subject="id"), r"Surv\(start, stop, status\)"),
        (lambda: RES.predict_survival(DATA, 1, offset="off"), "fitted without it"),
        (lambda: RES.predict_survival(DATA[:0]), "no rows"),
        (lambda: RES.predict_quantile(DATA, 50), "q must be"),
        (lambda: RES.adjusted_survival("x"), "Choose some with values"),
        (lambda: RES.ph_test(lambda t: 0 * t), "no trend"),
        (lambda: RES.model.fit(cov_type="bayes", small_sample=True), "needs cov_type='robust'"),
        (lambda: RES.model.fit(np.zeros(150)), "groups has one value"),
        (lambda: RES.model.fit(start_params=[0]), "start_params must have"),
        (lambda: cox("I(s^2)", DATA), r"Write \*\*"),
        (lambda: cox("log(ipw)", DATA), "Write np.log"),
        (lambda: cox("a.b", DATA.rename(columns={"x": "a.b"})), r"Write Q\('a.b'\)"),
        (lambda: cox("tvc(bs_pen(x))", DATA), "nests two flexible terms"),
        (lambda: cox("x", DATA, "Surv(status, time)"), "Is it a time"),
        (lambda: sf.wlw("time ~ x", DATA, "id", "g"), "swapped"),
        (lambda: cox("tvc(z, degree=4)", DATA), "degree must be"),
        (lambda: cox("tvc(z, knots=365)", DATA), r"write \[365\]"),
        (lambda: cox("tvc(z, transform=np.negative)", DATA), "increasing"),
        (lambda: cox("bs_pen(z, bounds=[9, 10])", DATA), "bounds must be"),
        (lambda: cox("x", DATA, status="status"), "status is given both"),
        (lambda: cox("x", DATA, ties="exact"), "ties must be one of"),
        (lambda: cox("x", DATA, subset=[999]), "subset must be"),
        (
            lambda: sf.PenalizedPHReg(DATA["time"], DATA[["x"]], smooth=[False]),
            "Cannot make False flexible",
        ),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
