"""Turns what users pass and return into float64 arrays, or says what is wrong with it.

`what` is the subject of the error message, such as "x0" or "the value of cons".
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

FLOAT = np.dtype(np.float64)
INDEX = np.dtype(np.int32)


def is_sparse(value: object) -> bool:
    """Recognises SciPy's sparse matrices and arrays without importing SciPy."""
    return hasattr(value, "tocoo")


def as_real(value: Any, what: str) -> Array:
    """Returns a float64 array of any shape, which may share memory with `value`."""
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        array = _join_ragged(value, what)
    kind = array.dtype.kind
    if kind in "fiub":
        return array.astype(FLOAT, copy=False)
    if is_sparse(value):
        return as_real(value.toarray(), what)
    items = array.ravel().tolist()
    if kind == "c" or any(isinstance(item, (complex, np.complexfloating)) for item in items):
        raise ValueError(f"{what} is complex; expected real numbers")
    if any(item is None for item in items):
        raise ValueError(f"{what} {'is' if value is None else 'holds'} None; expected real numbers")
    if kind == "O":
        try:
            return array.astype(FLOAT)
        except (TypeError, ValueError):
            pass
    raise ValueError(f"{what} is a {type(value).__name__} that does not convert to real numbers")


def _join_ragged(value: Any, what: str) -> Array:
    """Accepts a list that mixes numbers and arrays of one element."""
    items = [as_real(item, what) for item in value]
    if any(item.size != 1 for item in items):
        raise ValueError(f"{what} has parts of unequal length; expected a regular array")
    return np.array([item.item() for item in items])


def as_scalar(value: Any, what: str) -> float:
    """Accepts a number or an array of one element."""
    if type(value) is float:
        return value
    array = as_real(value, what)
    if array.size != 1:
        raise ValueError(f"{what} has shape {array.shape}; expected one number")
    return float(array.item())


def as_vector(value: Any, what: str, size: int | None = None) -> Array:
    """Accepts a vector, a row, a column or a number. With `size`, the length must match."""
    array = as_real(value, what)
    if array.ndim != 1:
        if sum(length > 1 for length in array.shape) > 1:
            expected = "a vector" if size is None else f"a vector of length {size}"
            raise ValueError(f"{what} has shape {array.shape}; expected {expected}")
        array = array.reshape(-1)
    if size is not None and len(array) != size:
        raise ValueError(f"{what} has length {len(array)}; expected {size}")
    return array


def broadcast(value: Any, what: str, size: int) -> Array:
    """Accepts one number for all, or a vector of `size` numbers."""
    array = as_vector(value, what)
    if len(array) == size:
        return array
    if len(array) == 1:
        return array.repeat(size)
    raise ValueError(f"{what} has length {len(array)}; expected one number or {size}")


def as_matrix(value: Any, what: str, shape: tuple[int, int]) -> Any:
    """Returns a dense array or a SciPy sparse matrix of that shape. A single row or column may be a vector."""
    matrix = value if is_sparse(value) else as_real(value, what)
    if matrix.shape == shape:
        return matrix
    if len(matrix.shape) < 2 and min(shape) <= 1 and np.prod(matrix.shape) == shape[0] * shape[1]:
        return matrix.reshape(shape)
    hint = ", so it looks transposed" if matrix.shape == shape[::-1] else ""
    raise ValueError(f"{what} has shape {matrix.shape}; expected {shape}{hint}")


def as_indices(value: Any, what: str) -> NDArray[np.int32]:
    """Accepts a vector of whole numbers. Whether they lie inside the matrix is for the core to check."""
    if type(value) is np.ndarray and value.dtype is INDEX and value.ndim == 1:
        return value
    given = np.asarray(value)
    given = given.reshape(-1) if given.dtype.kind in "iu" else as_real(value, what).reshape(-1)
    with np.errstate(invalid="ignore"):
        indices = given.astype(INDEX)
    wrong = indices != given
    if wrong.any():
        raise ValueError(f"{what} holds {given[wrong][0]}, which is not an index inside the matrix")
    return indices
