"""Assembles the arguments of `minimize` into one model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, as_matrix, as_scalar
from .._model import Differences, Model
from .._result import Result
from .._runtime import _abi
from ._batches import Evaluator, batch_of, batched, read_steps
from ._functions import Function, ValueAndGradient, is_jax, read_derivative, read_function
from ._hessian import Hessian
from ._jax import Traced
from ._layout import symmetric_keys
from ._limits import probe_point, read_bounds, read_omega, read_scales
from ._loss import read_loss
from ._rows import Block
from ._stack import Stack

_NAMES = ("fun", "jac", "cons", "cons_jac", "hess")


class Objective:
    """`fun`, `jac` and `hess`, with `args` bound."""

    def __init__(self, fun: Any, jac: Any, hess: Any, args: tuple[Any, ...]) -> None:
        self.value: Function | None = None
        self.gradient: Function | None = None
        self.pair: ValueAndGradient | None = None
        self.uses_jax = is_jax(jac)
        if self.uses_jax:
            jac, hess = None, None if is_jax(hess) else hess
        self.hessian = read_derivative(hess, "hess", args)
        if jac is True:
            self.pair = ValueAndGradient(read_function(fun, "fun", args))
            self.value, self.gradient = self.pair.value, self.pair.gradient
            return
        self.gradient = read_derivative(jac, "jac", args)
        if fun is not None or self.gradient is not None or self.hessian is not None:
            self.value = read_function(fun, "fun", args)

    def batch_with(self, evaluator: Evaluator | None) -> Function | None:
        """Lets the evaluator serve `fun` if that has no gradient, and returns the core's batch function."""
        if evaluator is None or self.value is None or self.gradient is not None or self.uses_jax:
            return None
        value = self.value = batched(self.value, evaluator)
        return batch_of(lambda out, x: out.fill(as_scalar(value(x), "the value of fun")), [value])


