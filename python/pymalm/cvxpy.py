"""Importing this module enters MALM among CVXPY's nonlinear solvers.

>>> import cvxpy
>>> x = cvxpy.Variable(2, bounds=[0, None])
>>> problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(x)), [cvxpy.sum_squares(x) == 2])
>>> float(round(problem.solve(nlp=True, solver="MALM"), 6)), problem.status
(2.0, 'optimal')
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from . import cyipopt
from ._arrays import Array
from ._runtime._extras import require

__all__ = ["MALM"]

if not hasattr(require("cvxpy", "pymalm.cvxpy").Problem, "is_dnlp"):
    raise ImportError("pymalm.cvxpy needs CVXPY 1.9 or later: pip install --upgrade cvxpy", name="cvxpy")

from cvxpy import settings
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.nlp_solvers.ipopt_nlpif import IPOPT
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import Oracles


class MALM(IPOPT):  # type: ignore[misc]
    """CVXPY's interface to IPOPT, over `pymalm.cyipopt`. It takes the options of both solvers."""

    def name(self) -> str:
        return "MALM"

    def is_installed(self) -> bool:
        return True

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        """Returns cyipopt's `info`. The start is the variables' values, which after a solve are its solution."""
        options = {"disp": verbose} | dict(solver_opts or {})
        if "omega" in options:
            raise TypeError(
                "omega is not available through CVXPY, whose own auxiliary rows must stay hard; "
                "add sum_squares(c) / (2 * omega) to the objective instead"
            )
        exact = options.get("hessian_approximation", "exact") == "exact"
        model = _Model(_oracles(data["problem"], verbose, exact, {} if solver_cache is None else solver_cache))
        limits = (data[name] for name in ("lb", "ub", "cl", "cu"))
        problem = cyipopt.Problem(len(data["x0"]), len(data["cl"]), model, *limits)
        for name, value in options.items():
            problem.add_option(name, value)
        began = time.perf_counter()
        info = problem.solve(data["x0"])[1]
        return info | {"num_iters": info["malm"].nit, "seconds": time.perf_counter() - began}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        """Adds the time, and MALM's `Result` as `solver_stats.extra_stats["malm"]`."""
        inverted = super().invert(solution, inverse_data)
        inverted.attr[settings.SOLVE_TIME] = solution["seconds"]
        inverted.attr.setdefault(settings.EXTRA_STATS, {})["malm"] = solution["malm"]
        return inverted


def _oracles(problem: Any, verbose: bool, exact: bool, cache: dict[str, Any]) -> Any:
    """Reuses CVXPY's derivatives where it offers a cache, which all its nonlinear solvers share."""
    key = f"malm, exact={exact}"
    if key not in cache:
        cache[key] = Oracles(problem, verbose=verbose, use_hessian=exact)
    elif problem.parameters():
        cache[key].update_params(problem)
    return cache[key]


class _Model:
    """CVXPY's derivatives ignore their x and use what earlier calls left, so this makes those calls where they lack."""

    def __init__(self, oracles: Any) -> None:
        self._oracles = oracles
        self._point = b""
        self._values: dict[str, Any] = {}
        self.jacobianstructure, self.hessianstructure = oracles.jacobianstructure, oracles.hessianstructure

    def _at(self, x: Array, *names: str) -> Any:
        """Evaluates each function that has not yet seen x, and returns the value of the last."""
        if (point := x.tobytes()) != self._point:
            self._point, self._values = point, {}
        for name in names:
            if name not in self._values:
                self._values[name] = np.array(getattr(self._oracles, name)(x), float)
        return self._values[names[-1]]

    def objective(self, x: Array) -> Any:
        return self._at(x, "objective")

    def constraints(self, x: Array) -> Any:
        return self._at(x, "constraints")

    def gradient(self, x: Array) -> Any:
        return self._at(x, "objective", "gradient")

    def jacobian(self, x: Array) -> Any:
        return self._at(x, "constraints", "jacobian")

    def hessian(self, x: Array, weights: Array, sigma: float) -> Any:
        self._at(x, "objective", "gradient", *(("constraints", "jacobian") if len(weights) else ()))
        return self._oracles.hessian(x, weights, sigma)


defines.SOLVER_MAP_NLP["MALM"] = MALM()
if "MALM" not in defines.INSTALLED_SOLVERS:
    defines.INSTALLED_SOLVERS.append("MALM")
