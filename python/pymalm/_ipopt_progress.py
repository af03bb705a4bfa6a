"""What a cyipopt model sees of a solve that is under way, in IPOPT's terms."""

from __future__ import annotations

from typing import IO, Any

import numpy as np

from ._arrays import Array
from ._history import HEADER, Step, format_step
from ._modelling._limits import NO_LIMIT, read_side
from ._result import Result
from ._solving._callbacks import Observer


class Watcher:
    """A callback that writes the log and calls `intermediate`. `current` is the point that it is looking at."""

    sees_start = True

    def __init__(self, intermediate: Observer | None, log: IO[str] | None, sign: float) -> None:
        self.current: Result | None = None
        self._intermediate, self._log, self._sign = intermediate, log, sign

    def __call__(self, intermediate_result: Result) -> None:
        self.current = point = intermediate_result
        step = Step(point, fun=self._sign * point.fun)
        del step["x"]
        if self._log is not None:
            print(*[HEADER] * (step.nit == 0), format_step(step), sep="\n", file=self._log, flush=True)
        if self._intermediate is not None and not self._intermediate(step, point.x):
            raise StopIteration


def iterate(point: Result, sign: float) -> dict[str, Any]:
    """IPOPT's multipliers belong to the model's own f, so all of them change sign when it is maximised."""
    return {
        "x": point.x.copy(),
        "mult_x_L": sign * np.maximum(point.bound_multipliers, 0.0),
        "mult_x_U": sign * np.maximum(-point.bound_multipliers, 0.0),
        "g": point.constr.copy(),
        "mult_g": -sign * point.multipliers,
    }


def violations(point: Result, sign: float, limits: tuple[Any, ...]) -> dict[str, Array]:
    """Returns how far the point is from each of the optimality conditions."""
    x, c, y, z = point.x, point.constr, point.multipliers, point.bound_multipliers
    lb, ub, cl, cu = limits
    if cl is None and cu is None:
        cl = cu = 0.0
    above_lb, below_ub = _gaps(x, lb, ub)
    above_cl, below_cu = _gaps(c, cl, cu)

    def product(gap: Array, multiplier: Array) -> Array:
        return sign * np.where(np.isfinite(gap), gap, 0.0) * np.maximum(multiplier, 0.0)

    return {
        "x_L_violation": np.maximum(-above_lb, 0.0),
        "x_U_violation": np.maximum(-below_ub, 0.0),
        "compl_x_L": product(above_lb, z),
        "compl_x_U": product(below_ub, -z),
        "grad_lag_x": sign * point.dual_residual,
        "g_violation": np.maximum(-np.minimum(above_cl, below_cu), 0.0),
        "compl_g": product(above_cl, y) + product(below_cu, -y),
    }


def _gaps(values: Array, lower: Any, upper: Any) -> tuple[Array, Array]:
    low, high = read_side(lower, -np.inf, len(values), "a limit"), read_side(upper, np.inf, len(values), "a limit")
    return np.where(low > -NO_LIMIT, values - low, np.inf), np.where(high < NO_LIMIT, high - values, np.inf)
