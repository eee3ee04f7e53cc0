"""Every model gives the numbers, and takes the arguments, that it did in the format-2 release."""

import gzip
import inspect
import json
import warnings
from functools import reduce
from pathlib import Path

import pytest
from frozen import questions
from numpy.testing import assert_allclose

import statsmodels_survflex as sf

ANSWERS = Path(__file__).parent / "answers"
SIGNATURES = json.loads((ANSWERS / "signatures.json").read_text())
# Pooled fits ignored a `given` that their model did not have. They now refuse it, as its fits do.
WITH_GIVEN = "res.validate(OTHERS.drop(columns='id'), TIMES, given=0.1)"
CORRECTED = {
    (name, question)
    for name in ("pooled-survival", "pooled-cloglog")
    for question in (WITH_GIVEN, WITH_GIVEN + ".summary()")
}


@pytest.mark.parametrize("name", questions.FITS)
def test_every_answer_is_what_it_was(name):
    frozen = json.loads(gzip.decompress((ANSWERS / f"{name}.json.gz").read_bytes()))
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", UserWarning)
        res = questions.FITS[name]()
    assert len(frozen) >= 6
    for question, (labels, numbers, warned) in frozen.items():
        if (name, question.removeprefix(questions.NO_ROWS).partition(".table")[0]) in CORRECTED:
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            new_labels, new_numbers = questions.encoded(questions.ask(res, question))
        if question.endswith("summary()"):  # a later release may say more
            assert set(labels) <= set(new_labels), question
        else:
            # A table may gain `attrs`, which are among the labels as "key=value".
            new_attrs = {label for label in new_labels if "=" in label} - set(labels)
            assert [label for label in new_labels if label not in new_attrs] == labels, question
        assert_allclose(new_numbers, numbers, rtol=1e-7, atol=1e-10, err_msg=question)
        assert bool(caught) == warned, (question, [str(warning.message) for warning in caught])


@pytest.mark.parametrize("path", SIGNATURES)
def test_every_public_name_takes_the_arguments_that_it_took(path):
    member = reduce(getattr, path.split("."), sf)
    assert not str(member.__doc__).startswith("Not available")
    if SIGNATURES[path] is None:
        return
    signature = inspect.signature(member)
    positional = [name for name, kind, _ in SIGNATURES[path] if kind == "POSITIONAL_OR_KEYWORD"]
    keywords = [name for name, kind, _ in SIGNATURES[path] if kind == "KEYWORD_ONLY"]
    required = [name for name, kind, default in SIGNATURES[path] if "empty" in default]
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(keywords))
    signature.bind(**{name: None for name in positional + keywords if name in required})
