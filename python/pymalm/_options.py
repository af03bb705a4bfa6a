"""The options: the core's, which are read from the library, and the few that Python adds."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ._runtime._library import Handle, load


class Option(NamedTuple):
    """Describes an option, all in text."""

    name: str
    kind: str
    default: str
    range: str
    help: str


PYTHON_OPTIONS = (
    Option(
        "disp",
        "bool",
        "false",
        "true or false",
        "Prints each step and the final message to sys.stdout. In a notebook it updates one live display instead.",
    ),
    Option("jac_sparsity", "matrix", "none", "m by n, dense or sparse", "Marks the Jacobian's possible nonzeros."),
    Option("hess_sparsity", "matrix", "none", "n by n, dense or sparse", "Marks the Hessian's possible nonzeros."),
)


def describe_options() -> dict[str, Option]:
    """Returns every option of `minimize` and `Problem.solve`, by name.

    >>> describe_options()["tol"].default
    '1e-8'
    """
    return dict(_table())


@cache
def _table() -> dict[str, Option]:
    pointers = itertools.takewhile(bool, map(load().option_at, itertools.count()))
    core = [Option(*(getattr(pointer[0], field).decode() for field in Option._fields)) for pointer in pointers]
    return {option.name: option for option in (*core, *PYTHON_OPTIONS)}


def merge_options(options: Mapping[str, Any] | None, keywords: dict[str, Any]) -> dict[str, Any]:
    """Joins the two ways to give options, and checks the names. None leaves an option at its default."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not a {type(options).__name__}")
    merged = {}
    for name, value in (*keywords.items(), *(options or {}).items()):
        if name not in _table():
            raise TypeError(_unknown(name))
        if value is not None:
            if name in merged:
                raise TypeError(f"the option {name!r} is given twice: as a keyword and in options")
            merged[name] = value
    return merged


def _unknown(name: object) -> str:
    nearest = difflib.get_close_matches(str(name).lower(), _table(), 1, cutoff=0.5)
    advice = f"did you mean {nearest[0]!r}? The" if nearest else "the"
    return f"unknown option {name!r}; {advice} options are {', '.join(_table())}"


def apply_options(handle: Handle, options: Mapping[str, Any]) -> None:
    """Sets the core's options, and puts those of the handle's last solve back to their defaults."""
    library = handle.library
    if handle.has_options:
        library.reset_options(handle.address)
    handle.has_options = bool(options)
    for name, value in options.items():
        text = str(float(value) if isinstance(value, np.floating) else value).replace("\0", "\\0")
        code = library.set_option(handle.address, name.encode(), text.encode(errors="replace"))
        if code < 0:
            raise handle.refusal(code)
