"""What watches a solve: `disp`, SciPy's `callback` and cyipopt's `intermediate`."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from .._arrays import Array
from .._history import HEADER, Step, format_step
from .._modelling._functions import Function, read_function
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
    return lambda step, x: all(observer(step, x.copy()) for observer in observers)


def from_callback(callback: Any) -> Observer:
    """Adapts callback(x), callback(intermediate_result) and trust-constr's callback(x, state)."""
    function = read_function(callback, "callback")
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = []
    wants_result = [parameter.name for parameter in parameters] == ["intermediate_result"]
    wants_both = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2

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

    return observe


def from_intermediate(intermediate: Function, x0: Array) -> Observer:
    """Adapts cyipopt's `intermediate`. The mode is always 0, and line-search trials are reported as 0."""
    last = x0.copy()

    def observe(step: Step, x: Array) -> bool:
        moved = float(np.abs(x - last).max())
        last[:] = x
        figures = (step.fun, step.maxcv, step.optimality, step.barrier, moved, step.shift, step.length, step.length)
        answer = intermediate(0, step.nit, *figures, 0)
        return answer is None or bool(answer)

    return observe
