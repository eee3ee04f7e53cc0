"""Curves with no model against brute force, statsmodels, invariances and closed forms."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, quiet, regardless
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight, survdiff
from support import competing, direct_curve, infinitesimal, recurrent

import statsmodels_survflex as sf
from statsmodels_survflex.warnings import FewClustersWarning

AT, VALUES = [0.2, 0.5, 0.9], ["estimate", "se"]
LIMITS = [*VALUES, "lower", "upper"]
COUNT = {"estimand": "mean_count", "subject": "id"}


def fit(data, estimand="survival", right="a", **options):
    status = "event" if estimand in ("cuminc", "mean_count") else "event > 0"
    return sf.survfit(f"Surv(time, {status}) ~ {right}", data, estimand, **options)


def brute(data, estimand, entry, area):
    """Both arms' values as a function of the weights."""
    one, some = data["event"] == 1, data["event"] > 0
    kinds = {
        "cumhaz": (some, some & False),
        "cuminc": (one, some),
        "mean_count": (one, some & ~one),
    }
    flags = kinds.get(estimand, (some, some))

    def function(w):
        own = [direct_curve(data, w * (data["a"] == a), AT, *flags, entry, area) for a in (0, 1)]
        return (
            (np.array(AT) if area else 1) - np.array(own)
            if estimand == "survival"
            else np.array(own)
        )

    return function


