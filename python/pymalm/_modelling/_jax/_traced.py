"""One function of the user's, and its derivatives as the matrices that `minimize` takes."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from ..._arrays import Array, Indices
from ..._runtime._memory import check_dense
from ..._runtime._warn import warn
from .._functions import Function
from ._compiled import Compiled, Product, compile_once
from ._compression import Sweep, plan
from ._patterns import Pattern, marks
from ._precision import float64, is_narrow
from ._program import Reading, equations
from ._sparsity import Constant, find_pattern

# Up to this many unknowns, dense matrices cost less than the search for their patterns.
_LARGEST_DENSE = 100


class _Plan(NamedTuple):
    """How a sparse matrix is computed. It serves while the numbers that were `consulted` for it stay the same."""

    pattern: Pattern | None
    sweeps: tuple[Sweep | None, Sweep | None]
    consulted: dict[int, Any]


class Traced:
    """A function with its values flattened into a vector. It is traced anew for each solve, so it sees today's data."""

    def __init__(self, parts: Sequence[Function], name: str, probe: Array, parameters: Array | None) -> None:
        self._name, self._n = name, len(probe)
        self._p = np.zeros(0) if parameters is None else parameters

        def flat(p: Any, x: Any) -> Any:
            return _flatten([part(x) if parameters is None else part(x, p) for part in parts], name)

        with float64():
            program = _trace(flat, name, self._p, probe)
            reading = Reading(program, lift=True)
            self._numbers = jax.device_put((np.array(reading.scalars), reading.arrays))
            self._compiled: Compiled = compile_once(program, reading)
        self.size = int(program.out_avals[0].size)
        _warn_of_float32(program, name)

    def reading(self, parameters: Array) -> Traced:
        """Returns the same function with other parameters, which it reads anew in each call."""
        other = copy.copy(self)
        other._p = parameters
        return other

    def values(self, x: Array) -> Array:
        """Returns c(x)."""
        with float64():
            return np.asarray(self._compiled.values(self._numbers, self._p, x))

    def gradient(self) -> Function | None:
        """Returns ∇f(x), for a function with one value. None leaves it to differences."""
        if self.size != 1:
            raise ValueError(f"the value of {self._name} has {self.size} elements; expected one number")
        row = self._dense_jacobian()
        return None if row is None else lambda x: row(x)[0]

    def jacobian(self, keys: Indices | None = None) -> Function | None:
        """Returns the Jacobian as a function of x, on the `keys` of a pattern if there are any."""
        if keys is None and self._n <= _LARGEST_DENSE:
            return self._dense_jacobian()
        with float64():
            sparse = self._sparse(self._compiled.forward, self._compiled.reverse, self.size, keys)
        weights = np.zeros(self.size)
        return self._dense_jacobian() if sparse is None else lambda x: sparse(x, weights)

    def hessian(self, keys: Indices | None = None) -> Function | None:
        """Returns Σ vᵢ∇²cᵢ as a function of (x, v), on the `keys` of a symmetric pattern if there are any."""
        with float64():
            product = self._compiled.curvature
            if product is None:
                return None
            if keys is not None or self._n > _LARGEST_DENSE:
                sparse = self._sparse(product, product, self._n, keys)
                if sparse is not None:
                    return sparse
        check_dense(self._n * self._n, "Hessian", "hess_sparsity")
        return self._sweep(product, np.arange(self._n), self._n)

    def along(self, x: Array, v: Array, directions: Array, *, transposed: bool = False) -> Array | None:
        """Returns the derivative of (c, Jᵀv) along each direction of p, or the transposed products, if JAX can."""
        with float64():
            product = self._compiled.pull if transposed else self._compiled.push
            return None if product is None else np.asarray(product.many(self._numbers, self._p, x, v, directions))

    def _dense_jacobian(self) -> Function | None:
        compiled, m, n = self._compiled, self.size, self._n
        with float64():
            by_rows = compiled.reverse is not None if m < n else compiled.forward is None
            product = compiled.reverse if by_rows else compiled.forward
        if product is None:
            warn(f"JAX cannot differentiate {self._name} ({compiled.fault}), so its derivatives are estimated")
            return None
        check_dense(m * n, "Jacobian", "jac_sparsity")
        count, weights = m if by_rows else n, np.zeros(m)
        sweep = self._sweep(product, np.arange(count), count)
        return lambda x: sweep(x, weights) if by_rows else sweep(x, weights).T

    def _sweep(self, product: Product, groups: Indices, count: int) -> Function:
        with float64():
            placed = jax.device_put(groups)

        def call(x: Array, v: Array) -> Array:
            with float64():
                return np.asarray(product.sweep(self._numbers, self._p, x, v, placed, count))

        return call

    def _sparse(
        self, forward: Product | None, reverse: Product | None, m: int, keys: Indices | None
    ) -> Function | None:
        """Returns a matrix as a function of (x, v), or None if it is dense."""
        if forward is None and reverse is None:
            return None
        if keys is None:
            pattern, sweeps, _ = self._find_plan(forward, reverse)
        else:
            pattern = marks(*np.divmod(keys, self._n), (m, self._n))
            sweeps = plan(pattern, forward=forward is not None, reverse=reverse is not None)
        if pattern is None:
            return None
        parts = []
        for product, sweep, length in zip((forward, reverse), sweeps, pattern.shape, strict=True):
            if product is not None and sweep is not None:
                check_dense(
                    sweep.size * length, f"set of {sweep.size} directions", "one in which no row is nearly full"
                )
                parts.append((self._sweep(product, sweep.groups, sweep.size), sweep))

        def matrix(x: Array, v: Array) -> Any:
            values = np.empty(pattern.nnz)
            for products, sweep in parts:
                values[sweep.entries] = products(x, v).reshape(-1)[sweep.places]
            return csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)

        return matrix

    def _find_plan(self, forward: Product | None, reverse: Product | None) -> _Plan:
        product: Any = forward or reverse
        numbers = jax.tree_util.tree_leaves(self._numbers)
        found: _Plan | None = product.plan
        if found is None or not all(jnp.array_equal(numbers[k], value) for k, value in found.consulted.items()):
            constants = [Constant([value]) for value in numbers]
            pattern = find_pattern(product.program, constants)
            consulted = {k: numbers[k] for k, constant in enumerate(constants) if constant.consulted}
            found = _Plan(None, (None, None), consulted)
            if pattern is not None:
                pattern = pattern if forward else pattern.T.tocsr()
                found = _Plan(
                    pattern, plan(pattern, forward=forward is not None, reverse=reverse is not None), consulted
                )
            product.plan = found
        return found


