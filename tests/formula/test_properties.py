"""Generated formulas and tables: our columns are patsy's, whatever the rows' order and labels."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import statsmodels_survflex as sf

NUMBERS = [
    "x",
    "np.log(dose)",
    "I(x * k)",
    "center(z)",
    "standardize(dose)",
    "bs(z, df=3)",
    "cr(x, df=3, constraints='center')",
    "g.map(score).astype(float)",
    "np.where(flag, z, 0)",
    "z.clip(-1, 1)",
    "I(z - known.mean())",
]
FACTORS = [
    "g",
    "flag",
    "grade",
    "C(k)",
    "C(g, Sum)",
    "C(k, Poly)",
    "C(grade, Treatment(1))",
    "C(k, Helmert)",
    "I(dose > 0.3)",
    "I(grade > 'mild')",
    "pd.cut(x, [-9, 0, 9])",
    "g.isin(['a'])",
]
NAMES = {"np": np, "pd": pd, "score": pd.Series({"a": 0, "b": 1, "c": 5}), "known": np.arange(9.0)}
FACTOR = st.sampled_from(NUMBERS + FACTORS)
FORMULAS = st.lists(
    st.one_of(FACTOR, st.tuples(FACTOR, st.sampled_from([":", " * "]), FACTOR).map("".join)),
    min_size=1,
    max_size=3,
).map(" + ".join)


@st.composite
def tables(draw, n=120):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    columns = {"time": rng.exponential(size=n), "x": rng.normal(size=n), "z": rng.normal(size=n)}
    data = pd.DataFrame(columns).assign(
        dose=(rng.integers(1, 7, n) / 10).astype(draw(st.sampled_from(["float32", "float64"]))),
        k=rng.integers(1, 4, n).astype(draw(st.sampled_from(["int8", "int64"]))),
        g=pd.Series(rng.choice(list("abc"), n)).astype(draw(st.sampled_from([object, "category"]))),
        grade=pd.Categorical.from_codes(rng.integers(0, 3, n), ["none", "mild", "bad"], True),
        flag=rng.random(n) < 0.5,
    )
    labels = [range(n), rng.permutation(n), [f"p{k}" for k in range(n)], rng.integers(0, 9, n)]
    return data.set_axis(labels[draw(st.integers(0, 3))])


def model(terms, data):
    return sf.PenalizedPHReg.from_formula(f"time ~ {terms}", data, eval_env=NAMES)


@given(FORMULAS, tables())
def test_the_columns_are_patsys(terms, data):
    want, got = patsy.dmatrix(terms, data, patsy.EvalEnvironment([NAMES])), model(terms, data)
    assert got.exog_names == want.design_info.column_names[1:]
    assert_allclose(got.exog, want[:, 1:], 1e-6, 1e-6)  # patsy multiplies in single precision


@given(FORMULAS, tables(), st.integers(0, 99), st.booleans())
def test_order_labels_and_incomplete_rows_change_nothing(terms, data, seed, holed):
    order, want = np.random.default_rng(seed).permutation(len(data)), model(terms, data)
    other = data.take(order).set_axis(order[::-1] + seed)
    if holed:
        other = pd.concat([other, other[:9].assign(time=np.nan, z=5.0).set_axis(range(-9, 0))])
    assert_allclose(model(terms, other).exog, want.exog[order], 1e-6, 1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@given(FORMULAS, tables(), st.integers(0, 119))
def test_a_row_alone_is_predicted_as_inside_the_table(terms, data, row):
    own = model(terms, data)
    try:
        res = own.fit()
    except ValueError as error:  # two terms of one variable
        assert "collinear" in str(error) or "cannot be estimated" in str(error)
        return
    alone = pd.DataFrame([data.iloc[row].to_dict()])  # which loses every dtype
    assert_allclose(res.predict(alone).predicted_values, own.exog[row] @ res.params, 1e-6, 1e-6)
