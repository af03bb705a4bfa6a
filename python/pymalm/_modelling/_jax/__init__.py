"""`jac="jax"`: functions and their derivatives, compiled by JAX in float64. Only this module imports without JAX."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..._arrays import Array
from ..._runtime._extras import require
from .._functions import Function

if TYPE_CHECKING:
    from ._traced import Traced

Tracer = Callable[[Sequence[Function], str, Array], "Traced"]

# Holds the id of the process in which JAX first ran. A forked child inherits it.
_first_use: dict[str, int] = {}


def trace(parts: Sequence[Function], name: str, probe: Array, parameters: Array | None = None) -> Traced:
    """Traces the functions of x, or of x and `parameters`, whose values are joined end to end."""
    require("jax", 'jac="jax"')
    if _first_use.setdefault("process", os.getpid()) != os.getpid():
        raise RuntimeError('JAX ran before this process was forked, and would hang; start processes with "spawn"')
    from ._traced import Traced

    return Traced(parts, name, probe, parameters)
