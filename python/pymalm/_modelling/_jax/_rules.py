"""The patterns of JAX's linear operations. A derivative along a direction applies no others to that direction.

A rule gets the equation, a pattern or None for each operand, and a function that returns an operand's value if it is
the same at every x. It may mark too much, but never too little.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ._patterns import (
    Pattern,
    collapse,
    empty,
    identity,
    kron,
    marks,
    positions,
    product,
    smear,
    spread,
    stack,
    take,
    union,
)
from ._program import bind

Known = Callable[[int], Any]
Rule = Callable[[Any, list[Pattern], Known], list[Pattern]]

# JAX compiles each operation that it runs, which a model made of thousands of x[i] would feel.
_IN_NUMPY: dict[str, Any] = {
    "slice": lambda p, a: a[tuple(map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * a.ndim))],
    "broadcast_in_dim": lambda p, a: np.broadcast_to(
        np.expand_dims(a, [k for k in range(len(p["shape"])) if k not in p["broadcast_dimensions"]]), p["shape"]
    ),
    "reshape": lambda p, a: a if p["dimensions"] is None else a.transpose(p["dimensions"]),
    "squeeze": lambda p, a: a,
    "transpose": lambda p, a: a.transpose(p["permutation"]),
    "concatenate": lambda p, *arrays: np.concatenate(arrays, p["dimension"]),
}


def _shapes(atoms: Any) -> list[tuple[int, ...]]:
    return [atom.aval.shape for atom in atoms]


def _given(equation: Any, patterns: list[Pattern]) -> list[tuple[Pattern, tuple[int, ...]]]:
    return [pair for pair in zip(patterns, _shapes(equation.invars), strict=True) if pair[0] is not None]


def mix(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    """The rule for an unknown operation: every result depends on every operand."""
    everything = union(collapse(pattern, shape, range(len(shape)))[0] for pattern, shape in _given(equation, patterns))
    return [spread(everything, (), shape) for shape in _shapes(equation.outvars)]


def _elementwise(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    wider = equation.outvars[0].aval.shape
    return [union(spread(pattern, shape, wider) for pattern, shape in _given(equation, patterns))] * len(
        equation.outvars
    )


def _move(equation: Any, patterns: list[Pattern], *indices: Any) -> list[Pattern]:
    """Runs an operation that only moves elements on their row numbers. The first patterns' operands are its data."""
    rows = [empty(1, next(pattern for pattern in patterns if pattern is not None).shape[1])]
    count, arrays = 1, []
    for pattern, shape in zip(patterns, _shapes(equation.invars), strict=False):
        arrays.append(np.zeros(shape) if pattern is None else np.asarray(positions(shape) + float(count)))
        if pattern is not None:
            rows.append(pattern)
            count += pattern.shape[0]
    quick = _IN_NUMPY.get(equation.primitive.name)
    results = bind(equation, *arrays, *indices) if quick is None else [quick(equation.params, *arrays)]
    joined = stack(rows)
    return [take(joined, np.nan_to_num(result).astype(np.int64)) for result in results]


def _index(equation: Any, position: int, known: Known) -> tuple[Any, bool]:
    """Returns an operand's value and False, or zeros and True if it varies."""
    value, aval = known(position), equation.invars[position].aval
    return (np.zeros(aval.shape, aval.dtype), True) if value is None else (value, False)


