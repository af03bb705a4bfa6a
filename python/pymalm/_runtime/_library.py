"""Loads libmalm on first use, and again in a forked child, where the parent's Go runtime has no threads."""

from __future__ import annotations

import atexit
import ctypes
import os
import shutil
import sys
import tempfile
import threading
from ctypes import POINTER, c_char_p, c_int, c_void_p
from functools import partial
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import Any

from . import _abi, _cpython
from ._memory import check_room_for_runtime

_NAMES = {"darwin": "libmalm.dylib", "win32": "libmalm.dll"}
_PATH = Path(__file__).resolve().parents[1] / _NAMES.get(sys.platform, "libmalm.so")

_ERRORS: dict[int, type[Exception]] = {
    _abi.INVALID_INPUT: ValueError,
    _abi.UNKNOWN_OPTION: TypeError,
    _abi.TOO_LARGE: MemoryError,
    _abi.WRONG_DERIVATIVE: ValueError,
}


class Library:
    """One copy of libmalm, with its own Go runtime. Every call through ctypes releases the GIL."""

    def __init__(self, path: str) -> None:
        shared = ctypes.CDLL(path)

        def declare(name: str, result: Any, *arguments: Any) -> Any:
            function = getattr(shared, f"malm_{name}")
            function.restype, function.argtypes = result, arguments
            return function

        self.new = declare("new", c_void_p)
        self.free = declare("free", None, c_void_p)
        self.set_option = declare("set_option", c_int, c_void_p, c_char_p, c_char_p)
        self.reset_options = declare("reset_options", c_int, c_void_p)
        self.option_at = declare("option_at", POINTER(_abi.Option), c_int)
        self.ipopt_counterpart = declare("ipopt_counterpart", c_char_p, c_char_p)
        self.use_routines = declare("use_routines", None, c_void_p, c_void_p)
        self.python_callback = declare("python_callback", c_void_p, c_int)
        self.solve = declare("solve", c_int, c_void_p, c_void_p, c_void_p, c_void_p)
        method = declare("python_method", c_void_p, c_void_p, c_int)
        self.solve_and_report, self.report = (_cpython.new_builtin(method(_cpython.API, k), None, None) for k in (0, 1))
        self.estimate_covariance = declare("estimate_covariance", c_int, *[c_void_p] * 5)
        self.read_nl = declare("read_nl", c_int, c_void_p, c_char_p, c_void_p, c_void_p)
        self.evaluate_model = declare("evaluate_model", c_int, c_void_p, c_int, c_void_p)
        self.free_model = declare("free_model", None, c_void_p)
        self.differentiate = declare("differentiate", c_int, *[c_void_p] * 5)
        self.message = declare("message", c_char_p, c_void_p)
        self.version: str = declare("version", c_char_p)().decode()  # this call waits for the runtime to start


class Handle:
    """A malm_solver, which is freed with this object."""

    __slots__ = ("_free", "address", "has_options", "library")

    # Freeing runs no Python code, because Ctrl-C inside a Python finaliser would be discarded.
    __del__ = property(attrgetter("_free"))

    def __init__(self) -> None:
        self._free: Any = int
        self.library = library = load()
        self.address: int = library.new()
        if not self.address:
            raise MemoryError("there is no memory left for a solver")
        self._free = partial(methodcaller("free", self.address), library)
        self.has_options = False

    def message(self) -> str:
        """Says how the last solve ended, or why the last call was refused."""
        text: bytes = self.library.message(self.address)
        return text.decode(errors="replace")

    def refusal(self, code: int) -> Exception:
        """Returns the exception for a negative code."""
        return _ERRORS.get(code, RuntimeError)(self.message().removeprefix("invalid input: "))


def take_handle(idle: list[Handle]) -> Handle:
    """Takes a handle out of the list, so that threads and nested solves never share it, or makes a new one."""
    try:
        handle = idle.pop()
    except IndexError:
        return Handle()
    return handle if handle.library is _current else Handle()  # after a fork it is not


def idle_handles(n: int, m: int) -> list[Handle]:
    """Returns the list in which a problem's handle waits for the next solve.

    Setting up is a large part of a small solve, so small problems share a handle and its memory.
    """
    return _shared if n + m <= _LARGEST_SHARED else []


_LARGEST_SHARED = 250
_shared: list[Handle] = []
_lock = threading.RLock()
_current: Library | None = None
_loaded_paths: set[str] = set()


def load() -> Library:
    """Returns this process's library."""
    global _current
    if _current is None:
        with _lock:
            if _current is None:
                check_room_for_runtime()
                _current = _load_copy() if _loaded_paths else _load_original()
    return _current


def _load_original() -> Library:
    if not _PATH.exists():
        raise ImportError(f"{_PATH} is missing. Install pymalm with pip, or run 'make lib' in its checkout.")
    return _open(str(_PATH))


def _open(path: str) -> Library:
    _loaded_paths.add(path)
    return Library(path)


def _load_copy() -> Library:
    """The loader knows a library by its path, so each copy needs one that no ancestor has used."""
    try:
        return _load_from_memory()
    except (AttributeError, OSError):  # no memfd_create, no /proc, or no right to run such a file
        with tempfile.TemporaryDirectory(prefix="pymalm-") as folder:
            return _open(shutil.copy(str(_PATH), folder))


def _load_from_memory() -> Library:
    descriptor = os.memfd_create(_PATH.name)
    with open(descriptor, "wb", closefd=False) as copy:
        copy.write(_PATH.read_bytes())
    while (path := f"/proc/self/fd/{descriptor}") in _loaded_paths:  # the program closed an ancestor's descriptor
        descriptor = os.dup(descriptor)
    return _open(path)


# While Python shuts down, faulthandler takes away the signal stack that Go runs on.
@atexit.register
def _stop_freeing() -> None:
    if _current is not None:
        _current.free = _current.free_model = id


def _abandon_parent() -> None:
    global _current
    _stop_freeing()  # inherited handles must not enter the parent's runtime
    _current = None
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_abandon_parent)
