"""Serves the core's calls of the user's functions.

The library's python.c calls the five functions of a model itself. Each other callback is the `send` of a waiting
generator. A generator resumes inside its `try`, so it catches a Ctrl-C that arrived while Go was running. A function
would raise that at its entry, where ctypes discards it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator
from ctypes import addressof, c_char, c_int64, c_void_p, cast, memmove, sizeof, string_at
from typing import Any, ClassVar

import numpy as np

from .._arrays import Array, as_matrix, as_real, as_scalar, as_vector
from .._history import Step, read_step
from .._model import Differences, Model, Scales
from .._runtime import _abi, _cpython
from .._runtime._abi import ABORT, HESSIAN, JACOBIAN, OBJECTIVE, OK, UNDEFINED
from .._runtime._library import Library, load

Observer = Callable[[Step, Array], bool]
"""Sees each step and its point, and returns whether to go on. The step has the items of `ITERATE_FIELDS` too.

One whose attribute `sees_start` is true also sees the start, as step 0.
"""

ITERATE_FIELDS = ("jac", "constr", "multipliers", "bound_multipliers", "dual_residual")

Server = Generator[int, int, None]

_PROBLEM_SIZE = sizeof(_abi.Problem)
_NO_SCALES, _NO_DIFFERENCES = Scales(), Differences()

# Up to this many unknowns, x passes through a buffer that serves one solve after another.
_LARGEST_BUFFER = 4096

# Where Callbacks lists the five functions.
_FUNCTIONS = slice(0, 5)
_NO_FUNCTIONS = (None,) * 5

# Where a Model has its limits, patterns and scales.
_NUMBERS = slice(Model._fields.index("omega"), Model._fields.index("loss"))
_NO_KEY = object()
_UNBOUND = _NO_KEY, None, _abi.Problem()


def address_of(array: Array) -> int:
    """Returns the address of a writable, contiguous array that is not empty."""
    return addressof(c_char.from_buffer(array.data))


class Routines:
    """A malm_routines, which takes the place of a model's functions, and the buffers on which it works."""

    def __init__(self, table: _abi.Routines, x: Array, weights: Array, out: Array) -> None:
        self.table, self.x, self._kept = table, x, (weights, out)
        self.addresses = address_of(x), address_of(weights), address_of(out)


