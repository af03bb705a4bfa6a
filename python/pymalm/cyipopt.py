"""cyipopt's interface on MALM, so that a script runs after `from pymalm import cyipopt`.

>>> class Circle:
...     def objective(self, x): return -x[0] - x[1]
...     def constraints(self, x): return [x @ x]
>>> problem = Problem(n=2, m=1, problem_obj=Circle(), cl=[2], cu=[2])
>>> problem.add_option("max_iter", 100)
>>> x, info = problem.solve([2, 1])
>>> x.round(5), info["status"], info["mult_g"].round(5)
(array([1., 1.]), 0, array([0.5]))
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import numpy as np

from . import _ipopt, _ipopt_progress, _problem
from ._arrays import Array, as_scalar, as_vector, broadcast
from ._ipopt_functions import as_scipy_constraints, negated, read_ipopt_constraints
from ._minimize import minimize
from ._modelling._functions import Function, read_function, with_keywords
from ._modelling._limits import NO_LIMIT, read_start
from ._report._status import Status
from ._result import Result
from ._runtime._extras import require
from ._scipy import read_scipy_bounds, read_scipy_hessian
from ._solving._callbacks import Observer
from ._solving._observers import from_callback, from_intermediate

__all__ = ["INF", "IPOPT_VERSION", "CyIpoptEvaluationError", "Problem", "install", "minimize_ipopt"]

# The releases whose interface this follows, for packages that ask what they may call.
IPOPT_VERSION, __version__ = (3, 14, 19), "1.7.0"
INF = NO_LIMIT

# However large `tol` is, IPOPT keeps to this for the constraints and for complementarity.
_LOOSEST_TOL = 1e-4

# The level from which IPOPT prints its steps.
_STEPS_LEVEL = 5

_METHODS = (
    "objective",
    "gradient",
    "constraints",
    "jacobian",
    "jacobianstructure",
    "hessian",
    "hessianstructure",
)

# IPOPT's ApplicationReturnStatus.
_CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 2,
    Status.STALLED: 3,
    Status.UNBOUNDED: 4,
    Status.STOPPED: 5,
    Status.ITERATION_LIMIT: -1,
    Status.TIME_LIMIT: -4,
    Status.EVALUATION_ERROR: -13,
}
_WALL_TIME_CODES = _CODES | {Status.TIME_LIMIT: -5}


class CyIpoptEvaluationError(ArithmeticError):
    """A model raises this where it has no value. The step is then shortened."""


class Problem:
    """As `pymalm.Problem`, with cyipopt's methods. Without `problem_obj`, a subclass is its own model."""

    # The attributes' names are mangled, so that they cannot meet those of a subclass.

    # An older pickle lacks these.
    __linear: Any = False
    __log: Mapping[str, Any] = {}
    __watcher: _ipopt_progress.Watcher | None = None
    __scales: tuple[Array | None, Array | None] = (None, None)

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
        *,
        omega: Any = 0.0,
        linear: Any = False,
    ) -> None:
        self.__model = self if problem_obj is None else problem_obj
        self.__sizes, self.__limits, self.__omega = (n, m), (lb, ub, cl, cu), omega
        self.__linear = linear
        self.__options: dict[str, Any] = {}
        self.__estimated: dict[str, bool] = {}
        self.__scaling = {"option": 1.0, "user": 1.0}
        self.__uses_user_scaling = False
        self.__codes = _CODES
        self.__built: tuple[object, _problem.Problem] | None = None
        self.__build()

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Sets one of IPOPT's options, or of MALM's. One without a counterpart warns, unless it only tunes IPOPT."""
        name, value = (item.decode() if isinstance(item, bytes) else item for item in (keyword, val))
        if name in ("max_cpu_time", "max_wall_time"):
            self.__codes = _WALL_TIME_CODES if name == "max_wall_time" else _CODES
        if name == "tol":
            self.__options[name] = min(float(value), _LOOSEST_TOL)
        elif name in ("output_file", "file_print_level", "file_append"):
            self.__log = {**self.__log, name: value}
        elif name in _ipopt.APPROXIMATIONS:
            self.__estimated[name.removesuffix("_approximation")] = value != "exact"
        elif name == "obj_scaling_factor":
            self.__scaling["option"] = as_scalar(value, name)
        elif name == "nlp_scaling_method":
            self.__uses_user_scaling = value == "user-scaling"
        else:
            self.__options |= _ipopt.translate(name, value)

    def set_problem_scaling(self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None) -> None:
        """Sets IPOPT's factors, the reciprocals of MALM's scales. As in IPOPT, they count only under "user-scaling".

        A negative `obj_scaling` means to maximise. MALM estimates the scale where a factor is None or 0, and that of f
        where its factor is ±1, the default.
        """
        (n, m), factor = self.__sizes, as_scalar(obj_scaling, "obj_scaling")
        if not np.isfinite(factor):
            raise ValueError(f"obj_scaling is {factor}; expected a finite factor")
        scales = _reciprocals(x_scaling, "x_scaling", n), _reciprocals(g_scaling, "g_scaling", m)
        self.__scaling["user"], self.__scales, self.__built = factor, scales, None

    def solve(self, x: Any, lagrange: Any = (), zl: Any = (), zu: Any = ()) -> tuple[Array, dict[str, Any]]:
        """Returns x and cyipopt's `info`, in IPOPT's signs and status codes. `info["malm"]` is the `Result`."""
        (n, m), sign = self.__sizes, self.__sign()
        warm_start: Any = None
        if any(np.size(given) for given in (lagrange, zl, zu)):
            y = _given_or_zero(lagrange, "lagrange", m)
            z = _given_or_zero(zl, "zl", n) - _given_or_zero(zu, "zu", n)
            warm_start = {"x": x, "multipliers": -sign * y, "bound_multipliers": sign * z}
        result = self.__solve_watched(x, warm_start)
        return result.x, {
            **_ipopt_progress.iterate(result, sign),
            "obj_val": sign * result.fun,
            "status": self.__codes[result.status],
            "status_msg": result.message.encode(),
            "malm": result,
        }

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Array] | None:
        """Returns `x`, `g` and the multipliers from within `intermediate`. They are always in the model's units."""
        point = self.__current("get_current_iterate")
        return None if point is None else _ipopt_progress.iterate(point, self.__sign())

    def get_current_violations(self, scaled: bool = False) -> dict[str, Array] | None:
        """Returns the violations, the complementarities and `grad_lag_x`, likewise."""
        point = self.__current("get_current_violations")
        return None if point is None else _ipopt_progress.violations(point, self.__sign(), self.__limits)

    def close(self) -> None:
        """Frees the analysis of the patterns."""
        self.__built = None

    # minimize_ipopt replaces these two.

    def _observer_for_malm(self, x: Any) -> Observer | None:
        intermediate = getattr(self.__model, "intermediate", None)
        return None if intermediate is None else from_intermediate(intermediate, read_start(x, None, self.__sizes[0]))

    def _solve_with_malm(self, x: Any, sign: float, estimated: set[str], **settings: Any) -> Result:
        return self.__build().solve(x, **settings)

    def __solve_watched(self, x: Any, warm_start: Any) -> Result:
        observer, sign = self._observer_for_malm(x), self.__sign()
        name, level = self.__log.get("output_file"), int(self.__log.get("file_print_level", _STEPS_LEVEL))
        with ExitStack() as stack:
            mode = "a" if self.__log.get("file_append") == "yes" else "w"
            log = stack.enter_context(open(os.fspath(name), mode, encoding="utf-8")) if name else None
            steps_log = log if level >= _STEPS_LEVEL else None
            watcher = _ipopt_progress.Watcher(observer, steps_log, sign) if observer or steps_log else None
            outer, self.__watcher = self.__watcher, watcher
            try:
                result = self._solve_with_malm(
                    x, sign, self.__hidden(), warm_start=warm_start, callback=watcher, options=self.__options
                )
            finally:
                self.__watcher = outer
            if log is not None and level > 0:
                print(f"{result.status.name}: {result.message}", file=log)
        return result

    def __current(self, method: str) -> Result | None:
        if self.__watcher is None:
            raise RuntimeError(f"{method} can only be called during a call to solve, from intermediate")
        return self.__watcher.current

    def __hidden(self) -> set[str]:
        return {name for name, estimated in self.__estimated.items() if estimated}

    def __factor(self) -> float:
        return self.__scaling["option"] * (self.__scaling["user"] if self.__uses_user_scaling else 1.0)

    def __sign(self) -> float:
        return -1.0 if self.__factor() < 0 else 1.0

    def __user_scales(self) -> dict[str, Any]:
        """Without "user-scaling", obj_scaling_factor multiplies a factor that IPOPT chooses, and so gives no scale."""
        if not self.__uses_user_scaling:
            return {}
        size, (x_scale, row_scale) = abs(self.__factor()), self.__scales
        return {"x_scale": x_scale, "row_scale": row_scale, "objective_scale": None if size in (0, 1) else 1 / size}

    def __build(self) -> _problem.Problem:
        """Keeps the problem, and so its analysis, until an option changes the model."""
        hidden = self.__hidden()
        settings = (hidden, self.__factor(), self.__uses_user_scaling, _METHODS)
        if self.__built is None or self.__built[0] != settings:
            if "hessian" in hidden:  # IPOPT would not ask for it, so it may be anything
                hidden = hidden | {"hessianstructure"}
            methods = {name: getattr(self.__model, name, None) for name in _METHODS if name not in hidden}
            model = SimpleNamespace(**methods | (_negated(methods) if self.__sign() < 0 else {}))
            problem = _problem.Problem(
                *self.__sizes, model, *self.__limits, omega=self.__omega, linear=self.__linear, **self.__user_scales()
            )
            self.__built = (settings, problem)
        return self.__built[1]


