"""Serves the core's calls of the user's functions.

Each callback is the `send` of a waiting generator. A generator resumes inside its `try`, so it catches a Ctrl-C that
arrived while Go was running. A function would raise that at its entry, where ctypes discards it.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from ctypes import addressof, c_char, c_double
from typing import Any

import numpy as np

from . import _abi
from ._abi import ABORT, OK, UNDEFINED
from ._arrays import Array, as_matrix, as_real, as_scalar, as_vector
from ._history import Step, read_step
from ._model import Model

Observer = Callable[[Step, Array], bool]
"""Sees each step and its point, and returns whether to go on."""

Server = Generator[int, int, None]

NULL = _abi.Function()

# Up to this many values, copying through a buffer that is wrapped once costs less than wrapping the core's array.
_LARGEST_BUFFER = 4096

_OBJECTIVE, _JACOBIAN, _HESSIAN = 0, 3, 4


def address_of(array: Array) -> int:
    """Returns the address of a writable, contiguous array that is not empty."""
    return addressof(c_char.from_buffer(array.data))


class Callbacks:
    """The C callbacks of one solve, and the memory through which they exchange values.

    The generators refer to this object and it does not refer to them, so no cycle outlives the solve.
    """

    __slots__ = ("_model", "_out", "_weights", "_x", "buffers", "failures", "running")

    def __init__(self, model: Model) -> None:
        self._model = model
        self.failures: list[BaseException] = []
        self.running = False
        n, m = model.n, model.m
        largest = max(n, m, model.jacobian_pattern.size, model.hessian_pattern.size)
        buffered = largest <= _LARGEST_BUFFER
        memory = np.empty(n + m + 1 + (largest if buffered else 0))
        first = address_of(memory)
        self._x, self._weights = memory[:n], memory[n : n + m + 1]
        self._out: Any = memory.data[n + m + 1 :] if buffered else None
        self.buffers = (first, first + 8 * n, first + 8 * (n + m + 1) if buffered else None)

    def functions(self) -> list[Any]:
        """Returns the callbacks for the model's five functions."""
        model = self._model
        sizes = (1, model.n, model.m, model.jacobian_pattern.size, model.hessian_pattern.size)
        return [
            NULL if function is None else _start(self._evaluate(kind, function, sizes[kind]))
            for kind, function in enumerate(model.functions)
        ]

    def progress(self, observer: Observer | None) -> Any:
        """Returns the callback that shows each step to the observer."""
        return NULL if observer is None else _start(self._notify(observer))

    def poll(self) -> Any:
        """Returns the callback that lets signal handlers run during long computations."""
        return _start(self._notify(None))

    def _evaluate(self, kind: int, function: Callable[..., Any], size: int) -> Server:
        failures, point, weights, code = self.failures, self._x.copy, self._weights, OK
        buffer = None if self._out is None else self._out[:size]
        out: Any = buffer
        while True:
            try:
                while True:
                    call = yield code
                    if failures:
                        code = ABORT
                        continue
                    code = OK
                    if kind == _HESSIAN:
                        value = function(point(), weights[:-1].copy(), weights.item(-1))
                    else:
                        value = function(point())
                    if buffer is None:
                        out = _wrap(_abi.Call.from_address(call).out, size)
                    if kind == _OBJECTIVE:
                        out[0] = value if isinstance(value, float) else as_scalar(value, self._subject(kind))
                        continue
                    try:
                        out[:] = value  # a memoryview takes only float64 of the right shape
                    except (TypeError, ValueError, BufferError, NotImplementedError):
                        pass
                    else:
                        value = None
                        continue
                    out[:] = self._convert(kind, value, size)
            except BaseException as error:
                if not self.running:
                    raise
                if error.__class__.__name__ == "CyIpoptEvaluationError":  # how cyipopt's models say "undefined"
                    code = UNDEFINED
                else:
                    code = ABORT
                    failures.append(error)

    def _notify(self, observer: Observer | None) -> Server:
        failures, code = self.failures, OK
        while True:
            try:
                while True:
                    call = yield code
                    if failures:
                        code = ABORT
                    elif observer is not None:
                        step = read_step(_abi.Call.from_address(call).step)
                        code = OK if observer(step, self._x.copy()) else ABORT
            except BaseException as error:
                if not self.running:
                    raise
                code = ABORT
                failures.append(error)

    def _subject(self, kind: int) -> str:
        return f"the value of {self._model.names[kind]}"

    def _convert(self, kind: int, value: Any, size: int) -> Array:
        """Accepts the other forms of a function's values. A matrix without a pattern may come as a matrix."""
        model, subject = self._model, self._subject(kind)
        values = as_real(value, subject)
        if values.ndim == 2 and values.size > max(values.shape):
            if kind == _JACOBIAN and model.jacobian_pattern.rows is None:
                values = as_matrix(values, subject, (model.m, model.n)).reshape(-1)
            elif kind == _HESSIAN and model.hessian_pattern.rows is None:
                values = as_matrix(values, subject, (model.n, model.n))[np.tri(model.n, dtype=np.bool_)]
        values = as_vector(values, subject, size)
        return values if values.flags.aligned else values.copy()


def _start(server: Server) -> Any:
    next(server)
    return _abi.Function(server.send)


def _wrap(address: int, size: int) -> Any:
    return memoryview((c_double * size).from_address(address)).cast("B").cast("d") if size else np.empty(0).data
