"""Ordinary mistakes, and numbers that the data cannot support, draw a complaint."""

from complaints import load, outcome, quiet, regardless

import statsmodels_survflex as sf


def test_a_common_effect_does_not_pool_an_infinite_coefficient():
    bladder = load("bladder")
    bladder["episode"] = bladder["enum"].map({1: "one", 2: "two", 3: "three", 4: "fourth"})

    def fit():
        return sf.wlw("Surv(stop, event) ~ rx", bladder, "episode", groups="id")

    quiet(lambda: fit().common_effect("rx"))
    bladder.loc[(bladder["enum"] == 4) & (bladder["rx"] == 2), "event"] = 0
    joint = regardless(fit)
    pooled, said = outcome(lambda: joint.common_effect("rx"))
    assert pooled is None or not pooled["pvalue"].iloc[0] < 1e-3  # the others' p exceed 0.1
    assert any("fourth" in text for text in said)
