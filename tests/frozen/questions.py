"""A grid of models by questions, whose answers are kept so that no change moves a number unseen.

`python tests/frozen/questions.py FOLDER` writes the answers of the installed package. Those in
answers/ are from the release that wrote format 2. Never write to that folder again: a result that
is corrected on purpose is listed in test_frozen.py, with its reason.
"""

import copy
import gzip
import inspect
import json
import re
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import statsmodels.api as sm

import statsmodels_survflex as sf

TIMES = [0.7, 0.3]
LATE = [0.3, 2.2, 50]
EVENT = "Surv(time, status) ~ "
ENTRY = "Surv(start, time, status) ~ "
CAUSES = "Surv(time, cause) ~ "
ENTRY_CAUSES = "Surv(start, time, cause) ~ "
MOST_ROWS = 24  # of a table, spread over its length


def cohort(n=240, seed=0):
    rng = np.random.RandomState(seed)  # its stream is the same in every numpy
    x = rng.uniform(-1, 1, n)
    z = rng.normal(size=n)
    arm = rng.randint(0, 2, n)
    stratum = np.arange(n) % 2
    event = rng.exponential(size=n) / np.exp(x**2 + z / 2 - 0.4 * arm - 0.2)
    end = rng.uniform(0.2, 2 + stratum, n)
    time = np.minimum(event, end).round(2) + 0.01
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "arm": arm,
            "g": rng.choice(list("abc"), n),
            "s": stratum,
            "time": time,
            "start": (time * rng.uniform(-2, 0.9, n).clip(0)).round(3),
            "status": (event <= end).astype(int),
            "cause": (event <= end) * rng.choice([1, 1, 2], n),
            "id": [f"p{k}" for k in rng.permutation(n) // 3],
            "w": rng.randint(1, 4, n),
            "ipw": rng.uniform(0.5, 2, n),
        },
        index=[f"row {k}" for k in range(n)],
    )


DATA = cohort()
OTHERS = cohort(150, seed=1)
NEW = OTHERS[:4].assign(z=[0.5, np.nan, -1, 0.2], since=[0.1, 0.2, 0.0, 0.4])
PATHS = OTHERS[:4].assign(who=[7, 7, 3, 3], start=[0, 0.4, 0, 0.3], time=[0.4, 0.9, 0.2, 0.6])


def imputed(k):
    noise = np.random.RandomState(k).normal(0, 0.2, len(DATA))
    return DATA.assign(x=DATA["x"] + noise * (np.arange(len(DATA)) % 4 == 0))


def long_table():
    second = DATA.assign(time=DATA["time"].to_numpy()[::-1], status=DATA["status"].to_numpy()[::-1])
    return pd.concat([DATA.assign(k="first"), second.assign(k="second")])


def cox(formula, data=DATA, fit=None, **options):
    return sf.TVCPHReg.from_formula(formula, data, **options).fit(**(fit or {}))


def fine_gray(formula, data=DATA, fit=None, **options):
    return sf.FineGrayReg.from_formula(formula, data, **options).fit(**(fit or {}))


def pseudo(formula, estimand, data=DATA, fit=None, **options):
    return sf.PseudoGEE.from_formula(formula, data, estimand, TIMES, **options).fit(**(fit or {}))


def pooled(model, *args, **options):
    return sf.pool([model(*args, data=imputed(k), **options) for k in range(4)])


