"""The functions of CPython that the library calls, and the built-in functions that it supplies."""

from __future__ import annotations

from ctypes import PYFUNCTYPE, addressof, c_void_p, cast, py_object, pythonapi

# In the order of cpython.h.
_API = (
    "PyGILState_Ensure PyGILState_Release PyObject_CallFunctionObjArgs Py_DecRef PyList_GetItem PyList_Size "
    "PyList_Append PyFloat_FromDouble PyFloat_AsDouble PyLong_FromLong PyObject_IsInstance PyObject_IsTrue "
    "PyObject_GetBuffer PyBuffer_Release PyErr_Clear PyErr_Fetch PyErr_NormalizeException PyException_SetTraceback "
    "PyEval_SaveThread PyEval_RestoreThread PyLong_AsVoidPtr PyBytes_FromStringAndSize PyBytes_AsString Py_BuildValue"
)
_ADDRESSES = [cast(pythonapi[name], c_void_p) for name in _API.split()]
_TABLE = (c_void_p * len(_ADDRESSES))(*_ADDRESSES)
API = addressof(_TABLE)

new_builtin = PYFUNCTYPE(py_object, c_void_p, c_void_p, c_void_p)(("PyCFunction_NewEx", pythonapi))
"""Takes the address of a PyMethodDef, and None twice."""
