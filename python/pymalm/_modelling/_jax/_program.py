"""Parts a traced function into its operations and its numbers, so that one compilation serves any numbers."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

# The calls whose derivatives are the user's own rules. Those are closures, and can be told apart only by tracing them.
RULED = ("custom_jvp_call", "custom_vjp_call", "custom_vjp_call_jaxpr")


def unwrap(program: Any) -> tuple[Any, Sequence[Any]]:
    """Returns the bare jaxpr, and the values of its constants."""
    return getattr(program, "jaxpr", program), getattr(program, "consts", ())


def equations(program: Any) -> Iterator[Any]:
    """Yields every equation, at any depth."""
    for equation in unwrap(program)[0].eqns:
        yield equation
        for value in equation.params.values():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, (Jaxpr, ClosedJaxpr)):
                    yield from equations(item)


def bind(equation: Any, *values: Any) -> list[Any]:
    """Applies an equation's operation."""
    primitive = equation.primitive
    params = primitive.get_bind_params(equation.params)
    leading, params = params if isinstance(params, tuple) else ((), params)  # as older releases return them
    with equation.ctx.manager:
        results = primitive.bind(*leading, *values, **params)
    return list(results) if primitive.multiple_results else [results]


def scan_counts(params: Any) -> tuple[int, ...]:
    """Returns how many operands of a scan are fixed and how many are carried, or nothing in an unknown form."""
    if "ft_in" in params:
        return tuple(map(len, params["ft_in"].unpack()))[:2]
    return (params["num_consts"], params["num_carry"]) if "num_carry" in params else ()


def _scan(params: Any, run: Any, values: list[Any]) -> Any:
    first, last = scan_counts(params)[0], sum(scan_counts(params))

    def step(carry: list[Any], item: list[Any]) -> Any:
        results = run(params["jaxpr"], *values[:first], *carry, *item)
        return results[: last - first], results[last - first :]

    settings = {name: params[name] for name in ("length", "reverse", "unroll")}
    carry, stacked = jax.lax.scan(step, values[first:last], values[last:], **settings)
    return [*carry, *stacked]


def _while(params: Any, run: Any, values: list[Any]) -> Any:
    first, last = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    return jax.lax.while_loop(
        lambda carry: run(params["cond_jaxpr"], *values[:first], *carry)[0],
        lambda carry: run(params["body_jaxpr"], *values[first:last], *carry),
        values[last:],
    )


def _cond(params: Any, run: Any, values: list[Any]) -> Any:
    return jax.lax.switch(values[0], [partial(run, branch) for branch in params["branches"]], *values[1:])


def _rebuilder(equation: Any) -> Any:
    """Returns the function that builds a loop or a branch anew, so that the numbers inside it can be arguments."""
    name, params = equation.primitive.name, equation.params
    if name == "scan" and scan_counts(params):
        return _scan
    if name == "while":  # under vmap its condition is a vector, which while_loop refuses
        return None if params["cond_jaxpr"].out_avals[0].shape else _while
    return _cond if name == "cond" and params.get("branches_platforms") is None else None


class Reading:
    """One pass over a program. `structure` is equal for programs that differ only in `scalars` and `arrays`.

    Without `lift` no number is taken out, and all are part of the structure.
    """

    def __init__(self, program: Any, *, lift: bool) -> None:
        self.scalars: list[float] = []
        self.arrays: list[Any] = []
        self.slots: dict[tuple[int, int], int] = {}
        """Maps the id of an equation or a jaxpr, and a position in it, to a place in one of the two lists."""
        self.structure = self._read(program, lift)

    def _take(self, owner: Any, position: int, value: Any, store: list[Any]) -> int:
        if (id(owner), position) not in self.slots:
            self.slots[id(owner), position] = len(store)
            store.append(value)
        return self.slots[id(owner), position]

    def _read(self, program: Any, lift: bool) -> Hashable:
        jaxpr, consts = unwrap(program)
        numbers: dict[Any, int] = {}

        def define(variables: Any) -> Hashable:
            for variable in variables:
                numbers[variable] = len(numbers)
            return tuple(variable.aval for variable in variables)

        def use(owner: Any, atoms: Any) -> Iterator[Hashable]:
            for position, atom in enumerate(atoms):
                if not isinstance(atom, Literal):
                    yield numbers[atom]
                elif lift and _is_scalar(atom.aval):
                    yield ("scalar", self._take(owner, position, float(atom.val), self.scalars))
                else:
                    yield _digest(atom.val)

        parts = [define(jaxpr.constvars), define(jaxpr.invars)]
        parts += [
            self._take(jaxpr, ~k, value, self.arrays) if lift else _digest(value) for k, value in enumerate(consts)
        ]
        for equation in jaxpr.eqns:
            inner, ruled = lift and _rebuilder(equation) is not None, equation.primitive.name in RULED
            params = tuple(
                (name, self._describe(value, inner))
                for name, value in equation.params.items()
                if not ruled or isinstance(value, (Jaxpr, ClosedJaxpr, int))
            )
            parts.append((equation.primitive, params, tuple(use(equation, equation.invars)), define(equation.outvars)))
        return (*parts, tuple(use(jaxpr, jaxpr.outvars)))

    def _describe(self, value: Any, lift: bool) -> Hashable:
        if isinstance(value, (Jaxpr, ClosedJaxpr)):
            return self._read(value, lift)
        if isinstance(value, (tuple, list)):
            return tuple(self._describe(item, lift) for item in value)
        if isinstance(value, (float, np.ndarray, np.generic)):
            return _digest(value)
        try:
            hash(value)
        except TypeError:
            return object()  # equal to nothing
        return (value,)


def _is_scalar(aval: Any) -> bool:
    return bool(aval.shape == () and aval.dtype == np.float64)


def _digest(value: Any) -> Hashable:
    if isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype, array.shape, hashlib.sha256(array.tobytes()).digest()


def run(
    slots: dict[tuple[int, int], int], scalars: Any, arrays: Sequence[Any], program: Any, *inputs: Any
) -> list[Any]:
    """Evaluates the program that gave `slots`, with other numbers."""
    jaxpr = unwrap(program)[0]
    values = {variable: arrays[slots[id(jaxpr), ~k]] for k, variable in enumerate(jaxpr.constvars)}
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(owner: Any, atoms: Any) -> Iterator[Any]:
        for position, atom in enumerate(atoms):
            if not isinstance(atom, Literal):
                yield values[atom]
            elif (id(owner), position) in slots:
                yield jax.lax.index_in_dim(scalars, slots[id(owner), position], keepdims=False)
            else:
                yield atom.val

    for equation in jaxpr.eqns:
        operands, rebuild = list(read(equation, equation.invars)), _rebuilder(equation)
        if rebuild is None:
            results = bind(equation, *operands)
        else:
            results = rebuild(equation.params, partial(run, slots, scalars, arrays), operands)
        values.update(zip(equation.outvars, results, strict=True))
    return list(read(jaxpr, jaxpr.outvars))
