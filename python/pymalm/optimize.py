"""`scipy.optimize` with MALM inside, so that a script runs after `from pymalm import optimize`.

`minimize` and `least_squares` return SciPy's `OptimizeResult` with SciPy's own `status`. Every other name is SciPy's.

>>> fit = least_squares(lambda x: [x[0] - 1, x[0] - 3], [0.0])
>>> fit.status, fit.x.round(5), fit.malm.status.name
(1, array([2.]), 'CONVERGED')
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from . import _least_squares
from ._curve_fit import curve_fit as curve_fit
from ._modelling._functions import Function, parameters_of, read_function
from ._modelling._rows import Block, read_constraints
from ._report._status import Status
from ._result import Result
from ._runtime._extras import require
from ._scipy import read_scipy_bounds, scipy_method
from ._solving._covariance import UnavailableError
from ._solving._observers import with_states

_scipy = require("scipy.optimize", "pymalm.optimize")

__all__ = list(_scipy.__all__)

_FIT_FIELDS = (
    "message", "success", "status", "fun", "x", "cost", "jac", "grad", "optimality", "active_mask", "nfev", "njev",
)  # fmt: skip

# The code of each method's nearest ending. STALLED stands for every other failure too.
_METHODS = ("slsqp", "trust-constr", "least_squares")
_CODES = {
    Status.CONVERGED: (0, 1, 1),
    Status.INFEASIBLE: (4, 4, -1),
    Status.ITERATION_LIMIT: (9, 0, 0),
    Status.TIME_LIMIT: (9, 0, 0),
    Status.STOPPED: (99, 3, -2),
    Status.STALLED: (8, -1, -1),
}


def _code(status: Status, method: str) -> int:
    return _CODES.get(status, _CODES[Status.STALLED])[_METHODS.index(method)]


def __getattr__(name: str) -> Any:
    if name.startswith("_") or not hasattr(_scipy, name):
        raise AttributeError(f"module 'pymalm.optimize' has no attribute {name!r}")
    return getattr(_scipy, name)


def minimize(
    fun: Function,
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """SciPy's `minimize`, in which MALM stands in for SLSQP, for trust-constr and for the default method.

    The status and the callback are those of the method that is named, and by default SLSQP's. The rest is as with
    `scipy_method`. Any other method is SciPy's own.
    """
    name = "slsqp" if method is None else method.lower() if isinstance(method, str) else ""
    if name not in ("slsqp", "trust-constr"):
        return _scipy.minimize(fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options)
    if isinstance(jac, str) and jac == "jax":
        hess = jac
    blocks, bounds = read_constraints(constraints, np.size(x0)), read_scipy_bounds(bounds, np.size(x0))
    callback = _called_as(name, callback)
    result = _scipy.minimize(fun, x0, args, scipy_method, jac, hess, hessp, bounds, blocks, tol, callback, options)
    result.status = _code(result.status, name)
    if name == "trust-constr":
        result.jac = _jacobians(blocks, result.x, bounds)
        if all(matrix is not None for matrix in result.jac):
            result.lagrangian_grad = sum((j.T @ v for j, v in zip(result.jac, result.v, strict=True)), result.grad)
    return result


def _called_as(method: str, callback: Any) -> Any:
    if callback is None or [parameter.name for parameter in parameters_of(callback)] == ["intermediate_result"]:
        return callback
    function = read_function(callback, "callback")
    return (lambda x: function(x)) if method == "slsqp" else (lambda x, state: function(x, state))


def _jacobians(blocks: list[Block], x: Any, bounds: Any) -> list[Any]:
    """Returns trust-constr's list: the Jacobian of each constraint, or None where it has no value, then the bounds'."""

    def of(block: Block) -> Any:
        if block.matrix is not None or block.size == 0:
            return block.matrix if block.size else np.zeros((0, len(x)))
        try:
            return _least_squares.jacobian_at(block.fun, block.jac, x, bounds, block.sparsity)
        except UnavailableError:
            return None

    return [*map(of, blocks), *([] if bounds is None else [require("scipy.sparse", "bounds").identity(len(x)).tocsr()])]


@functools.wraps(_least_squares.least_squares, assigned=())
def least_squares(*arguments: Any, **keywords: Any) -> Any:
    """`pymalm.least_squares` with SciPy's `status`: 1 for success, 0 at a limit, −2 if stopped, and otherwise −1.

    The attribute `malm` of the result is MALM's own, which has a covariance only with `covariance=True`. Residuals
    that are not finite at the start raise `ValueError`.
    """
    names = (parameter.name for parameter in parameters_of(_least_squares.least_squares))
    place = list(names).index("callback")
    if len(arguments) > place:
        arguments = (*arguments[:place], with_states(arguments[place], _as_fit_state), *arguments[place + 1 :])
    elif "callback" in keywords:
        keywords["callback"] = with_states(keywords["callback"], _as_fit_state)
    fit = _least_squares.least_squares(*arguments, **{"covariance": False, **keywords})
    if fit.status is Status.EVALUATION_ERROR:
        raise ValueError(fit.message)
    result = _scipy.OptimizeResult({name: fit[name] for name in _FIT_FIELDS})
    result.status = _code(fit.status, "least_squares")
    vars(result)["malm"] = fit  # not an item, or SciPy would print all of it
    return result


def _as_fit_state(step: Result) -> Any:
    return _scipy.OptimizeResult(step, fun=step.constr[: len(step.residuals)])
