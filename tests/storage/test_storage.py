import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from storage.saved import FOLDER, figures, fits
from support import MODELS, cox, simulated

import statsmodels_survflex as sf

DATA = simulated(150)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
@pytest.mark.filterwarnings("ignore:The baseline's part")
def test_files_of_every_format_open_whole(path):
    res = sm.load(path)
    assert_allclose(
        figures(res, "without" not in path.stem),
        json.loads(path.with_suffix(".json").read_text()),
        1e-6,
        1e-10,
    )
    assert "Covariance" in str(res.summary()) and res.plot_terms().axes


def test_a_file_of_each_class_is_kept_for_the_current_format():
    assert len(list((FOLDER / str(cox("x", DATA).__getstate__()["format"])).glob("*.pickle"))) == 8


@pytest.mark.filterwarnings("ignore:The baseline's part")
def test_a_new_process_gives_the_same_summary_and_predictions(tmp_path):
    want = {}
    for name, res in fits().items():
        res.save(tmp_path / name, remove_data=True)
        want[name] = [str(res.summary()), figures(res, False)]
    code = (
        "import json, pathlib, sys, statsmodels.api as sm; from saved import figures; k = 99\n"
        "fits = {p.name: sm.load(p) for p in pathlib.Path(sys.argv[1]).iterdir()}\n"
        "print(json.dumps({k: [str(r.summary()), figures(r, False)] for k, r in fits.items()}))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path],
        cwd=Path(__file__).parent,
        capture_output=True,
        check=True,
    )
    for name, (text, numbers) in json.loads(run.stdout).items():
        assert text == want[name][0]
        assert_allclose(numbers, want[name][1], 1e-12)


def test_after_remove_data_no_row_is_left_in_the_file(fit):
    outside = DATA["ipw"].to_numpy()  # noqa: F841
    data = DATA.assign(name=[f"patient-{k}" for k in DATA.index])
    options = {} if fit is MODELS["wlw"] else {"groups": "name"}
    formula = "Surv(time, status) ~ bs_pen(x) + z + g" + " + outside" * bool(options)
    if fit is MODELS["pseudo"]:
        options["cov_struct"] = sm.cov_struct.Exchangeable()
    res = fit(formula, data.set_index("name", drop=False), **options)
    text = str(res.summary())
    res.remove_data()
    stored = pickle.dumps(res)
    assert b"patient-" not in stored and str(pickle.loads(stored).summary()) == text
    # Knots, bounds and medians may each coincide with one subject's value.
    for column, most in {"x": 26, "z": 2, "ipw": 1}.items():
        assert sum(value.tobytes() in stored for value in data[column].to_numpy()) <= most
    assert not any(
        value.tobytes() in stored
        for value in data["time"][data["status"] == 0].sort_values().to_numpy()[:-1]
    )


def test_remove_data_spares_the_other_fits_of_a_model_and_says_what_is_lost():
    model = cox("bs_pen(x)", DATA)
    first, second = model.fit(), model.fit()
    joint = sf.WLWResults({"a": second}, "id")
    first.remove_data(), first.remove_data(), joint.remove_data()
    assert first.model.exog is None and len(second.resid()) == 150
    for call in (
        first.resid,
        first.ph_test,
        first.model.fit,
        lambda: first.adjusted_survival("x", [0]),
        lambda: joint.influence("x"),
    ):
        with pytest.raises(ValueError, match="remove_data"):
            call()


def test_a_callers_lambda_is_named_on_saving_and_copies_still_work():
    twice = lambda x: 2 * x  # noqa: E731, F841
    res = cox("twice(x)", DATA).fit()
    with pytest.raises(pickle.PicklingError, match="twice is a lambda"):
        pickle.dumps(res)
    assert (
        copy.deepcopy(res).predict_survival(DATA[:1], 1).equals(res.predict_survival(DATA[:1], 1))
    )


def test_a_later_format_is_refused():
    res = cox("x", DATA).fit()
    with pytest.raises(ValueError, match="format 99"):
        res.__setstate__(res.__getstate__() | {"format": 99})


def test_a_wrapped_phreg_fit_is_saved_without_its_formula():
    data = DATA.assign(moved=DATA["x"] + 1)
    joint = sf.WLWResults(
        {"a": sm.PHReg.from_formula("time ~ moved + g", data, status="status").fit()}, "id"
    )
    loaded = pickle.loads(pickle.dumps(joint))
    assert str(loaded.summary()) == str(joint.summary()) and np.isfinite(loaded.margins["a"].llf)


def test_a_function_of_the_main_script_is_named_and_does_not_stop_the_load(tmp_path):
    save = (
        "import statsmodels_survflex as sf\ndef half(x): return x / 2\n"
        "lung = sf.datasets.load('lung')\n"
        "sf.PenalizedPHReg.from_formula('time ~ half(age)', lung).fit().save('f')"
    )
    run = subprocess.run(
        [sys.executable, "-c", save], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "half is saved by name only" in run.stderr
    res = sm.load(tmp_path / "f")
    assert "half(age)" in str(res.summary())
    with pytest.raises(ValueError, match="needs half"):
        res.predict_survival({"age": 60}, 100)
