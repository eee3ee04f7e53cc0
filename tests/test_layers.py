"""Imports point down and never in a circle, and no object reaches into another."""

import ast
import graphlib
from pathlib import Path

import pytest

import statsmodels_survflex as sf

PACKAGE = Path(sf.__file__).parent
LAYERS = [
    "_compat",
    "_typing",
    "_parallel",
    "storage",
    "core",
    "formula",
    "inference",
    "estimation",
]
LAYERS += ["postestimation", "plotting", "results", "models", "datasets", "_upgrades", "__init__"]
FOLDERS = {
    "core": ["fitting", "risk_sets", "smoothers", "nonparametric", "cox", "metrics"],
    "formula": ["tables", "parsing", "sample", "design"],
    "models": ["survfit", "cox", "pseudo", "wlw", "fine_gray", "cause_specific"],
}
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
EACH_FILE = pytest.mark.parametrize("file", TREES, ids="/".join)


def imports(file):
    """Each imported module, also for annotations, and whether it is imported inside a function."""
    functions = (f for f in ast.walk(TREES[file]) if isinstance(f, ast.FunctionDef))
    lazy = {id(node) for function in functions for node in ast.walk(function)}
    for node in ast.walk(TREES[file]):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            above = file[: -node.level] if getattr(node, "level", 0) else ()
            path = (
                *above,
                *f"{getattr(node, 'module', '') or ''}.{alias.name}".strip(".").split("."),
            )
            own = [path, path[:-1], (*path, "__init__")] if getattr(node, "level", 0) else []
            yield next((found for found in own if found in TREES), path), id(node) in lazy


@EACH_FILE
def test_imports_point_down_the_layers(file):
    layer = file[0]
    for (name, *rest), _ in imports(file):
        if name in LAYERS and (name, layer) != ("results", "postestimation"):
            assert LAYERS.index(name) <= LAYERS.index(layer) or layer in ("plotting", "inference")
        if name == layer and rest[0] in FOLDERS.get(layer, ()):
            assert FOLDERS[layer].index(rest[0]) <= FOLDERS[layer].index(file[1])
        assert name != "matplotlib" or layer == "plotting" or rest == ["figure", "Figure"]
        assert layer != "core" or name not in ("pandas", "patsy", "statsmodels")


def test_no_files_import_each_other_in_a_circle():
    graph = {file: {found for found, _ in imports(file) if found in TREES} for file in TREES}
    assert ("models", "cox", "_fit") in graph["models", "cox", "_results"]
    graphlib.TopologicalSorter(graph).prepare()


@EACH_FILE
def test_no_private_attribute_of_another_object_is_read(file):
    reads = [
        ast.unparse(node)
        for node in ast.walk(TREES[file])
        if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-2:] != "__"
        if ast.unparse(node.value) not in ("self", "cls", "sys")
        and node.attr not in ("_asdict", "_fields")
    ]
    assert not reads
