import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning
from support import cox, direct, simulated

import statsmodels_survflex as sf

FIRST = simulated(200, 1, ties=20).assign(id=np.arange(200))
SECOND = FIRST.assign(time=np.maximum(FIRST["time"], simulated(200, 2, ties=20)["time"] / 3))[
    30:
].sample(frac=1, random_state=0)
LONG = pd.concat([FIRST.assign(k="a"), SECOND.assign(k="b")], ignore_index=True)


def bladder(**options):
    return sf.wlw(
        "Surv(stop, event) ~ rx + number", sf.datasets.load("bladder"), "enum", "id", **options
    )


def test_the_joint_covariance_matches_subjects_by_id():
    second = SECOND.assign(z=SECOND["z"].mask(SECOND["id"] % 7 == 0))
    margins = {
        "a": cox("bs_pen(x) + z", FIRST, ties="efron").fit(),
        "b": cox("tvc(z) + g", second, weights="ipw").fit(cov_type="bayes"),
    }
    pulls = [
        pd.DataFrame(
            (own := direct(res.model, res.params)).scores
            * own.weights[:, None]
            @ res.cov_params().to_numpy(),
            data["id"],
        )
        for res, data in zip(margins.values(), (FIRST, second.dropna()))
    ]
    pulls = pd.concat(pulls, axis=1).fillna(0).to_numpy()
    for groups in ("id", {"a": FIRST["id"].to_numpy(float), "b": second["id"].sort_index()}):
        joint = sf.WLWResults(margins, groups)
        assert_allclose(joint.cov_params(), pulls.T @ pulls, 1e-6, 1e-11)
    assert joint.margins["a"] is margins["a"] and joint.params.index.names == ["outcome", "name"]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_plain_phreg_margins_get_correct_score_residuals(ties):
    data = FIRST.assign(x=FIRST["x"].mask(FIRST["id"] == 5), start=FIRST["start"] + 0.01)
    data.loc[0, ["start", "time", "status"]] = [0, 0.005, 0]  # in no risk set
    theirs = sm.PHReg.from_formula(
        "time ~ x + g", data, status="status", entry="start", strata="s", ties=ties
    ).fit()
    ours = cox("x + g", data, "Surv(start, time, status)", strata="s", ties=ties).fit("id")
    joint = sf.WLWResults({"theirs": theirs, "ours": ours}, "id")
    assert_allclose(joint.cov_params(), np.tile(ours.cov_params(), (2, 2)), 1e-6)
    assert joint.common_effect("g").index.tolist() == ["g[T.b]", "g[T.c]"]


def test_an_array_phreg_keeps_its_own_rule_for_entry():
    values = FIRST[["x", "z"]].to_numpy()
    res = sm.PHReg(
        FIRST["time"].to_numpy(),
        values,
        FIRST["status"].to_numpy(),
        entry=FIRST["start"].to_numpy(),
    ).fit(groups=np.arange(200))
    joint = sf.WLWResults({"a": res}, {"a": np.arange(200)})
    assert_allclose([joint.params, joint.bse], [res.params, res.bse], 1e-7)


@pytest.mark.parametrize("small_sample", [False, True])
def test_one_margin_is_its_cluster_robust_fit(small_sample):
    model = cox("bs_pen(x) + tvc(z) + g", simulated())
    joint = sf.WLWResults({"a": model.fit()}, "id", small_sample=small_sample)
    robust = model.fit("id", small_sample=small_sample)
    assert_allclose(joint.params, robust.params)
    assert_allclose(joint.cov_params(), robust.cov_params(), 1e-8, 1e-14)
    assert_allclose(joint.term_tests(), robust.term_tests(), 1e-7)
    assert_allclose(joint.common_effect("x"), robust.term_effect("x"), 1e-8, 1e-12)


@pytest.mark.parametrize("term", ["off", "g", "x", "z"])
def test_the_same_margin_twice_breaks_no_method(term):
    res = cox("bs_pen(x) + tvc(z) + g + off", FIRST).fit("id")
    joint, alone = sf.WLWResults({"a": res, "b": res}), sf.WLWResults({"a": res})
    assert_allclose(joint.cov_params().loc[("a", "off"), ("b", "off")], res.bse["off"] ** 2)
    assert_allclose(joint.common_effect(term), alone.common_effect(term), 1e-5, 1e-7)
    assert_allclose(joint.influence(term), alone.influence(term), 1e-4, 1e-7)
    assert joint.equality_test(term).pvalue > 0.999 and joint.trend_test(term).pvalue > 0.999
    assert_allclose(
        joint.sequential_test(term)["adjusted_pvalue"],
        alone.sequential_test(term)["pvalue"].item(),
        1e-6,
    )
    assert_allclose(joint.term_tests().loc["g"], alone.term_tests().loc["g"])
    assert np.isfinite(joint.term_tests()).all(axis=None) and "nan" not in str(joint.summary())
    assert (
        np.isfinite(joint.degree_tests("x")).all(axis=None)
        and joint.monotone_test("x", n_sim=50).pvalue > 0
    )


