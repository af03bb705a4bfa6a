"""A malm_model, and copies of its arrays."""

from __future__ import annotations

from ctypes import addressof, c_char_p, c_void_p, sizeof, string_at
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _abi
from ._library import Handle


class NativeModel:
    """A model that the library has read. It is freed with this object, in the way that a `Handle` is."""

    __slots__ = ("_free", "address", "fields", "library", "notes")

    __del__ = property(attrgetter("_free"))

    def __init__(self, path: bytes, objective: int, relax_integers: bool, hessian: bool, libraries: bytes | None):
        self._free: Any = int
        handle, model = Handle(), c_void_p()
        options = _abi.NlOptions(sizeof(_abi.NlOptions), objective, relax_integers, not hessian, libraries)
        self.library = handle.library
        try:
            code = self.library.read_nl(handle.address, path, addressof(options), addressof(model))
        finally:  # a Ctrl-C is raised as the call returns
            self._free = partial(methodcaller("free_model", model), self.library)
        if not model.value:
            raise handle.refusal(code)
        self.address = model.value
        self.fields = _abi.Model.from_address(self.address)
        self.notes = tuple(handle.message().splitlines())

    def array(self, field: str, size: int, dtype: DTypeLike = float) -> NDArray[Any]:
        """Copies an array. One that the model lacks is empty."""
        address = getattr(self.fields, field)
        return np.frombuffer(bytearray(string_at(address, size * np.dtype(dtype).itemsize) if address else b""), dtype)

    def names(self, field: str, size: int) -> tuple[str, ...] | None:
        """Copies a list of names."""
        address = getattr(self.fields, field)
        if not address:
            return None
        return tuple((name or b"").decode() for name in (c_char_p * size).from_address(address))
