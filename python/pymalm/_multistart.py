"""`multistart`: one problem from many starts."""

from __future__ import annotations

import math
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from . import _futures
from ._arrays import Array, as_vector
from ._history import History
from ._jobs import Job, Outcome, describe
from ._labels import add_labels, labels_of, spell_index
from ._minimize import minimize
from ._modelling._functions import Function
from ._report import _html
from ._report._status import Status
from ._result import Result
from ._solving._progress import progress_bar
from ._sweep import reusable

# Failures whose violation is below this count as equally feasible, and rank by their objective.
_NEARLY_FEASIBLE = 1e-6


class Ranking(list[Result]):
    """The list that `multistart` returns. It shows as a table, and pickles as a plain list."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def _repr_html_(self) -> str:
        columns = ("start", "status", "fun + penalty", "maxcv", "nit", "x")
        return _html.listing(
            columns, self, lambda r: (r.start_index, r.status, r.fun + r.penalty, f"{r.maxcv:.1e}", r.nit, r.x)
        )


def multistart(
    fun: Function | None, cons: Any, starts: Any, *, workers: Any = 1, progress: bool = False, **settings: Any
) -> list[Result]:
    """Runs `minimize` from each start, and returns a list of the results, best first.

    Successes come first, by `fun + penalty`. Failures follow, by `maxcv` and then likewise. Ties keep the order of
    `starts`. Each result also has `start_index` and `x0`, which tell its start, and `error`, which is normally None.

    A start that raises an exception, or whose process dies, loses no other. It ranks last, with `EVALUATION_ERROR`,
    its start as `x`, NaN for the figures, the exception in `error` and its text in `traceback`. If that happens to
    every start, the first one's exception is raised.

    Args:
        fun: As in `minimize`.
        cons: As in `minimize`; None if there are no such rows.
        starts: A matrix with one start in each row, or any iterable of starts.
        workers: Where the solves run. Other processes need cloudpickle (the extra `parallel`), which also carries
            lambdas and functions from a notebook. They work on copies of the functions and their data.

            - 1: in this thread.
            - A larger number, or -1 for all processors: in new processes, started by `multiprocessing`'s current
              method, or spawned if JAX is imported. None outlives the call, even after Ctrl-C. A script that spawns
              needs the usual `if __name__ == "__main__":`.
            - A `concurrent.futures` executor. A `ProcessPoolExecutor` breaks when a process dies; the starts that it
              held then run in new processes, without its initializer.
            - A Dask `Client` (the extra `dask`), whose workers need pymalm. A lost worker's starts run again.
              Futures in `args`, such as scattered data, arrive as their values.
            - A callable used as `workers(function, items)`, such as `pool.map`. Surviving a death is up to it:
              `multiprocessing.Pool` waits for ever.

            Executors and clients stay open. Ctrl-C cancels their starts that have not begun.
        progress: Shows a bar, with tqdm (the extra `parallel`).
        settings: Any other arguments of `minimize`. Limits such as `max_time` hold for each start.

    >>> results = multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, None, [[1.1], [-1.1]])
    >>> [(result.start_index, result.x.round(2)) for result in results]
    [(1, array([-1.03])), (0, array([0.97]))]
    """
    from . import _workers  # multiprocessing and concurrent.futures are slow to import

    if "x0" in settings:
        raise TypeError("multistart takes starts, not x0")
    points, labels = _read_starts(starts)
    problem = (reusable(cons), {name: reusable(value) for name, value in settings.items()})
    (cons, settings), shared = _futures.take_out(problem, _workers.is_dask_client(workers))
    job = Job(partial(_solve, fun, cons, settings))
    outcomes = []
    with (
        closing(_workers.run(job, list(enumerate(points)), workers, shared)) as arrivals,
        progress_bar(progress, len(points), "multistart") as advance,
    ):
        for outcome in arrivals:
            outcomes.append(outcome)
            advance()
    outcomes.sort(key=lambda outcome: outcome.index)
    if outcomes[0].error is not None and all(outcome.error is not None for outcome in outcomes):
        raise outcomes[0].error
    results = (add_labels(_as_result(outcome, points[outcome.index]), labels) for outcome in outcomes)
    return Ranking(sorted(results, key=_rank))


def _solve(fun: Function | None, cons: Any, settings: dict[str, Any], start: Array, *shared: Any) -> Result:
    if shared:
        cons, settings = _futures.put_back((cons, settings), shared)
    return minimize(fun, cons, start, **settings)


def _read_starts(starts: Any) -> tuple[list[Array], list[str] | None]:
    labels = spell_index(starts.columns) if hasattr(starts, "columns") else None
    try:
        rows = iter(starts.to_numpy() if hasattr(starts, "to_numpy") else starts)  # a DataFrame iterates over its names
    except TypeError:
        raise TypeError(f"starts must be a matrix or an iterable of starts, not a {type(starts).__name__}") from None
    points: list[Array] = []
    for index, row in enumerate(rows):
        labels = labels or labels_of(row)
        point = as_vector(row, f"starts[{index}]", len(points[0]) if points else None).copy()
        if not np.isfinite(point).all():
            raise ValueError(f"starts[{index}] holds NaN or infinity; expected finite numbers")
        points.append(point)
    if not points:
        raise ValueError("starts is empty; expected at least one start")
    return points, labels


def _as_result(outcome: Outcome, start: Array) -> Result:
    if outcome.error is None:
        return Result(outcome.value, start_index=outcome.index, x0=start, error=None)
    return Result(
        message=f"Start {outcome.index} failed with {describe(outcome.error)}",
        success=False,
        status=Status.EVALUATION_ERROR,
        x=start.copy(),
        **dict.fromkeys(("fun", "penalty", "maxcv", "optimality"), math.nan),
        **dict.fromkeys(("nit", "nfev", "njev", "nhev"), 0),
        history=History(),
        start_index=outcome.index,
        x0=start,
        error=outcome.error,
        traceback=outcome.trace,
    )


def _rank(result: Result) -> tuple[bool, bool, float, float]:
    objective = result.fun + result.penalty
    if result.success:
        return False, False, 0.0, objective
    if result.status is Status.EVALUATION_ERROR or math.isnan(objective + result.maxcv):
        return True, result.error is not None, math.inf, math.inf
    return True, False, max(result.maxcv, _NEARLY_FEASIBLE), objective
