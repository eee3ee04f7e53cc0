from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning
from support import cox, direct_hazard, simulated

from statsmodels_survflex.core.cox._baseline import estimate_baseline
from statsmodels_survflex.storage._wrapper import unwrap

DATA = simulated(300, ties=200)
NEW = pd.DataFrame(
    {"x": [0.2, -0.5], "z": [1.0, -0.3], "s": [2, 0], "off": [0.1, -0.2]}, index=["p", "q"]
)


@pytest.fixture(
    scope="module", params=["bs_pen(x) + z", "x + tvc(z)", "x + tvc(z, degree=3, knots=1)"]
)
def res(request):
    return cox(
        request.param,
        DATA,
        "Surv(start, time, status)",
        strata="s",
        offset="off",
        weights="w",
        ties="efron",
    ).fit()


def standard_error(res, variance, gradient):
    return np.sqrt(variance + gradient @ res.cov_params().to_numpy() @ gradient)


@pytest.mark.parametrize("given", [None, 0.2])
def test_curves_equal_the_direct_sums(res, given):
    table = res.predict_survival(NEW, [0.9, 0.3], given=given)
    assert table["row"].tolist() == list("ppqq") and table["time"].tolist() == [0.9, 0.3] * 2
    for got in table.itertuples():
        row = NEW.loc[[got.row]]
        hazard, *rest = direct_hazard(
            res, row, given or -1, got.time, row["s"].item(), row["off"].item()
        )
        assert_allclose(
            [got.cumhaz, got.se], [hazard, np.exp(-hazard) * standard_error(res, *rest)], 1e-8
        )


def test_conditional_survival_is_a_ratio_and_starts_at_exactly_one(res):
    whole, later = (res.predict_survival(NEW[:1], [0.3, 0.9], given=given) for given in (None, 0.3))
    assert later.iloc[0][["survival", "se", "lower", "upper"]].tolist() == [1, 0, 1, 1]
    assert_allclose(later["survival"], whole["survival"] / whole["survival"][0])
    by_row = res.predict_survival(NEW.assign(alive=[0.3, 0.9]), [0.9], given="alive")
    assert_allclose(by_row["survival"], [later["survival"][1], 1])


def test_a_subject_follows_one_falling_curve_through_its_rows(res):
    path = NEW.assign(id="a", start=[0.4, 0], time=[1.0, 0.4], s=2)
    got = res.predict_survival(path, [0.9], subject="id").iloc[0]
    parts = (
        direct_hazard(res, path[1:], 0, 0.4, 2, -0.2),
        direct_hazard(res, path[:1], 0.4, 0.9, 2, 0.1),
    )
    hazard, *rest = (a + b for a, b in zip(*parts))
    assert got["row"] == "a"
    assert_allclose(
        [got["cumhaz"], got["se"]], [hazard, np.exp(-hazard) * standard_error(res, *rest)], 1e-8
    )
    curve = res.predict_survival(path, subject="id")
    assert curve["survival"].is_monotonic_decreasing and curve["time"].max() <= 1
    with pytest.warns(ValueWarning, match="carried forward"):
        res.predict_survival(path, [1.2], subject="id")
    with pytest.raises(ValueError, match="overlap"):
        res.predict_survival(path.assign(start=[0.3, 0]), subject="id")


def test_an_incomplete_subject_is_nan_in_its_place(res):
    paths = pd.concat(
        [NEW.assign(id=name, start=[0, 0.4], time=[0.4, 1]) for name in "ab"], ignore_index=True
    )
    paths.loc[0, "x"] = np.nan
    assert res.predict_survival(paths, 0.5, subject="id")["survival"].isna().tolist() == [
        True,
        False,
    ]
    assert res.predict_rmst(paths, 0.5)["estimate"].isna().tolist() == [True, False, False, False]
    assert res.predict_quantile(paths[:1])["estimate"].isna().all()
    assert res.predict_survival(paths[:1], 0.5, subject="id")["survival"].isna().all()


def test_quantiles_are_where_the_curve_and_its_limits_cross(res):
    curve, got = res.predict_survival(NEW[:1]), res.predict_quantile(NEW[:1], [0.4, 1 - 1e-15])
    want = [curve["time"][curve[name] <= 0.6].min() for name in ("survival", "lower", "upper")]
    assert got.loc[0, ["estimate", "lower", "upper"]].tolist() == want
    assert np.isnan(got.loc[1, "upper"])


