"""cyipopt's `Problem` on MALM, so that a script runs after `from pymalm import cyipopt`.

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

from types import SimpleNamespace
from typing import Any

import numpy as np

from . import _ipopt, _problem
from ._arrays import Array, as_real, as_scalar, as_vector, broadcast
from ._report._status import Status

__all__ = ["CyIpoptEvaluationError", "Problem"]

_METHODS = (
    "objective",
    "gradient",
    "constraints",
    "jacobian",
    "jacobianstructure",
    "hessian",
    "hessianstructure",
    "intermediate",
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
        if name in _ipopt.APPROXIMATIONS:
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
        problem, sign = self.__build(), self.__sign()
        warm_start: Any = None
        if any(np.size(given) for given in (lagrange, zl, zu)):
            y = _given_or_zero(lagrange, "lagrange", problem.m)
            z = _given_or_zero(zl, "zl", problem.n) - _given_or_zero(zu, "zu", problem.n)
            warm_start = {"x": x, "multipliers": -sign * y, "bound_multipliers": sign * z}
        result = problem.solve(x, warm_start=warm_start, options=self.__options)
        # IPOPT's multipliers belong to the model's own f, so all of them change sign when it is maximised.
        return result.x, {
            "x": result.x,
            "g": result.constr,
            "obj_val": sign * result.fun,
            "mult_g": -sign * result.multipliers,
            "mult_x_L": sign * np.maximum(result.bound_multipliers, 0.0),
            "mult_x_U": sign * np.maximum(-result.bound_multipliers, 0.0),
            "status": self.__codes[result.status],
            "status_msg": result.message.encode(),
            "malm": result,
        }

    def close(self) -> None:
        """Frees the analysis of the patterns."""
        self.__built = None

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
        hidden = {name for name, estimated in self.__estimated.items() if estimated}
        settings = (hidden, self.__factor(), self.__uses_user_scaling)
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
    negated = {
        "objective": lambda x: -as_real(methods["objective"](x), "the value of objective"),
        "gradient": lambda x: -as_real(methods["gradient"](x), "the value of gradient"),
        "hessian": lambda x, w, sigma: methods["hessian"](x, w, -sigma),
        "intermediate": lambda mode, count, f, *rest: methods["intermediate"](mode, count, -f, *rest),
    }
    return {name: method for name, method in negated.items() if methods.get(name) is not None}