CURVED = "bs_pen(x, df=3) + z + arm + g"
PLAIN = "x + z + arm"
REGRESSIONS = {
    "cox": lambda: cox(EVENT + CURVED),
    "cox-strata": lambda: cox(EVENT + "x + arm + strata(s) + offset(z / 2)", ties="efron"),
    "cox-frequencies": lambda: cox(EVENT + PLAIN, weights="w"),
    "cox-sampling": lambda: cox(EVENT + CURVED + " + strata(s)", weights="ipw"),
    "cox-robust-counts": lambda: cox(EVENT + PLAIN, weights="w", fit={"cov_type": "robust"}),
    "cox-clusters": lambda: cox(EVENT + CURVED, fit={"groups": "id", "small_sample": True}),
    "cox-array-groups": lambda: cox(EVENT + PLAIN, fit={"groups": DATA["id"].to_numpy()}),
    "cox-jackknife": lambda: cox(EVENT + PLAIN + " + cluster(id)", fit={"cov_type": "jackknife"}),
    "cox-row-jackknife": lambda: cox(EVENT + PLAIN, DATA[:70], {"cov_type": "jackknife"}),
    "cox-entry": lambda: cox(ENTRY + PLAIN, weights="w", weight_type="frequency"),
    "cox-auto": lambda: cox(EVENT + "bs_pen(x, df='auto') + z + arm", fit={"criterion": "cv"}),
    "tvc": lambda: cox(EVENT + "bs_pen(x, df=2) + z + tvc(arm, df=2)"),
    "tvc-cubic": lambda: cox(ENTRY + "x + tvc(z, df=3, degree=3) + arm", groups="id"),
    "fine-gray": lambda: fine_gray(CAUSES + CURVED),
    "fine-gray-strata": lambda: fine_gray(
        CAUSES + "x + z + tvc(arm, df=2) + strata(s)", cause=2, censoring_strata="s", groups="id"
    ),
    "fine-gray-given": lambda: fine_gray(ENTRY_CAUSES + PLAIN, given=0.1, weights="w"),
    "causes": lambda: sf.cause_specific(CAUSES + CURVED, DATA),
    "causes-weights": lambda: sf.cause_specific(CAUSES + PLAIN + " + strata(s)", DATA, weights="w"),
    "causes-frequencies": lambda: sf.cause_specific(
        ENTRY_CAUSES + PLAIN, DATA, weights="w", weight_type="frequency"
    ),
    "causes-formulas": lambda: sf.cause_specific(
        {1: CAUSES + "x + tvc(arm, df=2)", 2: CAUSES + "z + strata(s)"},
        DATA,
        groups="id",
        cov_type="jackknife",
    ),
    "pseudo-survival": lambda: pseudo(EVENT + CURVED, "survival", link="cloglog"),
    "pseudo-failure": lambda: pseudo(EVENT + "x + z + tvc(arm)", "failure", weights="w"),
    "pseudo-cuminc": lambda: pseudo(CAUSES + PLAIN, "cuminc", link="logit", groups="id", cause=2),
    "pseudo-rmst": lambda: pseudo(EVENT + PLAIN, "rmst", link="log", censoring="~ z"),
    "pseudo-time-lost": lambda: pseudo(CAUSES + PLAIN, "time_lost", weights="ipw", strata="s"),
    "pseudo-conditional": lambda: pseudo(EVENT + PLAIN, "conditional_mean"),
    "pseudo-entry": lambda: pseudo(ENTRY + PLAIN, "survival", link="log", given=0.1, weights="w"),
    "pseudo-exchangeable": lambda: pseudo(
        EVENT + "x + arm + offset(z / 9)",
        "failure",
        fit={"cov_type": "stata"},
        groups="id",
        cov_struct=sm.cov_struct.Exchangeable(),
    ),
    "pseudo-mean-count": lambda: pseudo(
        "Surv(0 * time, time, cause) ~ " + PLAIN,
        "mean_count",
        DATA.assign(who=range(len(DATA))),
        subject="who",
    ),
    "wlw": lambda: sf.wlw(EVENT + CURVED, long_table(), "k", "id"),
    "wlw-jackknife": lambda: sf.wlw(EVENT + PLAIN, long_table(), "k", "id", cov_type="jackknife"),
    "pooled-cox": lambda: pooled(cox, EVENT + CURVED + " + strata(s)"),
    "pooled-tvc": lambda: pooled(cox, EVENT + "x + z + tvc(arm, df=2)", groups="id"),
    "pooled-fine-gray": lambda: pooled(fine_gray, CAUSES + PLAIN, given=0.1),
    "pooled-survival": lambda: pooled(pseudo, EVENT + CURVED, "survival", link="logit"),
    "pooled-cloglog": lambda: pooled(pseudo, EVENT + PLAIN, "survival", link="cloglog"),
    "pooled-rmst": lambda: pooled(pseudo, EVENT + PLAIN, "rmst"),
}
CURVES = {
    "survfit": lambda: sf.survfit(EVENT + "arm + strata(s)", DATA),
    "survfit-failure": lambda: sf.survfit(ENTRY + "g", DATA, "failure", given=0.1, weights="w"),
    "survfit-cumhaz": lambda: sf.survfit(EVENT + "arm", DATA, "cumhaz", weights="ipw"),
    "survfit-cuminc": lambda: sf.survfit(CAUSES + "arm", DATA, "cuminc", groups="id", weights="w"),
    "survfit-mean-count": lambda: sf.survfit(
        "Surv(0 * time, time, cause) ~ arm", DATA, "mean_count", subject=np.arange(len(DATA))
    ),
}
RISKS = np.column_stack([1 - np.exp(-time * np.exp(DATA["z"] / 2)) for time in TIMES])
SCORES = {
    "risks": lambda: sf.validate_risks("Surv(time, status)", DATA, RISKS, TIMES, weights="w"),
    "risks-competing": lambda: sf.validate_risks(
        "Surv(time, cause)", DATA, RISKS, TIMES, groups="id", weights="w", given=0.1
    ),
}

