"""Tables as file readers return them."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning
from support import MODELS, long_table, simulated

import statsmodels_survflex as sf

FORMULA = "Surv(time, status == 1) ~ bs_pen(x) + g + C(s) + flag + I(age**2) + I(z > 0)"
CLEAN = simulated(150).round(3).assign(flag=lambda d: d["id"] % 2 == 0, age=lambda d: d["id"] + 20)
CLEAN = CLEAN.assign(
    **{name: CLEAN[name].mask(CLEAN.index == k) for k, name in enumerate(["x", "g", "s", "z"])}
)
CLEAN.loc[CLEAN["time"] == 0, "time"] = 0.001


def through(write, read):
    def convert(data):
        stream = io.BytesIO()
        write(data, stream)
        stream.seek(0)
        return read(stream)

    return convert


def csv(**options):
    return through(lambda d, f: d.to_csv(f, index=False), lambda f: pd.read_csv(f, **options))


def stata(data):
    small = data.astype({"g": "category", "age": "int8", "status": "int8"})
    return through(lambda d, f: d.to_stata(f, write_index=False), pd.read_stata)(small)


FORMS = {
    "csv": csv(),
    "csv nullable": csv(dtype_backend="numpy_nullable"),
    "csv arrow": csv(dtype_backend="pyarrow"),
    "stata": stata,
    "excel": through(lambda d, f: d.to_excel(f, index=False), pd.read_excel),
    "parquet arrow": through(
        lambda d, f: d.astype({"g": "category"}).to_parquet(f),
        lambda f: pd.read_parquet(f, dtype_backend="pyarrow"),
    ),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(off=d["off"].map(lambda v: Decimal(str(v)))),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "named index": lambda d: d.rename_axis("patient").set_index("id", append=True),
    "timedelta": lambda d: d.assign(time=pd.to_timedelta((d["time"] * 86400e3).round(), "ms")),
    "arrow duration": lambda d: d.assign(
        time=pd.to_timedelta((d["time"] * 86400e3).round(), "ms").astype("duration[us][pyarrow]")
    ),
    "categorical status": lambda d: d.astype({"status": "category"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(fit, form):
    got, want = fit(FORMULA, FORMS[form](CLEAN)), fit(FORMULA, CLEAN)
    assert_allclose(got.term_tests().sort_index(), want.term_tests().sort_index(), 1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_predictions(form):
    res = MODELS["tvc"](FORMULA, CLEAN)
    got, want = (
        res.predict_survival(data, 0.5).drop(columns="row") for data in (FORMS[form](CLEAN), CLEAN)
    )
    assert_allclose(got, want)


def test_polars_is_accepted():
    polars = pytest.importorskip("polars")
    table = polars.from_pandas(CLEAN).with_columns(
        polars.col("g").cast(polars.Enum(["a", "b", "c"])), polars.col("s").cast(polars.Int8)
    )
    for name in ("penalized", "tvc", "pseudo"):
        assert_allclose(
            MODELS[name](FORMULA, table, groups=table["id"]).bse,
            MODELS[name](FORMULA, CLEAN, groups="id").bse,
        )
    joint = sf.wlw(FORMULA, polars.from_pandas(long_table(CLEAN)), "k", "subject")
    assert_allclose(joint.bse, MODELS["wlw"](FORMULA, CLEAN).bse)
    assert_allclose(
        sf.pseudo_rmst(table["time"], table["status"], 1),
        sf.pseudo_rmst(CLEAN["time"], CLEAN["status"], 1),
    )


def test_names_may_have_spaces_and_accents(fit):
    data = CLEAN.rename(columns={"x": "body mass", "z": "âge", "w": "µ weight"})
    res = fit("Surv(time, status) ~ bs_pen(Q('body mass')) + âge", data, weights="µ weight")
    want = fit("Surv(time, status) ~ bs_pen(x) + z", CLEAN, weights="w")
    assert_allclose(res.term_effect("body mass")["se"], want.term_effect("x")["se"])
    with pytest.raises(ValueError, match=r"Q\('my name'\)"):
        fit("Surv(time, status) ~ body mass", data)


def test_a_name_that_python_would_normalise_is_found(fit):
    assert len(fit("Surv(time, status) ~ µg", CLEAN.rename(columns={"x": "µg"})).effect_table())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.astype(str).str.replace(".", ",", regex=False),
        lambda x: x.astype(str).mask(x.index == 9, "."),
        lambda x: x.astype(object).mask(x.index == 9, "NA "),
        lambda x: x.round().abs().astype(str).mask(x.index == 9, "."),
    ],
)
@pytest.mark.parametrize(
    "formula",
    ["Surv(time, status) ~ ipw", "Surv(time, status) ~ bs_pen(ipw)", "Surv(ipw, status) ~ x"],
)
def test_numbers_that_arrived_as_text_are_named(fit, spoil, formula):
    with pytest.raises(ValueError, match="ipw holds text where numbers are expected"):
        fit(formula, CLEAN.assign(ipw=spoil(CLEAN["ipw"])))


def test_a_level_with_a_stray_space_is_named(fit):
    with pytest.warns(ValueWarning, match="g has the level 'a '"):
        fit("Surv(time, status) ~ g", CLEAN.assign(g=CLEAN["g"].mask(CLEAN.index > 110, "a ")))


def test_duplicate_columns_are_refused():
    with pytest.raises(ValueError, match="several columns named 'x'"):
        MODELS["penalized"]("Surv(time, status) ~ x", pd.concat([CLEAN, CLEAN["x"]], axis=1))


def test_subset_takes_a_mask_or_labels(fit):
    data = CLEAN.dropna()
    if fit is not MODELS["wlw"]:
        assert fit(FORMULA, data, subset=data.index[20:]).params.equals(
            fit(FORMULA, data[20:]).params
        )
    mask = np.tile(data["id"] > 9, 2 if fit is MODELS["wlw"] else 1)
    assert fit(FORMULA, data, subset=mask).nobs < fit(FORMULA, data).nobs
