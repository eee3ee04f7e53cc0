"""Heavy ties, sandwiches of too few clusters, and covariates that a model cannot take as given."""

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, outcome, pseudo, quiet, regardless
from statsmodels.discrete.conditional_models import ConditionalLogit

import statsmodels_survflex as sf
from statsmodels_survflex.estimation._guards import check_small_strata
from statsmodels_survflex.warnings import FewClustersWarning


def cox(formula, data, cov_type=None, **options):
    return sf.PenalizedPHReg.from_formula(formula, data, **options).fit(cov_type=cov_type)


def fine_gray(formula, data, **options):
    return sf.FineGrayReg.from_formula(formula, data, **options).fit()


def rmst(formula, data, **options):
    return pseudo(formula, data, "rmst", 700, **options)


def notes(res):
    return " ".join(res.summary().extra_txt)


def split_by_year(data):
    parts = []
    for start in range(0, int(data["time"].max()), 365):
        left = data[data["time"] > start]
        stop = left["time"].clip(upper=start + 365)
        event = left["status"] * (left["time"] == stop)
        parts.append(left.assign(start=start, stop=stop, event=event))
    return pd.concat(parts, ignore_index=True)


# Ties


def grouped_times(width, n=1000):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, n)
    exact = rng.exponential(np.exp(-0.7 * x))
    event = (exact < 2) * rng.choice([1, 2], n, p=[0.7, 0.3])
    time = np.ceil(exact.clip(max=2) / width)
    return pd.DataFrame({"x": x, "exact": exact, "time": time, "event": event, "id": range(n)})


@pytest.mark.parametrize(("width", "is_biased"), [(0.01, False), (0.04, False), (0.15, True)])
def test_efrons_rule_is_advised_where_breslows_loses_a_twentieth_of_the_effect(width, is_biased):
    data = grouped_times(width, n=6000)
    res = quiet(lambda: cox("Surv(time, event > 0) ~ x", data))
    untied = cox("Surv(exact, event > 0) ~ x", data)
    assert (res.params["x"] < 0.95 * untied.params["x"]) == is_biased
    assert ("efron" in notes(res)) == is_biased


def two_outcomes(data, **options):
    long = pd.concat([data.assign(kind=1), data.assign(kind=2, x=data["x"].to_numpy()[::-1])])
    return sf.wlw("Surv(time, event > 0) ~ x", long, "kind", "id", **options)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data, **options: fine_gray("Surv(time, event) ~ x", data, **options),
        lambda data, **options: sf.cause_specific("Surv(time, event) ~ x", data, **options),
        lambda data, **options: cox("Surv(time, event > 0) ~ x", data, **options),
        lambda data, **options: sf.pool([cox("Surv(time, event > 0) ~ x", data, **options)] * 2),
        two_outcomes,
    ],
    ids=["fine-gray", "cause-specific", "cox", "pooled", "wlw"],
)
def test_every_model_notes_heavy_ties_once_and_only_under_breslows_rule(fit):
    assert notes(regardless(lambda: fit(grouped_times(0.5)))).count("efron") == 1
    assert "efron" not in notes(regardless(lambda: fit(grouped_times(0.5), ties="efron")))
    assert "efron" not in notes(regardless(lambda: fit(grouped_times(0.01))))


def test_frequencies_are_tied_events_and_sampling_weights_are_not():
    data = grouped_times(0.01, n=40).assign(w=500)
    formula = "Surv(exact, event > 0) ~ x"
    repeated = cox(formula, data[:12].loc[np.repeat(range(12), 500)])
    assert "efron" in notes(repeated)
    assert "efron" in notes(cox(formula, data[:12], weights="w", weight_type="frequency"))
    sampled = regardless(lambda: cox(formula, data[:12], weights="w", weight_type="sampling"))
    assert "efron" not in notes(sampled)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("n_cases", [1, 3])
