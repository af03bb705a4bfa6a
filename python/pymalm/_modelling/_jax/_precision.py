"""Runs JAX in float64 beside a program that uses it in float32."""

from __future__ import annotations

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

_enable_x64: Any = (jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")).enable_x64


class _Copies:
    """Hands JAX a copy of each NumPy array that it meets in one of our scopes.

    JAX converts such an array once, and remembers the result by the array's identity whatever the precision. Without a
    copy our float64 would crash the user's next call, and their float32 would be our data. No setting prevents that,
    so JAX's function is replaced for as long as a scope is open. Other threads pass through it unchanged.
    """

    _NAME = "canonicalize_value"

    def __init__(self) -> None:
        modules = (sys.modules.get(name) for name in ("jax._src.dtypes", "jax._src.api"))
        self._homes = [module for module in modules if hasattr(module, self._NAME)]
        self._original: Any = getattr(self._homes[0], self._NAME) if self._homes else None
        self._local = threading.local()
        self._lock, self._open = threading.Lock(), 0

    def _convert(self, value: Any) -> Any:
        known = getattr(self._local, "known", None)
        if known is None or not isinstance(value, np.ndarray) or hasattr(value, "aval"):
            return self._original(value)
        if id(value) not in known:  # the array is kept, so that its id is not reused
            known[id(value)] = value, self._original(value.copy())
        return known[id(value)][1]

    def _count(self, change: int) -> None:
        with self._lock:
            self._open += change
            for home in self._homes:
                setattr(home, self._NAME, self._convert if self._open else self._original)

    @contextmanager
    def scope(self) -> Iterator[None]:
        outer, self._local.known = getattr(self._local, "known", None), {}
        try:
            self._count(1)
            yield
        finally:
            self._local.known = outer
            self._count(-1)


_copies = _Copies()


@contextmanager
def float64() -> Iterator[None]:
    """Holds for this thread. Inside it arrays are computed at once, even while the caller is being traced."""
    with _enable_x64(True), _copies.scope(), jax.core.eval_context():
        yield


def is_narrow(dtype: Any) -> bool:
    """Says whether a type is a float or a complex number with fewer digits than float64."""
    return bool(jax.numpy.issubdtype(dtype, np.inexact) and dtype not in (np.float64, np.complex128))
