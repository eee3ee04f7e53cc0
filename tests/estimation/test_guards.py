"""Ordinary mistakes, and numbers that the data cannot support, draw a complaint."""

import pytest
from complaints import complaint, cox, load, pseudo, quiet


@pytest.mark.parametrize(
    "fit",
    [
        lambda formula, data: cox(formula, data, cov_type="robust"),
        lambda formula, data: pseudo(formula, data, "rmst", 365),
    ],
    ids=["cox", "pseudo"],
)
def test_a_robust_fit_names_a_level_with_one_subject(fit):
    # One subject's residual is zero at the fit, so the sandwich sees no variance in that level.
    lung = load("lung")
    assert (lung["ph_ecog"] == 3).sum() == 1
    formula = "Surv(time, status) ~ C(ph_ecog)"
    quiet(lambda: fit(formula, lung.assign(ph_ecog=lung["ph_ecog"].clip(upper=2))))
    complaint(lambda: fit(formula, lung), "ph_ecog", "3")


def test_two_clusters_are_too_few_even_for_one_coefficient():
    lung = load("lung").assign(pair=lambda d: d.index // 2)
    quiet(lambda: cox("Surv(time, status) ~ age + cluster(pair)", lung))
    complaint(
        lambda: cox("Surv(time, status) ~ age + cluster(sex)", lung),
        "cluster|groups",
        r"\b2\b|\btwo\b",
    )


def test_a_cox_fit_says_that_a_covariate_is_a_copy_of_the_time():
    lung = load("lung").assign(stay=lambda d: d["time"])
    quiet(lambda: cox("Surv(time, status) ~ age + ph_karno", lung))
    complaint(lambda: cox("Surv(time, status) ~ age + stay", lung), "stay", r"\btime\b|follow")


@pytest.mark.parametrize("term", ["I(time > 100)", "died"])
def test_a_covariate_made_from_the_outcome_is_reported(term):
    veteran = load("veteran").assign(died=lambda d: 1 - d["status"])
    complaint(lambda: cox(f"Surv(time, status) ~ age + {term}", veteran), "outcome")
    complaint(lambda: pseudo(f"Surv(time, status) ~ age + {term}", veteran, "rmst", 200), "outcome")


def test_a_level_within_one_cluster_is_reported():
    lung = load("lung").assign(id=lambda d: d.index // 4, rare=lambda d: 1.0 * (d.index < 4))
    quiet(lambda: cox("Surv(time, status) ~ rare", lung, cov_type="robust"))
    complaint(
        lambda: cox("Surv(time, status) ~ rare + cluster(id)", lung),
        "rare",
        "one subject or cluster",
    )
