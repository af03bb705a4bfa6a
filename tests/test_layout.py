"""The package's imports point one way, and the modules that pickles name stay where they are."""

import ast
import graphlib
import importlib.util
import pickle
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "python" / "pymalm"
LAYERS = ["_runtime", "_report", "_modelling", "_solving"]  # each may import only those before it

# Pickle finds a function or a class by the module that defines it, so a release's pickles can hold these paths.
PICKLED = {
    "_arrays": ["as_real"],  # cloudpickle, for a cyipopt problem that maximises
    "_history": ["History.__init__"],
    "_jobs": ["Job", "Outcome", "_restore_failure"],
    "_least_squares": ["least_squares"],
    "_minimize": ["minimize"],
    "_model": ["Model", "Pattern", "Scales"],  # in every Problem
    "_multistart": ["multistart", "_solve"],
    "_options": ["Option", "describe_options"],
    "_pool": ["_serve"],
    "_problem": ["Problem.solve"],
    "_record": ["Record.__getattr__"],
    "_result": ["Result.plot"],
    "_scipy": ["scipy_method"],
    "_sweep": ["sweep", "Sweep.plot"],
}


def imported_names(file: Path) -> list[str]:
    """Returns the full name of all that the file imports, inside functions too."""
    package = ".".join(file.parent.relative_to(PACKAGE.parent).parts)
    names = []
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return names


@pytest.fixture(scope="module")
def imports() -> dict[str, set[str]]:
    """Maps each package and each module directly under pymalm to the others that it imports."""
    parts = {file: Path(file.relative_to(PACKAGE).parts[0]).stem for file in PACKAGE.rglob("*.py")}
    graph: dict[str, set[str]] = {part: set() for part in parts.values()}
    for file, part in parts.items():
        for name in imported_names(file):
            root, target, *_ = *name.split("."), "__init__"
            if root == "pymalm" and target != part:
                graph[part].add(target if target in graph else "__init__")
    return graph


def test_imports_have_no_cycle(imports: dict[str, set[str]]) -> None:
    graphlib.TopologicalSorter(imports).prepare()  # its CycleError lists the cycle


def test_packages_import_only_lower_ones(imports: dict[str, set[str]]) -> None:
    assert {file.parent.name for file in PACKAGE.glob("*/*.py")} == set(LAYERS)
    for level, package in enumerate(LAYERS):
        assert imports[package] & set(LAYERS[level:]) == set(), package


@pytest.mark.parametrize("module", PICKLED)
def test_paths_in_pickles_resolve(module: str) -> None:
    for name in PICKLED[module]:
        reference = pickle.PROTO + b"\x04" + pickle.GLOBAL + f"pymalm.{module}\n{name}\n".encode() + pickle.STOP
        assert pickle.loads(reference).__qualname__ == name