class Assembly:
    """The user's functions, with the sizes and patterns that calling them near the start revealed."""

    def __init__(
        self,
        objective: Objective,
        weighted: list[Block],
        hard: list[Block],
        start: Array,
        *,
        omega: Any,
        bounds: Any,
        jac_sparsity: Any,
        hess_sparsity: Any,
        scales: tuple[Any, Any, Any],
        loss: Function | None = None,
        steps: tuple[Any, Any] = (None, None),
        evaluator: Evaluator | None = None,
    ) -> None:
        self._objective = objective
        self._bounds: tuple[bytes | None, bytes | None] = (None, None)
        probe = start
        if bounds is not None:
            lower, upper = read_bounds(bounds, len(start))
            self._bounds, probe = (lower.tobytes(), upper.tobytes()), probe_point(start, lower, upper)
        traced = _trace_rows(weighted + hard, probe) if objective.uses_jax else {}
        estimated = [] if objective.uses_jax else [b for b in weighted + hard if b.jac is None and b.matrix is None]
        functions = [block.batch_with(evaluator) for block in estimated]
        self._stack = stack = Stack(weighted, hard, probe)
        # Even without an evaluator, a batch spares the rows that have a Jacobian the points of differences.
        called = [f for block, own in zip(estimated, functions, strict=True) if block.size for f in own]
        batches_rows = called and (evaluator is not None or stack.has_jacobian())
        self._differences = Differences(
            read_steps(steps[0], "eps", stack.n),
            _read_relative_steps(steps[1], estimated, stack.n),
            objective.batch_with(evaluator),
            batch_of(stack.fill_estimated, called) if batches_rows else None,
        )
        self._omega = read_omega(omega, stack.weighted_rows)
        if self._omega is not None:
            self._omega = self._omega.ljust(8 * stack.m, b"\0")
        self._scales = read_scales(*scales, stack.n, stack.m)
        self._loss = None if loss is None else read_loss(loss, self._omega)
        stack.declare(jac_sparsity)
        if objective.uses_jax:
            _differentiate(objective, stack, traced, probe, hess_sparsity)
        for rows in stack.parts:
            rows.choose_layout(probe)
        self._hessian = Hessian(objective.hessian, stack, probe, hess_sparsity)

    def model(self) -> Model:
        """Returns the model on the patterns as they stand."""
        objective, stack, hessian = self._objective, self._stack, self._hessian
        functions = (
            objective.value,
            objective.gradient,
            stack.constraints if stack.m else None,
            stack.jacobian if stack.has_jacobian() else None,
            hessian.values if hessian.given else None,
        )
        uncovered = hessian.given and objective.value is not None and not hessian.covers_objective
        return Model(
            stack.n,
            stack.m,
            functions,
            _NAMES,
            self._omega,
            *self._bounds,
            np.concatenate([rows.lower for rows in stack.parts]).tobytes() if stack.m else None,
            np.concatenate([rows.upper for rows in stack.parts]).tobytes() if stack.m else None,
            stack.fix_pattern(),
            hessian.fix_pattern(),
            stack.row_gaps(),
            _abi.NO_HESSIAN if uncovered else 0,
            self._scales,
            self._loss,
            self._differences,
        )

    def owner(self, row: int) -> tuple[str, int]:
        """Returns the name of the Jacobian that holds a row, and the row's index in it."""
        rows = next(rows for rows in self._stack.parts if row < rows.span.stop)
        return rows.block.jac_name, row - rows.span.start

    def single_hessians(self) -> Iterator[tuple[str, bool, Model]]:
        """Yields each given Hessian's name, whether it takes weights, and a model that has no other Hessian."""
        model = self.model()
        for name, owner in self._hessian.sources:
            gaps = b"".join(
                bytes([rows.gaps() | (0 if rows is owner or rows.block.hess is None else _abi.NO_HESSIAN)]) * rows.size
                for rows in self._stack.parts
            )
            alone = model._replace(row_gaps=gaps, objective_gaps=0 if owner is None else _abi.NO_HESSIAN)
            yield name, owner is not None, alone

    def pattern_grew(self) -> bool:
        """Says whether a pattern has outgrown the last model."""
        return self._stack.grew() or self._hessian.grew()

    def count_calls(self, result: Result) -> None:
        """Corrects the counts where a call by the core is not one call of the user's function."""
        result.nhev = self._hessian.objective_calls
        if self._objective.pair is not None:
            result.nfev = self._objective.pair.calls


def _read_relative_steps(steps: Any, blocks: list[Block], n: int) -> bytes | None:
    """All functions share one set of steps, so the longest that a constraint asks for is the default."""
    if steps is not None:
        return read_steps(steps, "diff_step", n)
    asked = [read_steps(block.relative_step, f"{block.name}.finite_diff_rel_step", n) for block in blocks]
    given = [np.frombuffer(packed) for packed in asked if packed is not None]
    return bytes(np.max(given, axis=0).tobytes()) if given else None


def _trace_rows(blocks: list[Block], probe: Array) -> dict[str, Traced]:
    """Compiles the blocks that bring no Jacobian. The others need not be written for JAX."""
    traced = {}
    for block in blocks:
        if block.jac is None and block.matrix is None:
            traced[block.name] = Traced(block.parts or [block.fun], block.name, probe)
            block.fun = traced[block.name].values
    return traced


def _differentiate(objective: Objective, stack: Stack, traced: dict[str, Traced], probe: Array, sparsity: Any) -> None:
    """Fills in the missing derivatives from JAX."""
    keys = None if sparsity is None else symmetric_keys(as_matrix(sparsity, "hess_sparsity", (stack.n, stack.n)))
    if objective.value is not None:
        function = Traced([objective.value], "fun", probe)
        objective.value, objective.gradient = function.values, function.gradient()
        if objective.hessian is None:
            hessian = function.hessian(keys)
            objective.hessian = lambda x: hessian(x, np.ones(1))
    for rows in stack.parts:
        block = rows.block
        if block.name in traced:
            block.jac = traced[block.name].jacobian(rows.declared)
            block.hess = block.hess or traced[block.name].hessian(keys)
            block.hess_name = block.hess_name or f"the Hessian of {block.name}"
