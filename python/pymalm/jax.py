"""A solve as a function that JAX can differentiate, compile and map."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ._arrays import as_vector
from ._layer import Layer
from ._modelling._functions import Function
from ._modelling._parametric import Parametric
from ._runtime._extras import require
from ._sensitivity import read_settings

_jax = require("jax", "pymalm.jax")
_ad, _batching, _mlir = (require(f"jax.interpreters.{name}", "pymalm.jax") for name in ("ad", "batching", "mlir"))
_Primitive, _jnp = require("jax.extend.core", "pymalm.jax").Primitive, _jax.numpy

__all__ = ["argmin"]


def argmin(fun: Function | None, cons: Any, x0: Any, **settings: Any) -> Callable[..., Any]:
    """Returns `solve`, where solve(p) is the x that minimises fun(x, p) + ‖cons(x, p)‖² / (2·omega).

    `solve` has first derivatives in both of JAX's modes, and works under `jit` and `vmap`. p is any tree of arrays, and
    solve(p, omega) has derivatives in ω too. All is computed in float64, and x is rounded to JAX's default type.
    A solve that fails warns, and gives NaN.

    Args:
        fun: f(x, p, *args), or None.
        cons: c(x, p, *args), as in `pymalm.sensitivity`.
        x0: The start of every solve.
        settings: As in `minimize`, except that `jac` is "jax" unless it is given.

    >>> import jax
    >>> solve = argmin(lambda x, p: x @ x, lambda x, p: x[0] + 2 * x[1] - p, [0.0, 0.0])
    >>> round(float(jax.grad(lambda p: solve(p)[1])(5.0)), 6)
    0.4
    """
    start = as_vector(x0, "x0").copy()
    problem, options = read_settings({"jac": "jax", **settings})

    def solve(p: Any, omega: Any = None) -> Any:
        leaves, tree = _jax.tree_util.tree_flatten(p, _is_vector)
        arrays = [_jnp.asarray(leaf, float) for leaf in (leaves if omega is None else [*leaves, omega])]
        unpack = partial(_unpack, tree, [array.shape for array in arrays[: len(leaves)]])
        count = sum(array.size for array in arrays[: len(leaves)])
        layer = Layer(Parametric(fun, cons, problem, unpack, object()), start, options, count)
        return _minimiser(layer, _jnp.concatenate([_jnp.zeros(0), *map(_jnp.ravel, arrays)]))

    return solve


def _is_vector(item: Any) -> bool:
    """A list of plain numbers is meant as an array."""
    return isinstance(item, list) and len(item) > 0 and all(isinstance(each, (int, float)) for each in item)


def _unpack(tree: Any, shapes: list[tuple[int, ...]], flat: Any) -> Any:
    ends = np.cumsum([np.prod(shape, dtype=np.int64) for shape in shapes]).tolist()
    pieces = zip([0, *ends], ends, shapes, strict=False)
    return tree.unflatten([flat[first:end].reshape(shape).copy()[()] for first, end, shape in pieces])


# Both operations take t, which is p and ω end to end, and any number of leading axes for vmap. `state` is the bits of
# the solution and its multipliers, so that they stay float64 whatever JAX's precision.
_solve = _Primitive("malm_solve")  # t → x, state
_solve.multiple_results = True
_respond = _Primitive("malm_respond")  # t, state, dt → dx; or if transposed, the reverse


@partial(_jax.custom_jvp, nondiff_argnums=(0,))
def _minimiser(layer: Layer, t: Any) -> Any:
    return _solve.bind(t, layer=layer)[0]


def _with_tangent(layer: Layer, primals: Any, tangents: Any) -> tuple[Any, Any]:
    x, state = _solve.bind(*primals, layer=layer)
    return x, _respond.bind(*primals, state, *tangents, layer=layer, transposed=False)


def _solve_shapes(t: Any, *, layer: Layer) -> list[Any]:
    leading, shaped = t.shape[:-1], _jax.core.ShapedArray
    return [shaped((*leading, layer.n), t.dtype), shaped((*leading, 2 * layer.state_size(t.shape[-1])), np.uint32)]


def _respond_shape(t: Any, state: Any, direction: Any, *, layer: Layer, transposed: bool) -> Any:
    return _jax.core.ShapedArray((*direction.shape[:-1], t.shape[-1] if transposed else layer.n), t.dtype)


def _solve_now(t: Any, *, layer: Layer) -> list[Any]:
    x, state = layer.solve(np.asarray(t, np.float64))
    return [x.astype(t.dtype), state.view(np.uint32)]


def _respond_now(t: Any, state: Any, direction: Any, *, layer: Layer, transposed: bool) -> list[Any]:
    solutions = np.ascontiguousarray(state).view(np.float64)
    return [
        layer.respond(np.asarray(t, np.float64), solutions, np.asarray(direction, np.float64), transposed).astype(
            t.dtype
        )
    ]


def _call_back(now: Function, shapes: Function, *operands: Any, **params: Any) -> list[Any]:
    """Calls `now` from compiled code. Only bits cross, since the callback's thread may have another precision."""
    results, types = _jax.tree_util.tree_leaves(shapes(*operands, **params)), [operand.dtype for operand in operands]

    def on_bits(*bits: Any) -> list[Any]:
        arrays = (np.ascontiguousarray(each).view(kind)[..., 0] for each, kind in zip(bits, types, strict=True))
        return [np.ascontiguousarray(result[..., None]).view(np.uint8) for result in now(*arrays, **params)]

    wanted = [_jax.ShapeDtypeStruct((*result.shape, result.dtype.itemsize), np.uint8) for result in results]
    cast = _jax.lax.bitcast_convert_type
    returned = _jax.pure_callback(on_bits, wanted, *(cast(operand, np.uint8) for operand in operands))
    return [cast(bits, result.dtype) for bits, result in zip(returned, results, strict=True)]


