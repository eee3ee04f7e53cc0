"""Ordinary mistakes, and numbers that the data cannot support, draw a complaint."""

import re

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, outcome, pseudo, quiet, regardless
from numpy.testing import assert_allclose

import statsmodels_survflex as sf


def test_a_censoring_code_that_no_row_has_is_reported():
    pbc = load("pbc")
    quiet(lambda: sf.pseudo_cuminc(pbc["time"], pbc["status"], 3000, cause=2))
    recoded = pbc["status"].replace(0, 3).rename("fate")
    quiet(lambda: sf.pseudo_cuminc(pbc["time"], recoded, 3000, cause=2, censored=3))

    # Data without censoring are legitimate, so this is a warning and not an error.
    with pytest.warns(UserWarning, match="censored"):
        sf.pseudo_cuminc(pbc["time"], recoded, 3000, cause=2)


def test_a_zero_from_a_sas_transport_file_is_not_silently_a_cause():
    pbc = load("pbc").assign(fate=lambda d: d["status"].astype(float))

    def risk(data):
        return pseudo("Surv(time, fate) ~ 1", data, "cuminc", 3000, cause=2).params.iloc[0]

    want = quiet(lambda: risk(pbc))
    pbc["fate"] = pbc["fate"].replace(0.0, 16.0**-65)  # 5.4e-79, as read_sas gives it
    got, said = outcome(lambda: risk(pbc))
    assert got == pytest.approx(want) or any("fate" in text for text in said)


@pytest.mark.parametrize("dtype", [int, "category"])
def test_several_codes_can_mean_censored(dtype):
    pbc = load("pbc")
    lost = (pbc["status"] == 0) & (pbc["id"] % 2 == 0)
    fate = pbc["status"].mask(lost, 9).astype(dtype)
    want = sf.pseudo_cuminc(pbc["time"], pbc["status"], 3000, cause=2)
    got = regardless(lambda: sf.pseudo_cuminc(pbc["time"], fate, 3000, cause=2, censored=[0, 9]))
    assert_allclose(got, want, atol=1e-10)


def test_censoring_weights_name_a_group_that_is_not_followed_to_the_time():
    rng = np.random.default_rng(1)
    short = np.arange(2000) % 2 == 1
    death, loss = rng.exponential(5, 2000), rng.uniform(0, np.where(short, 3, 10))
    data = pd.DataFrame(
        {
            "time": np.minimum(death, loss),
            "status": death <= loss,
            "wave": np.where(short, "recruits", "founders"),
        }
    )

    def fit(time):
        return pseudo("Surv(time, status) ~ wave", data, "failure", time, censoring="~ wave")

    assert abs(quiet(lambda: fit(2)).params.iloc[-1]) < 0.05  # the waves have the same risk
    complaint(lambda: fit(6), "wave|recruits", r"\b6\b|2\.99|\b3\b")


@pytest.mark.parametrize("term", ["time", "np.log(time)"])
def test_pseudo_regression_on_the_follow_up_time_is_reported(term):
    veteran = load("veteran")
    quiet(lambda: pseudo("Surv(time, status) ~ age + karno + diagtime", veteran, "failure", 100))
    complaint(
        lambda: pseudo(f"Surv(time, status) ~ age + {term}", veteran, "failure", 100),
        re.escape(term),
    )


def test_a_predicted_risk_above_one_is_reported():
    rng = np.random.default_rng(9)
    death, loss = rng.exponential(100, 30), rng.uniform(0, 450, 30)
    data = pd.DataFrame(
        {"time": np.minimum(death, loss), "status": death <= loss, "arm": np.arange(30) % 2}
    )
    assert data["status"][data["time"].idxmax()]  # so the Kaplan-Meier curve ends at 0

    def risks(time):
        res = pseudo("Surv(time, status) ~ arm", data, "failure", time)
        return res.predict_estimand(data[:2])["estimate"]

    assert quiet(lambda: risks(60)).between(0, 1).all()
    got, said = outcome(lambda: risks(600))
    assert any("600" in text for text in said) or (got is not None and got.between(0, 1).all())


def test_a_predicted_mean_time_outside_its_horizon_is_reported():
    bmt, new = load("bmt"), pd.DataFrame({"fab": [0, 1]})

    def means(term):
        res = pseudo(f"Surv(tdfs, dfs) ~ {term}", bmt, "rmst", [30, 365, 1500])
        return res.predict_estimand(new)

    own = quiet(lambda: means("tvc(fab)"))
    assert own["estimate"].between(0, own["time"]).all()
    complaint(lambda: means("fab"), r"\b30\b")  # one difference in days for all three horizons
