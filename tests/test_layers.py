"""Imports point down and never in a circle, and no object reaches into another."""

import ast
import graphlib
from pathlib import Path

import pytest

import statsmodels_survflex as sf

PACKAGE = Path(sf.__file__).parent
LAYERS = ["_compat", "storage", "core", "formula", "inference", "curves", "validation", "cox"]
LAYERS += ["pseudo", "wlw", "competing", "pooling", "graphics", "datasets", "__init__"]
CORE = ["fitting", "hazards", "smoothers"]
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
    for (name, *rest), lazy in imports(file):
        if name in LAYERS:
            # A plot method hands its tables to graphics when called; graphics imports no model.
            assert LAYERS.index(name) <= LAYERS.index(layer) or (name == "graphics" and lazy)
            assert layer != "graphics" or name == layer
        if name == layer == "core" and rest[0] in CORE:
            assert CORE.index(rest[0]) <= CORE.index(file[1])
        assert name != "matplotlib" or layer == "graphics" or rest == ["figure", "Figure"]
        assert layer != "core" or name not in ("pandas", "patsy", "statsmodels")


def test_no_files_import_each_other_in_a_circle():
    graph = {file: {found for found, _ in imports(file) if found in TREES} for file in TREES}
    assert ("cox", "_fit") in graph["cox", "_results"]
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
