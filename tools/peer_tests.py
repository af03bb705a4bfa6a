"""Runs the tests that SciPy or cyipopt have installed against pymalm: `python -m tools.peer_tests scipy|cyipopt`.

Further arguments go to pytest. Some tests fail, for the differences that docs/migrating.md lists.
"""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

import pymalm.cyipopt

SCIPY_TESTS = (
    "test_slsqp.py",
    "test_minimize_constrained.py",
    "test_constraint_conversion.py",
    "test_least_squares.py",
    "test_minpack.py::TestCurveFit",
)


class SwapSolvers:
    """Rebinds the names that a module of tests has imported from SciPy."""

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        from pymalm import optimize

        modules: set[ModuleType] = {item.module for item in items}
        for module in modules:
            for name in {"minimize", "least_squares", "curve_fit"} & set(vars(module)):
                setattr(module, name, getattr(optimize, name))


def main(peer: str = "", *more: str) -> int:
    spec = importlib.util.find_spec(peer) if peer in ("scipy", "cyipopt") else None
    if spec is None or spec.origin is None:
        sys.exit(f"{__doc__}\nName one of the two, and install it first.")
    folder = Path(spec.origin).parent
    arguments = ["-q", "-p", "no:cacheprovider", "-c", "/dev/null", *more]
    if peer == "scipy":
        return pytest.main([*arguments, *(f"{folder}/optimize/tests/{name}" for name in SCIPY_TESTS)], [SwapSolvers()])
    pymalm.cyipopt.install()
    return pytest.main([*arguments, "--import-mode=importlib", f"--rootdir={folder}/tests", f"{folder}/tests"])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
