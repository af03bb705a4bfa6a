"""The labels of a pandas start, which name the unknowns in results and in messages."""

from __future__ import annotations

import functools
import inspect
import traceback
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec

from numpy import ndarray

from ._report._text import name_unknowns, printable
from ._result import Result

Arguments = ParamSpec("Arguments")

_LONGEST_LABEL = 80


def spell(names: Iterable[Any]) -> list[str]:
    """Makes one short line of each name. The levels of a MultiIndex are joined."""
    texts = (", ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in names)
    lines = (printable(text).replace("\n", "\\n") for text in texts)
    return [line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…" for line in lines]


def spell_index(index: Iterable[Any]) -> list[str] | None:
    """Returns None for 0, 1, 2 and so on, which is what pandas counts when there are no labels."""
    names = list(index)
    return None if names == list(range(len(names))) else spell(names)


def labels_of(start: Any) -> list[str] | None:
    """Returns the index of a Series, the columns of a DataFrame or the labels of a result."""
    if isinstance(start, dict):
        return start.get("labels")
    axes = getattr(start, "axes", None)
    if not axes or not hasattr(start, "iloc"):
        return None
    return spell_index(axes[0] if start.shape[-1] == 1 < start.shape[0] else axes[-1])


def add_labels(result: Result, labels: list[str] | None) -> Result:
    """Names the unknowns, in the message too."""
    if labels is not None and len(labels) == len(result.x) and "labels" not in result:
        result.update(labels=list(labels), message=name_unknowns(result.message, labels))
    return result


def label_error(error: ValueError, labels: list[str] | None) -> None:
    """Names the unknowns in one of pymalm's errors. The user's own stay as they are."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if labels is not None and frame.f_globals.get("__name__", "").startswith("pymalm."):
        error.args = (name_unknowns(str(error), labels),)


def labelling(*starts: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Makes a solve use the labels of the first of these arguments that has any."""

    def decorate(solve: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        names = list(inspect.signature(solve).parameters)
        places = [(name, names.index(name)) for name in starts]

        @functools.wraps(solve)
        def labelled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            labels = None
            for name, place in places:
                start = args[place] if place < len(args) else kwargs.get(name)
                if labels is None and start is not None and type(start) is not ndarray:
                    labels = labels_of(start)
            if labels is None:
                return solve(*args, **kwargs)
            try:
                return add_labels(solve(*args, **kwargs), labels)
            except ValueError as error:
                label_error(error, labels)
                raise

        return labelled

    return decorate