def perturbed_error(res, read):
    """The delta method by finite differences in the coefficients and in each hazard increment."""
    original, cov, step = unwrap(res).predictor, res.cov_params().to_numpy(), 1e-6
    own, base = original.baseline, read()

    def slope(changed):
        vars(unwrap(res))["predictor"] = replace(original, baseline=changed)
        found = (read() - base) / step
        vars(unwrap(res))["predictor"] = original
        return found

    process = unwrap(res).spec.data.process
    gradient = np.array(
        [slope(estimate_baseline(process(own.params + step * e), False)) for e in np.eye(len(cov))]
    )
    slopes = np.array(
        [slope(replace(own, hazard=own.hazard + step * e)) for e in np.eye(len(own.hazard))]
    )
    return np.sqrt(np.einsum("ai,ab,bi->i", gradient, cov, gradient) + own.variance @ slopes**2)


@pytest.fixture(params=["x + z", "x + tvc(z, df=2, degree=1, knots=1)"])
def small(request):
    return cox(request.param, simulated(70), strata="s").fit()


def test_the_restricted_mean_is_the_area_with_its_delta_method_error(small):
    got = small.predict_rmst(NEW[:1], 0.8)
    curve = small.predict_survival(NEW[:1]).query("time < 0.8")
    assert_allclose(
        got["estimate"], np.diff(np.r_[0, curve["time"], 0.8]) @ np.r_[1, curve["survival"]]
    )
    assert_allclose(
        got["se"],
        perturbed_error(small, lambda: small.predict_rmst(NEW[:1], 0.8)["estimate"].to_numpy()),
        1e-4,
    )


@pytest.mark.parametrize("ref", [None, 0.0])
def test_adjusted_curves_are_averages_with_their_delta_method_error(small, ref):
    def adjusted():
        return small.adjusted_survival("z", [1.0], times=[0.6, 0.2], ref=ref)

    def average(z):
        return (
            small.predict_survival(simulated(70).assign(z=z), [0.6, 0.2])["survival"]
            .to_numpy()
            .reshape(-1, 2)
            .mean(axis=0)
        )

    assert_allclose(adjusted()["estimate"], average(1.0) - (0 if ref is None else average(ref)))
    assert_allclose(
        adjusted()["se"], perturbed_error(small, lambda: adjusted()["estimate"].to_numpy()), 1e-4
    )


def test_adjusted_curves_take_factors_strata_and_weights():
    res = cox("x + g + strata(s)", DATA, weights="w").fit()
    repeated = DATA.loc[DATA.index.repeat(DATA["w"])].assign(w=1)
    for variable in "gs":
        got = res.adjusted_survival(variable)
        assert (
            got["value"].nunique() == 3
            and got["estimate"].between(got["lower"], got["upper"]).all()
        )
        assert_allclose(got["estimate"], res.adjusted_survival(variable, data=repeated)["estimate"])


@pytest.mark.parametrize("conf_type", ["plain", "log"])
def test_limits_are_symmetric_on_their_scale(res, conf_type):
    got = res.predict_survival(NEW[:1], 0.4, alpha=0.3173105078629, conf_type=conf_type).iloc[0]
    want = (
        got["survival"] + got["se"]
        if conf_type == "plain"
        else got["survival"] * np.exp(got["se"] / got["survival"])
    )
    assert_allclose(got["upper"], want)


def test_the_inherited_baseline_takes_each_jump_at_its_time(res):
    row = NEW[:1].assign(off=0, z=0, x=0)
    shift = (
        unwrap(res).spec.reader(row, []).covariates @ res.params if "bs_pen(x)" in res.edf else 0
    )
    times, hazard, _ = res.baseline_cumulative_hazard[2]
    assert_allclose(hazard * np.exp(shift), res.predict_survival(row, times)["cumhaz"], 1e-9)
    assert_allclose(res.baseline_cumulative_hazard_function[2](times), hazard)
    assert [len(means) for means in res.weighted_covariate_averages] == [
        len(own[0]) for own in res.baseline_cumulative_hazard
    ]


def test_a_request_too_large_for_memory_is_refused_at_once():
    data = simulated(20000)
    with pytest.raises(MemoryError, match=r"20,000 subjects at .* GB.*times="):
        cox("z", data).fit().predict_survival(data)


def test_a_population_need_not_hold_the_exposure():
    res = cox("x + z", DATA, strata=DATA["s"].to_numpy()).fit()
    got = res.adjusted_survival("z", [0, 1], DATA[["x"]], 0.5, strata=DATA["s"])
    assert_allclose(got, res.adjusted_survival("z", [0, 1], times=0.5))
    for options in (
        {"values": [np.nan, 1]},
        {"values": []},
        {"values": 1, "ref": [0]},
        {"values": 1, "weights": np.zeros(300)},
    ):
        with pytest.raises(ValueError, match="values|ref|weight"):
            res.adjusted_survival("z", **options)
