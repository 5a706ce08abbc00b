"""Imports run one way."""

import ast
import graphlib
from pathlib import Path

import pytest

import pagsdask

ROOT = Path(pagsdask.__file__).parent
# A part imports only those before it.
LAYERS = [
    *("version", "arrays", "checks", "doubts", "visible", "compiled"),
    *("problem", "curves", "search", "testbed", "files", "store", "evaluation"),
    *("results", "known", "execution", "clusters", "read_data", "read_problem", "options"),
    *("api", "sampling", "ask_tell", "integrations", "__init__", "cli", "__main__"),
]


def imports_of(path):
    """The modules that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for whole in (f"{node.module}.{alias.name}" for alias in node.names):
                yield whole if whole in FILES else node.module


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def layer_of(module):
    return [*module.split("."), "__init__"][1]


FILES = {name_of(path): path for path in ROOT.rglob("*.py")}
IMPORTS = {module: set(imports_of(path)) for module, path in FILES.items()}
OWN = {module: names & IMPORTS.keys() for module, names in IMPORTS.items()}


def test_no_part_imports_a_later_one():
    assert {layer_of(module) for module in OWN} == set(LAYERS)
    upward = [
        (module, name)
        for module, names in OWN.items()
        for name in names
        if LAYERS.index(layer_of(name)) > LAYERS.index(layer_of(module))
    ]
    assert upward == []


def test_modules_form_no_cycle():
    assert set(graphlib.TopologicalSorter(OWN).static_order()) == OWN.keys()


def reached_from(package):
    """The modules that those of a package import, directly or through others."""
    reached, new = set(), {module for module in OWN if f"{module}.".startswith(f"pagsdask.{package}.")}
    assert new
    while new:
        reached |= new
        new = {name for module in new for name in OWN[module]} - reached
    return reached


@pytest.mark.parametrize(
    ("package", "other"),
    [
        ("search", "evaluation"),
        ("execution.remote", "execution.flat"),
        ("execution.remote", "execution.nested"),
        ("execution.flat", "execution.nested"),
        ("execution.nested", "execution.flat"),
    ],
)
def test_one_package_cannot_reach_another(package, other):
    assert [name for name in reached_from(package) if name.startswith(f"pagsdask.{other}")] == []


def test_searches_know_neither_dask_nor_files():
    used = {
        name.split(".")[0]
        for module, names in IMPORTS.items()
        if layer_of(module) == "search"
        for name in names
    }
    assert "numpy" in used
    assert not used & {"dask", "distributed", "os", "pathlib", "time", "xarray"}
