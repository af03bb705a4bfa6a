"""Solves a model whose sparse patterns may grow: the core is stopped, and continues on the larger pattern."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

from .._arrays import Array
from .._history import History, Step
from .._model import Model
from .._modelling._assembly import Assembly
from .._modelling._blame import restate
from .._modelling._stack import PatternGrewError
from .._options import apply_options, describe_options
from .._result import Result
from .._runtime._library import Handle, idle_handles, take_handle
from . import _core
from ._callbacks import Observer

_COUNTS = ("nit", "nfev", "njev", "factorizations")


def solve(
    assembly: Assembly, start: Array, warm_start: Any, options: dict[str, Any], observer: Observer | None
) -> Result:
    """Returns one result, whose counts, history and limits cover all the legs."""
    model = assembly.model()
    idle = idle_handles(model.n, model.m)
    handle, began = take_handle(idle), time.monotonic()
    apply_options(handle, options)
    try:
        result = _core.solve(handle, model, start, warm_start, observer, (PatternGrewError,))
    except ValueError as error:
        if not (options.get("check_derivatives") and str(error) == handle.message()):
            raise
        raise ValueError(restate(str(error), assembly, partial(_check, start))) from None
    while assembly.pattern_grew():
        earlier, elapsed = result, time.monotonic() - began
        if earlier.nit:
            start, warm_start = earlier.x, earlier
        apply_options(handle, options | _remaining(options, earlier.nit, elapsed))
        later = None if observer is None else _continued(observer, earlier.nit, elapsed)
        result = _core.solve(handle, assembly.model(), start, warm_start, later, (PatternGrewError,))
        result.history = History([*earlier.history, *(_shifted(step, earlier.nit, elapsed) for step in result.history)])
        for name in _COUNTS:
            result[name] += earlier[name]
        if earlier.nit:
            result.message += f" These figures count from step {earlier.nit}, after which a sparse pattern grew."
    idle[:] = (handle,)
    assembly.count_calls(result)
    return result


def _check(start: Array, model: Model) -> str | None:
    """Returns the core's report on the model's derivatives, if one is wrong."""
    handle = Handle()
    apply_options(handle, {"check_derivatives": True, "maxiter": 0})
    try:
        _core.solve(handle, model, start, None, None, (PatternGrewError,))
    except ValueError as error:
        if str(error) != handle.message():
            raise
        return str(error)
    return None


def _remaining(options: dict[str, Any], steps: int, seconds: float) -> dict[str, float]:
    known, spent = describe_options(), {"maxiter": steps, "max_time": seconds}
    return {name: max(0.0, float(options.get(name, known[name].default)) - spent[name]) for name in spent}


def _continued(observer: Observer, steps: int, seconds: float) -> Observer:
    return lambda step, x: observer(_shifted(step, steps, seconds), x)


def _shifted(step: Step, steps: int, seconds: float) -> Step:
    return Step(step, nit=step.nit + steps, seconds=step.seconds + seconds)
