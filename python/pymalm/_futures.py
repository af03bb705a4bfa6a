"""Dask futures among a job's arguments, which the user's functions get as their values."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# Arguments are searched this deep, which also ends the search in one that holds itself.
_DEEPEST = 8


@dataclass
class _Slot:
    """Stands for a future while the job travels."""

    index: int


def take_out(arguments: Any, for_dask: bool) -> tuple[Any, list[Any]]:
    """Returns the arguments and their futures, which Dask must see to deliver. Other workers get the values at once."""
    futures: list[Any] = []

    def slot(future: Any) -> _Slot:
        futures.append(future)
        return _Slot(len(futures) - 1)

    kind = getattr(sys.modules.get("distributed"), "Future", None)
    if kind is not None:
        arguments = _replace(arguments, kind, slot if for_dask else kind.result, _DEEPEST)
    return arguments, futures


def put_back(arguments: Any, values: Sequence[Any]) -> Any:
    """Undoes `take_out`, with the futures' values."""
    return _replace(arguments, _Slot, lambda slot: values[slot.index], _DEEPEST)


def _replace(value: Any, kind: type, convert: Callable[[Any], Any], depth: int) -> Any:
    """Looks into tuples, lists and dicts, as Dask does. One without anything to convert stays the same object."""
    if isinstance(value, kind):
        return convert(value)
    if depth == 0 or type(value) not in (tuple, list, dict):
        return value
    old = list(value.values()) if isinstance(value, dict) else value
    new = [_replace(item, kind, convert, depth - 1) for item in old]
    if all(a is b for a, b in zip(old, new, strict=True)):
        return value
    return dict(zip(value, new, strict=True)) if isinstance(value, dict) else type(value)(new)
