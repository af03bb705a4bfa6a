"""The functions of `minimize_ipopt`, as arguments of `minimize`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ._arrays import Array, as_real
from ._modelling._functions import Function, read_args, read_derivative, with_keywords
from ._modelling._rows import Block, read_constraints


def _as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_one = isinstance(constraints, dict) or not isinstance(constraints, Iterable)
    return [constraints] if is_one else list(constraints)


def as_scipy_constraints(constraints: Any) -> list[Any]:
    """Beyond SciPy's keys, a dict may have `kwargs`, and `"jac": True` for a `fun` that returns both."""
    return [_as_scipy(item) if isinstance(item, dict) else item for item in _as_list(constraints)]


def read_ipopt_constraints(constraints: Any, n: int) -> list[Block]:
    """A dict may also have `hess`."""
    items = _as_list(constraints)
    blocks = read_constraints(as_scipy_constraints(items), n)
    for item, block in zip(items, blocks, strict=True):
        if isinstance(item, dict):
            keywords, block.hess_name = item.get("kwargs"), f"{block.name}['hess']"
            args = read_args(item.get("args", ()), with_keywords(item["fun"], keywords))
            block.hess = read_derivative(with_keywords(item.get("hess"), keywords), block.hess_name, args)
    return blocks


def _as_scipy(item: Mapping[str, Any]) -> dict[str, Any]:
    functions = {name: with_keywords(item[name], item.get("kwargs")) for name in ("fun", "jac") if name in item}
    if item.get("jac") is True and callable(both := functions.get("fun")):
        pair = _Pair(both, read_args(item.get("args", ()), both))
        return {**item, "fun": lambda x: pair.at(x)[0], "jac": lambda x: pair.at(x)[1], "args": ()}
    return {**item, **functions}


class _Pair:
    """Calls a function that returns values and their Jacobian once for each point."""

    def __init__(self, function: Function, args: tuple[Any, ...]) -> None:
        self._function, self._args = function, args
        self._last: tuple[bytes, Any] = (b"", None)

    def at(self, x: Array) -> Any:
        if (point := x.tobytes()) != self._last[0]:
            self._last = (point, self._function(x, *self._args))
        return self._last[1]


def negated(function: Any) -> Any:
    """Returns −function, which may give a number, a matrix or a pair of them. Anything but a function stays."""

    def negative(value: Any) -> Any:
        return -value if hasattr(value, "__neg__") else -as_real(value, "the value of a function")

    def opposite(*arguments: Any) -> Any:
        value = function(*arguments)
        return tuple(map(negative, value)) if isinstance(value, tuple) else negative(value)

    return opposite if callable(function) else function
