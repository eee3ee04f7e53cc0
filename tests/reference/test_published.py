"""Agreement with printed figures."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import statsmodels_survflex as sf

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "bone_marrow.py"))


@pytest.mark.parametrize(("title", "ours", "printed"), list(EXAMPLE["comparisons"]()))
def test_parner_and_andersens_tables(title, ours, printed):
    for value, text in zip(ours, printed.split(), strict=True):
        # The paper's iterations stop just short of the root, as the next test shows.
        assert_allclose(
            value, float(text), rtol=1e-4, atol=0.5 * 10.0 ** -len(text.partition(".")[2])
        )


def test_our_relapse_model_is_nearer_the_root_than_the_printed_one():
    res = EXAMPLE["fit"](EXAMPLE["ADJUSTED"], "event", estimand="cuminc", **EXAMPLE["FIVE"])
    design, y = res.model.exog, res.model.endog
    printed = np.log(
        [
            0.0286012,
            0.0791623,
            0.1261608,
            0.1781601,
            0.2383869,
            0.1708985,
            0.7829133,
            3.104153,
            1.014382,
        ]
    )
    root = optimize.root(
        lambda b: design.T @ ((y + np.expm1(-(h := np.exp(design @ b)))) * h * np.exp(-h)),
        printed,
        tol=1e-13,
    ).x
    assert_allclose(res.params, root, atol=1e-8)
    assert 1e-6 < np.abs(printed - root).max() < 1e-4


def test_parner_and_andersens_residual_sum_of_squares(bmt):
    res = sf.PseudoGEE.from_formula("Surv(tdfs, dfs) ~ fab", bmt, times=530).fit()
    assert_allclose(-137 / 2 * (np.log(2 * np.pi * np.mean(res.resid**2)) + 1), -96.989802, 1e-7)


def test_wei_lin_and_weissfelds_bladder_trial():
    joint = sf.wlw(
        "Surv(stop, event) ~ rx + number + size", sf.datasets.load("bladder"), "enum", "id"
    )
    assert_allclose(
        joint.params.xs("rx", level="name"), [-0.518, -0.619, -0.700, -0.651], atol=5e-4
    )
    assert_allclose(joint.term_tests().loc[("rx", "overall"), "statistic"], 3.97, atol=5e-3)
    assert_allclose(
        joint.common_effect("rx").loc["rx", ["effect", "se"]], [-0.549, 0.285], atol=5e-4
    )
