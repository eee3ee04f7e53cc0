"""Model checks and the choice of smoothness."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import cox, design_at, direct, simulated

from statsmodels_survflex.models.cox.checks._cumulative import cumulative_paths
from statsmodels_survflex.storage._wrapper import unwrap

DATA = simulated(300)
CURVED = simulated(1500, 1)


def fading(n=600):
    data = simulated(n, 2)
    early = np.random.default_rng(2).exponential(size=n) / np.exp(1.5 * data["z"])
    return data.assign(
        time=np.where(early < 0.3, early, 0.3 + np.random.default_rng(3).exponential(size=n)),
        status=1,
    )


@pytest.mark.parametrize("terms", ["x + g", "g", "bs_pen(x) + tvc(z)", "tvc(z, degree=3)"])
def test_concordance_equals_a_count_of_all_pairs(terms):
    data = simulated(120, ties=15)
    res = cox(
        terms,
        data,
        "Surv(start, time, status)",
        strata="s",
        weights="w",
        offset="off" if "x" in terms else None,
    ).fit()
    score, pairs = np.zeros((2, 120, 120))
    for i, row in data[data["status"] == 1].iterrows():
        eta = (design_at(res.model, row["time"]) * res.params.to_numpy()).sum(axis=1) + (
            data["off"] if "x" in terms else 0
        )
        later = (data["time"] > row["time"]) | (
            (data["time"] == row["time"]) & (data["status"] == 0)
        )
        pairs[i] = later & (data["start"] < row["time"]) & (data["s"] == row["s"])
        score[i] = pairs[i] * (1 + np.sign(eta[i] - eta)) / 2
    w = data["w"].to_numpy()
    estimate = w @ score @ w / (w @ pairs @ w)
    influence = (score + score.T - estimate * (pairs + pairs.T)) @ w / (w @ pairs @ w)
    assert_allclose(res.concordance(), [estimate, np.sqrt(w @ influence**2)], 1e-10)


def test_gof_test_is_the_score_test_for_risk_groups():
    res = cox("x + z", DATA).fit()
    groups = pd.qcut(res.predict().predicted_values, 4, labels=False)
    wider = sm.PHReg(
        DATA["time"], np.column_stack([DATA[["x", "z"]], np.eye(4)[groups][:, 1:]]), DATA["status"]
    )
    at = np.r_[res.params, 0, 0, 0]
    test = res.gof_test(4)
    assert_allclose(
        [test.statistic, test.df],
        [wider.score(at) @ np.linalg.solve(-wider.hessian(at), wider.score(at)), 3],
    )
    assert_allclose(test.table[["observed", "expected"]].sum(), DATA["status"].sum())
    assert str(test).startswith("H0: each risk group")


def test_gof_test_says_when_there_is_nothing_to_test():
    with pytest.raises(ValueError, match="nothing to test"):
        cox("g", DATA).fit().gof_test()


def test_ph_test_takes_a_curve_on_one_df_and_leaves_out_tvc():
    table = cox("bs_pen(x) + tvc(z) + g", DATA).fit().ph_test(np.sqrt)
    assert table["df"].to_dict() == {"g": 2, "bs_pen(x)": 1, "overall": 3}
    assert_allclose(
        cox("bs_pen(x, df=1) + z", DATA).fit().ph_test(), cox("x + z", DATA).fit().ph_test(), 1e-8
    )


def test_the_robust_ph_test_is_not_fooled_by_duplicated_rows():
    once, twice = (
        cox("x + z", own, groups=own.index).fit() for own in (DATA, pd.concat([DATA, DATA]))
    )
    assert_allclose(twice.ph_test(robust=True), once.ph_test(robust=True), 1e-8)
    assert_allclose(twice.residual_test(50)["pvalue"], once.residual_test(50)["pvalue"])


def test_residual_test_finds_each_fault_and_repeats():
    table = cox("x + z", CURVED).fit().residual_test(200)
    assert table.loc[("x", "form"), "pvalue"] < 0.01 < table.loc[("z", "form"), "pvalue"]
    res = cox("z", fading()).fit()
    assert res.residual_test(200).loc[("z", "proportional"), "pvalue"] < 0.01
    assert res.residual_test(50).equals(res.residual_test(50))
    ordered = res.resid().to_numpy()[np.argsort(fading()["z"])]
    assert_allclose(
        res.residual_test(5).loc[("z", "form"), "statistic"], np.abs(ordered.cumsum()).max()
    )


def test_simulated_paths_are_the_change_that_reweighting_makes():
    data, options = simulated(60, ties=10), {"strata": "s", "ties": "breslow"}
    res = cox("x + z", data, **options).fit()
    paths = cumulative_paths(unwrap(res), n_sim=1, rng=0)
    draw = np.random.default_rng(0).standard_normal(60)
    moved = cox("x + z", data, weights=1 + 1e-6 * draw, **options).fit()
    for key, path in cumulative_paths(unwrap(moved), n_sim=1, rng=0).items():
        if key.test == "form":
            assert_allclose(
                (path.observed - paths[key].observed) / 1e-6, paths[key].simulated[0], atol=1e-3
            )


def working_regression(res):
    expected = res.model.status - res.resid().to_numpy()
    return np.sqrt(expected), res.resid().to_numpy() / np.sqrt(expected)


def test_projected_residuals_are_what_first_and_second_order_directions_leave():
    data = DATA[DATA["time"] > 0.05].assign(
        status=lambda d: d["status"] | (d["time"] == d.groupby("s")["time"].transform("min"))
    )
    res = cox("x + z", data, strata="s").fit()
    root, pearson = working_regression(res)
    x, z = data["x"], data["z"]
    columns = np.column_stack([np.eye(3)[data["s"]], x, z, x * x, x * z, z * z]) * root[:, None]
    assert_allclose(res.resid("projected"), sm.OLS(pearson, columns).fit().resid, atol=1e-9)


def test_recursive_residuals_are_one_step_prediction_errors():
    data = DATA.assign(status=DATA["status"] | (DATA["time"] == DATA["time"].min())).sort_values(
        "x"
    )
    res = cox("x + z", data).fit()
    root, pearson = working_regression(res)
    design = sm.add_constant(data[["x", "z"]].to_numpy()) * root[:, None]
    got = res.resid("recursive", order_by="x").to_numpy()
    assert np.isnan(got[:3]).all() and np.isfinite(got[3:]).all()
    for i in (10, 63, 64, 200, 299):
        past = sm.OLS(pearson[:i], design[:i]).fit()
        want = (pearson[i] - design[i] @ past.params) / np.sqrt(
            1 + design[i] @ past.normalized_cov_params @ design[i]
        )
        assert_allclose(got[i], want, 1e-5)


@pytest.mark.parametrize("term", ["bs_pen(x)", "poly_pen(x)"])
def test_degree_tests_find_a_parabola(term):
    res = cox(f"{term} + z", CURVED).fit()
    table = res.degree_tests("x")
    assert_allclose(table.loc[:1], res.term_tests().loc[term], 1e-7)
    assert (table["pvalue"] < 0.01).tolist() == [True, True, False, False]


def test_degree_tests_without_a_penalty_are_wald_tests_of_the_higher_powers():
    table = cox("poly_pen(x, degree=4, lam=0)", DATA).fit().degree_tests("x")
    powers = cox("x + I(x**2) + I(x**3) + I(x**4)", DATA).fit()
    assert_allclose(
        table["statistic"], [powers.wald_test(np.eye(4)[k:]).statistic for k in range(4)], 1e-7
    )


def test_monotone_test_of_a_line_is_the_one_sided_z_test():
    res = cox("bs_pen(off, df=1)", DATA).fit()
    z = res.tvalues.iloc[0]
    test = res.monotone_test("off", "increasing" if z > 0 else "decreasing")
    assert_allclose(test.statistic, z**2)
    assert_allclose(test.pvalue, stats.norm.sf(abs(z)), atol=0.015)


@pytest.mark.filterwarnings("ignore:.*too few df")
def test_monotone_test_tells_the_direction_of_a_fading_effect():
    res = cox("tvc(z)", fading()).fit()
    assert res.monotone_test("z", "decreasing", n_sim=999).pvalue == 0.001
    assert res.monotone_test("z", "increasing", n_sim=999).pvalue > 0.1


def test_likelihood_ratio_of_plain_fits_is_the_chi_square_test():
    full = cox("x + z + g", DATA).fit()
    small = sm.PHReg.from_formula("time ~ z", DATA, status="status").fit()
    test = full.compare_lr_test(small)
    assert_allclose([test.df, test.pvalue], [3, stats.chi2.sf(2 * (full.llf - small.llf), 3)], 1e-6)


@pytest.mark.parametrize("term", ["bs_pen(x)", "tvc(x)"])
def test_likelihood_ratio_of_a_curve_has_the_weights_of_its_shrinkage(term):
    full, small = cox(term, DATA).fit(), cox("x", DATA[::-1]).fit()
    shrinkage = np.linalg.eigvals(
        full.cov_params().to_numpy() @ full.model.information(full.params)
    ).real
    assert_allclose(small.compare_lr_test(full).df, np.sum(2 * shrinkage - shrinkage**2) - 1, 1e-6)


@pytest.mark.parametrize(
    ("other", "data", "message"),
    [
        ("x", DATA[1:], "different rows"),
        ("z", DATA, "not nested"),
        ("bs_pen(x)", DATA, "same degrees"),
    ],
)
def test_likelihood_ratio_refuses_what_it_cannot_compare(other, data, message):
    with pytest.raises(ValueError, match=message):
        cox("bs_pen(x)", DATA).fit().compare_lr_test(cox(other, data).fit())


@pytest.mark.parametrize("criterion", ["reml", "aic"])
def test_automatic_df_is_the_minimum_of_its_criterion(criterion):
    def loss(log_lam):
        res = cox(f"bs_pen(x, lam={np.exp(log_lam)}) + z", DATA).fit()
        penalty = unwrap(res).estimate.penalty
        volume = (
            np.linalg.slogdet(direct(res.model, res.params).information + penalty)[1] - 12 * log_lam
        )
        return (
            res.aic
            if criterion == "aic"
            else res.params @ penalty @ res.params - 2 * res.llf + volume
        )

    res = cox("bs_pen(x, df='auto') + z", DATA).fit(criterion=criterion)
    chosen = np.log(res.lambdas.item())
    best = optimize.minimize_scalar(
        loss, bounds=(chosen - 2, chosen + 2), method="bounded", options={"xatol": 1e-3}
    )
    assert_allclose(chosen, best.x, atol=0.02)
    assert "chosen from the data" in str(res.summary()) and criterion.upper() in str(res.summary())


def test_an_automatic_term_is_tested_at_four_df_beside_fixed_terms():
    res, fixed = (cox(f"bs_pen(x, df={df}) + tvc(z, df=3)", CURVED).fit() for df in ("'auto'", 4))
    assert_allclose(res.edf["tvc(z, df=3)"], 3)
    assert_allclose(res.term_tests().iloc[:2, :2], fixed.term_tests().iloc[:2, :2], 0.01)


def test_select_df_lists_the_refits_and_cross_validation_repeats_for_any_n_jobs():
    res = cox("bs_pen(x) + z", DATA).fit()
    table = res.select_df("x", [1, 3], cv=True)
    refits = [cox(f"bs_pen(x, df={df}) + z", DATA).fit() for df in (1, 3)]
    assert_allclose(table[["llf", "aic", "bic"]], [[r.llf, r.aic, r.bic] for r in refits], 1e-9)
    assert table.equals(res.select_df("x", [1, 3], cv=True, n_jobs=2))
    chosen = cox("bs_pen(x, df='auto') + z", DATA).fit(criterion="cv")
    grid = res.select_df("x", [1.01, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10], cv=True)
    assert_allclose(chosen.edf.iloc[0], grid["df"][grid["cv"].idxmin()], 1e-6)