def _gather(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    indices, varies = _index(equation, 1, known)
    axes = equation.params["dimension_numbers"].start_index_map if varies else ()
    unfilled = equation.replace(params={**equation.params, "fill_value": 0})
    return _move(unfilled, [smear(patterns[0], equation.invars[0].aval.shape, axes)], indices)


def _dynamic_slice(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    shape = equation.invars[0].aval.shape
    starts = [_index(equation, 1 + axis, known) for axis in range(len(shape))]
    pattern = smear(patterns[0], shape, [axis for axis, (_, varies) in enumerate(starts) if varies])
    return _move(equation, [pattern], *(start for start, _ in starts))


def _dynamic_update(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    shape = equation.invars[0].aval.shape
    starts = [_index(equation, 2 + axis, known) for axis in range(len(shape))]
    (updated,) = _move(equation, patterns[:2], *(start for start, _ in starts))
    if not (axes := [axis for axis, (_, varies) in enumerate(starts) if varies]):
        return [updated]
    if patterns[1] is None:
        return [patterns[0]]
    (placed,) = _move(equation, [None, patterns[1]], *(start for start, _ in starts))
    return [union(pattern for pattern in (patterns[0], smear(placed, shape, axes)) if pattern is not None)]


def _scatter(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    operand, _, updates = patterns
    if updates is None:
        return [operand]
    (shape, _, update_shape), (indices, varies) = _shapes(equation.invars), _index(equation, 1, known)
    numbers, mode = equation.params["dimension_numbers"], equation.params["mode"]
    # The transpose of adding at the indices reads from them, and so tells each update's row, or 0 if it is dropped.
    _, pull = jax.vjp(
        lambda u: jax.lax.scatter_add(np.zeros(shape), indices, u, numbers, mode=mode), np.zeros(update_shape)
    )
    targets = np.asarray(pull(np.asarray(positions(shape) + 1.0))[0]).astype(np.int64)
    placed = product(marks(targets, positions(update_shape), (math.prod(shape) + 1, updates.shape[0]))[1:], updates)
    placed = smear(placed, shape, numbers.scatter_dims_to_operand_dims if varies else ())
    return [placed if operand is None else placed + operand]


def _dot(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    if patterns[0] is not None and patterns[1] is not None:
        return mix(equation, patterns, known)
    side, shapes = int(patterns[0] is None), _shapes(equation.invars)
    summed, batch = equation.params["dimension_numbers"]

    def arrange(array: Any, which: int) -> Any:
        """Returns an operand with three axes: batch, free and summed."""
        free = [axis for axis in range(array.ndim) if axis not in (*batch[which], *summed[which])]
        sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (batch[which], free, summed[which])]
        return array.transpose(*batch[which], *free, *summed[which]).reshape(sizes)

    rows = arrange(positions(shapes[side]), side)
    pattern, (batches, own, _) = take(patterns[side], rows), rows.shape
    others = math.prod(equation.outvars[0].aval.shape) // max(1, batches * own)
    matrix = known(1 - side) if batches == 1 else None
    if matrix is None or np.all(matrix):
        pattern = spread(*collapse(pattern, rows.shape, [2]), (batches, own, others))
    else:
        weights = arrange(np.asarray(matrix), 1 - side)[0]
        results, terms = np.nonzero(weights)
        pattern = product(kron(identity(own), marks(results, terms, weights.shape)), pattern)
    return [take(pattern, positions((batches, own, others)).transpose(0, 2, 1)) if side else pattern]


def _convolve(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
    params, (shape, kernel) = equation.params, _shapes(equation.invars)
    if patterns[1] is not None or params["batch_group_count"] != 1:
        return mix(equation, patterns, known)
    numbers = params["dimension_numbers"]
    patches = jax.lax.conv_general_dilated_patches(
        positions(shape) + 1.0, [kernel[axis] for axis in numbers.rhs_spec[2:]], params["window_strides"],
        params["padding"], params["lhs_dilation"], params["rhs_dilation"], numbers,
    )  # fmt: skip
    read = take(stack([empty(1, patterns[0].shape[1]), patterns[0]]), np.rint(patches).astype(np.int64))
    return [spread(*collapse(read, patches.shape, [numbers.out_spec[1]]), equation.outvars[0].aval.shape)]


def _along(operand: int, axes: Callable[[Any], Any]) -> Rule:
    """Returns the rule for an operation that sums or mixes one operand along some axes."""

    def rule(equation: Any, patterns: list[Pattern], known: Known) -> list[Pattern]:
        if patterns[operand] is None or len(_given(equation, patterns)) > 1:
            return mix(equation, patterns, known)
        pattern, kept = collapse(patterns[operand], equation.invars[operand].aval.shape, axes(equation.params))
        shape = equation.outvars[0].aval.shape
        return [spread(pattern, kept, shape) if len(kept) == len(shape) else pattern]

    return rule


_ELEMENTWISE = (
    "add add_any sub mul div neg select_n convert_element_type copy real imag conj complex name reduce_precision"
)
_MOVES = (*_IN_NUMPY, "pad", "rev", "split", "stack", "unstack", "tile")

RULES: dict[str, Rule] = {
    **dict.fromkeys(_ELEMENTWISE.split(), _elementwise),
    **dict.fromkeys(_MOVES, lambda equation, patterns, known: _move(equation, patterns)),
    **dict.fromkeys(("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter_add", "scatter_sub"), _scatter),
    "gather": _gather,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "dot_general": _dot,
    "conv_general_dilated": _convolve,
    "reduce_sum": _along(0, lambda params: params["axes"]),
    "cumsum": _along(0, lambda params: [params["axis"]]),
    "fft": _along(0, lambda params: range(-len(params["fft_lengths"]), 0)),
    "triangular_solve": _along(1, lambda params: [-2 if params["left_side"] else -1]),
}