def test_curves_with_different_knots_are_compared_as_functions():
    data = simulated(3000).assign(id=np.arange(3000))
    margins = {
        k: cox(term, data).fit("id")
        for k, term in enumerate(["bs_pen(x, knots=6)", "poly_pen(x, df=5)"])
    }
    joint = sf.WLWResults(margins)
    assert len(joint.term_tests()) == 2
    pooled = joint.common_effect("x", [-0.8, 0.5], ref=0)
    own = margins[0].term_effect("x", [-0.8, 0.5], ref=0)
    assert_allclose(pooled["effect"], own["effect"], atol=0.1)
    assert (pooled["se"] <= own["se"]).all()
    other = cox(
        "bs_pen(x, knots=9)", simulated(3000, 5).assign(x=data["x"], id=np.arange(3000))
    ).fit("id")
    assert sf.WLWResults({0: margins[0], 1: other}).equality_test("x").pvalue < 1e-6


def test_unpenalized_curves_are_compared_by_the_wald_test():
    joint = sf.wlw("Surv(time, status) ~ tvc(z, lam=0, knots=[0.3, 0.7])", LONG, "k", "id")
    wald = joint.wald_test(np.hstack([np.eye(3), -np.eye(3)]))
    assert_allclose(
        [joint.equality_test("z").statistic, joint.trend_test("z").statistic], wald.statistic, 1e-7
    )
    assert_allclose(joint.term_tests().iloc[0, 0], joint.wald_test(np.eye(6)).statistic)


def test_trend_is_generalised_least_squares():
    joint, scores = bladder(), [1, 2, 4, 8]
    cov = joint.cov_params().xs("rx", level="name").xs("rx", level="name", axis=1)
    gls = sm.GLS(
        joint.params.xs("rx", level="name").to_numpy(), sm.add_constant(scores), cov.to_numpy()
    ).fit(cov_type="fixed scale")
    test = joint.trend_test("rx", scores)
    assert_allclose(
        [*test.table.loc["rx"], test.statistic],
        [gls.params[1], gls.bse[1], gls.tvalues[1] ** 2],
        1e-7,
    )


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_sequential_test_steps_down_through_normal_probabilities(alternative):
    joint = bladder()
    table = joint.sequential_test("rx", 0.2, alternative)
    cov = joint.cov_params().to_numpy()[::2, ::2]
    corr = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    order = np.argsort(table["statistic"].to_numpy())
    draws, want = stats.multivariate_normal(cov=corr, seed=0).rvs(10**6), []
    for step, k in enumerate(order):
        rest = draws[:, order[step:]]
        want.append(
            np.mean(
                (-np.abs(rest) if alternative == "two-sided" else rest).min(axis=1)
                <= table["statistic"].iloc[k]
            )
        )
    assert_allclose(table["adjusted_pvalue"].iloc[order], np.maximum.accumulate(want), atol=1.5e-3)
    assert table.equals(joint.sequential_test("rx", 0.2, alternative))
    assert table["reject"].equals(table["adjusted_pvalue"] <= 0.2)


def test_a_combined_effect_is_the_t_test_of_its_weights():
    joint = sf.wlw("Surv(time, status) ~ z + bs_pen(x)", LONG, "k", "id")
    test = joint.t_test("2 * a:z - b:z")
    assert_allclose(
        joint.combined_effect("z", {"b": -1, "a": 2}).loc["z", ["effect", "se"]],
        [test.effect.item(), test.sd.item()],
    )
    assert_allclose(
        joint.combined_effect("x", [0, 1], [0.5], 0), joint.margins["b"].term_effect("x", [0.5], 0)
    )
    with pytest.raises(ValueError, match="weights must have one number"):
        joint.combined_effect("z", [1])


