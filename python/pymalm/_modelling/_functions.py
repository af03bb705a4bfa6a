"""The objective as `minimize` takes it, and what every derivative argument may be."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._arrays import Array, as_vector

Function = Callable[..., Any]

_DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")


def with_args(function: Function, args: tuple[Any, ...]) -> Function:
    """Appends `args` to every call."""
    return (lambda *leading: function(*leading, *args)) if args else function


def read_function(function: Any, name: str, args: tuple[Any, ...] = ()) -> Function:
    """Checks that an argument can be called."""
    if not callable(function):
        raise TypeError(f"{name} must be a function, not a {type(function).__name__}")
    return with_args(function, args)


def is_jax(derivative: Any) -> bool:
    """Says whether an argument asks for JAX."""
    return isinstance(derivative, str) and derivative == "jax"


def read_derivative(derivative: Any, name: str, args: tuple[Any, ...] = ()) -> Function | None:
    """Returns None for each of SciPy's ways to ask for an estimate, since the core chooses its own."""
    if derivative is None or derivative is False or hasattr(derivative, "get_matrix"):  # BFGS() and SR1()
        return None
    if isinstance(derivative, str):
        if is_jax(derivative):
            raise ValueError(f'{name} is "jax"; leave it out, and give jac="jax", which supplies every derivative')
        if derivative not in _DIFFERENCE_SCHEMES:
            raise ValueError(f"{name} is {derivative!r}; expected a function, None or one of {_DIFFERENCE_SCHEMES}")
        return None
    return read_function(derivative, name, args)


class ValueAndGradient:
    """Splits a `fun` that returns both (`jac=True`), and calls it once for each point."""

    def __init__(self, fun: Function) -> None:
        self.calls = 0
        self._fun = fun
        self._point: bytes | None = None

    def value(self, x: Array) -> Any:
        """Returns f(x)."""
        self._move_to(x)
        return self._value

    def gradient(self, x: Array) -> Array:
        """Returns ∇f(x)."""
        self._move_to(x)
        return self._gradient

    def _move_to(self, x: Array) -> None:
        point, n = x.tobytes(), len(x)
        if point == self._point:
            return
        self.calls += 1
        both = self._fun(x)
        try:
            self._value, gradient = both
        except (TypeError, ValueError):
            raise ValueError("with jac=True, fun must return the pair (value, gradient)") from None
        self._gradient = as_vector(gradient, "the gradient from fun", n).copy()
        self._point = point
