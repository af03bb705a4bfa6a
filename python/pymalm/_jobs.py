"""What travels to a worker and back. It is pickled only if it leaves the process, and then with cloudpickle."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ._report._text import printable
from ._runtime._extras import require

Task = tuple[int, Any]
"""An item and its index."""


def _dumps(value: Any) -> bytes:
    packed: bytes = require("cloudpickle", "Solving in other processes").dumps(value)
    return packed


@dataclass
class Outcome:
    """A task's value, or else its exception with the traceback as text."""

    index: int
    value: Any = None
    error: BaseException | None = None
    trace: str = ""

    @classmethod
    def failure(cls, index: int, error: BaseException) -> Outcome:
        trace = printable("".join(traceback.format_exception(error)))
        traceback.clear_frames(error.__traceback__)  # or each failed start would keep its solver's memory
        return cls(index, None, error, trace)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return Outcome, (self.index, self.value)
        packed = b""
        with suppress(Exception):
            packed = _dumps(self.error)
        return _restore_failure, (self.index, packed, describe(self.error), self.trace)


def describe(error: BaseException) -> str:
    """Returns the exception's type and message."""
    return printable("".join(traceback.format_exception_only(error)).strip())


def _restore_failure(index: int, packed: bytes, description: str, trace: str) -> Outcome:
    try:
        error = pickle.loads(packed)
    except Exception:  # many exceptions do not survive pickling, and that would break a whole pool
        error = RuntimeError(description)
    if error.__cause__ is None:
        error.__cause__ = RuntimeError(f"in the worker:\n{trace}")
    return Outcome(index, None, error, trace)


class Job:
    """Applies a function to tasks, and turns its exceptions into outcomes. `shared` are its further arguments."""

    def __init__(self, function: Callable[..., Any] | None, packed: bytes = b"") -> None:
        self._function, self._packed = function, packed

    def __call__(self, task: Task, shared: Sequence[Any] = ()) -> Outcome:
        index, item = task
        try:
            if self._function is None:  # loaded late, so that a module that the worker lacks is an ordinary failure
                self._function = pickle.loads(self._packed)
            return Outcome(index, self._function(item, *shared))
        except Exception as error:
            return Outcome.failure(index, error)

    def pack(self) -> bytes:
        """Pickles the function, once."""
        if not self._packed:
            try:
                self._packed = _dumps(self._function)
            except (pickle.PickleError, TypeError, ValueError, RuntimeError) as error:
                raise TypeError(
                    f"the functions and arguments cannot be sent to other processes ({error}); "
                    "use workers=1 or a ThreadPoolExecutor"
                ) from error
        return self._packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (None, self.pack())
