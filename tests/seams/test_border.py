"""What a formula and a table mean: bars, the zeros of SAS files, scopes, and advice that works."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from complaints import complaint, load, quiet
from numpy.testing import assert_allclose

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import CodingWarning

SAS_ZERO = 16.0**-65
LUNG = load("lung").dropna(subset=["inst", "ph_ecog"]).reset_index(drop=True)
LUNG = LUNG[["time", "status", "age", "sex", "inst"]].astype(int)
LUNG = LUNG.assign(id=LUNG.index, old=LUNG["age"] > 70, male=LUNG["sex"] == 1, arm=LUNG.index % 2)


def cox(formula, data=LUNG, **options):
    return sf.PenalizedPHReg.from_formula(formula, data, **options).fit()


def tvc(formula, data=LUNG, **options):
    return sf.TVCPHReg.from_formula(formula, data, **options).fit()


def fine_gray(formula, data=LUNG, **options):
    return sf.FineGrayReg.from_formula(formula, data, **options).fit()


def pseudo(formula, data=LUNG, **options):
    return sf.PseudoGEE.from_formula(formula, data, "rmst", 365, **options).fit()


def wlw(formula, data=LUNG, groups="id", **options):
    stacked = pd.concat([data.assign(outcome=1), data.assign(outcome=2)])
    return sf.wlw(formula, stacked, "outcome", groups, **options)


def cause_specific(formula, data=LUNG, **options):
    return sf.cause_specific(formula, data, **options)


def survfit(formula, data=LUNG, **options):
    return sf.survfit(formula, data, **options)


REGRESSIONS = [cox, tvc, fine_gray, pseudo, wlw, cause_specific]
EACH_MODEL = pytest.mark.parametrize("fit", [*REGRESSIONS, survfit])


def assert_fits_as(res, *columns):
    """Compare the coefficients with those of statsmodels, on columns computed by hand."""
    exog = np.column_stack(columns).astype(float)
    expected = sm.PHReg(LUNG["time"].to_numpy(), exog, LUNG["status"].to_numpy()).fit()
    assert_allclose(res.params, expected.params, 1e-6)


def as_read_from_sas(data):
    return data.astype(float).replace(0.0, SAS_ZERO)


# A bar is a random effect


@pytest.mark.parametrize("fit", [fine_gray, pseudo, wlw, cause_specific, survfit])
def test_a_random_intercept_is_refused_with_advice(fit):
    with pytest.raises(ValueError, match=r"random.*cluster\(inst\).*strata\(inst\)"):
        fit("Surv(time, status) ~ sex + (1 | inst)")


@pytest.mark.parametrize(
    "term",
    [
        "1 | inst",
        "(1 | inst + age)",
        "(age | inst)",
        "(male | inst)",
        "(arm | sex)",
        "(1 + arm | inst)",
        "(arm + 1 | inst)",
        "(0 + age | inst)",
        "(1 || inst)",
        "(age || inst)",
        "(age | C(inst))",
        "(age | ward)",
        "(bs_pen(age) | inst)",
        "(age > 70 | inst)",
        "(age + arm) | inst",
        "age | inst",
        "age:(1 | inst)",
        "cluster(1 | inst)",
        "frailty.gamma(inst)",
    ],
)
def test_a_random_effect_that_cannot_be_read_is_refused(term):
    data = LUNG.assign(ward=np.resize(["a", "b", "c"], len(LUNG)), frailty=0.5)
    with pytest.raises(ValueError, match=r"random effect.*frailty\("):
        cox(f"Surv(time, status) ~ sex + {term}", data)


@pytest.mark.parametrize("fit", [cox, tvc, fine_gray, pseudo, cause_specific, survfit])
def test_the_advice_on_a_random_effect_can_be_followed(fit):
    data = LUNG.assign(centre=LUNG["id"] % 50)
    quiet(lambda: fit("Surv(time, status) ~ sex + cluster(centre)", data))
    quiet(lambda: fit("Surv(time, status) ~ sex + strata(arm)", data))


@pytest.mark.parametrize(
    "term",
    [
        "old | male",
        "(old | male)",
        "I((age > 70) | (sex == 1))",
        "(old | (sex == 1))",
        "(old.astype(int) | male.astype(int))",
        "(old | male | old)",
    ],
)
def test_an_or_of_conditions_is_a_covariate(term):
    res = quiet(lambda: cox(f"Surv(time, status) ~ {term}"))
    assert_fits_as(res, LUNG["old"] | LUNG["male"])


def test_an_or_may_have_missing_values_or_be_the_status():
    gaps = LUNG.assign(old=LUNG["old"].astype(object).where(LUNG["id"] > 4))
    expected = cox("Surv(time, status) ~ I(old | male)", LUNG[5:])
    assert_allclose(cox("Surv(time, status) ~ old | male", gaps).params, expected.params)
    assert_fits_as(cox("Surv(time, (status == 1) | (status == 2)) ~ age"), LUNG["age"])


def test_a_column_or_a_function_of_the_callers_may_be_named_frailty():
    assert_fits_as(cox("Surv(time, status) ~ frailty", LUNG.assign(frailty=LUNG.age)), LUNG["age"])
    res = cox("Surv(time, status) ~ frailty(age)", eval_env={"frailty": np.log})
    assert_fits_as(res, np.log(LUNG["age"]))


# The zeros of a SAS transport file


@pytest.mark.parametrize("event", ["CNSR == 0", "status > 0", "status != 0", "status"])
@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_a_status_is_compared_with_the_zero_that_was_in_the_file(event, dtype):
    data = as_read_from_sas(LUNG.assign(CNSR=1 - LUNG["status"])).astype(dtype)
    assert_fits_as(quiet(lambda: cox(f"Surv(time, {event}) ~ age", data)), LUNG["age"])
    assert data["status"].min() == SAS_ZERO  # the caller's table is as it was


@EACH_MODEL
def test_a_table_from_sas_has_the_summary_of_the_table_that_was_written(fit):
    data = LUNG.assign(start=0, w=LUNG["id"] % 4, half=LUNG["id"] // 120).astype(float)
    data = pd.concat([data, data.assign(id=data["id"] + len(data))], ignore_index=True)
    formula = "Surv(start, time, status > 0) ~ C(arm) + I(male == 0) + strata(half)"
    options = {"weights": "w", "weight_type": "sampling", "groups": "id"}
    written = fit(formula, data, **options)
    read = fit(formula, as_read_from_sas(data), **options)
    assert read.summary().as_text() == written.summary().as_text()


@pytest.mark.parametrize("place", ["column", "category", "index", "text file"])
def test_a_level_that_was_zero_in_the_file_is_zero(place):
    data = as_read_from_sas(LUNG)
    data = {
        "column": data,
        "category": data.astype({"arm": "category"}),
        "index": data.set_index("arm"),
        "text file": data.replace(SAS_ZERO, 5.397605e-79),
    }[place]
    assert "e-79" not in survfit("Surv(time, status) ~ arm", data).summary().as_text()
    levels = data.reset_index()["arm"].unique().tolist()[::-1]
    res = cox("Surv(time, status) ~ C(arm, levels=levels)", data, eval_env={"levels": levels})
    assert res.params.index[0].endswith("[T.0.0]")


def test_arrays_and_new_rows_from_sas_have_their_zeros():
    data = as_read_from_sas(LUNG)
    names = {"dose": data["arm"].to_numpy(), "both": data[["arm", "age"]].to_numpy()}
    assert_fits_as(cox("Surv(time, status) ~ I(dose > 0)", eval_env=names), LUNG["arm"])
    assert_fits_as(cox("Surv(time, status) ~ np.sign(both)[:, 0]", eval_env=names), LUNG["arm"])
    assert_fits_as(cox("Surv(time, sas.status > 0) ~ age", eval_env={"sas": data}), LUNG["age"])
    assert data["status"].min() == SAS_ZERO
    res = cox("Surv(time, status) ~ C(arm) + I(old > 0) + strata(male)", LUNG.astype(float))
    assert_allclose(res.predict_survival(data[:9], 365), res.predict_survival(LUNG[:9], 365))


def test_a_variable_in_very_small_units_is_not_taken_for_zero():
    res = cox("Surv(time, status) ~ np.log(tiny)", LUNG.assign(tiny=LUNG["age"] * 1e-80))
    assert_fits_as(res, np.log(LUNG["age"]))


# Advice


def with_words(event, others):
    words = np.where(LUNG["status"], event, np.resize(others, len(LUNG)))
    return LUNG.assign(vital=pd.Series(words.tolist(), dtype=object))


@pytest.mark.parametrize(
    ("event", "others"),
    [
        ("DECEASED", ["LIVING"]),
        ("1:DECEASED", ["0:LIVING"]),
        ("Dead", ["Alive", "Lost to follow-up"]),
        ("Event", ["No event"]),
        ("Relapse", ["Relapse-free"]),
        (b"DEAD", [b"LIVING"]),
        ("1", ["0"]),
    ],
)
def test_the_advice_on_a_status_in_words_gives_the_right_fit(event, others):
    data = with_words(event, others)
    message = complaint(lambda: cox("Surv(time, vital) ~ age", data), "vital")
    (outcome,) = re.findall(r"Surv\(time, .*?\)", message)
    assert_fits_as(cox(f"{outcome} ~ age", data), LUNG["age"])


@pytest.mark.parametrize(("event", "others"), [("a", ["b", "c"]), (1, [0, 99])])
def test_no_event_is_suggested_where_there_is_no_telling(event, others):
    with pytest.raises(ValueError, match=r"vital == \.\.\."):
        cox("Surv(time, vital) ~ age", with_words(event, others))


def test_the_advice_on_any_event_allows_for_each_code_of_censoring():
    data = with_words("Dead", ["Alive", "Lost"])
    data.loc[(data["status"] == 1) & data["old"], "vital"] = "Relapse"
    message = complaint(lambda: pseudo("Surv(time, vital) ~ age", data, censored=["Alive", "Lost"]))
    event = re.search(r"write (.*), and leave out censored=", message)[1]
    expected = pseudo("Surv(time, status) ~ age")
    assert_allclose(pseudo(f"Surv(time, {event}) ~ age", data).params, expected.params)


@pytest.mark.parametrize("name", ["age.group", "age.size", "ph.karno", "np.score", "a.b.c"])
@pytest.mark.parametrize("term", ["{}", "np.log({})", "{}.fillna(0)"])
def test_a_name_with_a_dot_is_answered_with_that_name_in_q(name, term):
    data = LUNG.assign(**{"ph.ecog": 1, name: LUNG["age"]})
    with pytest.raises(ValueError, match=re.escape(f"Write Q('{name}')")):
        cox(f"Surv(time, status) ~ {term.format(name)}", data)
    quiet(lambda: cox(f"Surv(time, status) ~ {term.format(f'Q({name!r})')}", data))


def test_a_dotted_time_beside_its_status_and_a_misspelt_dotted_name_are_named():
    data = LUNG.rename(columns={"time": "OS.time", "status": "OS", "age": "ph.karno"})
    complaint(lambda: cox("Surv(OS.time, OS) ~ sex", data), r"Q\('OS\.time'\)")
    complaint(lambda: cox("Surv(Q('OS.time'), OS) ~ ph.kano", data), "Did you mean 'ph.karno'")


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("age(sex)", "age is a column, not a function.*age:x"),
        ("age(2)", "age is a column, not a function"),
        ("logit(age)", "logit is no function.*import"),
        ("C(strata(sex))", "term of its own"),
        ("pd.cut(age, 3)", "import pandas as pd"),
        ("abs(s)", "needs the column 's'"),
    ],
)
def test_a_call_of_what_is_no_function_is_explained(term, advice):
    with pytest.raises(ValueError, match=advice):
        cox(f"Surv(time, status) ~ {term}", eval_env=-1)


def with_stage(*levels):
    return LUNG.assign(stage=np.resize(levels, len(LUNG)))


@pytest.mark.parametrize(
    "blank",
    ["[Not Available]", "[Unknown]", "--", "'--", "—", " ", ".", "N/A", "<NA>", "#VALUE!", "\\N"],
)
def test_a_placeholder_is_named_with_advice_that_drops_it(blank):
    data = with_stage("I", "II", blank)
    with pytest.warns(CodingWarning, match=f"stage.*{re.escape(repr(blank))}") as caught:
        cox("Surv(time, status) ~ stage", data)
    assert len(caught) == 1
    na_values = re.search(r"na_values=(\[.*\]);", str(caught[0].message))[1]
    assert ast.literal_eval(na_values) == [blank]


@EACH_MODEL
@pytest.mark.parametrize("terms", ["stage", "C(stage)", "sex + strata(stage)"])
def test_a_placeholder_is_reported_in_factors_and_strata(fit, terms):
    with pytest.warns(CodingWarning, match="stage.*'--'.*missing value"):
        fit(f"Surv(time, status) ~ {terms}", with_stage("1", "2", "--"))


@pytest.mark.parametrize("levels", [("I", "Not resectable"), ("+", "-"), ("None", "Unknown")])
def test_a_real_level_is_no_placeholder(levels):
    quiet(lambda: cox("Surv(time, status) ~ stage", with_stage(*levels)))


@EACH_MODEL
@pytest.mark.parametrize(
    ("gain", "loss"),
    [("{}.50", "({}.50)"), ("{}.50", "{}.50-"), ("${},200", "-${},200"), ("{},5 €", "-{},5 €")],
)
def test_amounts_do_not_become_a_factor_in_silence(fit, gain, loss):
    amounts = [style.format(size) for style in (gain, loss) for size in range(1, 7)]
    data = with_stage(*amounts)
    with pytest.warns(CodingWarning, match="stage .* 12 levels that look like amounts"):
        fit("Surv(time, status) ~ stage", data)
    quiet(lambda: fit("Surv(time, status) ~ C(stage)", data))


@pytest.mark.parametrize("style", ["({}, {}]", "({}, {})", "{}-{}", "${}-${}"])
def test_bands_are_no_amounts(style):
    bands = [style.format(low, low + 5) for low in range(0, 60, 5)]
    quiet(lambda: cox("Surv(time, status) ~ stage", with_stage(*bands)))


def test_a_placeholder_is_reported_as_a_cause_but_not_as_the_code_of_censoring():
    options = {"formula": "Surv(time, vital) ~ age", "cause": "Dead"}
    with pytest.warns(CodingWarning, match="vital.*'--'"):
        fine_gray(data=with_words("Dead", ["Alive", "--"]), censored="Alive", **options)
    quiet(lambda: fine_gray(data=with_words("Dead", ["--"]), censored="--", **options))


@EACH_MODEL
@pytest.mark.parametrize(
    ("groups", "cause"), [(["inst", "id", "sex"], "one way or in two"), (["inst", "idd"], "idd")]
)
def test_clusters_that_cannot_be_read_are_refused(fit, groups, cause):
    with pytest.raises(ValueError, match=f"groups.*{cause}"):
        fit("Surv(time, status) ~ sex", groups=groups)


def test_a_list_of_labels_is_an_array_even_if_they_are_the_names_of_columns():
    labels = np.resize(["age", "sex"], len(LUNG)).tolist()
    expected = cox("Surv(time, status) ~ age + strata(arm)")
    assert_allclose(cox("Surv(time, status) ~ age", strata=labels).params, expected.params)


# Python's scopes


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("sum(age / sex for sex in (1, 2)) + sex", LUNG["age"] * 1.5 + LUNG["sex"]),
        ("age * sex.apply(lambda age: age < 2)", LUNG["age"] * LUNG["male"]),
        ("np.array([age % 7 for age in age])", LUNG["age"] % 7),
        ("(lambda age=age: age + sex)()", LUNG["age"] + LUNG["sex"]),
        ("sum(age * arm for k in (1, 2) for arm in [k]) * arm", 3 * LUNG["age"] * LUNG["arm"]),
        ("sum(sex for sex in (1, 2)) * center(sex)", 3 * LUNG["sex"]),
        ("age.map(lambda np: np + 1) * np.sqrt(sex)", (LUNG["age"] + 1) * np.sqrt(LUNG["sex"])),
    ],
)
def test_a_local_variable_hides_a_name_only_inside_its_lambda_or_loop(term, expected):
    assert_fits_as(cox(f"Surv(time, status) ~ I({term})"), expected)
