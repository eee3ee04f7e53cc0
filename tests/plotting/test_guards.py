"""The panels of an interaction use the right rows and the right reference."""

import numpy as np
import pandas as pd
from complaints import cox, drawn, load
from numpy.testing import assert_allclose


def test_each_level_has_diagnostics_from_its_own_rows():
    rng = np.random.default_rng(2)
    high = np.arange(400) % 2
    data = pd.DataFrame(
        {"time": rng.exponential(size=400), "status": 1, "g": high, "x": rng.uniform(10, 20, 400)}
    )
    data["x"] += 20 * high  # 10 to 20 in one level, 30 to 40 in the other
    res = cox("Surv(time, status) ~ C(g) + bs_pen(x, df=2):C(g)", data)
    panels = [ax for ax in res.plot_diagnostics().axes if "expected" in ax.get_ylabel().lower()]
    sides = {frozenset(xy[:, 0] > 25) for ax in panels for xy in drawn(ax) if len(xy) > 2}
    assert sides == {frozenset([False]), frozenset([True])}


def test_a_reference_given_by_variable_holds_in_its_interaction_panel():
    formula = "Surv(time, status) ~ C(trt) + bs_pen(karno) + bs_pen(karno):C(trt)"
    axes = cox(formula, load("veteran")).plot_terms(ref={"karno": 80}).axes
    at_ref = [np.interp(80, *max(drawn(ax), key=len).T) for ax in axes if ax.lines]
    assert_allclose(at_ref, [1, 1], 1e-8)