def test_matched_sets_with_several_cases_point_to_the_exact_likelihood(n_cases, ties):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600), "set": np.arange(600) // 6, "time": 1})
    ranks = (data["x"] + rng.logistic(size=600)).groupby(data["set"]).rank(ascending=False)
    data["case"] = 1 * (ranks <= n_cases)
    exact = ConditionalLogit(data["case"], data[["x"]], groups=data["set"]).fit(disp=0)
    res = quiet(lambda: cox("Surv(time, case) ~ x + strata(set)", data, ties=ties))
    assert (res.params["x"] < 0.95 * exact.params["x"]) == (n_cases > 1)
    assert ("ConditionalLogit" in notes(res)) == (n_cases > 1)


# Too few clusters for a term


def clinics(n_clinics):
    deaths = load("colon").query("etype == 2").reset_index(drop=True)
    return deaths.assign(clinic=deaths["id"] % n_clinics)


ROBUST_FITS = pytest.mark.parametrize("fit", [cox, fine_gray, rmst])


@ROBUST_FITS
def test_a_table_of_dummies_for_the_clusters_is_reported(fit):
    data = clinics(40)

    def fit_dummies(column):
        names = {"table": pd.get_dummies(column, drop_first=True, dtype=float)}
        return fit("Surv(time, status) ~ table", data, groups="clinic", eval_env=names)

    quiet(lambda: fit_dummies(data["rx"]))
    complaint(lambda: fit_dummies(data["clinic"]), "table", "one subject or cluster")


@ROBUST_FITS
@pytest.mark.parametrize(("n_clinics", "n_towns"), [(70, 35), (100, 20)])
def test_a_factor_with_few_clusters_in_each_level_is_reported(fit, n_clinics, n_towns):
    data = clinics(n_clinics).assign(town=lambda d: d["clinic"] % n_towns)
    quiet(lambda: fit("Surv(time, status) ~ C(town % 3)", data, groups="clinic"))
    complaint(lambda: fit("Surv(time, status) ~ C(town)", data, groups="clinic"), "town", "cluster")


def test_even_the_jackknife_cannot_test_a_factor_with_two_clusters_in_each_level():
    data = clinics(40).assign(town=lambda d: d["clinic"] % 20)
    with pytest.warns(FewClustersWarning, match="town.* 19 coefficients"):
        cox("Surv(time, status) ~ C(town)", data, "jackknife", groups="clinic")


def test_a_level_of_two_named_subjects_is_reported_however_many_rows_they_have():
    rows = split_by_year(load("pbc")).assign(rare=lambda d: 1 * d["id"].isin([6, 8]))
    formula = "Surv(start, stop, event == 2) ~ rare"
    complaint(lambda: cox(formula, rows, "robust", subject="id"), "rare", "only 2 subjects")


