"""The results in statsmodels' own workflow."""

import csv
import html.parser
import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHRegResults
from statsmodels.genmod.generalized_estimating_equations import GEEResults
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import Summary, summary_col
from support import MODELS, cox, simulated

import statsmodels_survflex as sf

DATA = simulated(150)
FORMULA = "Surv(time, status) ~ bs_pen(x) + z + g"


@pytest.mark.parametrize(
    ("name", "base", "results"), [("tvc", sm.PHReg, PHRegResults), ("pseudo", sm.GEE, GEEResults)]
)
def test_every_inherited_member_is_ours_or_known_to_be_right(name, base, results):
    res = MODELS[name](FORMULA, DATA)
    assert isinstance(res, results) and isinstance(res.model, base)
    for thing, parent, harmless in (
        (res, results, set()),
        (res.model, base, {"initialize", "mean_deriv", "cached_means"}),
    ):
        for member in (member for member in dir(parent) if not member.startswith("_")):
            owner = next(kind for kind in type(thing).__mro__ if member in vars(kind))
            assert owner.__module__.startswith("statsmodels_survflex") or member in harmless, member
            try:
                getattr(thing, member)
            except NotImplementedError as error:
                assert (
                    "Use" in str(error)
                    or "Fit" in str(error)
                    or "Group" in str(error)
                    or "give" in str(error)
                )


def test_hypotheses_may_be_text(fit):
    res = fit(FORMULA, DATA)
    prefix = "1:" if isinstance(res, sf.WLWResults) else ""
    j = res.params.index.get_level_values(-1).tolist()[::-1].index("z")
    test = res.t_test(f"{prefix}z = 0.1")
    assert_allclose(
        [test.effect.item(), test.sd.item()], [res.params.iloc[-1 - j], res.bse.iloc[-1 - j]]
    )
    assert_allclose(res.wald_test(f"{prefix}z = 0.1").statistic, test.tvalue.item() ** 2)
    pair = f"{prefix}g[T.b] = 0, {prefix}g[T.c] = 0"
    assert_allclose(res.f_test(pair).fvalue, res.wald_test(pair).statistic / 2)
    with pytest.raises(ValueError, match="Cannot read the hypothesis"):
        res.t_test("nothing = 0")


def test_wald_tests_do_not_depend_on_units():
    fits = (cox("x + z", DATA.assign(x=DATA["x"] * unit)).fit() for unit in (1, 1e10))
    assert_allclose(*(res.wald_test("x = 0, z = 0").statistic for res in fits))


def test_wald_tests_never_count_penalized_columns_as_df(fit):
    res = fit(FORMULA, DATA)
    table = res.wald_test_terms().table
    assert_allclose(
        table[["statistic", "df_constraint", "pvalue"]],
        res.term_tests().xs("overall", level="test"),
    )
    with pytest.raises(ValueError, match="term_tests"):
        res.wald_test(np.eye(len(res.params)))


def test_the_wald_form_is_the_quadratic_form_in_the_gray_covariance():
    res = cox("bs_pen(x, knots=3)", DATA).fit(cov_type="gray")
    want = res.params @ np.linalg.solve(res.cov_params(), res.params)
    assert_allclose(res.term_tests("wald").iloc[0, :2], [want, 6])
    assert_allclose(res.cov_params(column=res.params.index[1]), res.bse.iloc[1] ** 2)


def test_summary_col_takes_every_model():
    fits = [fit(FORMULA, DATA) for fit in MODELS.values()]
    text = str(summary_col(fits, model_names=list(MODELS)))
    assert all(f"{res.params.filter(like='z').iloc[0]:.4f}" in text for res in fits)


@pytest.mark.parametrize(
    ("kind", "terms", "options"),
    [
        (sf.PenalizedPHReg, "bs_pen(x) + z", {}),
        (sf.TVCPHReg, "tvc(x) + z", {}),
        (sf.PseudoGEE, "x + z", {"times": [0.3, 0.6]}),
    ],
)
@pytest.mark.filterwarnings(
    "ignore::FutureWarning:statsmodels", "ignore::DeprecationWarning:statsmodels"
)
def test_multiple_imputation_pools_the_fits(kind, terms, options):
    data = DATA[["time", "status", "x", "z"]].assign(z=DATA["z"].mask(DATA.index % 6 == 0))
    imputed = mice.MICE(
        f"Surv(time, status) ~ {terms}", kind, mice.MICEData(data), init_kwds=options
    )
    pooled = imputed.fit(1, 3)
    fits = imputed.results_list
    assert_allclose(pooled.params, np.mean([res.params for res in fits], axis=0))
    within = np.mean([res.bse**2 for res in fits], axis=0)
    between = np.var([res.params for res in fits], axis=0, ddof=1)
    assert_allclose(pooled.bse**2, within + between * 4 / 3)
    assert "z" in str(pooled.summary())


ODD = "<b>a_1 & 50% $x$ {"


def odd_summary(fit):
    data = DATA.assign(
        g=DATA["g"].replace("c", ODD).replace("a", "!"),
        a_very_long_name_of_a_variable_that_goes_on_and_on_and_on=DATA["z"],
    )
    terms = "bs_pen(x, df=3, knots=[-0.5, -0.25, 0, 0.25, 0.5, 0.75], bounds=[-1.0001, 1.0001])"
    terms += " + g + a_very_long_name_of_a_variable_that_goes_on_and_on_and_on"
    return fit("Surv(time, status) ~ " + terms, data).summary()


def test_a_summary_fits_the_terminal_and_hides_the_basis(fit):
    summary = odd_summary(fit)
    assert isinstance(summary, Summary) and max(map(len, str(summary).splitlines())) <= 80
    assert ODD in str(summary) and "[1]" not in str(summary) and "nonlinear" in str(summary)


def test_names_stay_text_in_every_format(fit):
    summary, seen = odd_summary(fit), []
    parser = html.parser.HTMLParser()
    parser.handle_data = seen.append
    parser.feed(summary._repr_html_())
    assert ODD in "".join(seen)
    assert r"\textless{}b\textgreater{}a\_1 \& 50\% \$x\$ \{" in summary.as_latex()
    assert any(f"g[T.{ODD}]" in row for row in csv.reader(io.StringIO(summary.as_csv())))


def test_a_spreadsheet_does_not_run_a_name():
    res = sf.PenalizedPHReg(DATA["time"], pd.DataFrame({"=1+1": DATA["x"]}), DATA["status"]).fit()
    assert "\n'=1+1," in res.summary().as_csv()


def test_a_summary_has_statsmodels_tables_and_shows_their_edits():
    res = cox("bs_pen(x) + z", simulated()).fit()
    summary, text = res.summary(), str(res.summary())
    assert str(pickle.loads(pickle.dumps(summary))) == text
    assert summary.tables[1].index.tolist() == ["z"]
    assert str(summary) == text
    summary.tables[1].index = ["Dose"]
    assert "Dose" in summary.as_text()
    other = res.summary()
    other.add_df(pd.DataFrame({"extra": [0.25]}))
    assert len(other.tables) == len(other.settings) == 4
    assert "0.2500" in other.as_csv()
