"""Serves the core's calls of the user's functions.

Each callback is the `send` of a waiting generator. A generator resumes inside its `try`, so it catches a Ctrl-C that
arrived while Go was running. A function would raise that at its entry, where ctypes discards it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator
from ctypes import addressof, c_char, c_double, c_void_p, cast, memmove, sizeof, string_at
from typing import Any, ClassVar

import numpy as np

from .._arrays import Array, as_matrix, as_real, as_scalar, as_vector
from .._history import Step, read_step
from .._model import Differences, Model, Scales
from .._runtime import _abi
from .._runtime._abi import ABORT, OK, UNDEFINED
from .._runtime._library import Library

Observer = Callable[[Step, Array], bool]
"""Sees each step and its point, and returns whether to go on. The step has the items of `ITERATE_FIELDS` too.

One whose attribute `sees_start` is true also sees the start, as step 0.
"""

ITERATE_FIELDS = ("jac", "constr", "multipliers", "bound_multipliers", "dual_residual")

Server = Generator[int, int, None]

_PROBLEM_SIZE = sizeof(_abi.Problem)
_NO_SCALES, _NO_DIFFERENCES = Scales(), Differences()

# Up to this many values, copying through a buffer that is wrapped once costs less than wrapping the core's array.
_LARGEST_BUFFER = 4096
_X_START, _WEIGHTS_START = _LARGEST_BUFFER, 2 * _LARGEST_BUFFER

_WHOLE = slice(None)

_OBJECTIVE, _JACOBIAN, _HESSIAN, _LOSS = 0, 3, 4, 5


def address_of(array: Array) -> int:
    """Returns the address of a writable, contiguous array that is not empty."""
    return addressof(c_char.from_buffer(array.data))


class Routines:
    """A malm_routines, which takes the place of a model's functions, and the buffers on which it works."""

    def __init__(self, table: _abi.Routines, x: Array, weights: Array, out: Array) -> None:
        self.table, self.x, self._kept = table, x, (weights, out)
        self.addresses = address_of(x), address_of(weights), address_of(out)


_DOMAIN_ERRORS = (ArithmeticError, ValueError, RuntimeWarning)


def _says_undefined(error: Exception, model: Model, x: Array) -> bool:
    """cyipopt's models have an error for that. SQP steps onto bounds, where `math.log` raises one of Python's own."""
    if type(error).__name__ == "CyIpoptEvaluationError":
        return True
    if model.x_lower is None and model.x_upper is None:
        return False
    lower = -np.inf if model.x_lower is None else np.frombuffer(model.x_lower)
    upper = np.inf if model.x_upper is None else np.frombuffer(model.x_upper)
    return bool(np.any((x == lower) != (x == upper)))


