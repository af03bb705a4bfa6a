"""Warnings that point at the user's line, whichever way the call came in."""

from __future__ import annotations

import sys
import warnings
from functools import cache


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Blames the nearest caller outside pymalm and SciPy."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("pymalm", "scipy"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def doubtful_fit() -> type[Warning]:
    """Returns a RuntimeWarning that a script which has SciPy can also catch as its OptimizeWarning."""
    theirs = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", None)
    return RuntimeWarning if theirs is None else _also(theirs)


@cache
def _also(category: type[Warning]) -> type[Warning]:
    return type("OptimizeWarning", (RuntimeWarning, category), {})
