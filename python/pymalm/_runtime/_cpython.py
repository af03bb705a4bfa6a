"""The functions of CPython that the library calls, and the built-in functions that it supplies."""

from __future__ import annotations

import sys
from ctypes import PYFUNCTYPE, addressof, c_int, c_size_t, c_ssize_t, c_void_p, cast, py_object, pythonapi, sizeof

import numpy as np

from .._arrays import FLOAT

# In the order of cpython.h.
_API = (
    "PyGILState_Ensure PyGILState_Release PyObject_CallFunctionObjArgs Py_DecRef PyList_GetItem PyList_Size "
    "PyList_Append PyFloat_FromDouble PyFloat_AsDouble PyLong_FromLong PyObject_IsInstance PyObject_IsTrue "
    "PyObject_GetBuffer PyBuffer_Release PyErr_Clear PyErr_Fetch PyErr_NormalizeException PyException_SetTraceback "
    "PyEval_SaveThread PyEval_RestoreThread PyLong_AsVoidPtr PyBytes_FromStringAndSize PyBytes_AsString "
    "PyUnicode_DecodeUTF8 PyBool_FromLong PyLong_FromLongLong PyObject_GetItem PyDict_SetItem PyDict_GetItem"
)
_HEAD_SIZE = object.__basicsize__
_EMPTY = np.empty


def _knows_arrays() -> bool:
    """Whether an ndarray has its fields where python_values.c looks for them."""
    base = np.zeros(3, FLOAT)
    sample = base[1:]
    fields = (c_void_p * 6).from_address(id(sample) + _HEAD_SIZE)
    data, _, lengths, strides, *objects = fields
    return (
        [data, *objects] == [sample.ctypes.data, id(base), id(FLOAT)]
        and c_int.from_buffer(fields, sizeof(c_void_p)).value == 1
        and [c_ssize_t.from_address(address).value for address in (lengths, strides) if address] == [2, 8]
    )


def _array_constructor() -> int | None:
    """Returns the address of PyArray_New, if NumPy's C API has a known layout."""
    version_slot, constructor_slot = 0, 93
    modules = (sys.modules.get(f"numpy.{core}._multiarray_umath") for core in ("_core", "core"))
    capsule = next(filter(None, (getattr(module, "_ARRAY_API", None) for module in modules)), None)
    if capsule is None or not _knows_arrays():
        return None
    open_capsule = PYFUNCTYPE(c_void_p, py_object, c_void_p)(("PyCapsule_GetPointer", pythonapi))
    table = (c_size_t * (constructor_slot + 1)).from_address(open_capsule(capsule, None))
    known = PYFUNCTYPE(c_int)(table[version_slot])() >> 24 in (1, 2)
    return int(table[constructor_slot]) if known else None


_NEW_ARRAY = _array_constructor()
_ADDRESSES = [cast(pythonapi[name], c_void_p).value for name in _API.split()]
_FACTS = id(float), id(np.ndarray) if _NEW_ARRAY else None, id(FLOAT), id(_EMPTY), _HEAD_SIZE, _NEW_ARRAY
_TABLE = (c_void_p * (len(_ADDRESSES) + len(_FACTS)))(*_ADDRESSES, *_FACTS)
API = addressof(_TABLE)

new_builtin = PYFUNCTYPE(py_object, c_void_p, c_void_p, c_void_p)(("PyCFunction_NewEx", pythonapi))
"""Takes the address of a PyMethodDef, and None twice."""
