"""Cause-specific and Fine-Gray fits against direct sums, whose errors are numerical derivatives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from complaints import complaint, load, quiet, regardless
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import competing, cox, design_at, infinitesimal

import statsmodels_survflex as sf
from statsmodels_survflex.models.cause_specific import _risks

Y, AT, VALUES = "Surv(time, event) ~ ", np.array([0.3, 0.8]), ["estimate", "se"]
NEW = pd.DataFrame({"z": [0.5, -1], "x": [0.2, -0.4], "a": [1, 0], "s": [0, 1], "off": [0.1, 0]})
STEPS, LINE = "tvc(z, knots=[0.3], lam=0)", "tvc(z, degree=1, knots=0, lam=0)"


def fine_gray(terms, data, fit=None, **options):
    return sf.FineGrayReg.from_formula(Y + terms, data, **options).fit(**(fit or {}))


class Direct:
    """One cause's Breslow fit from a table of rows by event times, as a function of the weights."""

    def __init__(
        self, res, data, cause, carried=False, entry=None, strata=None, censoring_strata=None
    ):
        self.res, self.time, self.event = res, data["time"].to_numpy(), data["event"].to_numpy()
        self.start = data[entry].to_numpy() if entry else np.full(len(data), -1.0)
        self.s, self.c = (
            data[k].to_numpy() if k else 0 * self.event for k in (strata, censoring_strata)
        )
        own, self.carried, self.stratified = self.event == cause, carried, strata
        self.strata, self.times = np.array(sorted(set(zip(self.s[own], self.time[own])))).T
        self.same = self.s[:, None] == self.strata
        self.fails = own[:, None] & (self.time[:, None] == self.times) & self.same
        self.design = np.stack([design_at(res.model, t) for t in self.times], axis=1)

    def at_risk(self, times):
        return (self.start[:, None] < times) & (times <= self.time[:, None])

    def weights(self, w):
        out, grid = 1.0 * self.at_risk(self.times), np.unique(self.time[self.event > 0])
        for c in np.unique(self.c) if self.carried else []:
            own = w * (self.c == c)
            y, d = own @ self.at_risk(grid), own * (self.event > 0) @ (self.time[:, None] == grid)
            alive = np.cumprod(np.r_[1, np.where(y - d > 1e-9, 1 - d / np.maximum(y, 1e-9), 1)])
            size, last = y / alive[:-1], np.flatnonzero(y)[-1]
            size[last:] = size[last] if y[last] - d[last] < 1e-9 else size[last:]
            for i in np.flatnonzero((self.event == 2) & (self.c == c)):
                later = self.times > self.time[i]
                out[i, later] = (size[grid.searchsorted(self.times)] / size[grid == self.time[i]])[
                    later
                ]
        return w[:, None] * out * self.same

    def __call__(self, w):
        """The coefficients, and a function that gives new rows' hazards at `times`."""
        params, weights, events = self.res.params.to_numpy(), self.weights(w), w @ self.fails
        for _ in range(3):
            risk = weights * np.exp(self.design @ params)
            hazard = events / risk.sum(axis=0)
            centred = self.design - np.einsum("ik,ikp->kp", risk / risk.sum(axis=0), self.design)
            information = np.einsum("ik,ikp,ikq->pq", risk * hazard, centred, centred)
            params = params + np.linalg.solve(
                information, np.einsum("i,ik,ikp->p", w, self.fails, centred)
            )

        def hazards(design, strata):
            return np.exp(design @ params) * hazard * (strata[:, None] == self.strata)

        return params, hazards

    def read(self, new):
        design = np.stack([design_at(self.res.model, t, new) for t in self.times], axis=1)
        return design, new["s"].to_numpy() * bool(self.stratified)


def summed(times, mass, area):
    return mass @ (np.maximum(AT - times[:, None], 0) if area else times[:, None] <= AT)


