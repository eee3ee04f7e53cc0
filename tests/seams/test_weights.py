"""What weights mean, in a fit and in the population over which it is averaged."""

import numpy as np
import pytest
import statsmodels.api as sm
from complaints import complaint, load, quiet
from numpy.testing import assert_allclose

import statsmodels_survflex as sf
from statsmodels_survflex.core.risk_sets import _risk_sets
from statsmodels_survflex.warnings import WeightsWarning

INTERVAL = ["estimate", "se", "lower", "upper"]
RAISED = "Surv(time, death) ~ raised + age"


def cox(formula, data, **options):
    return sf.TVCPHReg.from_formula(formula, data, **options).fit()


def fine_gray(formula, data, **options):
    return sf.FineGrayReg.from_formula(formula, data, **options).fit()


def surveyed():
    pbc = load("pbc")
    return pbc.assign(
        raised=(pbc["bili"] > 2) * 1,
        design=np.where(pbc["age"] > 55, 4.5, 0.5),
        copies=1 + pbc["id"] % 4,
    )


@pytest.mark.parametrize(
    ("fit", "reading"),
    [(cox, "frequencies"), (fine_gray, "sampling"), (sf.cause_specific, "sampling")],
)
def test_whole_weights_of_no_declared_type_bring_one_warning_of_how_they_were_read(fit, reading):
    pbc = surveyed()
    for kind in ("frequency", "sampling"):
        quiet(lambda kind=kind: fit(RAISED, pbc, weights="copies", weight_type=kind))
    quiet(lambda: fit(RAISED, pbc, weights="design"))
    quiet(lambda: fit(RAISED, pbc, weights=pbc["sex"] == pbc["sex"][0]))
    with pytest.warns(WeightsWarning, match=f"read as {reading}") as caught:
        fit(RAISED, pbc, weights="copies")
    assert [warning.filename for warning in caught] == [__file__]


def test_declared_frequencies_equal_repeated_rows_under_efrons_rule():
    veteran = load("veteran").assign(n=lambda data: 1 + data.index % 4)
    repeated = veteran.loc[veteran.index.repeat(veteran["n"])].reset_index()
    options = {"weights": "n", "weight_type": "frequency", "ties": "efron"}
    res = cox("Surv(time, status) ~ karno", veteran, **options)
    plain = sm.PHReg(repeated["time"], repeated[["karno"]], repeated["status"], ties="efron").fit()
    assert_allclose([*res.params, *res.bse, res.llf], [*plain.params, *plain.bse, plain.llf], 1e-6)

    formula = "Surv(time, status) ~ tvc(karno, df=2, knots=[50, 150]) + trt + strata(celltype)"
    res = cox(formula, veteran, **options)
    expected = cox(formula, repeated, ties="efron")
    assert_allclose(res.term_tests(), expected.term_tests(), 1e-5)
    assert_allclose(res.ph_test(), expected.ph_test(), 1e-5)
    assert_allclose(
        res.predict_survival(veteran[:3], 90), expected.predict_survival(veteran[:3], 90)
    )


def test_frequencies_of_millions_take_a_grid_of_efrons_fractions(monkeypatch):
    veteran = load("veteran").assign(n=lambda data: 1000 + 37 * data.index)
    options = {"weights": "n", "weight_type": "frequency", "ties": "efron"}
    exact = cox("Surv(time, status) ~ karno", veteran, **options)
    monkeypatch.setattr(_risk_sets, "_MOST_STEPS", 20_000)
    on_grid = cox("Surv(time, status) ~ karno", veteran, **options)
    assert_allclose([on_grid.params, on_grid.bse], [exact.params, exact.bse], 1e-5)


def test_efrons_frequencies_in_a_sample_that_is_summed_in_runs():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    data = {"x": x, "time": rng.exponential(np.exp(-x)).round(2) + 0.01, "n": 1 + (x > 0)}
    options = {"weights": "n", "weight_type": "frequency", "ties": "efron"}
    repeated = {name: np.repeat(column, data["n"]) for name, column in data.items()}
    assert_allclose(
        cox("time ~ x", data, **options).params, cox("time ~ x", repeated, ties="efron").params
    )


@pytest.mark.parametrize("weight_type", [None, "sampling"])
def test_comparisons_of_models_ignore_the_scale_of_sampling_weights(weight_type):
    def comparisons(scale):
        pbc = surveyed().assign(design=lambda data: scale * data["design"])
        small, large = (
            cox(f"Surv(time, death) ~ {terms}", pbc, weights="design", weight_type=weight_type)
            for terms in ("age", "age + sex")
        )
        test = large.compare_lr_test(small)
        return [large.aic, large.bic, small.aic, large.llr_pvalue, test.statistic, test.df]

    assert_allclose(comparisons(1), comparisons(100.1), 1e-6)


def test_the_fitted_table_as_data_keeps_its_column_of_weights():
    pbc = surveyed()
    res = cox(RAISED, pbc, weights="design")
    table = quiet(lambda: res.adjusted("raised", data=pbc, times=1500))
    risks = res.predict_survival(pbc.assign(raised=0), 1500)["survival"]
    assert_allclose(table["estimate"][0], np.average(risks, weights=pbc["design"]))

    from_array = cox(RAISED, pbc, weights=pbc["design"].to_numpy())
    complaint(lambda: from_array.adjusted("raised", data=pbc, times=1500), "weights=")


def test_the_default_values_are_those_of_the_fit_whoever_is_averaged():
    pbc = surveyed()
    res = cox(RAISED, pbc)
    res.remove_data()
    table = quiet(lambda: res.adjusted("raised", data=pbc[pbc["raised"] == 1], times=1500))
    assert table["value"].tolist() == [0, 1]


@pytest.mark.parametrize("weights", ["raised", "some"])
def test_a_row_of_no_weight_is_as_if_it_were_not_in_the_population(weights):
    pbc = surveyed().assign(some=lambda data: data["id"] % 2)
    res = cox(RAISED, pbc)
    table = quiet(lambda: res.adjusted("raised", data=pbc, times=900, weights=weights))
    expected = res.adjusted("raised", data=pbc[pbc[weights] > 0], times=900)
    assert_allclose(table[INTERVAL], expected[INTERVAL], 1e-8)


def test_the_weights_of_a_population_have_a_type_too():
    pbc = surveyed()
    res = cox(RAISED, pbc)

    def average(data, **options):
        return res.adjusted("raised", data=data, times=900, **options)[INTERVAL]

    repeated = pbc.loc[pbc.index.repeat(pbc["copies"])]
    assert_allclose(average(pbc, weights="copies", weight_type="frequency"), average(repeated))
    for data in (None, pbc):
        sampled = average(data, weights="copies", weight_type="sampling")
        assert_allclose(sampled, average(data, weights=pbc["copies"] / 7.7))
