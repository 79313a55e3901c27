"""Data moves one way: a package imports only from itself and from those before it."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fem_epi

ORDER = [
    "geo",
    "domains",
    "fem",
    "mapdata",
    "kernels",
    "ages",
    "travel",
    "models",
    "system",
    "solvers",
    "results",
    "report",
    "simulation",
    "analysis",
    "fitting",
    "adjoint",
    "renewal",
    "scenario",
    "cli",
    "operators",  # these two only forward the first release's names
    "output",
]
SOURCE = Path(fem_epi.__file__).parent


def level(name):
    """A top-level name's place in the order. A public name counts where it is defined."""
    name = fem_epi._HOMES.get(name, name).partition(".")[0]
    return ORDER.index(name) if name in ORDER else -1


def imported(path):
    """The top-level names of the package that a file imports anywhere, for typing or inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "fem_epi" and name[1:])


@pytest.mark.parametrize("layer", ["base", *ORDER])
def test_a_layer_imports_none_after_it(layer):
    paths = SOURCE.glob("[!_]*.py") if layer == "base" else (SOURCE / layer).rglob("*.py")
    upward = [(path.name, name) for path in paths for name in imported(path) if level(name) > level(layer)]
    assert upward == []


def modules_imported(path):
    """The package's modules that a file imports anywhere."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fem_epi."):
            folder = SOURCE.parent / node.module.replace(".", "/")
            files = [folder.with_suffix(".py"), *(folder / f"{alias.name}.py" for alias in node.names)]
            yield from (file for file in files if file.is_file())


def test_no_files_import_each_other_in_a_cycle():
    TopologicalSorter({path: set(modules_imported(path)) for path in SOURCE.rglob("*.py")}).prepare()


def test_every_package_has_its_place_in_the_order():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(ORDER)


def test_no_variable_is_called_each_or_found():
    vague = [
        f"{path.name}:{node.lineno}"
        for path in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if getattr(node, "id", getattr(node, "arg", None)) in ("each", "found")
    ]
    assert vague == []