DESIGNS = given(
    st.integers(0, 10**6),
    st.sampled_from(["a + z", f"a + {STEPS}", f"a + {LINE}"]),
    st.sampled_from([None, 10]),
    st.fixed_dictionaries(
        {"entry": st.sampled_from([None, "start"]), "strata": st.sampled_from([None, "s"])}
    ),
    st.sampled_from([None, "id"]),
)


def sample(seed, ties):
    data = competing(70, seed, ties)
    return data.assign(s=data["s"] % 2, c=data["w"] % 2, id=data["id"] // 3)


@settings(max_examples=10, deadline=None)
@DESIGNS
def test_fine_gray_is_the_weighted_fit_and_its_errors_allow_for_censoring(
    seed, terms, ties, options, groups
):
    data, options = sample(seed, ties), options | {"censoring_strata": "c" if seed % 2 else None}
    res = regardless(lambda: fine_gray(terms, data, weights="ipw", groups=groups, **options))
    direct = Direct(res, data, 1, True, **options)
    rows = direct.read(NEW), direct.read(data.assign(a=1))

    def values(w):
        params, hazards = direct(w)
        order = np.argsort(direct.times)
        new, all_treated = (
            np.diff(-np.exp(-hazards(*own)[:, order].cumsum(axis=1)), prepend=-1) for own in rows
        )
        found = [
            summed(direct.times[order], m, area)
            for m in (new, w @ all_treated / w.sum())
            for area in (0, 1)
        ]
        return np.concatenate([params, *map(np.ravel, found)])

    tables = regardless(
        lambda: [
            res.predict_cuminc(NEW, AT),
            res.predict_time_lost(NEW, AT),
            *(res.adjusted("a", [1], times=AT, estimand=e) for e in ("cuminc", "time_lost")),
        ]
    )
    found = np.vstack([np.column_stack([res.params, res.bse]), *(own[VALUES] for own in tables)])
    wanted = np.column_stack(infinitesimal(values, data["ipw"], groups and data[groups]))
    assert_allclose(found, wanted, 1e-5, 1e-8)


@settings(max_examples=10, deadline=None)
@DESIGNS
def test_cause_specific_risks_and_their_errors(seed, terms, ties, options, groups):
    data, formulas = sample(seed, ties), {1: Y + terms, 2: Y + "x"}
    res = regardless(
        lambda: sf.cause_specific(formulas, data, weights="ipw", groups=groups, **options)
    )
    causes = [Direct(res.margins[k], data, k, **options) for k in (1, 2)]
    grid = np.unique(data["time"])
    rows = [[own.read(new) for own in causes] for new in (NEW, data.assign(a=1), data.assign(a=0))]

    def values(w):
        fits, masses = [own(w)[1] for own in causes], []
        for read in rows:
            h = [
                f(*r) @ (own.times[:, None] == grid) * (grid > 0.1)
                for f, r, own in zip(fits, read, causes)
            ]
            total = h[0] + h[1] + 1e-300
            masses.append(
                np.exp(total - total.cumsum(axis=1)) * -np.expm1(-total) * np.array(h) / total
            )
        new, treated, untreated = masses[0], *(w @ own / w.sum() for own in masses[1:])
        found = [
            summed(grid, new[0], 0),
            summed(grid, new[1], 1),
            AT - summed(grid, new.sum(axis=0), 1),
        ]
        found += [
            summed(grid, treated[0] - untreated[0], 1),
            1 - summed(grid, treated.sum(axis=0), 0),
        ]
        return np.concatenate(list(map(np.ravel, found)))

    tables = regardless(
        lambda: [
            res.predict_cuminc(NEW, AT, given=0.1),
            res.predict_time_lost(NEW, AT, 2, given=0.1),
            res.predict_rmst(NEW, AT, given=0.1),
            res.adjusted("a", [1], None, AT, 0, estimand="time_lost", cause=1, given=0.1),
            res.adjusted("a", [1], times=AT, given=0.1),
        ]
    )
    wanted = np.column_stack(infinitesimal(values, data["ipw"], groups and data[groups]))
    assert_allclose(np.vstack([own[VALUES] for own in tables]), wanted, 1e-5, 1e-8)


@pytest.mark.parametrize("entry", [None, "start"])
def test_without_covariates_fine_grays_hazard_is_that_of_aalen_johansen(entry):
    data = competing(150, 1, 6)
    risk = sf.survfit(Y + "1", data, "cuminc", entry=entry).table()["estimate"].to_numpy()
    hazard = fine_gray("1", data, entry=entry).baseline_cumulative_hazard[0][1]
    assert_allclose(1 - np.cumprod(1 - np.diff(hazard, prepend=0)), risk)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_without_censoring_fine_gray_is_a_cox_fit_in_which_the_others_never_leave(ties):
    data = competing(300, 2, 10).query("event > 0")
    terms = "bs_pen(x) + tvc(z, df=3, knots=[0.2, 0.4, 0.7], bounds=[0, 1], degree=2)"
    moved = data.assign(time=data["time"].where(data["event"] == 1, 9), status=data["event"] == 1)
    ours = fine_gray(terms, data, censored=[], ties=ties)
    wanted = cox(terms, moved, ties=ties).fit(cov_type="robust")
    assert_allclose(ours.term_tests(), wanted.term_tests(), 1e-5)
    assert_allclose(ours.ph_test("identity"), wanted.ph_test("identity"), 1e-5)
    found, free = regardless(lambda: ours.predict_cuminc(NEW, AT)), wanted.predict_survival(NEW, AT)
    assert_allclose(found[["estimate", "lower"]], 1 - free[["survival", "upper"]], 1e-5)


def test_a_group_whose_last_event_is_early_stays_at_risk():
    data = competing(80, 3)
    early = data["time"] < 0.2
    data = data[~early | (data["event"] > 0)].assign(c=early)
    moved = data.assign(time=data["time"].mask(data["c"] & (data["event"] == 2), 99))
    moved = moved.assign(event=moved["event"].mask(moved["time"] == 99, 0))
    fits = [fine_gray("z", own, censoring_strata="c") for own in (data, moved)]
    assert_allclose(*(np.r_[own.params, own.bse] for own in fits))


@pytest.mark.parametrize("model", ["fine_gray", "cause_specific"])
def test_frequencies_are_repeated_rows_and_sampling_weights_have_no_scale(model):
    data, terms = competing(150, 4, 10), "bs_pen(x, df=3) + z + a"

    def numbers(own, **options):
        res = (
            fine_gray(terms, own, **options)
            if model == "fine_gray"
            else sf.cause_specific(Y + terms, own, **options)
        )
        tables = [
            res.term_tests()[["pvalue"]],
            res.adjusted("a", times=AT, ref=0),
            res.predict_cuminc(NEW, [0.3]),
        ]
        tables.append(res.subgroups("z", "a", [1], 0))
        return np.concatenate(
            [own.select_dtypes("number").to_numpy(float).ravel() for own in tables]
        )

    counted = numbers(data, weights="w", weight_type="frequency")
    assert_allclose(counted, numbers(data.loc[data.index.repeat(data["w"])]), 1e-4)
    assert_allclose(numbers(data, weights="w"), numbers(data, weights=data["w"] / 7), 1e-4)


def test_the_jackknife_estimates_censoring_again():
    data = competing(90, 5).assign(id=np.arange(90) % 8)
    refits = [fine_gray("z + a", data[data["id"] != k]).params for k in range(8)]
    res = fine_gray("z + a", data, {"groups": "id", "cov_type": "jackknife"})
    assert_allclose(res.bse, np.sqrt(7 * np.var(refits, axis=0)), 1e-6)
    joint = sf.cause_specific(Y + "z + a", data, groups="id", cov_type="jackknife")
    assert joint.use_t and (joint.predict_cuminc(NEW, AT)["se"] > 0).all()


def test_many_times_take_another_way_to_the_same_errors():
    res = fine_gray(f"a + {LINE}", competing(3000, 6), strata="s")
    few, many = (
        res.predict_cuminc(NEW, times) for times in (AT, np.r_[AT, np.linspace(0.11, 0.7, 9)])
    )
    assert_allclose(few[VALUES], many[many["time"].isin(AT)][VALUES])
    res = fine_gray("a + z", competing(30_000, 6), strata="s")
    few, many = (
        res.predict_cuminc(NEW, times) for times in (AT, np.r_[AT, np.linspace(0.11, 0.7, 40)])
    )
    assert_allclose(few[VALUES], many[many["time"].isin(AT)][VALUES])


def test_fine_gray_risks_that_add_to_more_than_one_draw_a_warning():
    data = competing(300, 7)
    for cause, z in ((1, 5), (2, 5)):
        res = fine_gray("z", data, cause=cause)
        quiet(lambda res=res: res.predict_cuminc({"z": 0}, 0.5))
        for _ in range(2):
            complaint(
                lambda res=res, z=z: res.predict_cuminc({"z": z}, 2),
                "more than 1",
                "cause_specific",
            )
            res.remove_data()
            res = pickle.loads(pickle.dumps(res))


def test_what_does_not_apply_to_fine_gray_is_refused_by_name():
    data = competing(100)
    res, plain = fine_gray("z + a", data), cox("z", data, "Surv(time, event == 1)").fit()
    for name in ("predict_survival", "predict_rmst", "gof_test", "compare_lr_test", "concordance"):
        with pytest.raises(NotImplementedError, match=f"no {name}.*Use"):
            getattr(res, name)
    calls = {
        "martingale": lambda: res.resid("martingale"),
        "'surv'": lambda: res.predict(pred_type="surv"),
        "'survival'": lambda: res.adjusted("a", estimand="survival"),
        "cause=2": lambda: res.adjusted("a", cause=2),
        "from_formula": lambda: res.adjusted("a", given=0.1),
        "'bayes'": lambda: res.model.fit(cov_type="bayes"),
        "Fine-Gray": lambda: plain.compare_lr_test(res),
    }
    for words, call in calls.items():
        with pytest.raises(ValueError, match=words):
            call()
    assert "Subdistribution hazard ratio" in str(res.summary())
    assert res.contrast("a").attrs["effect"] == "subdistribution hazard ratio"


def test_fine_gray_on_split_rows_late_entry_and_missing_groups():
    data = competing(120, 8).assign(start=0.0, id=np.arange(120))
    cut = data["time"] * 0.4
    split = pd.concat([data.assign(time=cut, event=0), data.assign(start=cut)]).sort_values(
        ["id", "time"]
    )
    whole, parts = (
        fine_gray("z", data),
        quiet(lambda: fine_gray("z", split, entry="start", groups="id")),
    )
    assert_allclose([whole.params, whole.bse], [parts.params, parts.bse])
    complaint(lambda: fine_gray("z", split, entry="start"), "groups=")
    gaps = fine_gray("z", data, {"groups": data["id"].where(data["id"] > 9)})
    assert_allclose(gaps.bse, fine_gray("z", data[10:]).bse)
    late = pd.concat(
        [data.assign(start=1.0, time=data["time"] + 1), data[:1].assign(time=0.5, event=2)]
    )
    complaint(lambda: fine_gray("z", late, entry="start"), "time 0.5", "given=")
    later = quiet(lambda: fine_gray("z", late, entry="start", given=1).predict_cuminc(NEW, 1.3))
    assert_allclose(later[VALUES], whole.predict_cuminc(NEW, 0.3)[VALUES])
    arrays = sf.FineGrayReg(data["time"], data[["z"]], data["event"]).fit()
    assert_allclose(arrays.bse, whole.bse)


def test_the_causes_and_survival_add_to_one_for_any_covariates():
    data = competing(400, 9, 10)
    data["event"] = data["event"].mask((data["event"] == 1) & (data["w"] == 1), 5)
    res = sf.cause_specific(Y + "bs_pen(x) + tvc(z, df=3) + strata(s)", data, ties="efron")
    new = pd.concat([NEW, NEW.assign(z=[40, np.nan])])
    risks = [res.predict_cuminc(new, [1, 0, 0.4], cause) for cause in (1, 2, 5)]
    total = (
        sum(own["estimate"] for own in risks) + res.predict_survival(new, [1, 0, 0.4])["survival"]
    )
    assert_allclose(total, [1] * 9 + [np.nan] * 3)
    assert risks[0][:9].eval("0 <= lower <= estimate <= upper <= 1").all()
    alone = cox(
        "bs_pen(x) + tvc(z, df=3) + strata(s)", data, "Surv(time, event == 5)", ties="efron"
    ).fit()
    assert_allclose(res.params[5], alone.params)
    assert res.equality_test("x").df > 0 and "Common" not in str(res.summary())


def test_many_rows_and_merged_event_times_change_little(monkeypatch):
    data = competing(6000, 10)
    res, new = sf.cause_specific(Y + f"a + bs_pen(x) + {LINE}", data), data[:30]

    def numbers():
        tables = (
            res.predict_cuminc(new, AT),
            res.predict_time_lost(new, AT),
            res.adjusted("a", None, new, AT, cause=2),
        )
        return np.vstack([own[VALUES] for own in tables])

    exact = numbers()
    assert_allclose(exact[:2], res.predict_cuminc(new[:1], AT)[VALUES], 1e-6)
    monkeypatch.setattr(_risks, "_MAX_EXACT_CELLS", 0)
    merged = numbers()
    assert 0 < np.max(np.abs(merged - exact)[:, 0] / exact[:, 1]) < 0.01
    assert_allclose(merged[:, 1], exact[:, 1], 2e-3)


def test_formulas_by_cause_share_their_rows_and_name_their_faults():
    data = competing(120).assign(
        kind=lambda d: d["event"].map({0: "none", 1: "relapse", 2: "death"})
    )
    data.loc[:9, "x"] = np.nan
    formulas = {"relapse": "Surv(time, kind) ~ z + a", "death": "Surv(time, kind) ~ x"}
    res, wanted = (sf.cause_specific(formulas, own, "none") for own in (data, data[10:]))
    assert_allclose(res.bse, wanted.bse)
    assert res.predict_cuminc(data[9:11], 0.5, "death")["estimate"].isna().tolist() == [True, False]
    found = regardless(lambda: res.adjusted("a", data=data, times=AT, cause="death"))
    assert_allclose(found["estimate"], res.adjusted("a", times=AT, cause="death")["estimate"])
    complaint(lambda: res.predict_cuminc(NEW, 0.5), "cause=1", "'death' and 'relapse'")
    complaint(lambda: res.adjusted("a", estimand="rmst", cause="death"), "all causes")
    complaint(lambda: res.predict_cuminc(NEW, 99, "death"), "past the last follow-up")
    complaint(lambda: sf.cause_specific({1: Y + "z"}, data), "entry for each cause")
    complaint(lambda: sf.cause_specific({1: Y + "z", 2: "Surv(time, status) ~ z"}, data), "status")


def test_both_models_are_saved_and_drawn():
    bmt, new = load("bmt"), pd.DataFrame({"fab": [0, 1], "age": 30})
    formula = "Surv(tdfs, event) ~ fab + bs_pen(age, df=2)"
    for res in (sf.cause_specific(formula, bmt), sf.FineGrayReg.from_formula(formula, bmt).fit()):
        wanted, again = res.predict_cuminc(new), pickle.loads(pickle.dumps(res))
        pd.testing.assert_frame_equal(again.predict_cuminc(new), wanted)
        (ax,) = res.plot_cuminc(new).axes
        assert_allclose(ax.lines[1].get_ydata()[1:], wanted.query("row == 1")["estimate"])
        assert "incidence of cause 1" in res.plot_adjusted("fab", cause=1).axes[
            0
        ].get_ylabel().replace("\n", " ")
        again.remove_data()
        complaint(lambda again=again: again.predict_cuminc(new), "model-based")
        found = regardless(lambda again=again: again.predict_cuminc(new, 365))
        assert_allclose(found[VALUES], res.predict_cuminc(new, 365)[VALUES], 0.1)


def test_rows_after_a_competing_event_and_small_strata_are_named():
    data = competing(200).assign(start=0.0, id=np.arange(200), pair=np.arange(200) // 2)
    half = data["time"] / 2
    after = pd.concat([data.assign(time=half, event=2), data.assign(start=half)])
    options = {"entry": "start", "groups": "id"}
    complaint(lambda: fine_gray("z", after, **options), "goes on after events")
    complaint(lambda: sf.cause_specific(Y + "z", after, **options), "goes on after events")
    complaint(lambda: sf.survfit(Y + "1", after, "cuminc", **options), "goes on after events")
    complaint(lambda: fine_gray("z", data, strata="pair"), "matched sets", "groups=")
    quiet(lambda: fine_gray("z", data, strata="pair", groups="pair"))
    complaint(lambda: fine_gray("z", data, censoring_strata="x"), "censoring_strata has 200")
    complaint(lambda: sf.cause_specific(Y + "z", data).margins[1].validate(data, 1), "cause=")
    spared = data.assign(a=(data["event"] != 2) & (data["x"] > 0))
    complaint(lambda: sf.cause_specific(Y + "a", spared), "For cause 2: .*infinity")


def test_the_summary_says_when_a_varying_effect_has_too_few_events():
    few, many = (str(fine_gray("tvc(a)", competing(n)).summary()) for n in (80, 400))
    assert "reject too often" in " ".join(few.split()) and "too often" not in many


def named_causes():
    bmt = load("bmt")
    return bmt.assign(event=bmt["event"].map({0: "censored", 1: "relapse", 2: "death"}))


def test_a_cause_that_is_named_as_censoring_is_reported():
    formula, bmt = "Surv(tdfs, event) ~ fab", named_causes()
    complaint(lambda: sf.cause_specific(formula, bmt, "relapse"), "'censored' is taken as an event")
    complaint(lambda: sf.survfit(formula, bmt), "competing risks", "cuminc")


def test_both_models_take_one_order_of_arguments_and_say_what_they_averaged():
    formula, bmt = "Surv(tdfs, event) ~ fab", named_causes()
    joint = sf.cause_specific(formula, bmt, "censored")
    direct = sf.FineGrayReg.from_formula(formula, bmt, "relapse", "censored").fit()
    for method in ("predict_cuminc", "predict_time_lost"):
        a, b = (getattr(res, method)(bmt[:1], 700, "relapse", 0.1) for res in (joint, direct))
        assert_allclose(a[["estimate", "upper"]], b[["estimate", "upper"]], 0.15)
    heads = [res.adjusted("fab", ref=0, times=700).columns.name for res in (joint, direct)]
    assert heads == ["Event-free difference", "Incidence difference"]
    with pytest.raises(AttributeError, match="margins"):
        joint.ph_test()


@pytest.mark.parametrize(
    "model", [sf.cause_specific, lambda *a: cox("x", a[1], "Surv(time, event > 0)").fit()]
)
def test_a_horizon_before_the_given_time_is_reported(model):
    res = model(Y + "x", competing())
    complaint(lambda: res.adjusted("x", [0], times=0.2, given=0.5), "before the start", "0.7")
    complaint(lambda: res.predict_rmst(NEW, 0.2, given=0.5), "before the start")
    quiet(lambda: res.predict_survival(NEW, [0.2, 0.7], given=0.5))