# Each question is a line of code about `res`. A model that refuses one has no answer kept.
ADJUSTED = [
    f"res.adjusted('arm', times=TIMES, {estimand}{options})"
    for estimand in [
        "",
        "estimand='failure', ",
        "estimand='rmst', ",
        "estimand='time_lost', ",
        "estimand='cuminc', ",
        "cause=2, ",
    ]
    for options in ["", "ref=0", "ref=0, scale='ratio', data=OTHERS, alpha=0.1"]
]
PREDICTIONS = """
res.predict_survival(NEW, TIMES)
res.predict_survival(NEW)
res.predict_survival(NEW, given=0.2)
res.predict_survival(NEW, LATE, 0.1, 'plain')
res.predict_survival(NEW, [0, 0.1, 0.7], conf_type='log', given=0.2)
res.predict_survival(NEW, TIMES, given='since')
res.predict_survival(OTHERS, 0.5)
res.predict_survival(PATHS, TIMES, subject='who')
res.predict_survival(PATHS, subject='who')
res.predict_quantile(NEW, [0.25, 0.5])
res.predict_quantile(PATHS, 0.3, subject='who', given=0.1)
res.predict_rmst(NEW, LATE)
res.predict_rmst(OTHERS, 0.7, given=0.2)
res.predict_rmst(PATHS, 0.7, subject='who')
res.predict_cuminc(NEW, LATE)
res.predict_cuminc(NEW)
res.predict_cuminc(OTHERS, TIMES, 2, 0.1)
res.predict_cuminc(NEW, TIMES, None, given=0.1)
res.predict_time_lost(NEW, LATE)
res.predict_time_lost(OTHERS, 0.7, None, given=0.1)
res.predict_estimand(NEW, 0.1)
res.predict(exog=NEW)
res.predict(0.5, NEW, pred_type='surv')
res.adjusted('arm')
res.adjusted('arm', ref=1, times=LATE, covariates='fixed')
res.adjusted('arm', ref=1, times=TIMES, covariates='fixed')
res.adjusted('x', [-0.5, 0.5], ref=0, times=0.7, given=0.1)
res.adjusted('arm', times=TIMES, weights='ipw')
res.adjusted('arm', data=OTHERS.drop(columns='id'), times=TIMES, weights='w')
res.adjusted('arm', data=NEW, times=TIMES)
res.adjusted('s')
res.adjusted('s', times=LATE)
res.adjusted_survival('arm', times=TIMES, ref=0)
res.validate(OTHERS, TIMES).table()
res.validate(OTHERS.drop(columns='id'), TIMES, given=0.1).summary()
res.validate(OTHERS, 0.7, cause=2).calibration()
res.validate(times=0.7, folds=3).table()
res.validate(times=0.7, folds=3, given=0.1).summary()
res.plot_survival(NEW)
res.plot_survival(PATHS, subject='who', given=0.1)
res.plot_cuminc(NEW, TIMES)
res.plot_adjusted('arm', ref=0)
res.plot_adjusted('x', [-0.5, 0, 0.5], times=0.7)
res.plot_adjusted('arm', times=0.7)
""".strip().splitlines()
EFFECTS = """
res.params
res.bse
res.pvalues
res.conf_int(0.1)
res.summary()
res.effect_table()
res.term_tests()
res.joint_test(test='overall')
res.degree_tests('x')
res.monotone_test('x', n_sim=199)
res.term_effect('x', exp=True)
res.term_effect('x', [-0.5, 0.5], ref=0, simultaneous=True)
res.term_effect('arm')
res.contrast('arm')
res.contrast('x', [-0.5, 0.5], ref=0, simultaneous=True)
res.contrast('x', ref=0)
res.subgroups('arm', ['g', 's'], times=0.3)
res.common_effect('arm')
res.common_effect('x', [-0.5, 0.5], exp=True)
res.equality_test('x')
res.trend_test('arm')
res.sequential_test('arm')
res.influence('arm')
res.ph_test()
res.gof_test()
res.residual_test(50)
res.concordance()
res.resid('dfbeta')
res.resid('pseudo')
res.resid('recursive', order_by='z').filter(DATA.index[DATA['z'] > 0])
res.resid('projected')
res.select_df('x', [1, 2, 3])
res.groups
res.model.groups
res.baseline_cumulative_hazard[0]
res.plot_terms()
res.plot_contrast('x')
res.plot_forest()
""".strip().splitlines()
WITHOUT_ROWS = """
res.summary()
res.term_tests()
res.contrast('arm', [1], 0, times=0.3)
res.predict_survival(NEW, TIMES)
res.predict_rmst(NEW, 0.7)
res.predict_cuminc(NEW, TIMES)
res.predict_estimand(NEW)
res.adjusted('arm', data=OTHERS, times=TIMES, ref=0)
res.validate(OTHERS.drop(columns='id'), TIMES, given=0.1).table(['auc', 'brier'])
""".strip().splitlines()
FIT_FIGURES = """
res.plot_diagnostics()
res.plot_residuals()
res.plot_residuals('x')
res.plot_residual_test(20)
res.plot_select_df('x', [1, 2, 3])
""".strip().splitlines()
OF_CURVES = """
res.summary()
res.table()
res.table(LATE, 0.1, 'log')
res.table(TIMES, conf_type='plain')
res.quantile([0.2, 0.5])
res.rmst(TIMES)
res.compare(TIMES)
res.compare(tau=0.7, scale='ratio')
res.test()
res.test(rho=1)
res.plot(median=True)
res.plot()
""".strip().splitlines()
OF_SCORES = """
res.summary()
res.table(alpha=0.1)
res.calibration()
res.calibration_curve()
res.net_benefit()
res.plot_calibration()
res.plot_decision_curve()
""".strip().splitlines()
FITS = REGRESSIONS | CURVES | SCORES
DRAWN = ["cox", "tvc", "fine-gray", "causes", "pseudo-survival", "wlw", "pooled-cox"]
NO_ROWS = "without rows: "