class Callbacks:
    """The C callbacks, and the memory through which they exchange values, for one solve at a time.

    Making them costs a fifth of a small solve, so `take` and `release` pass them from one solve to the next.
    """

    _idle: ClassVar[list[Callbacks]] = []
    # CPython 3.10 discards a Ctrl-C that arrives while the collector closes a generator. There, callbacks that an
    # earlier Ctrl-C has dropped are kept from the collector.
    _kept: ClassVar[set[Callbacks]] = set()

    def __init__(self) -> None:
        if sys.version_info < (3, 11):
            self._kept.add(self)
        self.failures: list[BaseException] = []
        self.running = self.closed = False
        self._model: Any = None
        self._observer: Any = None
        self._memory = np.empty(3 * _LARGEST_BUFFER + 1)
        self._functions: Any = None
        self._sizes: tuple[int, ...] = ()
        # These copy the point and the weights out of the buffers, and _weights ends with σ.
        self._copy_x: Any = None
        self._copy_weights: Any = None
        self._weights: Any = None
        self._outs: Any = None
        self._addresses: tuple[int, int, int | None] = (0, 0, None)
        self._out, self._first = self._memory.data[:_LARGEST_BUFFER], address_of(self._memory)
        self._servers = [*map(self._evaluate, range(6)), self._notify(observed=True), self._notify(observed=False)]
        self._servers += [self._evaluate_batch(of_rows=False), self._evaluate_batch(of_rows=True)]
        self._pointers = [_start(server) for server in self._servers]
        addresses = (cast(pointer, c_void_p).value for pointer in self._pointers)
        *self._entries, self._loss, self._progress, self._poll, self._batch_objective, self._batch_rows = addresses

    @classmethod
    def take(cls) -> Callbacks:
        """Returns callbacks that no other solve is using."""
        try:
            return cls._idle.pop()
        except IndexError:
            return cls()

    def release(self) -> None:
        """Forgets the user's objects, and offers the callbacks to the next solve."""
        self._model = self._observer = self._functions = None
        if self._outs is None:  # the buffers of a large problem
            self._copy_x = self._copy_weights = self._weights = None
            self._sizes = ()
        self._idle.append(self)

    def close(self) -> None:
        """Retires the callbacks after a failure, from which the generators only answer ABORT."""
        self.closed = True
        for server in self._servers:
            server.close()
        self._kept.discard(self)

    def bind(self, model: Model, observer: Observer | None) -> _abi.Problem:
        """Returns the C problem whose callbacks call the model and the observer."""
        (n, m, functions, _, omega, x_low, x_high, c_low, c_high, jacobian, hessian, row_gaps, gaps,
         scales, loss, differences) = model  # fmt: skip
        jacobian_size, jacobian_rows, jacobian_columns = jacobian
        hessian_size, hessian_rows, hessian_columns = hessian
        self._model, self._observer, self._functions = model, observer, functions
        sizes = (1, n, m, jacobian_size, hessian_size)
        if sizes != self._sizes:
            self._lay_out(sizes)
        addresses = self._entries
        if None in functions:
            addresses = [None if f is None else address for f, address in zip(functions, addresses, strict=True)]
        problem = _abi.Problem(
            _PROBLEM_SIZE, n, m, *addresses, omega, x_low, x_high, c_low, c_high,
            0 if jacobian_rows is None else jacobian_size, 0 if hessian_rows is None else hessian_size,
            jacobian_rows, jacobian_columns, hessian_rows, hessian_columns,
        )  # fmt: skip
        problem.x_buffer, problem.weights_buffer, problem.out_buffer = self._addresses
        problem.poll = self._poll
        # Setting a field takes a noticeable share of a small solve, so those that are seldom used stay zero.
        if row_gaps is not None or gaps:
            problem.row_gaps, problem.objective_gaps = row_gaps, gaps
        if observer is not None:
            problem.progress, problem.detailed_progress = self._progress, 1
        if scales != _NO_SCALES:
            problem.x_scale, problem.row_scale, problem.objective_scale = scales
        if loss is not None:
            problem.loss = self._loss
        if differences != _NO_DIFFERENCES:
            problem.absolute_step, problem.relative_step, batch_objective, batch_rows = differences
            problem.batch_objective = None if batch_objective is None else self._batch_objective
            problem.batch_constraints = None if batch_rows is None else self._batch_rows
        return problem

    def redirect(self, problem: _abi.Problem, routines: Routines, library: Library) -> None:
        """Makes a bound problem call the routines, so that Python serves only `progress` and `poll`.

        These callbacks must then serve no other problem.
        """
        library.use_routines(addressof(problem), addressof(routines.table))
        problem.x_buffer, problem.weights_buffer, problem.out_buffer = routines.addresses
        self._copy_x = routines.x.copy

    def _lay_out(self, sizes: tuple[int, ...]) -> None:
        """Sets up the buffers for functions whose values have these lengths."""
        _, n, m, jacobian, hessian = sizes
        if max(sizes) <= _LARGEST_BUFFER:
            memory, out, first = self._memory, self._out, self._first
            x, weights = memory[_X_START : _X_START + n], memory[_WEIGHTS_START : _WEIGHTS_START + m + 1]
            self._outs = (out, out[:n], out[:m], out[:jacobian], out[:hessian])
            self._addresses = (first + 8 * _X_START, first + 8 * _WEIGHTS_START, first)
        else:
            x, weights, self._outs = np.empty(n), np.empty(m + 1), None
            self._addresses = (address_of(x), address_of(weights), None)
        self._copy_x, self._copy_weights, self._weights, self._sizes = x.copy, weights[:m].copy, weights.data, sizes

    # In each server the first yield stands before the loop. CPython 3.11 blames a signal at the jump back on the
    # instruction before the loop, which must therefore be inside the try.
    # The loops have no condition, because CPython 3.13 puts a conditional jump back outside the try.

    def _evaluate(self, kind: int) -> Server:
        failures = self.failures
        try:
            call = yield OK
            while True:
                if failures:
                    break
                code = OK
                try:
                    if kind == _HESSIAN:
                        value = self._functions[kind](self._copy_x(), self._copy_weights(), self._weights[-1])
                    elif kind != _LOSS:
                        value = self._functions[kind](self._copy_x())
                    else:
                        value = self._model.loss(_read_array(_abi.Call.from_address(call).weights, self._model.m))
                except _DOMAIN_ERRORS as error:
                    if not _says_undefined(error, self._model, self._copy_x()):
                        raise
                    code = UNDEFINED
                else:
                    out = self._outs[kind] if self._outs and kind != _LOSS else self._wrap_out(kind, call)
                    if kind == _OBJECTIVE:
                        out[0] = value if isinstance(value, float) else as_scalar(value, self._subject(kind))
                    else:
                        try:
                            out[_WHOLE] = value  # a memoryview takes only float64 of the right shape
                            copied = True
                        except (TypeError, ValueError, BufferError, NotImplementedError):
                            copied = False
                        if not copied:
                            self._convert(kind, value, out)
                value = None  # a waiting generator must not keep the user's array alive
                call = yield code
        except BaseException as error:
            if not self.running:
                raise
            failures.append(error)
        while True:
            yield ABORT

    def _evaluate_batch(self, of_rows: bool) -> Server:
        failures = self.failures
        try:
            call = yield OK
            while True:
                if failures:
                    break
                call = yield self._fill_batch(_abi.Call.from_address(call), of_rows)
        except BaseException as error:
            if not self.running:
                raise
            failures.append(error)
        while True:
            yield ABORT

    def _fill_batch(self, call: _abi.Call, of_rows: bool) -> int:
        model, count = self._model, call.count
        batch = model.differences.batch_constraints if of_rows else model.differences.batch_objective
        values = np.zeros((count, model.m if of_rows else 1))
        batch(values, _read_array(call.x, count * model.n).reshape(count, model.n))
        memmove(call.out, address_of(values), values.nbytes)
        return OK

    def _notify(self, observed: bool) -> Server:
        """Serves `progress`, or else `poll`, which only gives signal handlers a chance to run."""
        failures = self.failures
        try:
            call = yield OK
            while True:
                if failures:
                    break
                stop = observed and not self._observe(_abi.Call.from_address(call))
                call = yield ABORT if stop else OK
        except BaseException as error:
            if not self.running:
                raise
            failures.append(error)
        while True:
            yield ABORT

    def _observe(self, call: _abi.Call) -> bool:
        step, n, m = read_step(call.step), self._model.n, self._model.m
        if step.nit == 0 and not getattr(self._observer, "sees_start", False):
            return True
        arrays = (call.gradient, call.constraints, call.multipliers, call.bound_multipliers, call.dual_residual)
        step.update(zip(ITERATE_FIELDS, map(_read_array, arrays, (n, m, m, n, n)), strict=True))
        return bool(self._observer(step, self._copy_x()))

    def _wrap_out(self, kind: int, call: int) -> Any:
        size = 3 * self._model.m if kind == _LOSS else self._sizes[kind]
        if size == 0:
            return self._out[:0]
        return memoryview((c_double * size).from_address(_abi.Call.from_address(call).out)).cast("B").cast("d")

    def _subject(self, kind: int) -> str:
        return f"the value of {self._model.names[kind]}"

    def _convert(self, kind: int, value: Any, out: Any) -> None:
        """Accepts the other forms of a function's values. A matrix without a pattern may come as a matrix."""
        model, subject = self._model, self._subject(kind)
        values = as_real(value, subject)
        if values.ndim == 2 and values.size > max(values.shape):
            if kind == _JACOBIAN and model.jacobian_pattern.rows is None:
                values = as_matrix(values, subject, (model.m, model.n)).reshape(-1)
            elif kind == _HESSIAN and model.hessian_pattern.rows is None:
                values = as_matrix(values, subject, (model.n, model.n))[np.tri(model.n, dtype=np.bool_)]
        np.asarray(out)[:] = as_vector(values, subject, len(out))


def _read_array(address: int, size: int) -> Array:
    return np.frombuffer(bytearray(string_at(address, 8 * size))) if size else np.empty(0)


def _start(server: Server) -> Any:
    next(server)
    return _abi.Function(server.send)