def _says_undefined(error: BaseException, model: Model, x: Array) -> bool:
    """cyipopt's models have an error for that. SQP steps onto bounds, where `math.log` raises one of Python's own."""
    if not isinstance(error, (ArithmeticError, ValueError, RuntimeWarning)):
        return False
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
        self.running = self.closed = self._large = False
        self._model: Any = None
        self._observer: Any = None
        self._memory = np.empty(_LARGEST_BUFFER)
        self._x_buffer = 0
        self._copy_x: Any = None
        self._sizes: tuple[int, ...] = ()
        self._last: tuple[object, object, _abi.Problem] = _UNBOUND
        self._shared_sizes = (c_int64 * 5)()
        self._objects: list[Any] = [*_NO_FUNCTIONS, self._conform, self._excuse, self.failures]
        self._python = _abi.Python(_cpython.API, id(self._objects), addressof(self._shared_sizes))
        self._data = addressof(self._python)
        self._entries = [*map(load().python_callback, range(5))]
        answers = (self._fill_loss, self._report, self._keep_going, self._fill_objectives, self._fill_rows)
        self._servers = [*map(self._serve, answers)]
        self._pointers = [_start(server) for server in self._servers]
        addresses = (cast(pointer, c_void_p).value for pointer in self._pointers)
        self._loss, self._progress, self._poll, self._batch_objective, self._batch_rows = addresses

    @classmethod
    def take(cls) -> Callbacks:
        """Returns callbacks that no other solve is using."""
        try:
            return cls._idle.pop()
        except IndexError:
            return cls()

    def release(self) -> None:
        """Forgets the user's objects, and offers the callbacks to the next solve."""
        self._model = self._observer = None
        self._objects[_FUNCTIONS] = _NO_FUNCTIONS
        if self._large:
            self._copy_x, self._sizes, self._last = None, (), _UNBOUND
        self._idle.append(self)

    def close(self) -> None:
        """Retires the callbacks after a failure, from which the generators only answer ABORT."""
        self.closed = True
        for server in self._servers:
            server.close()
        self._kept.discard(self)

    def bind(self, model: Model, observer: Observer | None, key: object = None) -> _abi.Problem:
        """Returns the C problem whose callbacks call the model and the observer. A later solve may get it too.

        A `key` stands for the model, and spares a loop of solves the comparison.
        """
        functions = model.functions
        self._model, self._observer, self._objects[_FUNCTIONS] = model, observer, functions
        known_key, known, problem = self._last
        if key is known_key and observer is None:
            return problem
        if observer is not None or None in functions or model.loss is not None or model.differences != _NO_DIFFERENCES:
            return self._describe(model, observer)
        if (numbers := (model[:2], model[_NUMBERS])) != known:
            problem = self._describe(model, None)
        self._last = key or _NO_KEY, numbers, problem
        return problem

    def _describe(self, model: Model, observer: Observer | None) -> _abi.Problem:
        (n, m, functions, _, omega, x_low, x_high, c_low, c_high, jacobian, hessian, row_gaps, gaps,
         scales, loss, differences) = model  # fmt: skip
        jacobian_size, jacobian_rows, jacobian_columns = jacobian
        hessian_size, hessian_rows, hessian_columns = hessian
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
        problem.x_buffer, problem.data, problem.poll = self._x_buffer, self._data, self._poll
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
        """Gets ready for functions whose values have these lengths."""
        n, m = sizes[1:3]
        x = self._memory[:n] if n <= _LARGEST_BUFFER else np.empty(n)
        self._x_buffer, self._copy_x, self._large = address_of(x), x.copy, max(n, m) > _LARGEST_BUFFER
        self._shared_sizes[:], self._sizes, self._last = [*sizes], sizes, _UNBOUND

    def _conform(self, function: int, value: Any) -> float | Array:
        """Accepts the other forms of a function's values. A matrix without a pattern may come as a matrix."""
        model = self._model
        subject = f"the value of {model.names[function]}"
        if function == OBJECTIVE:
            return as_scalar(value, subject)
        values = as_real(value, subject)
        if values.ndim == 2 and values.size > max(values.shape):
            if function == JACOBIAN and model.jacobian_pattern.rows is None:
                values = as_matrix(values, subject, (model.m, model.n)).reshape(-1)
            elif function == HESSIAN and model.hessian_pattern.rows is None:
                values = as_matrix(values, subject, (model.n, model.n))[np.tri(model.n, dtype=np.bool_)]
        return np.array(as_vector(values, subject, self._sizes[function]), np.float64)

    def _excuse(self, error: BaseException) -> bool:
        return _says_undefined(error, self._model, self._copy_x())

    def _serve(self, answer: Callable[[_abi.Call], int]) -> Server:
        # The first yield stands before the loop. CPython 3.11 blames a signal at the jump back on the instruction
        # before the loop, which must therefore be inside the try.
        # The loop has no condition, because CPython 3.13 puts a conditional jump back outside the try.
        failures = self.failures
        try:
            call = yield OK
            while True:
                if failures:
                    break
                call = yield answer(_abi.Call.from_address(call))
        except BaseException as error:
            if not self.running:
                raise
            failures.append(error)
        while True:
            yield ABORT

    def _fill_loss(self, call: _abi.Call) -> int:
        model = self._model
        try:
            value = model.loss(_read_array(call.weights, model.m))
        except Exception as error:
            if not self._excuse(error):
                raise
            return UNDEFINED
        memmove(call.out, as_vector(value, "the value of loss", 3 * model.m).tobytes(), 8 * 3 * model.m)
        return OK

    def _fill_objectives(self, call: _abi.Call) -> int:
        return self._fill_batch(call, self._model.differences.batch_objective, 1)

    def _fill_rows(self, call: _abi.Call) -> int:
        return self._fill_batch(call, self._model.differences.batch_constraints, self._model.m)

    def _fill_batch(self, call: _abi.Call, batch: Callable[[Array, Array], None], width: int) -> int:
        values = np.zeros((call.count, width))
        batch(values, _read_array(call.x, call.count * self._model.n).reshape(call.count, self._model.n))
        memmove(call.out, address_of(values), values.nbytes)
        return OK

    def _keep_going(self, _: _abi.Call) -> int:
        """Serves `poll`, which only gives signal handlers a chance to run."""
        return OK

    def _report(self, call: _abi.Call) -> int:
        step, n, m = read_step(call.step), self._model.n, self._model.m
        if step.nit == 0 and not getattr(self._observer, "sees_start", False):
            return OK
        arrays = (call.gradient, call.constraints, call.multipliers, call.bound_multipliers, call.dual_residual)
        step.update(zip(ITERATE_FIELDS, map(_read_array, arrays, (n, m, m, n, n)), strict=True))
        return OK if self._observer(step, self._copy_x()) else ABORT


def _read_array(address: int, size: int) -> Array:
    return np.frombuffer(bytearray(string_at(address, 8 * size))) if size else np.empty(0)


def _start(server: Server) -> Any:
    next(server)
    return _abi.Function(server.send)
