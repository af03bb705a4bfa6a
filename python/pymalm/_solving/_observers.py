"""What watches a solve: `disp`, SciPy's `callback` and cyipopt's `intermediate`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._history import HEADER, Step, format_step
from .._modelling._functions import Function, parameters_of, read_function
from .._result import Result
from . import _live
from ._callbacks import Observer

_LINES_PER_HEADER = 25


def print_step(step: Step, x: Array) -> bool:
    """Shows a step for `disp`: in a notebook's live display, or else as a line of text."""
    if _live.in_notebook():
        _live.show_step(step)
        return True
    if (step.nit - 1) % _LINES_PER_HEADER == 0:
        print(HEADER)
    print(format_step(step), flush=True)
    return True


def print_ending(result: Result) -> None:
    """Shows how the solve ended, for `disp`."""
    if _live.in_notebook():
        _live.show_ending(result)
    else:
        print(f"{result.status.name}: {result.message}", flush=True)


def join(observers: list[Observer]) -> Observer | None:
    """Shows each step to the observers in turn, until one stops the solve."""
    if not observers:
        return None
    early = [observer for observer in observers if getattr(observer, "sees_start", False)]

    def observe(step: Step, x: Array) -> bool:
        return all(observer(step, x.copy()) for observer in (observers if step.nit else early))

    vars(observe)["sees_start"] = bool(early)
    return observe


def from_callback(callback: Any) -> Observer:
    """Adapts callback(x), callback(intermediate_result) and trust-constr's callback(x, state)."""
    function = read_function(callback, "callback")
    parameters = parameters_of(function)
    wants_result = [parameter.name for parameter in parameters] == ["intermediate_result"]
    positional = [parameter for parameter in parameters if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD]
    required = sum(parameter.default is parameter.empty for parameter in positional)
    wants_both = required == 2 or [parameter.name for parameter in positional[1:2]] == ["state"]

    def observe(step: Step, x: Array) -> bool:
        try:
            if wants_both:
                return not function(x.copy(), Result(x=x, **step))
            if not wants_result:
                function(x)
            elif parameters[0].kind is inspect.Parameter.POSITIONAL_ONLY:
                function(Result(x=x, **step))
            else:
                function(intermediate_result=Result(x=x, **step))
        except StopIteration:
            return False
        return True

    vars(observe)["sees_start"] = getattr(callback, "sees_start", False) is True
    return observe


def with_states(callback: Any, convert: Callable[[Result], Any]) -> Function | None:
    """Converts the results that a callback sees. The wrapper keeps its signature, which tells what it wants."""
    if callback is None:
        return None

    def converted(value: Any) -> Any:
        return convert(value) if isinstance(value, Result) else value

    @functools.wraps(read_function(callback, "callback"), updated=())
    def relay(*values: Any, **named: Any) -> Any:
        return callback(*map(converted, values), **{name: converted(value) for name, value in named.items()})

    return relay


def from_intermediate(intermediate: Function, x0: Array) -> Observer:
    """Adapts cyipopt's `intermediate`. The mode is always 0, and line-search trials are reported as 0."""
    last = x0.copy()

    def observe(step: Step, x: Array) -> bool:
        moved = float(np.abs(x - last).max()) if step.nit else 0.0
        last[:] = x
        figures = (step.fun, step.maxcv, step.optimality, step.barrier, moved, step.shift, step.length, step.length)
        answer = intermediate(0, step.nit, *figures, 0)
        return answer is None or bool(answer)

    return observe
