"""The parts of the benchmark, each of which can run alone."""

from math import inf
from typing import NamedTuple


class Part(NamedTuple):
    solvers: tuple[str, ...]
    suites: tuple[str, ...] = ()  # none for a part that is one measurement
    large: bool = False  # each case gets a process of its own, and its memory is measured
    enough: float = 1.0  # seconds after which a solve is not repeated

    @property
    def limit(self) -> float:
        """Seconds of processor time for a solve."""
        return 300 if self.large else 20

    def solvers_of(self, suite: str) -> tuple[str, ...]:
        return tuple(name for name in self.solvers if name != "minpack" or suite == "nist")


PARTS = {
    "small": Part(
        ("pymalm", "ipopt", "pounce", "uno", "minpack"),
        (
            "circle",
            "linear",
            "control",
            "equality",
            "twice",
            "clash",
            "general",
            "bounds",
            "free",
            "equations",
            "squares",
            "nist",
        ),
    ),
    "derivatives": Part(
        ("pymalm-gradients", "slsqp-gradients", "pymalm-values", "slsqp-values"), ("equality", "bounds", "general")
    ),
    "sqp": Part(("pymalm-sqp", "uno"), ("equality", "bounds", "general")),
    "predictive": Part(("pymalm", "ipopt", "uno")),
    "large": Part(("pymalm", "ipopt", "pounce"), ("large-equality", "large-general"), large=True),
    "units": Part(("pymalm", "ipopt", "pounce", "uno"), ("units",)),
    "real": Part(("pymalm", "ipopt", "pounce"), ("sized", "flowsheets", "models", "quadratic")),
    "grids": Part(("pymalm", "ipopt", "pounce"), ("grids",), large=True),
    "growth": Part(("pymalm",), ("growth",), large=True, enough=inf),  # both sizes get the same repeats
    "grid-growth": Part(("pymalm",), ("grid-growth",), large=True, enough=0),  # only the first solve
    "program": Part(("pymalm", "ipopt"), ("tiny", "flowsheets", "models")),
    "casadi": Part(("pymalm", "ipopt")),
    "million": Part(("pymalm",)),
    "repeats": Part(("pymalm",)),
    "nl": Part(("pymalm",), ("models", "flowsheets")),
    "nl-growth": Part(("pymalm",)),
    "dense": Part(("pymalm", "openblas")),
}

# The parts in which MALM and its peers get all derivatives, and those among them that measure memory.
COMPARED = ("small", "large", "units", "real", "grids")
LARGE = tuple(name for name in COMPARED if PARTS[name].large)

_NAMES = {"pymalm": "MALM", "uno": "Uno", "openblas": "OpenBLAS"}


def family(solver: str) -> str:
    """ "slsqp-values" is of the family "slsqp"."""
    return solver.partition("-")[0]


def title(solver: str) -> str:
    return _NAMES.get(family(solver), family(solver).upper())