def _map_solve(operands: Any, axes: Any, **params: Any) -> Any:
    return _solve.bind(_jnp.moveaxis(operands[0], axes[0], 0), **params), (0, 0)


def _map_respond(operands: Any, axes: Any, **params: Any) -> Any:
    """A solution that is not mapped keeps an axis of length 1, and so is factorised once for all directions."""
    t, state, direction = (
        operand[None] if axis is None else _jnp.moveaxis(operand, axis, 0)
        for operand, axis in zip(operands, axes, strict=True)
    )
    direction = _jnp.broadcast_to(direction, (max(len(t), len(direction)), *direction.shape[1:]))
    return _respond.bind(t, state, direction, **params), 0


def _transpose(cotangent: Any, t: Any, state: Any, direction: Any, *, layer: Layer, transposed: bool) -> Any:
    return None, None, _respond.bind(t, state, _ad.instantiate_zeros(cotangent), layer=layer, transposed=not transposed)


def _refuse_second_derivative(*operands: Any, **params: Any) -> Any:
    raise TypeError("pymalm.jax.argmin has first derivatives only")


def _differentiate_response(primals: Any, tangents: Any, **params: Any) -> Any:
    if not isinstance(tangents[0], _ad.Zero):
        _refuse_second_derivative()
    return _respond.bind(*primals, **params), _respond.bind(*primals[:2], _ad.instantiate_zeros(tangents[2]), **params)


_minimiser.defjvp(_with_tangent)
_solve.def_impl(lambda *operands, **params: list(map(_jnp.asarray, _solve_now(*operands, **params))))
_respond.def_impl(lambda *operands, **params: _jnp.asarray(_respond_now(*operands, **params)[0]))
_solve.def_abstract_eval(_solve_shapes)
_respond.def_abstract_eval(_respond_shape)
_mlir.register_lowering(_solve, _mlir.lower_fun(partial(_call_back, _solve_now, _solve_shapes)))
_mlir.register_lowering(_respond, _mlir.lower_fun(partial(_call_back, _respond_now, _respond_shape)))
_batching.primitive_batchers[_solve], _batching.primitive_batchers[_respond] = _map_solve, _map_respond
_ad.primitive_jvps.update({_solve: _refuse_second_derivative, _respond: _differentiate_response})
_ad.primitive_transposes[_respond] = _transpose
