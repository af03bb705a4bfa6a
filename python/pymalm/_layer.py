"""The solves and derivatives behind `pymalm.jax.argmin`, on NumPy arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._arrays import Array
from ._modelling._parametric import Instance, Parametric
from ._runtime import _abi
from ._runtime._warn import warn
from ._sensitivity import in_parameters
from ._solving import _observers, _restarts
from ._solving._analysis import differentiate
from ._solving._callbacks import Observer


class Layer:
    """t is `count` parameters, followed by ω if the call gives one. A state is x, z and y. Both may be stacked."""

    def __init__(self, problem: Parametric, start: Array, options: dict[str, Any], count: int) -> None:
        self.n = len(start)
        self._problem, self._start, self._options, self._count = problem, start, dict(options), count
        self._callback, self._warm_start, self._disp = (
            self._options.pop(name, None) for name in ("callback", "warm_start", "disp")
        )
        self._m: int | None = None

    def _instance(self, t: Array, x: Array) -> Instance:
        omega = t[self._count :]
        instance = Instance(self._problem, t[: self._count], x, omega if len(omega) else None)
        self._m = instance.m
        return instance

    def state_size(self, length: int) -> int:
        """JAX asks for this before p is known, so the rows are counted at p = 1."""
        return 2 * self.n + (self._instance(np.ones(length), self._start).m if self._m is None else self._m)

    def solve(self, t: Array) -> tuple[Array, Array]:
        """Returns x and the state."""
        states = [self._solve_one(t[index]) for index in np.ndindex(t.shape[:-1])]
        state = np.full((*t.shape[:-1], self.state_size(t.shape[-1])), np.nan)
        for index, found in zip(np.ndindex(t.shape[:-1]), states, strict=True):
            state[index] = found
        return state[..., : self.n], state

    def _solve_one(self, t: Array) -> Array | float:
        if not np.isfinite(t).all():
            return np.nan
        observers: list[Observer] = [_observers.print_step] if self._disp else []
        if self._callback is not None:
            observers.append(_observers.from_callback(self._callback))
        assembly = self._instance(t, self._start).assembly
        result = _restarts.solve(assembly, self._start, self._warm_start, self._options, _observers.join(observers))
        if self._disp:
            _observers.print_ending(result)
        if result.success:
            return np.concatenate([result.x, result.bound_multipliers, result.multipliers])
        warn(f"argmin gives NaN, because the solve ended with {result.status.name}. {result.message}")
        return np.nan

    def respond(self, t: Array, state: Array, directions: Array, transposed: bool) -> Array:
        """Multiplies the directions by dx/dt or its transpose. A leading axis of length 1 in t serves all along it."""
        out = np.full((*directions.shape[:-1], t.shape[-1] if transposed else self.n), np.nan)
        for index in np.ndindex(t.shape[:-1]):
            served = tuple(
                slice(None) if length == 1 else slice(k, k + 1) for k, length in zip(index, t.shape, strict=False)
            )
            given, answers = directions[served], out[served]
            finite = np.isfinite(given).all(axis=-1)
            if finite.any() and np.isfinite(state[index][: self.n]).all():
                answers[finite] = self._respond_one(t[index], state[index], given[finite], transposed)
        return out

    def _respond_one(self, t: Array, state: Array, directions: Array, transposed: bool) -> Array:
        x, z, y = np.split(state, [self.n, 2 * self.n])
        solved, instance, k = {"x": x, "multipliers": y, "bound_multipliers": z}, self._instance(t, x), self._count
        weighted = np.arange(instance.m) < instance.weighted_rows

        def per_row(rates: Array) -> Array:
            rows = np.zeros((len(rates), instance.m))
            rows[:, weighted] = rates if rates.shape[1] else 0
            return rows

        def solve(**rates: Array) -> dict[str, Any]:
            return _reported(differentiate(instance.assembly, solved, self._options, len(directions), **rates))

        if transposed:  # the matrix is symmetric, so the same solve gives the weights of the rates
            found = solve(gradient_rates=directions)
            in_p = instance.transposed_rates(x, y, found["x"], -found["multipliers"])
            in_omega = -(y * found["multipliers"])[:, weighted]
            if in_p is not None:
                return np.hstack(
                    [in_p, in_omega.sum(1, keepdims=True)[:, : len(t) - k] if len(t) - k <= 1 else in_omega]
                )
        elif (rates := instance.rates(x, y, directions[:, :k])) is not None:
            found = solve(gradient_rates=rates[1], constraint_rates=rates[2], omega_rates=per_row(directions[:, k:]))
            return np.asarray(found["x"])
        matrix: Array = _reported(in_parameters(instance, solved, self._options, per_row(np.eye(len(t) - k))))["x"]
        return directions @ (matrix.T if transposed else matrix)


def _reported(found: dict[str, Any]) -> dict[str, Any]:
    if found["doubts"] & ~_abi.DEPENDENT_LIMITS:
        warn(found["message"])
    return found
