"""Importing this module enters the program malm among Pyomo's solvers, whether or not it is on the PATH.

In `pyomo.environ.SolverFactory`, "malm" is the older interface and "malm_v2" the newer one with the older's calls.
In the `SolverFactory` of `pyomo.contrib.solver`, "malm" is the newer one.
"""

from __future__ import annotations

import re
import subprocess
from functools import cache
from typing import Any

from ._runtime._extras import require
from ._runtime._program import find_program

__all__ = ["Malm", "replace_ipopt"]

if require("pyomo.version", "pymalm.pyomo").version_info < (6, 10):
    raise ImportError("pymalm.pyomo needs Pyomo 6.10 or later: pip install --upgrade pyomo", name="pyomo")

import pyomo.environ
from pyomo.common import Executable
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.solvers.plugins.solvers.ASL import ASL

_DOC = "MALM, for nonlinear problems with hard constraints and stiff penalties"

# Pyomo reads only the hundreds of a .sol file's code, which do not tell these from an iteration limit or an error.
_CONDITIONS = {
    "TIME_LIMIT": TerminationCondition.maxTimeLimit,
    "STOPPED": TerminationCondition.interrupted,
    "STALLED": TerminationCondition.minStepLength,
}


class Malm(Ipopt):  # type: ignore[misc]
    """MALM in `pyomo.contrib.solver`. It takes IPOPT's configuration, and the options of both solvers."""

    CONFIG = Ipopt.CONFIG()
    CONFIG.get("executable").set_default_value("malm")
    CONFIG.get("executable").reset()

    def solve(self, model: Any, **settings: Any) -> Any:
        """Solves the model. With soft rows, Pyomo's presolve and scaling stay off, since they would change those."""
        config = self.config(value=settings, preserve_implicit=True)
        options, writer = config.solver_options.value(), config.writer_config.value()
        if config.threads:
            options["threads"] = config.threads
        if _has_soft_rows(model, options):
            writer |= {"linear_presolve": False, "scale_model": False, "skip_trivial_constraints": False}
        settings |= {"threads": None, "solver_options": options, "writer_config": writer}
        results = super().solve(model, **settings)
        ending = re.match(r"MALM \S+ (\w+)", getattr(results.extra_info, "solver_message", ""))
        if ending and ending[1] in _CONDITIONS:
            results.termination_condition = _CONDITIONS[ending[1]]
        return results

    def has_linear_solver(self, linear_solver: str) -> bool:
        """MALM uses its own, whichever is asked for."""
        return True

    def _get_version(self, exe: str | None) -> tuple[int, ...] | None:
        return None if exe is None else _version(exe)

    def _parse_ipopt_output(self, output: str) -> dict[str, Any]:
        summary = re.search(r"^Steps +(\d+), in (\S+) s", output, re.MULTILINE)
        return {"iters": int(summary[1]), "cpu_seconds": {"MALM": float(summary[2])}} if summary else {}


class _MalmWithOlderCalls(LegacySolverWrapper, Malm):  # type: ignore[misc]
    def _process_options(self, option_fname: str, options: dict[str, Any]) -> Any:
        """The older interface to IPOPT marks an option for the file by OF_."""
        return super()._process_options(option_fname, {name.removeprefix("OF_"): options[name] for name in options})


class _OlderMalm(ASL):  # type: ignore[misc]
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings | {"type": "malm"})
        self.options.solver = "malm"
        self._capabilities.update({"integer": False, "sos1": False, "sos2": False})


def replace_ipopt() -> None:
    """Makes Pyomo's solvers `ipopt` and `ipopt_v2` run MALM from now on, for IDAES and others that ask by name."""
    Executable("ipopt").set_path(Executable("malm").path())
    SolverFactory.register("ipopt", "ipopt_v2", _DOC)(type("MalmAsIpopt", (Malm,), {}), _MalmWithOlderCalls)


def _has_soft_rows(model: Any, options: dict[str, Any]) -> bool:
    suffixes = model.component_objects(pyomo.environ.Suffix, active=True)
    return float(options.get("omega", 0)) != 0 or any(suffix.local_name == "omega" for suffix in suffixes)


@cache
def _version(program: str) -> tuple[int, ...] | None:
    answer = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=60, check=False).stdout
    found = re.search(r"MALM (\d+)\.(\d+)\.(\d+)", answer)
    return None if found is None else tuple(map(int, found.groups()))


if (_program := find_program()) is not None:
    Executable("malm").set_path(str(_program))
pyomo.environ.SolverFactory.register("malm", _DOC)(_OlderMalm)
SolverFactory.register("malm", "malm_v2", _DOC)(Malm, _MalmWithOlderCalls)
