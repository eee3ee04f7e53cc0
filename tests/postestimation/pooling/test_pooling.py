"""Pooled fits against Rubin's rules by hand, against mice, and against the single fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, quiet, regardless
from numpy.testing import assert_allclose
from scipy import stats
from support import competing, cox

import statsmodels_survflex as sf

AT, VALUES, NEW = (
    [0.3, 0.8],
    ["estimate", "se"],
    pd.DataFrame({"x": [0, 0.5], "z": 0.0, "g": "a", "a": [0, 1]}),
)
TERMS = "bs_pen(x) + tvc(z, df=3) + g + a"
MODELS = {
    "cox": lambda d: cox(TERMS, d).fit(),
    "robust": lambda d: cox(TERMS, d, groups="id").fit(),
    "fine_gray": lambda d: sf.FineGrayReg.from_formula(f"Surv(time, event) ~ {TERMS}", d).fit(),
    "pseudo": lambda d: sf.PseudoGEE.from_formula(
        "Surv(time, status) ~ bs_pen(x) + tvc(z) + g + a", d, "failure", AT, "cloglog"
    ).fit(),
}


def imputed(m=4, n=300):
    data, rng = competing(n), np.random.default_rng(1)
    gaps = rng.random(n) < 0.3
    return [
        data.assign(
            x=data["x"].mask(gaps, rng.uniform(-1.1, 1.1, n)),
            g=data["g"].mask(gaps, rng.choice(list("abc"), n)),
        )
        for _ in range(m)
    ]


def rubin(estimates, errors, complete):
    m = len(estimates)
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    old = (m - 1) * (total / between) ** 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - between / total)
    half = stats.t.ppf(0.975, old * observed / (old + observed)) * np.sqrt(total)
    return np.mean(estimates, axis=0), np.sqrt(total), half


def test_coefficients_agree_with_mice_and_a_factor_gets_d1():
    lung = load("lung")
    tables = [lung.fillna({"wt_loss": v, "ph_ecog": v % 2}) for v in (0, 5, 15, 30, 45)]
    res = sf.pool(cox("wt_loss + age + C(np.minimum(ph_ecog, 2))", own).fit() for own in tables)
    # mice 3.15: pool(fits, dfcom = 161). D1 and its two df were worked out in R from the paper.
    wanted = [-0.00363735821, 0.00841808143, 14.9327596, 0.52868823, 0.67185123]
    found = res.effect_table().loc["wt_loss"]
    assert_allclose(
        [res.params["wt_loss"], res.bse["wt_loss"], *found[["df", "fmi", "pvalue"]]], wanted, 1e-5
    )
    assert_allclose(res.term_tests().loc[("wt_loss", "overall"), "pvalue"], found["pvalue"])
    statistic, df, pvalue = res.term_tests().iloc[res.term_tests()["df"].argmax()]
    assert_allclose([statistic / df, df], [6.87360905, 2], 1e-5)
    assert_allclose(pvalue, stats.f.sf(6.87360905, 2, 1 / (1 / 1308 + 1 / 152.3)), 1e-3)


def test_curves_and_probabilities_are_pooled_as_values_on_their_scales():
    fits = [cox("bs_pen(x) + z + a", own).fit(bias_aware=False) for own in imputed()]
    res = sf.pool(fits)
    complete = np.mean([own.model.status.sum() - own.df_model for own in fits])
    assert list(res.params.index) == ["z", "a"]

    each = [own.term_effect("x", [-0.5, 0.5], 0) for own in fits]
    mean, se, half = rubin([t["effect"] for t in each], [t["se"] for t in each], complete)
    assert_allclose(
        res.term_effect("x", [-0.5, 0.5], 0).T[1:], [mean, se, mean - half, mean + half]
    )
    assert_allclose(
        res.contrast("x", [-0.5, 0.5], 0)[["estimate", "upper"]].T, np.exp([mean, mean + half])
    )

    each = [own.predict_survival(NEW, AT) for own in fits]
    errors = [t["se"] / t["survival"] / t["cumhaz"] for t in each]
    mean, _, half = rubin([np.log(t["cumhaz"]) for t in each], errors, complete)
    assert_allclose(
        res.predict_survival(NEW, AT)[["survival", "lower"]].T, np.exp(-np.exp([mean, mean + half]))
    )

    for ask in (lambda r: r.adjusted("a", [1], None, AT, 0), lambda r: r.predict_rmst(NEW, 1)):
        each = list(map(ask, fits))
        mean, se, half = rubin([t["estimate"] for t in each], [t["se"] for t in each], complete)
        assert_allclose(ask(res)[[*VALUES, "upper"]].T, [mean, se, mean + half])
    alive, dead = (res.adjusted("a", times=[0, 0.5], estimand=e) for e in ("survival", "failure"))
    assert_allclose(dead[["estimate", "lower"]], 1 - alive[["estimate", "upper"]])
    median = res.predict_quantile(NEW[:1])["estimate"].item()
    before, then = res.predict_survival(NEW[:1], [median - 1e-6, median])["survival"]
    assert before > 0.5 >= then


@pytest.mark.parametrize("name", MODELS)
def test_with_nothing_missing_the_pool_is_the_fit(name):
    fit = regardless(lambda: MODELS[name](competing(3000)))
    res = sf.pool([fit] * 3)
    tests, wanted = res.term_tests(), fit.term_tests()
    assert_allclose(tests[["statistic", "df"]], wanted[["statistic", "df"]], 1e-6)
    assert_allclose(tests["pvalue"], wanted["pvalue"], atol=1e-3)
    assert np.all(tests["pvalue"] >= wanted["pvalue"] * 0.999)
    assert_allclose(res.effect_table()[VALUES], fit.effect_table()[VALUES])
    method = {"fine_gray": "predict_cuminc", "pseudo": "predict_estimand"}.get(
        name, "predict_survival"
    )
    asks = [
        lambda r: r.term_effect("x"),
        lambda r: r.term_effect("x", simultaneous=True, exp=True),
        lambda r: r.contrast("z", [1], 0),
        lambda r: r.contrast("g"),
        lambda r: r.adjusted("a", times=AT, ref=0, scale="ratio"),
        lambda r: getattr(r, method)(NEW, *[AT] * (name != "pseudo")),
    ]
    for ask in asks:
        found, wanted = (ask(own).drop(columns="pvalue", errors="ignore") for own in (res, fit))
        pd.testing.assert_frame_equal(found, wanted, rtol=2e-3, atol=2e-3)  # t against z


@pytest.mark.parametrize("name", MODELS)
def test_imputations_with_their_own_knots_are_pooled_saved_and_drawn(name):
    fits = [regardless(lambda own=own: MODELS[name](own)) for own in imputed()]
    res = quiet(lambda: sf.pool(fits))
    tests = res.term_tests()
    reordered = sf.pool(fits[::-1]).term_tests()
    assert_allclose(tests["pvalue"], reordered["pvalue"], atol=0.01)
    assert tests.index.equals(fits[0].term_tests().index) and "Imputations" in str(res.summary())
    curve = quiet(lambda: res.term_effect("x"))
    assert curve.eval("lower < effect < upper").all()
    figures = [
        res.plot_terms(),
        res.plot_forest(),
        res.plot_contrast("x"),
        res.plot_adjusted("a", times=AT),
    ]
    if name != "pseudo":
        figures.append(
            regardless(lambda: (res.plot_cuminc if name == "fine_gray" else res.plot_survival)(NEW))
        )
    assert all(figure.axes[0].lines for figure in figures)
    with pytest.raises(NotImplementedError, match="Use predict_"):
        (res.predict_cuminc if name in ("cox", "robust") else res.predict_survival)(NEW, AT)
    res.remove_data()
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.term_tests(), tests)
    assert str(again.summary()) == str(res.summary()) and fits[0].model.endog is not None


def test_the_complete_data_df_come_from_the_events():
    data = competing(2000).assign(status=lambda d: d["status"] * (d.index < 40))
    for weights in (None, data["ipw"] * 1e3):
        df = sf.pool([cox("z", data, weights=weights).fit()] * 2).effect_table()["df"].item()
        complete = data["status"].sum() - 1
        assert_allclose(df, complete * (complete + 1) / (complete + 3))


def test_an_infinite_coefficient_is_named_and_not_pooled():
    tables = imputed()
    tables[2] = tables[2].assign(
        g=tables[2]["g"].mask(tables[2]["status"] == 1, "a").mask(lambda g: g.index < 30, "b")
    )
    fits = [regardless(cox("g + z", own).fit) for own in tables]
    complaint(lambda: sf.pool(fits), "imputation 3", "'g'", "infinite")
    res = regardless(lambda: sf.pool(fits))
    assert res.effect_table().loc["g[T.c]"].isna().all() and np.isfinite(res.params["z"])
    assert np.isnan(res.term_tests().loc[("g", "overall"), "pvalue"])
    assert np.isnan(regardless(lambda: res.contrast("g", ["c"]))["estimate"].item())
    assert "infinite in some imputation" in str(res.summary())


def test_fits_that_do_not_belong_together_are_refused():
    one, other = imputed(2)
    first = cox("x + g", one).fit()
    cases = {
        "formula": cox("z + g", other).fit(),
        "number of rows": cox("x + g", other[1:]).fit(),
        "cov_type": cox("x + g", other).fit(cov_type="robust"),
        "levels": cox("x + g", other.replace({"g": {"c": "b"}})).fit(),
        "kind": sf.FineGrayReg.from_formula("Surv(time, status) ~ x + g", other).fit(),
    }
    for words, fit in cases.items():
        with pytest.raises(ValueError, match=f"{words}.*imputation 2"):
            sf.pool([first, fit])
    complaint(lambda: sf.pool([first]), "two or more")
    complaint(
        lambda: sf.pool([cox("bs(x, df=5)", own).fit() for own in (one, other)]), "other knots"
    )
    with pytest.raises(TypeError, match="imputation 2 is a PenalizedPHReg"):
        sf.pool([first, first.model])


@pytest.mark.parametrize("name", ["cox", "fine_gray", "pseudo"])
def test_pooled_risks_are_validated_on_new_data(name):
    res, new = (
        sf.pool(regardless(lambda own=own: MODELS[name](own)) for own in imputed()),
        competing(200, 1),
    )
    outcome = "Surv(time, event)" if name == "fine_gray" else "Surv(time, status)"
    risks = regardless(
        {
            "cox": lambda: 1 - res.predict_survival(new, AT)["survival"],
            "fine_gray": lambda: res.predict_cuminc(new, AT)["estimate"],
            "pseudo": lambda: res.predict_estimand(new)["estimate"],
        }[name]
    )
    wanted = sf.validate_risks(outcome, new, risks.to_numpy().reshape(-1, 2), AT)
    assert_allclose(quiet(lambda: res.validate(new, AT)).table(), wanted.table())
    complaint(lambda: res.validate(times=AT), "impute again")


def test_a_short_stratum_does_not_cut_the_curves_of_others():
    tables = [own[(own["s"] > 0) | (own["time"] < 0.1)] for own in imputed(2)]
    res, new = sf.pool([cox("x + strata(s)", own).fit() for own in tables]), {"x": 0, "s": [0, 1]}
    medians = quiet(lambda: res.predict_quantile(new, 0.5))["estimate"]
    assert medians[1] == res.predict_quantile({"x": 0, "s": 1})["estimate"].item()