def _flatten(values: Any, name: str) -> Any:
    leaves = []
    for leaf in jax.tree_util.tree_leaves(values, lambda item: item is None):
        if leaf is None or jnp.iscomplexobj(leaf):
            raise ValueError(f"the value of {name} is {'None' if leaf is None else 'complex'}; expected real numbers")
        leaves.append(jnp.ravel(jnp.asarray(leaf, jnp.float64)))
    return jnp.concatenate(leaves) if leaves else jnp.zeros(0)


def _trace(function: Function, name: str, *example: Array) -> Any:
    """A fault that is not JAX's reaches the caller as it was raised."""
    try:
        program = jax.make_jaxpr(function)(*example)
    except Exception as error:
        if isinstance(error, (jax.errors.JAXTypeError, jax.errors.JAXIndexError)) or _runs_on_numpy(function, example):
            raise TypeError(
                f'jac="jax" cannot trace {name} ({type(error).__name__}). Write it with jax.numpy in the '
                "place of numpy and math, with jax.numpy.where in the place of an if on x, and without assigning "
                "to elements; or give jac=None, and the derivatives are estimated."
            ) from error
        raise
    if any(isinstance(value, jax.core.Tracer) for value in program.consts):
        raise TypeError(f"{name} uses a value that JAX is tracing; pass it in the p of pymalm.jax.argmin")
    return program


def _runs_on_numpy(function: Function, example: Sequence[Array]) -> bool:
    try:
        function(*(array.copy() for array in example))
    except Exception:
        return False
    return True


def _warn_of_float32(program: Any, name: str) -> None:
    every = list(equations(program))
    for dtype in {getattr(atom.aval, "dtype", None) for equation in every for atom in equation.invars} - {None}:
        if is_narrow(dtype):
            warn(
                f"{name} uses {dtype}, which holds at most 7 digits. A JAX array made beforehand is float32 by "
                "default; keep data in NumPy's float64, or enable jax_enable_x64"
            )
            break
    if jax.dtypes.canonicalize_dtype(float) != np.float64 and any(
        each.primitive.name == "pure_callback" for each in every
    ):
        warn(f"{name} uses a callback, which JAX may run in float32 on a thread of its own; enable jax_enable_x64")