def questions(name):
    if name not in REGRESSIONS:
        return OF_CURVES if name in CURVES else OF_SCORES
    lines = EFFECTS + PREDICTIONS + ADJUSTED + FIT_FIGURES
    lines = [line for line in lines if name in DRAWN or ".plot" not in line]
    return lines + [NO_ROWS + line for line in WITHOUT_ROWS]


def ask(res, question):
    if question.startswith(NO_ROWS):
        res = copy.copy(res)
        res.remove_data()
    return eval(question.removeprefix(NO_ROWS), globals() | {"res": res})


def encoded(answer):
    """An answer's labels and its numbers. Of prose and of a figure, the numbers alone."""
    if hasattr(answer, "as_text"):
        numbers = re.findall(r"(?<![\w.])-?\d[\d,]*\.?\d*(?:e[-+]\d+)?", answer.as_csv())
        return sorted({number.rstrip(",.") for number in numbers}), []
    if hasattr(answer, "axes") and hasattr(answer, "savefig"):
        points = [line.get_xydata() for ax in answer.axes for line in ax.lines]
        points += [p.vertices for ax in answer.axes for c in ax.collections for p in c.get_paths()]
        matplotlib.pyplot.close(answer)
        return [], [float(np.nansum(np.abs(part))) for part in points]
    if isinstance(answer, sf.HypothesisTest):
        return [], [answer.statistic, answer.df, answer.pvalue]
    if hasattr(answer, "predicted_values"):
        answer = np.column_stack([answer.predicted_values, answer.standard_errors])
    table = pd.DataFrame(np.transpose(answer) if isinstance(answer, list) else answer)
    labels = [len(table), *table.columns, *table.columns.names, *table.index.names]
    labels += [f"{key}={value}" for key, value in sorted(getattr(answer, "attrs", {}).items())]
    table = table[:: len(table) // MOST_ROWS + 1]
    numbers = table.select_dtypes("number")
    labels += [*table.index, *table.drop(columns=numbers.columns).to_numpy().ravel()]
    labels = [f"{label:.8g}" if isinstance(label, float) else str(label) for label in labels]
    labels = [re.sub(r"np\.\w+\((.*?)\)", r"\1", label) for label in labels]
    return labels, numbers.to_numpy(float).ravel().tolist()


def answers(name):
    """By question: the labels, the numbers, and whether there was a warning."""
    with warnings.catch_warnings(record=True):
        res = FITS[name]()
    table = {}
    for question in questions(name):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                labels, numbers = encoded(ask(res, question))
            except (AttributeError, TypeError, ValueError):
                continue
        warned = any("statsmodels" in warning.category.__module__ for warning in caught)
        table[question] = labels, [float(f"{number:.12g}") for number in numbers], warned
    return table


def signatures():
    """The arguments of every public function and method, and None for each other member."""
    table = {}
    for name in sf.__all__:
        public = getattr(sf, name)
        members = {name: public}
        if inspect.isclass(public):
            members |= {f"{name}.{k}": v for k, v in inspect.getmembers(public) if k[0] != "_"}
        for path, member in members.items():
            function = getattr(member, "fget", None) or member
            refused = str(member.__doc__).startswith("Not available")
            if not str(getattr(function, "__module__", "")).startswith(sf.__name__) or refused:
                continue
            table[path] = None
            if callable(member):
                arguments = inspect.signature(member).parameters.values()
                table[path] = [[a.name, a.kind.name, repr(a.default)] for a in arguments]
    return table


if __name__ == "__main__":
    matplotlib.use("Agg")
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name in FITS:
        text = json.dumps(answers(name))
        (folder / f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    lines = (f"{json.dumps(path)}: {json.dumps(value)}" for path, value in signatures().items())
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