@settings(max_examples=30, deadline=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["survival", "failure", "cumhaz", "cuminc", "mean_count"]),
    st.sampled_from([None, 5]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_robust_errors_are_the_derivatives_in_the_weights(
    seed, estimand, ties, late, clustered, area
):
    counts, area = estimand == "mean_count", area and estimand != "cumhaz"
    data = recurrent(24, seed, ties) if counts else competing(40, seed, ties)
    entry, clusters = "start" if late or counts else None, "pair" if counts else "id"
    options = {"weights": "ipw", "entry": entry, "groups": clusters if clustered else None}
    res = regardless(lambda: fit(data, estimand, **options, subject="id" if counts else None))
    function = brute(data, estimand, entry, area)
    own = data[clusters] if clustered else data["id"] if counts else None

    def values(w):
        found = function(w)
        return np.r_[found.ravel(), found[1] - found[0]]

    wanted = np.column_stack(infinitesimal(values, data["ipw"], own))
    curves = regardless(lambda: res.rmst(AT) if area else res.table(AT))
    apart = regardless(lambda: res.compare(tau=AT) if area else res.compare(AT))
    found = np.vstack([curves[VALUES], apart[VALUES]])
    known = ~np.isnan(found)
    assert known.any()
    assert_allclose(found[known], wanted[known], 1e-6, 1e-7)


@pytest.mark.parametrize("entry", [None, "start"])
def test_the_error_of_an_incidence_is_the_jackknife_without_being_asked(entry):
    data = competing(50, 3, 6)
    res = fit(data, "cuminc", entry=entry)
    for area in (False, True):
        function = brute(data, "cuminc", entry, area)
        wanted = np.array(infinitesimal(function, np.ones(50))).reshape(2, -1).T
        assert_allclose((res.rmst(AT) if area else res.table(AT))[VALUES], wanted, 1e-6)


@pytest.mark.parametrize("estimand", ["survival", "failure", "cumhaz", "cuminc", "mean_count"])
def test_frequencies_are_repeated_rows_and_sampling_weights_have_no_scale(estimand):
    counts = estimand == "mean_count"
    data = recurrent(50, 1, 5) if counts else competing(90, 1, 5)
    options = {"entry": "start", "subject": "id" if counts else None}
    repeated = data.loc[data.index.repeat(data["w"])]
    repeated = repeated.assign(id=repeated["id"] * 10 + repeated.groupby(level=0).cumcount())
    pairs = [
        (fit(data, estimand, weights="w", **options), fit(repeated, estimand, **options)),
        [fit(data, estimand, weights=data["ipw"] * k, **options) for k in (1e-6, 1e6 / 7)],
    ]
    for one, other in pairs:
        pd.testing.assert_frame_equal(one.table(), other.table())
        pd.testing.assert_frame_equal(one.compare(AT), other.compare(AT))
        assert_allclose(one.test().statistic, other.test().statistic)
        assert_allclose(one.test().table, other.test().table)
        if estimand != "cumhaz":
            pd.testing.assert_frame_equal(one.rmst(1), other.rmst(1))


@pytest.mark.parametrize("estimand", ["survival", "cumhaz", "cuminc"])
def test_splitting_follow_up_changes_nothing(estimand):
    data = competing(80, 2).assign(start=0.0, id=np.arange(80))
    cut = data["time"] * 0.4
    split = pd.concat([data.assign(time=cut, event=0), data.assign(start=cut)])
    subject = None if estimand == "cumhaz" else "id"
    whole, parts = (
        fit(data, estimand),
        quiet(lambda: fit(split, estimand, entry="start", subject=subject)),
    )
    pd.testing.assert_frame_equal(whole.table(AT), parts.table(AT))
    assert_allclose(whole.test().statistic, parts.test().statistic)


def test_statsmodels_estimators_agree():
    lung, bmt = load("lung"), load("bmt")
    theirs = SurvfuncRight(lung["time"], lung["status"])
    ours = sf.survfit("Surv(time, status) ~ 1", lung)
    columns = [theirs.surv_times, theirs.n_risk, theirs.surv_prob, theirs.surv_prob_se]
    assert_allclose(ours.table()[["time", "at_risk", *VALUES]].T, columns)
    found = ours.quantile().loc[0, ["estimate", "lower", "upper"]].tolist()
    assert found == [theirs.quantile(0.5), *theirs.quantile_ci(0.5)]
    test = sf.survfit("Surv(time, status) ~ sex", lung).test()
    assert_allclose(
        [test.statistic, test.pvalue], survdiff(lung["time"], lung["status"], lung["sex"])
    )
    theirs = CumIncidenceRight(bmt["tdfs"], bmt["event"])
    ours = sf.survfit("Surv(tdfs, event) ~ 1", bmt, "cuminc").table(theirs.times)
    assert_allclose(ours["estimate"], theirs.cinc[0])
    assert_allclose(ours["se"][20:], theirs.cinc_se[0][20:], 0.02)  # theirs is another formula


def test_a_tiny_tied_table_in_closed_form():
    data = pd.DataFrame({"time": [0, 1, 1, 1, 2, 3], "event": [1, 1, 2, 0, 2, 1]})
    table = fit(data, right="1").table([0, 1, 2])
    survival = np.array([5 / 6, 1 / 2, 1 / 4])
    assert_allclose(table["estimate"], survival)
    assert_allclose(table["se"], survival * np.sqrt(np.cumsum([1 / 30, 2 / 15, 1 / 2])))
    causes = [fit(data, "cuminc", "1", cause=k).table([0, 1, 2, 3, 9])["estimate"] for k in (1, 2)]
    assert_allclose(causes, np.array([[2, 4, 4, 7, 7], [0, 2, 5, 5, 5]]) / 12)
    assert_allclose(causes[0][:3] + causes[1][:3] + survival, 1)
    assert_allclose(fit(data, "cuminc", "1").table([2])["estimate"], causes[0][2])
    assert_allclose(
        fit(data, "cumhaz", "1").table([1])[VALUES] ** [1, 2], [[17 / 30, 1 / 36 + 2 / 25]]
    )


def test_limits_are_on_the_documented_scales():
    data, z = competing(100, 4), 1.959963984540054
    for estimand in ("survival", "cuminc"):
        p, se, lower, upper = fit(data, estimand).table(AT)[LIMITS].T.to_numpy()
        factor = np.exp(z * se / (p * -np.log(p)))
        assert_allclose([lower, upper], [p**factor, p ** (1 / factor)])
    alive, dead = (fit(data, estimand).table(AT) for estimand in ("survival", "failure"))
    assert_allclose(dead[["estimate", "lower", "upper"]], 1 - alive[["estimate", "upper", "lower"]])
    h, se, lower, _ = fit(data, "cumhaz").table(AT)[LIMITS].T.to_numpy()
    assert_allclose(lower, h * np.exp(-z * se / h))
    ratio, (first, second) = (
        fit(data, "failure").compare(AT, scale="ratio"),
        np.split(dead[VALUES].to_numpy(), 2),
    )
    spread = np.hypot(first[:, 1] / first[:, 0], second[:, 1] / second[:, 0])
    assert_allclose(ratio["upper"], second[:, 0] / first[:, 0] * np.exp(z * spread))
    quantiles = [fit(data, estimand).quantile(0.3) for estimand in ("survival", "failure")]
    assert_allclose(*(own[["estimate", "lower", "upper"]] for own in quantiles))


def test_numbers_at_risk_can_rise_and_follow_the_times_asked():
    data = pd.DataFrame({"start": [0, 0, 5, 5, 5], "time": [7, 8, 9, 10, 11], "event": 1})
    table = fit(data, right="1", entry="start").table([6, 4, 5, 8.5, 8, 8])
    assert table["time"].tolist() == [6, 4, 5, 8.5, 8, 8]
    assert table["at_risk"].tolist() == [5, 2, 2, 3, 4, 4]
    assert table["events"].tolist() == [0, 0, 0, 2, 2, 2]


def test_the_counts_under_an_incidence_add_up_to_the_sample():
    data = competing(80)
    table = fit(data, "cuminc", "1").table(AT)
    assert table["events"].tolist() == [
        np.sum((data["event"] == 1) & (data["time"] <= t)) for t in AT
    ]
    assert (table[["at_risk", "events", "competing", "censored"]].sum(axis=1) == 80).all()


@pytest.mark.parametrize("n", [4, 6, 10, 98])
def test_a_curve_that_rests_on_one_half_has_the_midpoint_as_its_median(n):
    km = fit(pd.DataFrame({"time": np.arange(1, n + 1), "event": 1}), right="1")
    assert km.quantile()["estimate"].item() == (n + 1) / 2
    assert f"{(n + 1) / 2}" in str(km.summary())
    lines = km.plot(median=True).axes[0].lines
    assert any(list(line.get_xdata()[1:]) == [(n + 1) / 2] * 2 for line in lines)


def test_a_first_entrant_who_dies_alone_is_named_with_a_way_out():
    data = pd.DataFrame({"start": [0, 3, 3, 4], "time": [2.5, 6, 7, 9], "event": [1, 1, 0, 1]})
    for estimand in ("survival", "cuminc"):
        complaint(lambda e=estimand: fit(data, e, "1", entry="start"), "time 2.5", "0", "given=")
    later = quiet(lambda: fit(data, right="1", entry="start", given=3))
    assert_allclose(later.table([6])["estimate"], 2 / 3)
    assert "event-free at time 3" in str(later.summary())


def test_given_is_the_curve_over_its_value_then():
    data = competing(100)
    whole, later = fit(data).table([0.2, 0.9])["estimate"].to_numpy(), fit(data, given=0.2)
    assert_allclose(later.table([0.9])["estimate"], whole[1::2] / whole[::2])
    assert_allclose(
        later.rmst(0.9)["estimate"] + fit(data, "failure", given=0.2).rmst(0.9)["estimate"], 0.9
    )


def test_a_group_without_the_cause_or_without_censoring():
    data = pd.DataFrame({"time": [1, 2, 3, 4, 1, 2, 3, 4], "event": [2, 0, 2, 0, 1, 2, 1, 2]})
    res = fit(data.assign(a=np.repeat([0, 1], 4)), "cuminc")
    assert_allclose(res.table([3.5])[VALUES], [[0, 0], [0.5, 0.25]])
    assert res.table()["group"].tolist() == [1, 1]
    assert np.isnan(regardless(lambda: res.compare([3.5], scale="ratio"))[LIMITS]).all(axis=None)
    assert res.test().df == 1 and "Gray" in str(res.summary())


def test_no_curve_is_extrapolated():
    data = pd.DataFrame({"time": [1, 2, 1, 3], "event": [1, 1, 1, 0], "a": [0, 0, 1, 1]})
    res = fit(data)
    for call in (lambda: res.table([5]), lambda: res.rmst(5), lambda: res.compare([5])):
        complaint(call, "past the last follow-up of group 1, 3")
        assert np.isnan(regardless(call)["estimate"].iloc[-1])
    assert regardless(lambda: res.table([5]))["estimate"][0] == 0
    assert quiet(lambda: fit(data[:2]).rmst(5))["estimate"].item() == 1.5
    assert np.isnan(res.table([2])[["lower", "upper"]].iloc[0]).all()  # [0, 0] would be false


@pytest.mark.parametrize("estimand", ["survival", "cuminc"])
@pytest.mark.parametrize("weights", [None, "ipw"])
def test_groups_and_strata_that_say_nothing_add_nothing_to_a_test(estimand, weights):
    data = competing(90, 5, 8)
    wanted = fit(data, estimand, "g", weights=weights).test()
    early = data[:5].assign(time=1e-3, event=0, g="early")
    more = pd.concat([data, early]).astype(
        {"g": pd.CategoricalDtype(["c", "early", "no", "a", "b"])}
    )
    lone = pd.concat([data.assign(s=0), data.assign(s=1, g="a")])
    for res in (
        fit(more, estimand, "g", weights=weights),
        fit(lone, estimand, "g + strata(s)", weights=weights),
    ):
        assert_allclose([res.test().statistic, res.test().df], [wanted.statistic, 2])
    assert fit(more, estimand, "g").table([1e-4])["group"].tolist() == ["c", "early", "a", "b"]
    complaint(fit(data, estimand, "g + strata(g)", weights=weights).test, "nothing to test")


def test_robust_tests_are_near_the_plain_ones_on_independent_rows():
    data = competing(3000, 6).assign(id=np.arange(3000))
    for estimand in ("survival", "cuminc"):
        for rho in (0, 1):
            plain, robust = (fit(data, estimand, "g", groups=k).test(rho) for k in (None, "id"))
            assert_allclose(plain.table, robust.table)
            assert_allclose(plain.statistic, robust.statistic, 0.05)


def test_without_deaths_the_mean_count_is_the_cumulative_rate_and_its_test_andersen_gills():
    data = recurrent(60).replace({"event": {2: 0}})
    count, rate = fit(data, entry="start", **COUNT), fit(data, "cumhaz", entry="start", groups="id")
    assert_allclose(count.table(AT)[LIMITS], rate.table(AT)[LIMITS])
    assert_allclose(count.test().statistic, rate.test().statistic)


def test_a_death_on_the_day_of_a_recurrence_keeps_both():
    rows = [(1, 0, 2, 1), (1, 2, 2, 2), (2, 0, 3, 1), (2, 3, 4, 0)]
    data = pd.DataFrame(rows, columns=["id", "start", "time", "event"])
    with pytest.warns(FewClustersWarning, match="only 2 subjects"):
        table = fit(data, right="1", entry="start", **COUNT).table([2, 3])
    assert_allclose(table["estimate"], [0.5, 1])
    assert table["competing"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": 0.0}, "overlap"),
        ({"start": lambda d: d["start"] + 1e-4}, "gap"),
        ({"event": lambda d: 2 - d.index % 2}, "after the death"),
        ({"a": lambda d: d.index % 2}, "a changes within"),
        ({"a": lambda d: d["a"].where(d.index % 5 > 0)}, "missing value"),
    ],
)
def test_faults_in_a_subjects_rows_are_named(change, words):
    data = recurrent()
    quiet(lambda: fit(data.sample(frac=1, random_state=0), entry="start", **COUNT))
    complaint(lambda: fit(data.assign(**change), entry="start", **COUNT), words, r"subject \d")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: fit(d, right="x"), "pd.cut"),
        (lambda d: fit(d, right="bs_pen(x)"), "PenalizedPHReg"),
        (lambda d: sf.survfit("Surv(time, event) ~ a", d), "event == "),
        (lambda d: fit(d, cause=2), "cause is for"),
        (lambda d: fit(d, "cuminc", cause=3), "never occurs"),
        (lambda d: fit(d, "mean_count"), "subject="),
        (lambda d: fit(d, groups="a"), "go in the formula"),
        (lambda d: fit(d, groups="s"), "only 3 clusters"),
        (lambda d: fit(d, given=99), "given=99"),
        (lambda d: fit(d, right="1").test(), "two or more groups"),
        (lambda d: fit(d).test(-1), "rho"),
        (lambda d: fit(d).compare(1, ref=5), "ref must be one of"),
        (lambda d: fit(d).compare(1, 1), "not both"),
        (lambda d: fit(d, "cumhaz").quantile(), "no quantiles"),
        (lambda d: fit(recurrent(), entry="start"), "mean_count"),
    ],
)
def test_bad_input_is_named(call, words):
    complaint(lambda: call(competing(80)), words)


