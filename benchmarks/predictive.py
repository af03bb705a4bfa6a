"""Prints what a loop of model predictive control costs one solver, which starts each solve from the last one.

Every solver keeps its own objects through the loop, and gets the last solution and its multipliers moved on by one
stage. The plant is disturbed, so that no prediction is right. Each answer is checked, outside the timing.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .arrays import Array
from .case import Callbacks, Case
from .solvers import Ipopt, Uno
from .verdict import check

SOLVES, REPEATS = 100, 3


class Plant(NamedTuple):
    """Its rates are a function of the state and the force. The limits and weights list the state and then the force."""

    rates: Callable[[Any, Any], Any]
    first: list[float]
    limits: list[float]
    weights: list[float]
    stages: int
    period: float

    def advance(self, state: Any, force: Any) -> Any:
        """The explicit midpoint rule."""
        return state + self.period * self.rates(state + self.period / 2 * self.rates(state, force), force)


def _oscillator(s: Any, u: Any) -> Any:
    return ca.vertcat(s[1], (1 - s[0] ** 2) * s[1] - s[0] + u)


def _crane(s: Any, u: Any) -> Any:
    return ca.vertcat(s[1], u, s[3], -9.81 * ca.sin(s[2]) - u * ca.cos(s[2]))


def _springs(s: Any, u: Any) -> Any:
    """Five masses between two walls, on springs that stiffen. The force acts on the first."""
    stretch = ca.diff(ca.vertcat(0, s[:5], 0))
    return ca.vertcat(s[5:], ca.diff(stretch + stretch**3) + ca.vertcat(u, 0, 0, 0, 0))


PLANTS = {
    "oscillator": Plant(_oscillator, [2, 0], [np.inf, 1, 1], [1, 1, 0.1], 20, 0.1),
    "crane": Plant(_crane, [-3, 0, 0, 0], [np.inf, 1, 0.2, np.inf, 1.5], [1, 0.1, 1, 0.1, 0.05], 40, 0.05),
    "springs": Plant(_springs, [0.6, -0.3, 0.5, 0, -0.4, *[0] * 5], [*[np.inf] * 10, 0.5], [*[1] * 10, 0.1], 60, 0.1),
}


class Horizon(Callbacks):
    """Each stage holds a state and a force. The first rows tie the first state to `measured`."""

    def __init__(self, plant: Plant) -> None:
        size = len(plant.first)
        x = ca.SX.sym("x", size + 1, plant.stages)
        rows = [x[:size, 0]]
        rows += [x[:size, k + 1] - plant.advance(x[:size, k], x[size, k]) for k in range(plant.stages - 1)]
        limits = np.tile(plant.limits, plant.stages)
        limits[:size] = np.inf  # a disturbance may push the plant beyond them
        cost = ca.sum2(ca.DM(plant.weights).T @ x**2)
        guess = np.tile([*plant.first, 0], plant.stages)
        self.case = Case(ca.vec(x), cost, ca.vertcat(*rows), guess, lb=-limits, ub=limits)
        super().__init__(self.case)
        self.measured = np.array(plant.first, float)
        self._rows, self.constraints = self.constraints, self._from_measured

    def _from_measured(self, x: Array) -> Array:
        rows, start = self._rows(x), time.perf_counter()
        rows[: len(self.measured)] -= self.measured
        self.seconds += time.perf_counter() - start
        return rows


class Guess(NamedTuple):
    """A point, and the multipliers of its rows and bounds with MALM's sign."""

    x: Array
    y: Array
    z: Array


Solve = Callable[[Guess | None], tuple[Guess, bool, int]]


def _pymalm(model: Horizon) -> Solve:
    import pymalm

    case = model.case
    problem = pymalm.Problem(case.n, case.m, model, case.lb, case.ub, case.cl, case.cu)

    def solve(guess: Guess | None) -> tuple[Guess, bool, int]:
        warm: Any = guess and {"x": guess.x, "multipliers": guess.y, "bound_multipliers": guess.z}
        r = problem.solve(None if guess else case.x0, warm_start=warm)
        return Guess(r.x, r.multipliers, r.bound_multipliers), r.success, r.nit

    return solve


def _ipopt(model: Horizon) -> Solve:
    solver = Ipopt(model.case, model)

    def solve(guess: Guess | None) -> tuple[Guess, bool, int]:
        answer = solver.solve(*guess) if guess else solver.solve(model.case.x0)
        return Guess(answer.x, np.asarray(answer.y), solver.z), answer.success, answer.steps

    return solve


def _uno(model: Horizon) -> Solve:
    solver = Uno(model.case, model)

    def solve(guess: Guess | None) -> tuple[Guess, bool, int]:
        answer = solver.solve(guess.x, guess.y) if guess else solver.solve(model.case.x0)
        return Guess(answer.x, np.asarray(answer.y), np.zeros(model.case.n)), answer.success, answer.steps

    return solve


SOLVERS = {"pymalm": _pymalm, "ipopt": _ipopt, "uno": _uno}


def _shift(values: Array, width: int) -> Array:
    return np.concatenate([values[width:], values[-width:]])


def loop(solver: str, plant: Plant, solves: int = SOLVES) -> dict[str, float]:
    """The mean seconds outside the callbacks, the steps and the right answers of the warm solves."""
    model, size, random = Horizon(plant), len(plant.first), np.random.default_rng(0)
    solve = SOLVERS[solver](model)
    last, seconds, steps, right = solve(None)[0], 0.0, [], 0
    for _ in range(solves):
        predicted = plant.advance(ca.DM(model.measured), ca.DM(last.x[size])).full().ravel()
        model.measured = predicted + 0.003 * random.standard_normal(size)
        guess = Guess(_shift(last.x, size + 1), _shift(last.y, size), _shift(last.z, size + 1))
        model.seconds, start = 0.0, time.perf_counter()
        last, success, taken = solve(guess)
        seconds += time.perf_counter() - start - model.seconds
        steps.append(taken)
        right += success and check(model.case, model, last.x, last.y)[0]
    figures = {"unknowns": model.case.n, "solves": solves, "right": right, "seconds": seconds / solves}
    return figures | {"steps": float(np.mean(steps)), "most": max(steps)}


def measure(solver: str) -> dict[str, dict[str, float]]:
    """The quickest of a few loops on each plant."""
    return {
        name: min((loop(solver, plant) for _ in range(REPEATS)), key=lambda figures: figures["seconds"])
        for name, plant in PLANTS.items()
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
