"""Every public name is documented, and the examples in the docstrings give what they show."""

import doctest
import importlib
import inspect
import pkgutil

import pytest

import statsmodels_survflex as sf

MODULES = [module.name for module in pkgutil.walk_packages(sf.__path__, f"{sf.__name__}.")]
EXAMPLES = [
    example
    for name in MODULES
    for example in doctest.DocTestFinder().find(importlib.import_module(name))
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name.split(".", 1)[1])
def test_an_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = {}  # so that it must import what it uses, as a user would
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example, out=report.append).failed == 0, "".join(report)


@pytest.mark.parametrize("name", [name for name in sf.__all__ if name != "datasets"])
def test_a_public_name_has_examples_and_points_to_others(name):
    text = inspect.cleandoc(getattr(sf, name).__doc__)
    assert "Examples\n--------" in text
    assert "See Also\n--------" in text
