"""Times one solver on one case, and checks its answer."""

import time
from collections.abc import Callable
from math import nan

from . import memory, penalty
from .case import Case
from .isolate import time_limit
from .outcome import Outcome
from .parts import Part, family
from .problem import Problem
from .solvers import SOLVERS
from .verdict import check

# A solve is repeated this often, or until its part has had enough, and the quickest counts.
REPEATS = 3


def _form(case: Problem, solver: str) -> Problem:
    """The case as this solver gets it."""
    if not isinstance(case, Case):
        return case
    given = case.converted(case.units) if case.units else case
    return given.lifted() if case.omega.any() and family(solver) not in ("pymalm", "minpack") else given


def attempt(solver: str, part: Part, build: Callable[[], Problem], best: float = nan) -> Outcome:
    case = build()
    given = _form(case, solver)
    model = given.callbacks()
    times: list[float] = []
    spent = 0.0
    before, added = memory.restart_peak() if part.large else nan, nan
    while not times or (len(times) < REPEATS and spent < part.enough):
        with time_limit(part.limit):
            model.seconds, model.calls, start = 0.0, 0, time.perf_counter()
            answer = SOLVERS[solver](given, model)
            total = time.perf_counter() - start
        if part.large and not times:
            added = memory.peak() - before
        spent += total
        times.append(total - model.seconds)
    calls, x, y = model.calls, answer.x[: case.n], answer.y
    if isinstance(case, Case) and case.units:
        x, y = case.units.undo(x, y)
    right, value = check(case, model if given is case else case.callbacks(), x, y, best)
    verdict = "failed" if not answer.success else "solved" if right else "false"
    return Outcome(verdict, min(times), int(answer.steps), calls, float(value), added, case.n, case.m)


def warm_up(solver: str) -> Outcome:
    """Loads the solver's libraries, which no case should pay for."""
    return attempt(solver, Part((solver,)), lambda: penalty.circle("shift", 0.1, 0.01))
