"""Small inputs that break other survival tools, in every model that they touch."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning
from support import MODELS, cox, simulated

import statsmodels_survflex as sf

DATA = simulated(150)
Y = "Surv(time, status) ~ "
SINGLE = pytest.mark.parametrize(
    "fit", [MODELS[k] for k in ("penalized", "tvc", "pseudo")], ids=["penalized", "tvc", "pseudo"]
)
COX = pytest.mark.parametrize(
    "fit", [MODELS[k] for k in ("penalized", "tvc", "wlw")], ids=["penalized", "tvc", "wlw"]
)


def same(first, second, rtol=1e-7):
    assert_allclose(first.term_tests(), second.term_tests(), rtol)


def changed(column, value, rows=(3,)):
    return DATA.assign(**{column: DATA[column].mask(DATA.index.isin(rows), value)})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.assign(status=DATA["status"] + 1), r"values 1 and 2.*status == 2"),
        (changed("status", 2), "values 0, 1 and 2"),
        (
            DATA.assign(status=np.where(DATA["status"], "yes", "no")),
            "'no' and 'yes'.*status == 'yes'",
        ),
        (changed("time", -1), "time is negative in 1 row"),
        (changed("time", np.inf, (3, 4)), "time is infinite or undefined in 2 rows"),
        (changed("x", -np.inf), "x is infinite or undefined in 1 row"),
        (changed("w", -1), "w is negative in 1 row"),
        (DATA.assign(status=0), "status marks no events in the 150 rows"),
        (DATA[:0], "no rows"),
        (DATA.assign(x=np.nan), "'x': missing values in 150 rows"),
        (
            DATA.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["time"], "D")),
            "Subtract the start date",
        ),
        (DATA.assign(x=pd.Timestamp("2020-01-01")), "x holds dates"),
        (DATA.drop(columns="x"), "needs the column 'x'"),
    ],
)
def test_bad_data_is_named(fit, data, message):
    with pytest.raises(ValueError, match=message):
        fit(Y + "x + z", data, weights="w")


@SINGLE
@pytest.mark.parametrize("column", ["status", "z", "s", "w"])
def test_a_missing_value_drops_its_row_before_the_knots_are_placed(fit, column):
    data = changed(column, np.nan, range(20))
    formula = "Surv(time, status == 1) ~ bs_pen(x) + I(z > 1) + strata(s)"
    res = fit(formula, data, weights="w")
    same(res, fit(formula, DATA[20:], weights="w"))
    assert "Rows dropped (missing):            20" in str(res.summary())
    with pytest.raises(ValueError, match=f"'{column}': missing values in 20 rows"):
        fit(formula, data, weights="w", missing="raise")


def test_a_missing_group_at_the_fit_drops_its_row_too():
    res = cox("bs_pen(x)", changed("id", np.nan, range(20))).fit("id")
    same(res, cox("bs_pen(x)", DATA[20:]).fit("id"))
    assert res.nobs == 130


def test_an_event_at_time_zero_counts(fit):
    data = DATA.assign(status=DATA["status"] | (DATA.index == 3))
    same(
        fit(Y + "x", data.assign(time=changed("time", 0)["time"])),
        fit(Y + "x", data.assign(time=changed("time", 1e-30)["time"])),
    )


def test_an_empty_interval_is_dropped_with_a_warning_and_a_reversed_one_refused():
    with pytest.warns(ValueWarning, match="Dropped 1 row where start equals time") as caught:
        res = cox("x", changed("start", DATA["time"]), "Surv(start, time, status)").fit()
    assert caught[0].filename.endswith("support.py")
    same(res, cox("x", DATA.drop(3), "Surv(start, time, status)").fit())
    with pytest.raises(ValueError, match="start is after time in 1 row"):
        cox("x", changed("start", 99), "Surv(start, time, status)")


@COX
def test_times_that_differ_by_rounding_are_tied(fit):
    steps = np.ceil(DATA["time"] * 10)
    noisy = DATA.assign(time=np.where(DATA.index % 2, steps * 0.1, steps / 10))
    assert noisy["time"].nunique() > steps.nunique()
    same(
        fit(Y + "x", noisy, ties="efron"), fit(Y + "x", DATA.assign(time=steps * 3e6), ties="efron")
    )


def test_prediction_has_the_tie_rule_of_the_fit():
    res = cox("x", changed("time", 0.1 + 0.2).assign(status=1)).fit()
    hazard = res.predict_survival(DATA[:1], [0.3 - 1e-9, 0.3, 0.1 + 0.2])["cumhaz"]
    assert hazard[0] < hazard[1] == hazard[2]


def test_an_unused_level_is_not_there(fit):
    data = DATA.assign(
        g=pd.Categorical(changed("g", "emptied")["g"], ["unused", "emptied", "a", "b", "c"]),
        x=changed("x", np.nan)["x"],
    )
    same(fit(Y + "x + g", data), fit(Y + "x + g", changed("x", np.nan)))


@SINGLE
def test_arrays_are_cut_with_the_rows_and_series_matched_by_index(fit):
    data, subset = changed("x", np.nan), DATA["z"] < 1
    want = fit(Y + "x", data[subset].dropna(), weights="w", groups="id")
    for form in (
        lambda c: c.to_numpy(),
        lambda c: c[::-1],
        lambda c: c[subset],
        lambda c: c[subset].tolist(),
    ):
        same(
            fit(Y + "x", data, weights=form(data["w"]), groups=form(data["id"]), subset=subset),
            want,
        )
    with pytest.raises(ValueError, match="index of weights does not match"):
        fit(Y + "x", data, weights=data["w"].set_axis(data.index + 1))
    with pytest.raises(ValueError, match="weights has 10 rows but data has 150"):
        fit(Y + "x", data, weights=np.ones(10))


def test_groups_at_the_fit_may_cover_all_rows_or_the_kept_ones():
    data = changed("x", np.nan)
    model = cox("x", data)
    for groups in (data["id"].to_numpy(), data["id"][::-1], data.dropna()["id"].to_numpy()):
        assert_allclose(model.fit(groups).bse, model.fit("id").bse)


@SINGLE
def test_a_duration_is_taken_in_days_and_the_summary_says_so(fit):
    data = DATA.assign(
        born=pd.Timestamp("2020-01-01"),
        end=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["time"], "D"),
    )
    res = fit("Surv(end - born, status) ~ x", data)
    same(res, fit(Y + "x", DATA))
    assert "days" in str(res.summary())


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + I(2 * x) + z", r"x and I\(2 \* x\) are collinear"),
        ("x + bs_pen(x) + z", r"x and bs_pen\(x\) are collinear"),
        ("x + I(0 * x + 0.1)", r"effect of I\(0 \* x \+ 0.1\) cannot be estimated"),
        ("x + I(x > 9)", r"I\(x > 9\) is constant"),
        ("bs_pen(I(1 * (x > 0)))", "2 distinct value"),
        ("bs_pen(s)", "between 1 and 2"),
        ("bs_pen(x, df=0)", "between 1 and 13"),
        ("bs_pen(x, df=7, knots=2)", "between 1 and 5"),
        ("bs_pen(x, knots=[5])", "knots must lie between"),
        ("bs_pen(x, lam=-1)", "lam must be"),
        ("bs_pen(g)", "g holds text"),
        ("bs_pen(x):bs_pen(z)", "two flexible terms"),
        ("x + cluster(id=s)", "no keywords"),
        ("Q(x)", "name in quotes"),
        ("x:cluster(s)", "cannot interact"),
        ("np.log(x)", r"np.log\(x\) is infinite or undefined in \d+ rows"),
        ("I(2 * tvc(x))", "term of its own"),
    ],
)
def test_bad_terms_are_named(fit, terms, message):
    with pytest.raises(ValueError, match=message):
        fit(Y + terms, DATA)


@COX
def test_a_covariate_that_is_constant_within_strata_is_named(fit):
    with pytest.raises(ValueError, match=r"effect of I\(s / 3\) cannot be estimated"):
        fit(Y + "x + I(s / 3) + strata(s)", DATA)


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize(
    "terms", ["g + z", "g + z + bs_pen(x, lam=1, knots=[0], bounds=[-1, 1]) + tvc(off, lam=5)"]
)
def test_a_level_without_events_is_named_and_the_other_estimates_stand(terms, level):
    data = DATA.assign(status=DATA["status"] * (DATA["g"] != level))
    with pytest.warns(ConvergenceWarning, match=r"g\[T.c\]' runs to infinity"):
        res = cox(terms, data).fit()
    rest = cox(terms, data[data["g"] != level]).fit()
    assert not res.converged and "Do not rely" in str(res.summary())
    with pytest.warns(ConvergenceWarning, match=f"no events at the level '{level}'"):
        se = res.bse["z"]
    assert_allclose([res.params["z"], se], [rest.params["z"], rest.bse["z"]], 1e-5)


def test_a_variable_that_orders_the_times_is_named():
    with pytest.warns(ConvergenceWarning, match="'later' runs to infinity"):
        cox("later + z", DATA.assign(later=DATA["time"])).fit()


@pytest.mark.parametrize("zeros", [0.7, 0.92])
def test_a_count_that_is_mostly_zero_fits(fit, zeros):
    count = np.where(np.arange(150) < 150 * zeros, 0, np.arange(150) % 9 + 1)
    assert_allclose(fit(Y + "bs_pen(count)", DATA.assign(count=count)).edf.filter(like="count"), 4)


def test_tvc_in_the_wrong_class_names_the_right_one():
    with pytest.raises(ValueError, match="Use TVCPHReg"):
        sf.PenalizedPHReg.from_formula(Y + "tvc(x)", DATA)


def test_a_misspelt_keyword_is_named(fit):
    with pytest.raises(TypeError, match="cov_struc"):
        fit(Y + "x", DATA, cov_struc=None)
    with pytest.raises(TypeError, match="knot"):
        fit(Y + "bs_pen(x, knot=3)", DATA)
    with pytest.raises(TypeError, match="group"):
        cox("x", DATA).fit(group="id")


def test_an_explicit_covariance_is_honoured_and_earlier_fits_stay():
    model = cox("bs_pen(x)", DATA)
    first = model.fit(groups="id", cov_type="bayes")
    text = str(first.summary())
    assert_allclose(first.bse, model.fit().bse)
    assert model.fit("id").cov_type == "robust" and "bayes" in text and str(first.summary()) == text


def test_martingale_residuals_are_status_less_the_predicted_hazard():
    res = cox("bs_pen(x) + strata(g, s)", DATA, ties="breslow").fit()
    assert_allclose(res.resid().groupby([DATA["g"], DATA["s"]]).sum(), 0, atol=1e-10)
    assert_allclose(
        res.resid(), DATA["status"] - res.predict(pred_type="cumhaz").predicted_values, atol=1e-10
    )


@pytest.mark.parametrize("term", ["tvc(g)", "tvc(C(s, Sum))"])
def test_tvc_of_a_factor_has_one_test_over_its_contrasts(term):
    res = cox(term, DATA).fit("id")
    assert res.term_tests().index.tolist() == [(term, "overall"), (term, "nonproportional")]
    assert len(res.edf) == 2 and res.term_effect(term, 0.5)["level"].nunique() == 2


@SINGLE
def test_a_fit_needs_nothing_of_the_callers_afterwards(fit):
    def inside(data):
        k, cuts, shift = 3, [-0.5, 0, 0.5], {"by": np.array([2.0])}  # noqa: F841
        return fit(Y + "bs_pen(x, df=k, knots=cuts) + np.exp(z / shift['by'])", data), shift

    data = DATA.copy()
    (res, shift), (want, _) = inside(data), inside(DATA)
    data.loc[:, ["x", "z", "time"]], shift["by"][0] = 0.0, 9
    predict = "predict_estimand" if isinstance(res, sf.PseudoGEEResults) else "predict_survival"
    assert getattr(res, predict)(DATA[:3]).equals(getattr(want, predict)(DATA[:3]))
    assert res.model.fit().params.equals(want.params)


def test_the_callers_table_is_never_changed(fit):
    data = changed("x", np.nan).astype({"g": "category"})
    before = data.copy()
    fit(Y + "bs_pen(x) + g + offset(z)", data, weights="w").summary()
    pd.testing.assert_frame_equal(data, before)


def test_formula_terms_and_arguments_mean_the_same():
    by_formula = cox(
        "x + strata(g, s) + cluster(id) + offset(off)", DATA, "Surv(start, time, status)"
    ).fit()
    by_argument = cox(
        "x", DATA, "time", status="status", entry="start", strata=["g", "s"], offset="off"
    ).fit("id")
    same(by_formula, by_argument)
    same(cox("0 + g + C(C)", DATA.assign(C=DATA["s"])).fit(), cox("g + C(s)", DATA).fit())


def test_a_callers_array_is_cut_with_the_rows():
    outside = DATA["z"].to_numpy()  # noqa: F841
    same(cox("x + outside", changed("x", np.nan)).fit(), cox("x + z", DATA.drop(3)).fit())


def test_bs_pen_elsewhere_is_a_stateful_basis_that_warns():
    with pytest.warns(ValueWarning, match="No penalty"):
        design = patsy.dmatrix(
            "0 + bs_pen(x, knots=3)", DATA, patsy.EvalEnvironment([{"bs_pen": sf.bs_pen}])
        )
    assert design.shape == (150, 6)
    assert_allclose(patsy.build_design_matrices([design.design_info], DATA[:3])[0], design[:3])


def predicted(res, data, **options):
    if isinstance(res, sf.PseudoGEEResults):
        return res.predict_estimand(data, **options)
    return res.predict_survival(data, [0.3, 0.6], **options)


@SINGLE
def test_a_few_rows_predict_as_inside_the_full_table(fit):
    res = fit(Y + "bs_pen(x, df=2, knots=3) + g + cr(z, df=3, constraints='center')", DATA)
    assert_allclose(predicted(res, DATA[:3].astype({"g": "category"})), predicted(res, DATA)[:6])


@SINGLE
@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x > x.median())",
        "pd.qcut(x, 3)",
        "bs_pen(x - x.min())",
        "I(s > s.mean())",
        "x + offset(z / z.std())",
        "x + strata(z > z.median())",
    ],
)
def test_a_term_that_depends_on_other_rows_refuses_to_predict(fit, term):
    res = fit(Y + term, DATA)
    with pytest.raises(ValueError, match="depends on the other rows"):
        predicted(res, DATA[:3])


@SINGLE
def test_beyond_the_range_a_curve_is_a_line_with_one_warning(fit):
    res = fit(Y + "bs_pen(x)", DATA)
    with pytest.warns(
        ValueWarning, match=r"x is outside the fitted range, -0\.99\d+ to 0\.99"
    ) as caught:
        predicted(res, DATA[:2].assign(x=[2, 3]))
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValueWarning)
        top = DATA["x"].max()
        slopes = np.diff(res.term_effect("x", top + np.array([-1e-6, 0, 1, 2]))["effect"]) / [
            1e-6,
            1,
            1,
        ]
    assert_allclose(slopes, slopes[0], 1e-4)


@SINGLE
def test_unseen_and_absent_values_are_named_and_missing_ones_are_nan(fit):
    res = fit(Y + "x + g", DATA)
    with pytest.raises(ValueError, match="g has the value 'q'"):
        predicted(res, DATA.assign(g="q"))
    with pytest.raises(ValueError, match="needs the column 'g'"):
        predicted(res, DATA.drop(columns="g"))
    assert predicted(res, changed("g", None)[2:5])["se"].isna().tolist() == [
        False,
        False,
        True,
        True,
        False,
        False,
    ]


def test_strata_must_be_known():
    res = cox("x + strata(s)", DATA).fit()
    with pytest.raises(ValueError, match="stratum s has the value 7"):
        predicted(res, DATA.assign(s=7))
    with pytest.raises(ValueError, match="strata needs the column 's'"):
        predicted(res, DATA[["x"]])


@SINGLE
def test_an_offset_is_read_or_asked_for_and_never_zero(fit):
    named, given = fit(Y + "x + offset(z)", DATA), fit(Y + "x", DATA, offset=DATA["z"].to_numpy())
    with pytest.raises(ValueError, match="Pass offset="):
        predicted(given, DATA[:3])
    assert_allclose(predicted(given, DATA[:3], offset=DATA["z"][:3]), predicted(named, DATA[:3]))


def test_times_past_follow_up_warn_once_and_are_nan():
    res = cox("x + strata(s)", DATA).fit()
    for call in (res.predict_survival, res.predict_rmst):
        with pytest.warns(ValueWarning, match="past the last follow-up") as caught:
            table = call(DATA[:4], [50, 0.5])
        assert len(caught) == 1 and table["se"].isna().tolist() == [True, False] * 4


def test_a_curve_is_exactly_zero_at_its_reference(fit):
    res = fit(Y + "bs_pen(x)", DATA)
    assert (
        not res.term_effect("x", [0.1, 0.4], ref=0.4)
        .query("at == 0.4")[["effect", "se"]]
        .any(axis=None)
    )
    assert "vs x = 0.4" in res.plot_terms("x", ref=0.4).axes[0].get_ylabel()


def test_predict_takes_a_table_as_new_rows():
    res = cox("bs_pen(x) + g", DATA).fit()
    assert_allclose(res.predict(DATA[5:8]).predicted_values, res.predict().predicted_values[5:8])
    with pytest.raises(ValueError, match="predict_survival"):
        cox("tvc(x)", DATA).fit().predict(DATA)


def test_a_series_beside_bare_arrays_is_taken_by_position():
    data = DATA.sort_values("x")
    values, want = data[["x", "z"]].to_numpy(), cox("x + z", data, strata="s").fit("id")
    mixed = sf.PenalizedPHReg(
        data["time"].to_numpy(), values, data["status"], strata=data["s"][::-1]
    )
    bare = sf.PenalizedPHReg(
        data["time"].to_numpy(), values, data["status"].to_numpy(), strata=data["s"].to_numpy()
    )
    for model in (mixed, bare):
        assert_allclose(model.fit(data["id"]).bse, want.bse)
    assert_allclose(
        predicted(bare.fit(data["id"]), values, strata=data["s"])["se"], predicted(want, data)["se"]
    )
    assert_allclose(
        sf.pseudo_rmst(data["time"].to_numpy(), data["status"].tolist(), 1, strata=data["s"]),
        sf.pseudo_rmst(data["time"], data["status"], 1, strata=data["s"]),
    )


@SINGLE
def test_an_offset_argument_adds_to_that_of_the_formula(fit):
    both = fit(Y + "x + offset(z / 3)", DATA, offset=DATA["ipw"] / 9)
    want = fit(Y + "x + offset(z / 3 + ipw / 9)", DATA)
    assert_allclose(predicted(both, DATA[:3], offset=DATA["ipw"] / 9), predicted(want, DATA[:3]))


def test_times_for_the_inherited_predict_are_matched_by_index():
    res = cox("x", DATA).fit()
    got = res.predict(DATA["time"][:5][::-1], DATA[:5], pred_type="surv").predicted_values
    assert_allclose(got, res.predict(pred_type="surv").predicted_values[:5])
    assert_allclose(
        res.predict(0.3, DATA[:5], pred_type="surv").predicted_values,
        res.predict_survival(DATA[:5], 0.3)["survival"],
    )
