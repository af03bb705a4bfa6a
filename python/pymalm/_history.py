"""The records of a solve's steps."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from ctypes import string_at
from typing import Any, overload

from ._record import Record
from ._report import _html
from ._runtime import _abi

_FIELDS = tuple(field[0] for field in _abi.Step._fields_)
_PACKED = struct.Struct("q9d")
STEP_SIZE = _PACKED.size

HEADER = " step       objective   penalty     maxcv  optimality  omega~   barrier    shift   length"


class Step(Record):
    """The point after one Newton step. The first five fields are as in `Result`."""

    __module__ = "pymalm"
    __slots__ = ()

    nit: int
    fun: float
    penalty: float
    maxcv: float
    optimality: float
    omega_tilde: float
    """The method's own penalty parameter ω̃."""
    barrier: float
    """The barrier parameter μ."""
    shift: float
    """What was added to the Hessian's diagonal."""
    length: float
    """The fraction of the Newton step that was taken."""
    seconds: float
    """The time since the solve began."""


def read_step(address: int) -> Step:
    """Reads a malm_step."""
    return _as_step(_PACKED.unpack(string_at(address, STEP_SIZE)))


def _as_step(values: tuple[Any, ...]) -> Step:
    return Step(zip(_FIELDS, values, strict=True))


def format_step(step: Step) -> str:
    """Returns the step's line under HEADER."""
    return (
        f"{step.nit:5d} {step.fun:15.8e} {step.penalty:9.2e} {step.maxcv:9.2e} {step.optimality:11.2e} "
        f"{step.omega_tilde:7.1e} {step.barrier:9.1e} {step.shift:8.1e} {step.length:8.2g}"
    )


class History(Sequence[Step]):
    """One `Step` for each Newton step. It prints as a table, and `pandas.DataFrame(history)` takes it."""

    __module__ = "pymalm"
    __slots__ = ("_steps",)

    def __init__(self, steps: Iterable[Step] | bytes = ()) -> None:
        # Most histories are never read, so the core's records stay packed until one is.
        self._steps = steps if isinstance(steps, bytes) else list(steps)

    def _unpacked(self) -> list[Step]:
        steps = self._steps
        if isinstance(steps, bytes):
            steps = self._steps = [_as_step(values) for values in _PACKED.iter_unpack(steps)]
        return steps

    def __len__(self) -> int:
        steps = self._steps
        return len(steps) // STEP_SIZE if isinstance(steps, bytes) else len(steps)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> History: ...
    def __getitem__(self, index: int | slice) -> Step | History:
        return History(self._unpacked()[index]) if isinstance(index, slice) else self._unpacked()[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, (History, list)) and self._unpacked() == list(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (self._unpacked(),)

    def _repr_html_(self) -> str:
        return _html.listing(HEADER.split(), self, lambda step: format_step(step).split())

    def __repr__(self) -> str:
        return "\n".join([HEADER, *map(format_step, self)])
