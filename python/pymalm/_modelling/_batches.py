"""Evaluates the points of a difference together: on workers, or in one call of a vectorised function."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from .._arrays import Array, as_real, as_vector, broadcast
from ._functions import Function


class Evaluator(Protocol):
    """Calls functions at several points."""

    def enrol(self, function: Function) -> Function:
        """Returns the function as it is to be called at one point."""

    def map(self, function: Function, points: Array) -> Iterable[Any]:
        """Returns the values of a function that was enrolled, at each row of `points`."""

    def close(self) -> None:
        """Ends whatever it has started."""


class Vectorised:
    """Passes the points as the columns of one matrix, as SciPy's `vectorized=True` does."""

    def enrol(self, function: Function) -> Function:
        """A single point is a matrix too, so that the function need know only one form."""
        return lambda x: self.map(function, x[None, :])[0]

    def map(self, function: Function, points: Array) -> Array:
        """Takes one value for each point, or a column of them."""
        count = len(points)
        values = as_real(function(points.T.copy()), "the value of a vectorized function")
        if count == 1 and values.ndim <= 1:
            return values.reshape(1, -1)
        if values.ndim not in (1, 2) or values.shape[-1] != count:
            raise ValueError(
                f"a vectorized function returned the shape {values.shape} for an x of shape {points.T.shape}; "
                f"expected ({count},) or (m, {count}), with a column for each point"
            )
        return values.T.copy()

    def close(self) -> None:
        """There is nothing to end."""


class Batched:
    """One of the user's functions. It hands out the values that were fetched, and calls for any other.

    So whatever checks, weighs and stacks the values of one point serves a batch unchanged.
    """

    def __init__(self, function: Function, evaluator: Evaluator) -> None:
        self._function, self._evaluator = function, evaluator
        self._single = evaluator.enrol(function)
        self._fetched: deque[Any] = deque()

    def fetch(self, points: Array) -> None:
        """The next calls must be at these points, in their order."""
        self._fetched = deque(self._evaluator.map(self._function, points))

    def __call__(self, x: Array) -> Any:
        return self._fetched.popleft() if self._fetched else self._single(x)


def batched(function: Function, evaluator: Evaluator | None) -> Function:
    """Returns the function as it is if there is no evaluator, or if it has one already."""
    return function if evaluator is None or isinstance(function, Batched) else Batched(function, evaluator)


def batch_of(fill: Callable[[Array, Array], None], functions: list[Function]) -> Callable[[Array, Array], None]:
    """Returns the core's batch function, for a `fill(out, x)` that calls each of the functions once."""

    def evaluate(values: Array, points: Array) -> None:
        for function in functions:
            if isinstance(function, Batched):
                function.fetch(points)
        for out, x in zip(values, points, strict=True):
            fill(out, x.copy())

    return evaluate


def read_steps(steps: Any, name: str, n: int) -> bytes | None:
    """As in SciPy, the sign of a step does not matter. 0 leaves one to the core."""
    if steps is None:
        return None
    values = np.abs(as_vector(steps, name))
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or an infinity; expected finite steps")
    return broadcast(values, name, n).tobytes()