def test_several_variables_labels_and_missing_values():
    data = competing(120).assign(
        kind=lambda d: d["event"].map({0: "lost", 1: "relapse", 2: "death"})
    )
    data.loc[:9, "kind"], data.loc[10:14, "g"] = "moved", None
    res = sf.survfit("Surv(time, kind) ~ g + a", data, "cuminc", "relapse", ["lost", "moved"])
    own = data[(data["g"] == "b") & (data["a"] == 1)]
    own = fit(own.assign(event=own["event"] * (own["kind"] != "moved")), "cuminc", "1")
    table = res.table([0.3])
    assert table["group"].tolist() == [(g, a) for g in "abc" for a in (0, 1)]
    assert_allclose(
        table.loc[3, LIMITS].astype(float), own.table([0.3]).loc[0, LIMITS].astype(float)
    )
    assert len(res.compare([0.3], ref=("b", 1))) == 5
    assert "g = b, a = 1" in str(res.summary())


def test_curves_are_saved_without_the_callers_table():
    data = competing(90).assign(id=lambda d: "secret" + d["id"].astype(str))
    res, stream = fit(data, "cuminc", groups="id"), io.BytesIO()
    res.save(stream, remove_data=True)
    again = pickle.loads(stream.getvalue())
    assert b"secret" not in stream.getvalue()
    pd.testing.assert_frame_equal(again.compare(tau=1), res.compare(tau=1))
    assert str(again.summary()) == str(res.summary())