def test_influence_is_about_the_change_on_leaving_a_subject_out():
    joint = sf.wlw("Surv(time, status) ~ z", LONG, "k", "id")
    pulls, cov = joint.influence("z")["z"], joint.cov_params().to_numpy()
    assert_allclose(np.sum(pulls**2), joint.common_effect("z")["se"].item() ** 2)
    subject, weights = pulls.abs().idxmax(), np.linalg.solve(cov, np.ones(2))
    without = sf.wlw("Surv(time, status) ~ z", LONG[LONG["id"] != subject], "k", "id")
    assert_allclose(weights @ (joint.params - without.params) / weights.sum(), pulls[subject], 0.2)


def test_any_n_jobs_gives_the_same_numbers():
    assert bladder(n_jobs=2).cov_params().equals(bladder().cov_params())


def test_outcomes_keep_the_order_of_a_categorical():
    data = LONG.assign(k=pd.Categorical(LONG["k"], ["b", "unused", "a"]))
    assert list(sf.wlw("Surv(time, status) ~ z + cluster(id)", data, "k").margins) == ["b", "a"]


def test_faults_between_outcomes_are_named():
    with pytest.raises(ValueError, match="outcome 'b'.*no events"):
        sf.wlw(
            "Surv(time, status) ~ z",
            LONG.assign(status=LONG["status"] * (LONG["k"] == "a")),
            "k",
            "id",
        )
    with pytest.raises(ValueError, match="No two outcomes share an id"):
        sf.wlw("Surv(time, status) ~ z", LONG.assign(id=LONG.index), "k", "id")
    res = cox("z", FIRST).fit()
    with pytest.warns(ValueWarning, match="'c' shares no id"):
        sf.WLWResults(
            dict.fromkeys("abc", res),
            {"a": FIRST["id"], "b": FIRST["id"], "c": FIRST["id"].astype(str)},
        )
    joint = sf.wlw("Surv(time, status) ~ g", LONG.query("k == 'a' or g != 'a'"), "k", "id")
    with pytest.raises(ValueError, match="different levels"):
        joint.common_effect("g")
    assert "Joint tests" in str(joint.summary())


def test_effects_that_share_a_name_but_not_a_meaning_are_not_pooled():
    data = LONG.query("(k == 'a' and g != 'a') or (k == 'b' and g != 'b')")
    theirs = {
        k: sm.PHReg.from_formula("time ~ g", own, status="status").fit()
        for k, own in data.groupby("k")
    }
    for joint, term in [
        (sf.wlw("Surv(time, status) ~ g", data, "k", "id"), "g"),
        (sf.WLWResults(theirs, "id"), "g"),
        (sf.wlw("Surv(time, status) ~ standardize(z)", data, "k", "id"), "z"),
        (sf.WLWResults({"a": cox("x:g", FIRST).fit(), "b": cox("g:x", SECOND).fit()}, "id"), "x:g"),
    ]:
        with pytest.raises(ValueError, match="not comparable"):
            joint.common_effect(term)
    assert_allclose(
        *(
            sf.wlw(f"Surv(time, status) ~ {t}", data, "k", "id").common_effect("z")
            for t in ("center(z)", "z")
        )
    )


def test_ids_follow_the_positions_of_an_array_phreg_that_dropped_rows():
    tables = [
        own.round(6).reset_index(drop=True).sample(frac=1, random_state=1)
        for own in (FIRST, SECOND)
    ]
    tables = [own.assign(x=own["x"].mask(own["id"] % 9 == 0)) for own in tables]
    theirs = {
        k: sm.PHReg(own["time"], own[["x"]], own["status"]).fit() for k, own in enumerate(tables)
    }
    ours = {k: cox("x", own).fit() for k, own in enumerate(tables)}
    joint = sf.WLWResults(theirs, {k: own["id"] for k, own in enumerate(tables)})
    assert_allclose(joint.cov_params(), sf.WLWResults(ours, "id").cov_params(), 1e-6)
    assert_allclose(joint.cov_params(column=joint.params.index), joint.cov_params())


@pytest.mark.skipif(sm.__version__ < "0.15", reason="formulaic came with statsmodels 0.15")
def test_formulaic_may_be_statsmodels_engine(monkeypatch):
    from statsmodels.formula import options

    monkeypatch.setattr(options, "formula_engine", "formulaic")
    theirs = sm.PHReg.from_formula("time ~ g + z", FIRST, status="status").fit()
    joint = sf.WLWResults({"theirs": theirs, "ours": cox("g + z", FIRST).fit()}, "id")
    assert_allclose(
        joint.wald_test("theirs:g[T.b] = 0").statistic, joint.tvalues["ours", "g[T.b]"] ** 2, 1e-6
    )
    assert joint.common_effect("g").shape == (2, 5)
