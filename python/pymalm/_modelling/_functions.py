"""The objective as `minimize` takes it, and what every derivative argument may be."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from .._arrays import Array, as_vector, is_sparse

Function = Callable[..., Any]

_DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")


def with_args(function: Function, args: tuple[Any, ...]) -> Function:
    """Appends `args` to every call."""
    return (lambda *leading: function(*leading, *args)) if args else function


def with_keywords(function: Any, keywords: Mapping[str, Any] | None) -> Any:
    """Adds `keywords` to every call. Anything but a function stays as it is."""
    return functools.partial(function, **keywords) if keywords and callable(function) else function


def parameters_of(function: Any) -> list[inspect.Parameter]:
    """Returns no parameters for a built-in function that has no signature."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def read_args(args: Any, function: Any, whole: tuple[type, ...] = ()) -> tuple[Any, ...]:
    """SciPy spreads any collection over the arguments after x. Here one that fits only as a whole is one argument.

    So is a string, a dict or one of the types in `whole`, if it fits both ways.
    """
    if isinstance(args, (tuple, list)):
        return tuple(args)
    if not isinstance(args, Collection) or getattr(args, "ndim", 1) == 0 or is_sparse(args):
        return (args,)
    parameters = parameters_of(function)
    positional = [parameter for parameter in parameters if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD]
    least = sum(parameter.default is parameter.empty for parameter in positional) - 1
    endless = not parameters or any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters)
    fits_whole, fits_spread = (least <= count and (endless or count < len(positional)) for count in (1, len(args)))
    if fits_whole and (not fits_spread or isinstance(args, (str, bytes, Mapping, *whole))):
        return (args,)
    return tuple(args)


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
