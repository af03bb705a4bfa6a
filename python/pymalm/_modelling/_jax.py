"""`jac="jax"`: functions and their derivatives, compiled by JAX in float64."""

from __future__ import annotations

import importlib
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from .._runtime._extras import require
from .._runtime._memory import check_dense
from .._runtime._warn import warn
from ._functions import Function

# Holds the id of the process in which JAX first ran. A forked child inherits it.
_first_use: dict[str, int] = {}


class Traced:
    """One function of x, with its values flattened into a vector. `parts` are joined end to end."""

    def __init__(self, parts: Sequence[Function], name: str, probe: Array) -> None:
        self._jax = require("jax", 'jac="jax"')
        if _first_use.setdefault("process", os.getpid()) != os.getpid():
            raise RuntimeError('JAX ran before this process was forked, and would hang; start processes with "spawn"')
        self._parts, self._name, self._n = parts, name, len(probe)
        self._flat = self._jax.jit(self._flatten)
        self.size = self._trace(probe)
        self.values = self._compile(self._flat)

    def gradient(self) -> Function:
        """Returns ∇f(x), for a function with one value."""
        if self.size != 1:
            raise ValueError(f"the value of {self._name} has {self.size} elements; expected one number")
        return self._compile(self._jax.grad(lambda x: self._flat(x)[0]))

    def jacobian(self, keys: Indices | None = None) -> Function:
        """Returns the Jacobian as a function of x. With the `keys` of a pattern it is sparse."""
        if keys is not None:
            return self._compressed(self._flat, keys, self.size)
        check_dense(self.size * self._n, "Jacobian", "jac_sparsity")
        return self._compile((self._jax.jacrev if self.size < self._n else self._jax.jacfwd)(self._flat))

    def hessian(self, keys: Indices | None = None) -> Function:
        """Returns Σ vᵢ∇²cᵢ as a function of (x, v). With the `keys` of a symmetric pattern it is sparse."""
        slope = self._jax.grad(lambda x, v: self._flat(x) @ v)
        if keys is not None:
            return self._compressed(slope, keys, self._n)
        check_dense(self._n * self._n, "Hessian", "hess_sparsity")
        return self._compile(self._jax.jacfwd(slope))

    def _flatten(self, x: Any) -> Any:
        jnp, leaves = self._jax.numpy, []
        for leaf in self._jax.tree_util.tree_leaves([part(x) for part in self._parts], lambda item: item is None):
            if leaf is None or jnp.iscomplexobj(leaf):
                fault = "None" if leaf is None else "complex"
                raise ValueError(f"the value of {self._name} is {fault}; expected real numbers")
            leaves.append(jnp.ravel(jnp.asarray(leaf, jnp.float64)))
        return jnp.concatenate(leaves) if leaves else jnp.zeros(0)

    def _trace(self, probe: Array) -> int:
        """Returns the number of values. A fault that is not JAX's reaches the caller as it was raised."""
        jax = self._jax
        try:
            with self._float64():
                program = self._flat.trace(probe).jaxpr
        except Exception as error:
            if isinstance(error, (jax.errors.JAXTypeError, jax.errors.JAXIndexError)) or self._runs_on_numpy(probe):
                raise TypeError(
                    f'jac="jax" cannot trace {self._name} ({type(error).__name__}). Write it with jax.numpy in the '
                    "place of numpy and math, with jax.numpy.where in the place of an if on x, and without assigning "
                    'to elements; or leave jac="jax" out, and the derivatives are estimated.'
                ) from error
            raise
        if any(isinstance(value, jax.Array) and value.dtype == np.float32 for value in program.consts):
            warn(f"{self._name} uses a JAX array that was made in float32, and so holds 7 digits; make it with NumPy")
        return int(program.out_avals[0].size)

    def _runs_on_numpy(self, probe: Array) -> bool:
        try:
            with self._float64():
                self._flatten(probe.copy())
        except Exception:
            return False
        return True

    def _float64(self) -> Any:
        """The setting holds for this thread, and only inside the `with`."""
        home = self._jax if hasattr(self._jax, "enable_x64") else importlib.import_module("jax.experimental")
        return home.enable_x64(True)

    def _compile(self, function: Function) -> Function:
        compiled = self._jax.jit(function)

        def call(*arguments: Array) -> Array:
            with self._float64():
                return np.asarray(compiled(*arguments))

        return call

    def _compressed(self, function: Function, keys: Indices, m: int) -> Function:
        """Differentiates along one direction for each group of columns that share no row."""
        from scipy.sparse import csr_array  # JAX depends on SciPy

        jax, shape = self._jax, (m, self._n)
        pattern = csr_array((np.ones(len(keys)), np.divmod(keys, self._n)), shape=shape)
        groups = _group_columns(pattern.tocsc())
        count = int(groups.max()) + 1
        check_dense(count * max(shape), f"set of {count} directions", "one in which no row is nearly full")
        rows = np.repeat(np.arange(m), np.diff(pattern.indptr))

        def entries(x: Any, *rest: Any) -> Any:
            def along(group: Any) -> Any:
                return jax.jvp(lambda x: function(x, *rest), (x,), ((group == groups).astype(x.dtype),))[1]

            return jax.vmap(along)(jax.numpy.arange(count))[groups[pattern.indices], rows]

        values = self._compile(entries)
        return lambda *arguments: csr_array((values(*arguments), pattern.indices, pattern.indptr), shape=shape)


def _group_columns(pattern: Any) -> Indices:
    """Gives each column of a CSC pattern the first group that none of its rows has yet."""
    starts, rows = pattern.indptr.tolist(), pattern.indices.tolist()
    taken = [0] * pattern.shape[0]  # a bit for each group
    groups = np.empty(pattern.shape[1], np.int64)
    for column in range(len(groups)):
        members, used = rows[starts[column] : starts[column + 1]], 0
        for row in members:
            used |= taken[row]
        free = ~used & (used + 1)
        groups[column] = free.bit_length() - 1
        for row in members:
            taken[row] |= free
    return groups