def test_the_numbers_at_risk_stand_under_the_ticks():
    km = sf.survfit("Surv(time, status) ~ sex", load("lung"))
    (ax,) = km.plot(labels={("sex", 1): "$Men", ("sex", 2): "_Women"}, test=True).axes
    ax.figure.canvas.draw()
    numbers, ticks = [text for text in ax.texts if text.get_text().isdigit()], ax.get_xticks()
    wanted = regardless(lambda: km.table(ticks))["at_risk"]
    assert [int(text.get_text()) for text in numbers] == wanted.tolist()
    middles = [np.mean(text.get_window_extent().intervalx) for text in numbers]
    assert_allclose(middles, np.tile(ax.transData.transform(np.c_[ticks, ticks])[:, 0], 2), atol=1)
    assert all(text.get_window_extent().min.min() >= 0 for text in ax.texts)
    assert "log-rank p = 0.0013" in ax.get_legend().get_title().get_text()


def test_the_figure_of_many_rows_is_small_and_true():
    km, stream = fit(competing(200_000)), io.BytesIO()
    fig = km.plot()
    fig.savefig(stream, format="svg")
    assert len(stream.getvalue()) < 500_000
    time, survival = fig.axes[0].lines[0].get_xydata().T
    table = km.table().query("group == 0")
    drawn = survival[time.searchsorted(table["time"], "right") - 1]
    assert np.abs(drawn - table["estimate"]).max() <= 1 / 600