class _Functions(Problem):
    """Takes IPOPT's options and gives its `info` for functions in SciPy's manner."""

    def __init__(self, n: int, functions: dict[str, Any], callback: Any, **settings: Any) -> None:
        super().__init__(n, 0, SimpleNamespace(objective=functions["fun"]))
        self._functions, self._settings, self._callback = functions, settings, callback

    def _observer_for_malm(self, x: Any) -> Observer | None:
        if self._callback is None:
            return None
        observer = from_callback(self._callback)
        return lambda step, x: step.nit == 0 or observer(step, x)

    def _solve_with_malm(self, x: Any, sign: float, estimated: set[str], **settings: Any) -> Result:
        functions = {name: negated(item) if sign < 0 else item for name, item in self._functions.items()}
        if "hessian" in estimated:
            functions["hess"] = None
        for block in self._settings["constraints"]:
            block.hess = None if "hessian" in estimated else block.hess
            block.jac = None if "jacobian" in estimated else block.jac
        return minimize(x0=x, **functions, **self._settings, **settings)


def minimize_ipopt(
    fun: Function,
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[Any, Any] | None = None,
) -> Any:
    """Solves as cyipopt's function does, and returns an `OptimizeResult` with IPOPT's `status` and the `info`.

    `options` are those of `Problem.add_option`, and `disp`, `maxiter` and `eps`. A constraint's dict may also have
    `hess`, `kwargs` and `"jac": True`. Any derivative may be missing. A `method` is SciPy's own, as it is in cyipopt.

    >>> result = minimize_ipopt(lambda x: x @ x, [3, 0], constraints={"type": "eq", "fun": lambda x: x.sum() - 2})
    >>> result.x.round(5), result.status
    (array([1., 1.]), 0)
    """
    scipy = require("scipy.optimize", "minimize_ipopt")
    fun, jac, hess, hessp = (with_keywords(function, kwargs) for function in (fun, jac, hess, hessp))
    n = len(read_start(x0, None, None))
    if bounds is not None and not hasattr(bounds, "lb") and len(bounds) == 2 and np.ndim(bounds[0]) == 0:
        bounds = [bounds]  # one pair for all
    bounds = read_scipy_bounds(bounds, n)
    if method is not None:
        constraints = as_scipy_constraints(constraints)
        return scipy.minimize(fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options)
    settings = {name.decode() if isinstance(name, bytes) else name: value for name, value in (options or {}).items()}
    problem = _Functions(
        n, {"fun": read_function(fun, "fun"), "jac": jac, "hess": read_scipy_hessian(hess, hessp)},
        args=args, bounds=bounds, constraints=read_ipopt_constraints(constraints, n), callback=callback,
        eps=settings.pop("eps", None),
    )  # fmt: skip
    for name, value in {**({} if tol is None else {"tol": tol}), **settings}.items():
        if name == "disp":
            problem.add_option("print_level", _STEPS_LEVEL if value is True else value)
        else:
            problem.add_option(name, value)
    x, info = problem.solve(x0)
    counts = {name: info["malm"][name] for name in ("nfev", "njev", "nit")}
    return scipy.OptimizeResult(
        x=x, success=info["status"] == 0, status=info["status"], message=info["status_msg"], fun=info["obj_val"],
        info=info, **counts,
    )  # fmt: skip


def install() -> None:
    """Makes `import cyipopt` give this module from now on. Call it before importing a package built on cyipopt."""
    for name in ("cyipopt", "cyipopt.exceptions", "cyipopt.ipopt_wrapper", "cyipopt.scipy_interface"):
        sys.modules[name] = sys.modules[__name__]


def _reciprocals(factors: Any, name: str, size: int) -> Array | None:
    if factors is None:
        return None
    sizes = np.abs(broadcast(factors, name, size))
    if not np.isfinite(sizes).all():
        raise ValueError(f"{name} holds NaN or infinity; expected finite factors")
    scales: Array = np.divide(1.0, sizes, out=np.zeros(size), where=sizes > 0)
    return scales


def _given_or_zero(values: Any, name: str, size: int) -> Array:
    return as_vector(values, name, size) if np.size(values) else np.zeros(size)


def _negated(methods: dict[str, Any]) -> dict[str, Any]:
    """Returns the methods that change when −f takes the place of f."""
    changed = {
        "objective": negated(methods.get("objective")),
        "gradient": negated(methods.get("gradient")),
        "hessian": lambda x, w, sigma: methods["hessian"](x, w, -sigma),
    }
    return {name: method for name, method in changed.items() if methods.get(name) is not None}
