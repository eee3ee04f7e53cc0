"""Parner and Andersen's (2010) analysis of the bone-marrow data, beside their printed figures."""

import numpy as np

import statsmodels_survflex as sf

FIVE = {"times": [50, 105, 170, 280, 530], "link": "cloglog"}
ADJUSTED = "fab + C(disease) + age"
LOW, HIGH = "C(disease)[T.2]", "C(disease)[T.3]"


def fit(terms, status="dfs", **options):
    formula, bmt = f"Surv(tdfs, {status}) ~ {terms}", sf.datasets.load("bmt")
    return sf.PseudoGEE.from_formula(formula, bmt, **options).fit(cov_type="stata")


def row(res, name, exp=False):
    """The estimate, its standard error and its limits, as Stata prints them."""
    b, se, limits = res.params[name], res.bse[name], res.conf_int().loc[name]
    return [np.exp(b), np.exp(b) * se, *np.exp(limits)] if exp else [b, se, *limits]


def comparisons():
    """A title, our figures, and the printed ones as text."""
    res = fit("fab", times=530)
    yield (
        "Survival at 530 days: difference for fab",
        row(res, "fab"),
        "-.2080377 .0881073 -.3807248 -.0353506",
    )
    yield "  intercept", row(res, "Intercept"), ".5406774 .0522411 .4382867 .6430681"
    yield (
        "  ratio for fab",
        row(fit("fab", times=530, link="log"), "fab", True),
        ".6152278 .1440588 .3887968 .9735298",
    )
    ratio = np.exp(fit(ADJUSTED, times=530, link="log").params["fab"])
    yield "  adjusted, per cent lower", [100 * (1 - ratio)], "37"
    res = fit(ADJUSTED, estimand="failure", **FIVE)
    yield (
        "Five times: log hazard ratios, fab and low risk",
        res.params[["fab", LOW]],
        ".7620 -1.1955",
    )
    tests = fit("tvc(fab) + C(disease) + age", estimand="failure", **FIVE).term_tests()
    yield (
        "  fab constant: chi-square, df, p",
        tests.loc[("tvc(fab)", "nonproportional")],
        "1.73 4 .7855",
    )
    yield (
        "Mean time to day 1500: low risk",
        [fit(ADJUSTED, estimand="rmst", times=1500).params[LOW]],
        "461.1",
    )
    # The paper says death in remission, but its figures are those of relapse.
    res = fit(ADJUSTED, "event", estimand="cuminc", cause=1, **FIVE)
    printed = {
        "Intercept[50]": ".0286012 .0292766 .0038467 .21266",
        "Intercept[105]": ".0791623 .0547411 .0204131 .306993",
        "Intercept[170]": ".1261608 .0823572 .0350965 .4535083",
        "Intercept[280]": ".1781601 .1117597 .0521017 .6092124",
        "Intercept[530]": ".2383869 .1488814 .0700932 .8107537",
        "fab": "3.104153 1.52811 1.182808 8.146518",
        LOW: ".1708985 .1154623 .0454622 .6424309",
        HIGH: ".7829133 .466016 .2438093 2.514068",
        "age": "1.014382 .0258272 .9650037 1.066286",
    }
    for name, figures in printed.items():
        yield f"Relapse: {name}", row(res, name, True), figures


if __name__ == "__main__":
    for title, ours, printed in comparisons():
        print(title)
        print("    ours   ", *(f"{value:11.7g}" for value in ours))
        print("    printed", *(f"{value:>11}" for value in printed.split()))
