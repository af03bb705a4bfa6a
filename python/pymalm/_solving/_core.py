"""One call of malm_solve."""

from __future__ import annotations

import struct
from ctypes import addressof, c_char, sizeof
from typing import Any

import numpy as np

from .._arrays import Array, as_scalar, as_vector
from .._history import STEP_SIZE, History
from .._model import Model
from .._report._status import Status
from .._result import Result
from .._runtime import _abi
from .._runtime._library import Handle
from ._callbacks import Callbacks, Observer, address_of

_RESULT_SIZE = sizeof(_abi.Result)
_STATUSES = {int(status): status for status in Status}

# Up to this n + m, the work between two callbacks is too short to repay releasing the GIL.
_TINY = 50

# The numbers of a malm_result, read in one call.
_FIGURES, _FIGURES_OFFSET = struct.Struct("6d7q"), _abi.Result.objective.offset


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
    first = address_of(memory)
    outcome = _abi.Result(
        _RESULT_SIZE, 0, 0, first + 8 * at_y, first + 8 * at_z, first + 8 * at_c, first + 8 * at_gradient
    )
    if warm_start is not None:
        _read_warm_start(warm_start, outcome, y, z)

    callbacks = Callbacks.take()
    problem = callbacks.bind(model, observer)
    if native:
        problem.model = native
    hold_gil = not native and n + m <= _TINY
    code = call(handle, callbacks, addressof(problem), first, addressof(outcome), expected, hold_gil)
    if not callbacks.closed:
        callbacks.release()
    if code < 0:
        raise handle.refusal(code)
    return result_of(handle, outcome, x, z, memory[at_gradient:at_y], y, memory[at_c:])


def call(
    handle: Handle,
    callbacks: Callbacks,
    problem: int,
    x: int,
    outcome: int,
    expected: tuple[type[BaseException], ...] = (),
    hold_gil: bool = False,
) -> int:
    """Returns the code of malm_solve on these addresses. If a function has raised, it closes the callbacks."""
    try:
        callbacks.running = True
        library = handle.library
        code: int = (library.solve_holding_gil if hold_gil else library.solve)(handle.address, problem, x, outcome)
    finally:
        callbacks.running = False
    if callbacks.failures:
        callbacks.close()
        _raise_unexpected(callbacks.failures, expected)
    return code


def result_of(handle: Handle, outcome: _abi.Result, x: Array, z: Array, gradient: Array, y: Array, c: Array) -> Result:
    """Describes the handle's last solve, which filled the outcome and the arrays."""
    code = outcome.status
    fun, penalty, maxcv, optimality, omega_tilde, barrier, steps, factorizations, nfev, njev, _, _, nhev = (
        _FIGURES.unpack_from(outcome, _FIGURES_OFFSET)
    )
    return Result(
        message=handle.message(),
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
        history=_read_history(handle, steps),
    )


def _raise_unexpected(failures: list[BaseException], expected: tuple[type[BaseException], ...]) -> None:
    try:
        while failures:
            if not isinstance(failures[0], expected):
                raise failures[0]
            del failures[0]
    finally:
        failures.clear()  # a traceback leads back to this list


def _read_warm_start(earlier: dict[str, Any], outcome: _abi.Result, y: Array, z: Array) -> None:
    """A result that holds only x, such as one of SciPy's, gives an ordinary start."""
    for name, target in (("multipliers", y), ("bound_multipliers", z)):
        if earlier.get(name) is not None:
            target[:] = as_vector(earlier[name], f"warm_start.{name}", len(target))  # the core takes NaN for 0
            outcome.warm_start = 1
    outcome.omega_tilde = as_scalar(earlier.get("omega_tilde", 0.0), "warm_start.omega_tilde")
    outcome.barrier = as_scalar(earlier.get("barrier", 0.0), "warm_start.barrier")


def _read_history(handle: Handle, steps: int) -> History:
    if steps == 0:
        return History()
    records = bytearray(steps * STEP_SIZE)
    handle.library.history(handle.address, addressof(c_char.from_buffer(records)), STEP_SIZE, steps)
    return History(bytes(records))
