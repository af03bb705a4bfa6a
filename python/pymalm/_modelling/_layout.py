"""Lays the matrices that users return onto the fixed pattern that the core needs."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Indices, as_real, is_sparse

# A matrix of up to this many entries is cheap to treat as full, so its pattern grows once at most.
_SMALL_MATRIX = 2500


class DenseLayout:
    """Every entry by rows, or with `lower` every entry of the lower triangle."""

    def __init__(self, shape: tuple[int, int], lower: bool = False) -> None:
        self.shape, self.lower = shape, lower
        self.count = shape[0] * (shape[0] + 1) // 2 if lower else shape[0] * shape[1]

    @cached_property
    def _triangle(self) -> NDArray[np.bool_]:
        return np.tri(self.shape[0], dtype=np.bool_)

    def keys(self) -> Indices:
        """Returns row·n + column for each entry."""
        return np.flatnonzero(self._triangle) if self.lower else np.arange(self.count, dtype=np.int64)

    def values(self, matrix: Any, what: str) -> Array:
        """Returns the matrix's values in the order of the keys."""
        dense = as_real(matrix, what)
        return dense[self._triangle] if self.lower else dense.reshape(-1)


class _Placement(NamedTuple):
    """Where the stored values of a sparse matrix go. `positions` is None if they are in order already."""

    fingerprint: tuple[object, ...]
    positions: Indices | None
    outside: Indices
    """The stored values that the pattern lacks."""


class SparseLayout:
    """A pattern, sorted by rows, that grows when a matrix has entries outside it."""

    _keys: Indices

    def __init__(self, shape: tuple[int, int], keys: Indices, lower: bool = False) -> None:
        self.shape, self.lower = shape, lower
        self._growths = 0
        self._adopt(keys)

    def keys(self) -> Indices:
        """Returns row·n + column for each entry."""
        return self._keys

    def values(self, matrix: Any, what: str) -> Array:
        """Returns the matrix's values in the order of the keys. A change of `count` shows that the pattern grew."""
        if not is_sparse(matrix):
            return self._pick(matrix)
        if matrix.format not in ("csr", "csc", "coo"):
            matrix = matrix.tocsr()
        first, second = (matrix.row, matrix.col) if matrix.format == "coo" else (matrix.indptr, matrix.indices)
        data = as_real(matrix.data[: matrix.nnz], what)
        fingerprint = (matrix.format, len(data), first.tobytes(), second.tobytes())
        placement = self._placements.get(what)
        if placement is None or placement.fingerprint != fingerprint:
            placement = self._placements[what] = self._place(fingerprint, entry_keys(matrix))
        if placement.positions is None:
            return data
        outside = data[placement.outside]
        if outside.any():  # stored zeros are no reason to grow
            if not np.isfinite(outside).all():  # nor is an undefined point
                return np.full(self.count, np.nan)
            self._cover(entry_keys(matrix)[placement.outside])
            return self.values(matrix, what)
        return np.bincount(placement.positions, data, self.count + 1)[: self.count].astype(np.float64, copy=False)

    def _pick(self, dense: Array) -> Array:
        flat = (np.tril(dense) if self.lower else dense).reshape(-1)
        values = flat[self._keys]
        if np.count_nonzero(values) == np.count_nonzero(flat):
            return values
        if not np.isfinite(flat).all():  # an undefined point says nothing about the pattern
            return np.full(self.count, np.nan)
        self._cover(np.setdiff1d(np.flatnonzero(flat), self._keys))
        return flat[self._keys]

    def _place(self, fingerprint: tuple[object, ...], keys: Indices) -> _Placement:
        if np.array_equal(keys, self._keys):
            return _Placement(fingerprint, None, keys[:0])
        positions = np.searchsorted(self._keys, keys)
        absent = np.append(self._keys, -1)[positions] != keys
        positions[absent] = self.count  # one spare position past the end
        if self.lower:
            absent &= _in_lower_triangle(keys, self.shape[1])
        return _Placement(fingerprint, positions, np.flatnonzero(absent))

    def _cover(self, new: Indices) -> None:
        """Grows the pattern to hold the new keys, and by more than that, since each growth restarts the core."""
        self._growths += 1
        if self.shape[0] * self.shape[1] <= _SMALL_MATRIX:
            new = DenseLayout(self.shape, self.lower).keys()
        elif self._growths > 1:  # the first growth is usually the zeros of a special start, and the last
            new = np.concatenate([new, self._diagonals_through(new)])
        self._adopt(np.concatenate([self._keys, new]))

    def _diagonals_through(self, keys: Indices) -> Indices:
        """Guesses that entries keep appearing along the same diagonals, as they do in discretised problems."""
        m, n = self.shape
        offsets, counts = np.unique(keys % n - keys // n, return_counts=True)
        affordable = (self.count + m + n) // min(m, n)
        diagonals = []
        for offset in offsets[np.argsort(-counts, kind="stable")[:affordable]]:
            rows = np.arange(max(0, -offset), min(m, n - offset), dtype=np.int64)
            diagonals.append(rows * (n + 1) + offset)
        return np.concatenate(diagonals)

    def _adopt(self, keys: Indices) -> None:
        keys = np.sort(keys[_in_lower_triangle(keys, self.shape[1])] if self.lower else keys)
        self._keys = keys[np.diff(keys, prepend=-1) != 0]
        self.count = len(self._keys)
        self._placements: dict[str, _Placement] = {}


Layout = DenseLayout | SparseLayout


def entry_keys(matrix: Any) -> Indices:
    """Returns row·n + column for the stored entries of a sparse matrix, or the nonzeros of a dense one."""
    if not is_sparse(matrix):
        return np.flatnonzero(matrix)
    entries = matrix.tocoo(copy=False)
    keys: Indices = entries.row.astype(np.int64) * matrix.shape[1] + entries.col
    return keys


def symmetric_keys(matrix: Any) -> Indices:
    """Returns the keys of a square matrix and of its transpose, so that a pattern may name either triangle."""
    keys, n = entry_keys(matrix), matrix.shape[1]
    return np.concatenate([keys, keys % n * n + keys // n])


def _in_lower_triangle(keys: Indices, n: int) -> NDArray[np.bool_]:
    return keys % n <= keys // n
