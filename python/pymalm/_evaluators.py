"""Turns `workers` and `vectorized` into what evaluates the points of a difference."""

from __future__ import annotations

import functools
import numbers
import pickle
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from ._arrays import Array
from ._jobs import Job
from ._modelling._batches import Evaluator, Vectorised
from ._modelling._functions import Function

# Each process gets its points in about so many parts, so that one slow point does not hold up many others.
_PARTS_PER_PROCESS = 4


@contextmanager
def open_evaluator(workers: Any, vectorized: bool) -> Iterator[Evaluator | None]:
    """Yields None for plain calls. An evaluator that is open already is passed through."""
    if isinstance(workers, (Vectorised, _Mapped, _Processes)):
        yield workers
        return
    is_count = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    if workers is None or (is_count and workers == 1):
        yield Vectorised() if vectorized else None
        return
    if vectorized:
        raise ValueError("workers and vectorized are both given; a vectorized function takes all the points itself")
    with closing(_Processes(int(workers)) if is_count else _Mapped(workers)) as evaluator:
        yield evaluator


def _job_for(function: Function) -> Job:
    """Pickles a function for other processes: with cloudpickle, or else as SciPy does."""
    job = Job(function)
    try:
        job.pack()
    except ImportError as missing:
        try:
            return Job(function, pickle.dumps(function))
        except (pickle.PickleError, AttributeError, TypeError):
            raise missing from None
    return job


class _Portable:
    """A function that can be sent to other processes even if it is a lambda. It copies each value, since a function
    may return the same array every time."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._packed = b""

    def __call__(self, x: Array) -> Any:
        value = self._function(x)
        return value if isinstance(value, float) else np.array(value)

    def __reduce__(self) -> tuple[Any, ...]:
        self._packed = self._packed or _job_for(self._function).pack()
        return _unpack, (self._packed,)


def _unpack(packed: bytes) -> _Portable:
    return _Portable(pickle.loads(packed))


class _Mapped:
    """The user's map-like callable, executor or Dask client."""

    def __init__(self, workers: Any) -> None:
        self._functions: dict[int, _Portable] = {}
        self._map: Function
        if hasattr(workers, "gather") and hasattr(workers, "map"):
            self._map = lambda function, points: workers.gather(workers.map(function, points, pure=False))
        elif callable(workers) or hasattr(workers, "map"):
            self._map = workers if callable(workers) else workers.map
        else:
            raise TypeError(
                "workers must be a number of processes, a map-like callable such as pool.map, a pool, an executor or a "
                f"Dask client, not a {type(workers).__name__}"
            )

    def enrol(self, function: Function) -> Function:
        self._functions[id(function)] = _Portable(function)
        return function

    def map(self, function: Function, points: Array) -> list[Any]:
        values = list(self._map(self._functions[id(function)], [x.copy() for x in points]))
        if len(values) != len(points):
            raise ValueError(f"workers(function, points) returned {len(values)} values for {len(points)} points")
        return values

    def close(self) -> None:
        """The user's workers outlive the solve."""


def _evaluate_part(functions: dict[int, Function], part: tuple[int, Array]) -> list[Any]:
    function, points = part
    return [_Portable(functions[function])(x.copy()) for x in points]


class _Processes:
    """Processes of our own. They start at the first batch, and get the functions once."""

    def __init__(self, workers: int) -> None:
        from . import _pool, _workers  # multiprocessing and concurrent.futures are slow to import

        self._count = _workers.count_processes(workers)
        self._functions: dict[int, Function] = {}
        self._crew = _pool.Crew(self._count)
        self._job: Job | None = None

    def enrol(self, function: Function) -> Function:
        self._functions[id(function)] = function
        return function

    def map(self, function: Function, points: Array) -> list[Any]:
        self._job = self._job or _job_for(functools.partial(_evaluate_part, self._functions))
        parts = np.array_split(points, min(len(points), _PARTS_PER_PROCESS * self._count))
        return [value for values in self._crew.map(self._job, [(id(function), p) for p in parts]) for value in values]

    def close(self) -> None:
        self._crew.close()
