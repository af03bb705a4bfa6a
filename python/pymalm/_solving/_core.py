"""One call of malm_solve."""

from __future__ import annotations

import sys
from collections.abc import Callable
from ctypes import addressof
from typing import Any

import numpy as np

from .._arrays import Array, as_scalar, as_vector
from .._history import History
from .._model import Model
from .._modelling._limits import read_start
from .._report._status import Status
from .._result import Result
from .._runtime import _abi
from .._runtime._library import Handle
from ._callbacks import Callbacks, Observer

_FIELDS = (
    "message success status fun penalty x jac constr multipliers bound_multipliers maxcv optimality "
    "nit nfev njev nhev factorizations omega_tilde barrier history"
)
_BLANK = dict.fromkeys(map(sys.intern, _FIELDS.split()))
_VECTORS = "x", "jac", "constr", "multipliers", "bound_multipliers"
# What python_solve.c makes a result from. It fills the vectors last.
_KIT: list[object] = [None, Result, History, _BLANK, {int(status): status for status in Status}]
_KIT += sorted(_BLANK, key=_VECTORS.__contains__)


def solve(
    handle: Handle,
    model: Model,
    x0: Any,
    warm_start: Any,
    observer: Observer | None,
    expected: tuple[type[BaseException], ...] = (),
    native: int | None = None,
    key: object = None,
) -> Result:
    """Solves the model, and raises what its functions raise. An `expected` exception only stops the solve.

    `x0` and `warm_start` may be as the user gave them. `native` is the address of a malm_model, whose functions the
    core then calls by itself. `key` is as in `Callbacks.bind`.
    """
    callbacks = Callbacks.take()
    problem = callbacks.bind(model, observer, key)
    if native:
        problem = _abi.Problem.from_buffer_copy(problem)
        problem.model = native
    function, address = handle.library.solve_and_report, addressof(problem)
    try:
        result: Result | int = call(callbacks, function, (_KIT, handle.address, address, x0, warm_start), expected)
        if not result:
            start = _convert_start(x0, warm_start, model.n, model.m)
            result = call(callbacks, function, (_KIT, handle.address, address, None, start), expected)
    finally:
        if not (callbacks.closed or callbacks.failures):
            callbacks.release()
    if isinstance(result, int):
        raise handle.refusal(result)
    return result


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


def last_result(handle: Handle, outcome: _abi.Result, vectors: tuple[Array, ...]) -> Result:
    """Describes the handle's last solve, with copies of its x, gradient, c, y and z."""
    result: Result = handle.library.report(_KIT, handle.address, addressof(outcome), *map(np.copy, vectors))
    return result


def _raise_unexpected(failures: list[BaseException], expected: tuple[type[BaseException], ...]) -> None:
    try:
        while failures:
            if not isinstance(failures[0], expected):
                raise failures[0]
            del failures[0]
    finally:
        failures.clear()  # a traceback leads back to this list


def _convert_start(x0: Any, warm_start: Any, n: int, m: int) -> dict[str, Any]:
    """Returns x, y, z, ω̃ and μ in the plain form. A result that holds only x, such as one of SciPy's, is not warm."""
    start: dict[str, Any] = {"x": np.array(read_start(x0, warm_start, n))}
    get = (warm_start or {}).get
    for name, size in (("multipliers", m), ("bound_multipliers", n)):
        if get(name) is not None:
            start[name] = np.array(as_vector(get(name), f"warm_start.{name}", size))  # NaN stands for 0
    return start | {name: as_scalar(get(name, 0.0), f"warm_start.{name}") for name in ("omega_tilde", "barrier")}
