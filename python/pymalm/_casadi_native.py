"""Two short cuts past CasADi's Python layer, which would otherwise take most of a small solve's time.

Neither is part of CasADi's documented interface, so each is looked for first, and has a slower public way beside it.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np

from ._runtime._extras import require

casadi = require("casadi", "pymalm.casadi")

_EVALUATE = "_ZN6casadi21_function_buffer_evalEPv"  # casadi::_function_buffer_eval(void *), which `buffer()` calls

_Words = ctypes.c_size_t * 4

_open_capsule = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def evaluator() -> int | None:
    """Returns the address of the C++ function that evaluates a buffer, if this build of CasADi shows it."""
    try:
        return ctypes.cast(ctypes.CDLL(casadi._casadi.__file__)[_EVALUATE], ctypes.c_void_p).value
    except (AttributeError, OSError):
        return None


def argument_of(function: Any, buffer: Any) -> int | None:
    """Returns the evaluator's argument, or None for a function that may throw, which C could not survive.

    Only scalar arithmetic never throws. Matrix expressions may hold assertions, integrators and Python callbacks.
    """
    try:
        if evaluator() and function.is_a("SXFunction") and not function.find_functions():
            return int(_open_capsule(buffer._self(), None))
    except (AttributeError, ValueError):
        pass
    return None


class Column:
    """An array of `values` that makes DMs of itself. DM(array) converts number by number, so the array lies in a DM."""

    def __init__(self, size: int) -> None:
        self._matrix, self.values = casadi.DM.zeros(size, 1), np.zeros(size)
        self._shared = _LAYOUT_IS_KNOWN or size == 0
        if self._shared and size:
            numbers = (ctypes.c_double * size).from_address(_span(self._matrix)[0])
            self.values = np.frombuffer(memoryview(numbers).cast("B"))

    def copy(self, sign: float = 1.0) -> Any:
        """Returns a new DM of the values, or of their negatives."""
        matrix = self._matrix if self._shared else casadi.DM(self.values)
        return +matrix if sign > 0 else -matrix


def packed(matrix: Any, size: int) -> bytes | None:
    """Returns the numbers of a dense DM of that size, or None if they must be asked for."""
    if _LAYOUT_IS_KNOWN and matrix.numel() == size:
        first, end = _span(matrix)
        if end - first == 8 * size:
            return ctypes.string_at(first, 8 * size)
    return None


def _span(matrix: Any) -> list[int]:
    """Returns the ends of a DM's std::vector, which follows its empty bases and the pointer to its pattern."""
    return _Words.from_address(int(matrix.this))[2:]


def _layout_is_known() -> bool:
    """No address is followed until it has proved to begin an array of the right length, in DMs of two lengths."""
    samples = [casadi.DM(np.arange(1.0, size)) for size in (4, 9)]
    try:
        spans = [_span(sample) for sample in samples]
    except (AttributeError, TypeError):
        return False
    return [end - first for first, end in spans] == [8 * sample.numel() for sample in samples] and all(
        ctypes.string_at(first, end - first) == sample.full().tobytes() and +sample is not sample
        for (first, end), sample in zip(spans, samples, strict=True)
    )


_LAYOUT_IS_KNOWN = _layout_is_known()
