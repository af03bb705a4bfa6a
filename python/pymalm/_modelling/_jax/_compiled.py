"""The compiled forms of one program, which all solves with its structure share."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._functions import Function
from ._program import RULED, Reading, equations, run

# The number of programs that stay compiled.
KEPT = 64
# The most directions that are computed side by side, each with a copy of every intermediate array.
_BATCH = 128
# Without a reverse rule a Hessian takes n² directions. Beyond this n, the solver's estimate is cheaper.
_LARGEST_FORWARD_HESSIAN = 100

_Shaped: Any = jax.ShapeDtypeStruct


class Product:
    """A function of (numbers, p, x, v, direction) that is linear in the direction. Raises if JAX has no rule for it."""

    def __init__(self, function: Function, *example: Any) -> None:
        self.program = jax.make_jaxpr(function)(*example)
        names = {equation.primitive.name for equation in equations(self.program)}
        if "custom_lin" in names:  # JAX would only notice this as it compiles
            raise TypeError("a custom_vjp function has no forward rule")
        self._function, self._batched = function, not any("callback" in name or "ffi" in name for name in names)
        self.sweep = jax.jit(self._sweep, static_argnums=5)
        self.many = jax.jit(lambda *given: self._map(partial(function, *given[:4]), given[4]))
        self.plan: Any = None
        """The last pattern that was found, with what it rests on."""

    def _sweep(self, numbers: Any, p: Any, x: Any, v: Any, groups: Any, count: int) -> Any:
        return self._map(lambda g: self._function(numbers, p, x, v, (groups == g).astype(x.dtype)), jnp.arange(count))

    def _map(self, function: Function, items: Any) -> Any:
        if len(items) == 1:
            return function(items[0])[None]
        if self._batched and len(items) <= _BATCH:
            return jax.vmap(function)(items)
        batches = -(-len(items) // _BATCH) if self._batched else len(items)
        width = -(-len(items) // batches)  # the last batch is filled up, so that one compilation serves all
        filled = items[np.minimum(np.arange(batches * width), len(items) - 1).reshape(batches, width)]
        results = jax.lax.map(lambda batch: self._map(function, batch), filled)
        return results.reshape(batches * width, -1)[: len(items)]


class Compiled:
    """c(p, x), and its products with directions. A product is None where JAX lacks the rules for it.

    `numbers` is the pair of a Reading's scalars and arrays, and v weighs the values of c.
    """

    def __init__(self, program: Any, reading: Reading) -> None:
        self._program, self._slots = program, reading.slots
        (k, n), m = (aval.size for aval in program.in_avals), program.out_avals[0].size
        self._sizes = {"p": k, "x": n, "c": m, "c and slope": m + n}
        arrays = [_Shaped(array.shape, array.dtype) for array in reading.arrays]
        self._example = (_vector(len(reading.scalars)), arrays), _vector(k), _vector(n), _vector(m)
        self.values = jax.jit(self._values)
        self.fault = ""
        """Why the last product could not be made."""

    def _values(self, numbers: Any, p: Any, x: Any) -> Any:
        return run(self._slots, *numbers, self._program, p, x)[0]

    def _slope(self, numbers: Any, p: Any, x: Any, v: Any) -> Any:
        differentiate: Any = jax.grad if self.reverse else jax.jacfwd
        return differentiate(lambda x: self._values(numbers, p, x) @ v)(x)

    def _both(self, numbers: Any, p: Any, x: Any, v: Any) -> Any:
        return jnp.concatenate([self._values(numbers, p, x), self._slope(numbers, p, x, v)])

    def _product(self, function: Function, position: int, direction: str, *, reverse: bool) -> Product | None:
        """Differentiates in the argument at that position."""

        def product(*given: Any) -> Any:
            def varied(value: Any) -> Any:
                return function(*given[:position], value, *given[position + 1 : 4])

            if reverse:
                return jax.vjp(varied, given[position])[1](given[4])[0]
            return jax.jvp(varied, (given[position],), (given[4],))[1]

        try:
            return Product(product, *self._example, _vector(self._sizes[direction]))
        except Exception as error:  # JAX has no one type for a missing rule
            self.fault = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            return None

    @cached_property
    def forward(self) -> Product | None:
        """J·direction."""
        return self._product(lambda *given: self._values(*given[:3]), 2, "x", reverse=False)

    @cached_property
    def reverse(self) -> Product | None:
        """Jᵀ·direction."""
        return self._product(lambda *given: self._values(*given[:3]), 2, "c", reverse=True)

    @cached_property
    def curvature(self) -> Product | None:
        """Σ vᵢ∇²cᵢ·direction."""
        return self._second(self._slope, 2, "x", reverse=False) or self._second(self._slope, 2, "x", reverse=True)

    @cached_property
    def push(self) -> Product | None:
        """The derivative of (c, Jᵀv) along a direction of p."""
        return self._second(self._both, 1, "p", reverse=False)

    @cached_property
    def pull(self) -> Product | None:
        """The transpose of `push`."""
        return self._second(self._both, 1, "c and slope", reverse=True)

    def _second(self, function: Function, position: int, direction: str, *, reverse: bool) -> Product | None:
        if not self.reverse and self._sizes["x"] > _LARGEST_FORWARD_HESSIAN:
            return None
        return self._product(function, position, direction, reverse=reverse)

    def rules(self) -> Hashable:
        """Returns what the user's own rules of differentiation compute, which the program does not show."""
        if not any(equation.primitive.name in RULED for equation in equations(self._program)):
            return None
        products = [self.forward, self.reverse, self.curvature, *([self.push, self.pull] if self._sizes["p"] else [])]
        return tuple(product and Reading(product.program, lift=False).structure for product in products)


def _vector(size: int) -> Any:
    return _Shaped((size,), np.float64)


_kept: OrderedDict[Hashable, Compiled] = OrderedDict()
_lock = threading.Lock()


def compile_once(program: Any, reading: Reading) -> Compiled:
    """Returns an earlier compilation if it has the same operations."""
    fresh = Compiled(program, reading)
    key = reading.structure, fresh.rules()
    with _lock:
        found = _kept[key] = _kept.pop(key, fresh)
        if len(_kept) > KEPT:
            _kept.popitem(last=False)
    return found