def test_what_the_data_cannot_support_is_named():
    data = competing(400).assign(pair=np.arange(400) // 2, id=np.arange(400), start=0.0)
    complaint(fit(data, weights="ipw", strata="pair").test, "matched sets", "groups=")
    quiet(fit(data, weights="ipw", strata="pair", groups="pair").test)
    quiet(fit(data, strata="pair").test)
    spared = data.assign(a=data["event"].eq(0) & (data.index < 60))
    complaint(fit(spared, groups="id").test, "fewer than 3 events")
    complaint(lambda: fit(spared).compare(0.2), "Group True has no event by time 0.2")
    apart = data.assign(start=9.0 * data["a"], time=data["time"] + 9 * data["a"])
    apart = apart.assign(event=apart["event"] * (data["time"] < 1))
    complaint(lambda: fit(apart, right="1", entry="start"), "No one is at risk from time .* to 9")
    complaint(lambda: fit(apart, given=5), "No one in group 0")
    complaint(
        lambda: fit(
            apart.assign(event=lambda d: d["event"].mask(d["a"] == 1, 2)), "cuminc", given=5
        ),
        "No event of",
    )


def test_clusters_whose_rows_meet_are_censored_once():
    data = competing(80).assign(start=0.0, id=np.arange(80))
    split = pd.concat(
        [data.assign(time=data["time"] / 2, event=0), data.assign(start=data["time"] / 2)]
    )
    found = fit(split, "cuminc", entry="start", groups="id").table(AT)
    pd.testing.assert_frame_equal(found, fit(data, "cuminc").table(AT))


def test_times_that_differ_by_rounding_are_tied():
    data = pd.DataFrame({"time": [0.3, 0.1 + 0.2, 0.5], "event": [0, 1, 1]})
    assert_allclose(fit(data, right="1").table([0.3])[["at_risk", "estimate"]], [[3, 2 / 3]])


def test_those_alive_at_the_given_time_are_at_risk_then():
    data = load("pbc").eval("exit = age + time / 365.25")
    km = sf.survfit("Surv(age, exit, death) ~ 1", data, given=50)
    assert km.table(50)["at_risk"][0] == ((data["age"] <= 50) & (data["exit"] > 50)).sum()
    complaint(lambda: km.rmst(20), "before the start, 50", "ask for 70")


def test_a_straggler_who_enters_after_the_last_death_is_ordinary():
    data = pd.DataFrame({"entry": 0.0, "time": np.arange(1.0, 61), "status": 1})
    data.loc[60] = 61, 62, 0
    quiet(lambda: sf.survfit("Surv(entry, time, status) ~ 1", data))
    many = pd.concat([data, *[data[60:]] * 5])
    complaint(lambda: sf.survfit("Surv(entry, time, status) ~ 1", many), "falls to 0")
