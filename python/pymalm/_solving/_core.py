"""One call of malm_solve."""

from __future__ import annotations

from collections.abc import Callable
from ctypes import addressof
from typing import Any

import numpy as np

from .._arrays import Array, as_scalar, as_vector
from .._history import History
from .._model import Model
from .._report._status import Status
from .._result import Result
from .._runtime import _abi
from .._runtime._library import Handle
from ._callbacks import Callbacks, Observer

_STATUSES = {int(status): status for status in Status}

# Up to this n + m, the work between two callbacks is too short to repay releasing the GIL.
_TINY = 50

_COLD = False, 0.0, 0.0


def solve(
    handle: Handle,
    model: Model,
    x0: Array,
    warm_start: Any,
    observer: Observer | None,
    expected: tuple[type[BaseException], ...] = (),
    native: int | None = None,
) -> Result:
    """Solves the model, and raises what its functions raise. An `expected` exception only stops the solve.

    `native` is the address of a malm_model, whose functions the core then calls by itself.
    """
    n, m = model.n, model.m
    memory = np.zeros(3 * n + 2 * m)
    at_z, at_gradient, at_y, at_c = n, 2 * n, 3 * n, 3 * n + m
    x, z, y = memory[:at_z], memory[at_z:at_gradient], memory[at_y:at_c]
    x[...] = x0
    earlier = _COLD if warm_start is None else _read_warm_start(warm_start, y, z)

    callbacks = Callbacks.take()
    problem = callbacks.bind(model, observer)
    if native:
        problem = _abi.Problem.from_buffer_copy(problem)
        problem.model = native
    arguments = (handle.address, addressof(problem), not native and n + m <= _TINY, memory, *earlier)
    report = call(callbacks, handle.library.solve_and_report, arguments, expected)
    if not callbacks.closed:
        callbacks.release()
    if report[0] < 0:
        raise handle.refusal(report[0])
    return result_of(report, x, z, memory[at_gradient:at_y], y, memory[at_c:])


def call(
    callbacks: Callbacks,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    expected: tuple[type[BaseException], ...] = (),
) -> Any:
    """Calls a function of the library that uses the callbacks. If one of those has raised, it closes them."""
    try:
        callbacks.running = True
        answer = function(*arguments)
    finally:
        callbacks.running = False
    if callbacks.failures:
        callbacks.close()
        _raise_unexpected(callbacks.failures, expected)
    return answer


def result_of(report: tuple[Any, ...], x: Array, z: Array, gradient: Array, y: Array, c: Array) -> Result:
    """Joins the library's report on a solve with the arrays that it has filled."""
    (code, message, history, fun, penalty, maxcv, optimality, omega_tilde, barrier,
     steps, factorizations, nfev, njev, nhev) = report  # fmt: skip
    return Result(
        message=message.decode(errors="replace"),
        success=code == 0,
        status=_STATUSES[code],
        fun=fun,
        penalty=penalty,
        x=x,
        jac=gradient,
        constr=c,
        multipliers=y,
        bound_multipliers=z,
        maxcv=maxcv,
        optimality=optimality,
        nit=steps,
        nfev=nfev,
        njev=njev,
        nhev=nhev,
        factorizations=factorizations,
        omega_tilde=omega_tilde,
        barrier=barrier,
        history=History(history),
    )


def _raise_unexpected(failures: list[BaseException], expected: tuple[type[BaseException], ...]) -> None:
    try:
        while failures:
            if not isinstance(failures[0], expected):
                raise failures[0]
            del failures[0]
    finally:
        failures.clear()  # a traceback leads back to this list


def _read_warm_start(earlier: dict[str, Any], y: Array, z: Array) -> tuple[bool, float, float]:
    """Returns whether it is warm, ω̃ and μ. A result that holds only x, such as one of SciPy's, is not."""
    rows, bounds = earlier.get("multipliers"), earlier.get("bound_multipliers")
    if rows is not None:
        y[...] = as_vector(rows, "warm_start.multipliers", len(y))  # the core takes NaN for 0
    if bounds is not None:
        z[...] = as_vector(bounds, "warm_start.bound_multipliers", len(z))
    return (
        rows is not None or bounds is not None,
        as_scalar(earlier.get("omega_tilde", 0.0), "warm_start.omega_tilde"),
        as_scalar(earlier.get("barrier", 0.0), "warm_start.barrier"),
    )