@pytest.mark.parametrize("n", [100, 30_000])
def test_ordinary_robust_fits_are_quiet(n):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.lognormal(size=n), "g": rng.integers(0, 5, n)})
    data = data.assign(age=rng.uniform(50, 60, n), died=rng.random(n) < 0.7, home=data.index // 2)
    data["exit"] = data["age"] + rng.exponential(10, n)
    res = quiet(lambda: cox("Surv(age, exit, died) ~ x + C(g) + age", data, groups="home"))
    assert "efron" not in notes(res)


def test_strata_are_judged_at_exactly_twenty_clusters_each():
    # The events are all in the stratum of two clusters.
    strata = np.repeat([0, 1], [2, 39])
    with pytest.warns(FewClustersWarning):
        check_small_strata(strata[:40], np.arange(40), strata[:40] == 0)
    quiet(lambda: check_small_strata(strata, np.arange(41), strata == 0))


# Predictions in a stratum of few clusters


def wards(n_western_clinics):
    lung = load("lung").assign(clinic=lambda d: d.index % 40)
    return lung.assign(ward=np.where(lung["clinic"] < n_western_clinics, "west", "north"))


BY_WARD = "Surv(time, status) ~ age + strata(ward)"
WEST = pd.DataFrame({"age": [60, 70], "ward": "west"})


def risks(res, rows):
    is_competing = isinstance(res.model, sf.FineGrayReg)
    return (res.predict_cuminc if is_competing else res.predict_survival)(rows, times=200)


@pytest.mark.parametrize("n_clinics", [1, 2])
@pytest.mark.parametrize("fit", [cox, fine_gray])
@pytest.mark.parametrize(
    "ask",
    [
        risks,
        lambda res, rows: res.adjusted("age", [60], data=rows, times=200),
    ],
    ids=["prediction", "average"],
)
def test_an_interval_in_a_stratum_of_few_clusters_is_reported(ask, fit, n_clinics):
    res = regardless(lambda: fit(BY_WARD, wards(n_clinics), groups="clinic"))
    quiet(lambda: ask(res, WEST.assign(ward="north")))
    complaint(lambda: ask(res, WEST), "stratum", "west", "clusters")


def test_a_median_in_a_stratum_of_one_cluster_is_reported():
    res = cox(BY_WARD, wards(1), groups="clinic")
    complaint(lambda: res.predict_quantile(WEST), "stratum", "west")


def test_a_small_stratum_is_no_fault_in_a_model_based_fit_or_a_small_part_of_an_average():
    quiet(lambda: cox(BY_WARD, wards(1)).predict_survival(WEST, 200))
    quiet(lambda: cox(BY_WARD, wards(1), groups="clinic").adjusted("age", [60], times=200))


# The length of follow-up as a covariate


@pytest.mark.parametrize("stay", ["time", "I(time / 7)", "np.log(time)", "np.round(time / 30)"])
@pytest.mark.parametrize("fit", [cox, fine_gray])
def test_follow_up_in_any_unit_is_reported_when_age_is_the_clock(fit, stay):
    lung = load("lung").assign(exit=lambda d: (d["age"] + d["time"] / 365).round(2))
    _, said = outcome(lambda: fit("Surv(age, exit, status) ~ sex + age + ph_karno", lung))
    assert not any("circular" in text for text in said)
    complaint(lambda: fit(f"Surv(age, exit, status) ~ sex + {stay}", lung), "time.* circular")


def test_a_subjects_whole_follow_up_is_reported_and_the_time_since_entry_is_not():
    rows = split_by_year(load("pbc"))
    rows = rows.assign(
        first=rows["age"] + rows["start"] / 365, last=rows["age"] + rows["stop"] / 365
    )
    formula = "Surv(first, last, event == 2) ~ bili + "
    quiet(lambda: cox(formula + "start", rows, subject="id"))
    complaint(lambda: cox(formula + "time", rows, subject="id"), "^time is a copy")


# Fine and Gray's model, and whose rows they are


@pytest.mark.parametrize("role", ["subject", "groups"])
def test_fine_gray_names_a_covariate_that_is_frozen_at_a_competing_event(role):
    rows = split_by_year(load("pbc")).assign(smog=lambda d: np.sin(d["start"] + d["id"] % 5))

    def notes_of(terms):
        formula = f"Surv(start, stop, event) ~ {terms}"
        return notes(quiet(lambda: fine_gray(formula, rows, **{role: "id"})))

    assert "frozen" not in notes_of("age + bili")
    assert "value of 'smog' changes" in notes_of("age + smog")


def test_different_people_in_a_centre_are_no_changing_covariate():
    pbc = load("pbc").assign(centre=lambda d: d["id"] % 40, start=lambda d: d["id"] % 7)
    res = quiet(lambda: fine_gray("Surv(start, time, status) ~ age", pbc, groups="centre"))
    assert "frozen" not in notes(res)


def test_named_subjects_show_follow_up_after_events_whatever_the_clusters_and_the_order():
    cgd = load("cgd").assign(centre=lambda d: d["id"] % 40).sample(frac=1, random_state=0)
    formula = "Surv(tstart, tstop, status) ~ treat"
    options = {"subject": "id", "groups": "centre"}
    complaint(lambda: fine_gray(formula, cgd, **options), "goes on after events")
    res = cox(formula, cgd, **options)
    complaint(lambda: res.predict_survival({"treat": [0]}, 100), "recurrent")
