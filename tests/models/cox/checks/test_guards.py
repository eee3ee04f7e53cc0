"""Ordinary mistakes, and numbers that the data cannot support, draw a complaint."""

import numpy as np
from complaints import cox, load
from numpy.testing import assert_allclose


def test_ph_test_with_frequencies_equals_that_of_the_repeated_rows():
    # R's cox.zph counts rows in its Kaplan-Meier transform, so it is no oracle here.
    veteran = load("veteran")
    counts = np.where(veteran["time"] < 50, 5, 1)
    formula = "Surv(time, status) ~ karno + age"
    repeated = cox(formula, veteran.loc[veteran.index.repeat(counts)])
    assert_allclose(cox(formula, veteran, counts).ph_test("km"), repeated.ph_test("km"), 1e-6)


def test_ph_test_of_a_robust_fit_ignores_the_scale_of_whole_weights():
    veteran = load("veteran")
    weights = 1 + np.arange(len(veteran)) % 4
    whole, tenfold, fractional = (
        cox("Surv(time, status) ~ trt + age", veteran, weights * scale, cov_type="robust")
        for scale in (1, 10, 0.37)
    )
    assert_allclose(tenfold.ph_test(), whole.ph_test(), 1e-6)
    assert_allclose(whole.ph_test("identity"), fractional.ph_test("identity"), 1e-6)
