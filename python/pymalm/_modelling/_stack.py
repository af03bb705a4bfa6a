"""Stacks blocks of rows into one constraint function and one Jacobian."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import INDEX, Array, Indices, as_matrix, as_vector, is_sparse
from .._model import Pattern
from .._runtime import _abi
from .._runtime._memory import check_dense
from ._layout import DenseLayout, Layout, SparseLayout, entry_keys
from ._limits import read_limits
from ._rows import Block

# A constant matrix with a larger share of nonzeros is cheaper to treat as dense.
_DENSE_SHARE = 0.5


class PatternGrewError(Exception):
    """A sparse derivative has entries that the core's pattern lacks. The layouts already hold them."""


def pack(keys: Indices, n: int) -> Pattern:
    """Turns keys row·n + column into the core's pattern."""
    rows, columns = np.divmod(keys, n)
    return Pattern(len(keys), rows.astype(INDEX).tobytes(), columns.astype(INDEX).tobytes())


class Rows:
    """A block whose size is known, at its place among all the rows."""

    layout: Layout
    declared: Indices | None

    def __init__(self, block: Block, first: int, probe: Array) -> None:
        self.block = block
        self._subject, self._jac_subject = f"the value of {block.name}", f"the value of {block.jac_name}"
        block.nfev += 1
        values = as_vector(block.fun(probe.copy()), self._subject)
        self.size = block.size = len(values)
        # The core's first calls are usually at the probe too.
        self._probe = probe.tobytes()
        self._probed_values: Array | None = values.copy()
        self._probed_matrix: Any = None
        self.span = slice(first, first + self.size)
        self.shape = (self.size, len(probe))
        self.lower, self.upper = read_limits(block.lower, block.upper, self.size, block.name)
        self._constant: Array | None = None

    def declare(self, keys: Indices | None) -> None:
        """Joins the block's part of `jac_sparsity` with its own pattern."""
        block, known = self.block, [] if keys is None else [keys]
        if block.sparsity is not None:
            known.append(entry_keys(as_matrix(block.sparsity, f"{block.name}.finite_diff_jac_sparsity", self.shape)))
        self.declared = np.concatenate(known) if known else None

    def choose_layout(self, probe: Array) -> None:
        """Finds the pattern of the block's Jacobian."""
        block = self.block
        if block.matrix is not None:
            matrix = block.matrix
            dense = not is_sparse(matrix) and np.count_nonzero(matrix) > _DENSE_SHARE * matrix.size
            self.layout = DenseLayout(self.shape) if dense else SparseLayout(self.shape, entry_keys(matrix))
            self._constant = self.layout.values(matrix, block.jac_name)
            return
        known = [] if self.declared is None else [self.declared]
        if block.jac is not None:
            block.njev += 1
            matrix = as_matrix(block.jac(probe.copy()), self._jac_subject, self.shape)
            self._probed_matrix = matrix.copy()
            if known or is_sparse(matrix):
                keys = entry_keys(matrix)
                # The core need not ask for a matrix without entries, so such a pattern would never grow.
                known.append(keys if len(keys) else np.zeros(1, np.int64))
        self.layout = SparseLayout(self.shape, np.concatenate(known)) if known else DenseLayout(self.shape)

    def gaps(self) -> int:
        """Says which of the block's derivatives the core must estimate."""
        block = self.block
        if block.matrix is not None:
            return _abi.LINEAR
        return (_abi.NO_JACOBIAN if block.jac is None else 0) | (_abi.NO_HESSIAN if block.hess is None else 0)

    def values(self, x: Array) -> Array:
        """Returns the block's part of c(x)."""
        if self._probed_values is not None:
            probed, self._probed_values = self._probed_values, None
            if x.tobytes() == self._probe:
                return probed
        self.block.nfev += 1
        values = as_vector(self.block.fun(x), self._subject)
        if len(values) != self.size:
            raise ValueError(f"{self._subject} changed its length from {self.size} to {len(values)}")
        return values

    def jacobian(self, x: Array) -> Array | None:
        """Returns the block's Jacobian on its layout, or None if the core estimates it."""
        if self.block.jac is None:
            return self._constant
        if self._probed_matrix is not None:
            probed, self._probed_matrix = self._probed_matrix, None
            if x.tobytes() == self._probe:
                return self.layout.values(probed, self._jac_subject)
        self.block.njev += 1
        return self.layout.values(as_matrix(self.block.jac(x), self._jac_subject, self.shape), self._jac_subject)


class Stack:
    """All the rows: those of `cons`, then those of `constraints`."""

    def __init__(self, weighted: list[Block], hard: list[Block], probe: Array) -> None:
        self.n, self.m = len(probe), 0
        self.parts: list[Rows] = []
        for block in weighted + hard:
            self.parts.append(Rows(block, self.m, probe))
            self.m += self.parts[-1].size
        self.weighted_rows = sum(rows.size for rows in self.parts[: len(weighted)])
        self.parts = [rows for rows in self.parts if rows.size]
        self._counts: list[int] = []

    def declare(self, sparsity: Any) -> None:
        """Hands each block its part of `jac_sparsity`, which covers the rows of `cons` or all the rows."""
        covered, keys = 0, np.empty(0, np.int64)
        if sparsity is not None:
            shape = np.shape(sparsity)
            covers_all = not self.weighted_rows or (len(shape) == 2 and shape[0] == self.m)
            covered = self.m if covers_all else self.weighted_rows
            keys = np.sort(entry_keys(as_matrix(sparsity, "jac_sparsity", (covered, self.n))))
        for rows in self.parts:
            declared = None
            if rows.span.stop <= covered:
                first, last = rows.span.start * self.n, rows.span.stop * self.n
                declared = keys[np.searchsorted(keys, first) : np.searchsorted(keys, last)] - first
            rows.declare(declared)

    def has_jacobian(self) -> bool:
        """Says whether any block has a Jacobian."""
        return any(not rows.gaps() & _abi.NO_JACOBIAN for rows in self.parts)

    def row_gaps(self) -> bytes:
        """Returns one byte of gaps for each row."""
        return b"".join(bytes([rows.gaps()]) * rows.size for rows in self.parts)

    def fix_pattern(self) -> Pattern:
        """Returns the pattern as it stands. From now on `jacobian` raises PatternGrewError if it no longer fits."""
        self._counts = [rows.layout.count for rows in self.parts]
        dense = [rows.layout.count for rows in self.parts if isinstance(rows.layout, DenseLayout)]
        check_dense(sum(dense), "Jacobian", "jac_sparsity, or a Jacobian that is a SciPy sparse matrix")
        if len(dense) == len(self.parts):
            return Pattern(self.m * self.n)
        return pack(np.concatenate([rows.layout.keys() + rows.span.start * self.n for rows in self.parts]), self.n)

    def grew(self) -> bool:
        """Says whether the pattern has grown since it was fixed."""
        return self._counts != [rows.layout.count for rows in self.parts]

    def constraints(self, x: Array) -> Array:
        """Returns c(x)."""
        if len(self.parts) == 1:
            return self.parts[0].values(x)
        values = np.empty(self.m)
        for rows in self.parts:
            values[rows.span] = rows.values(x.copy())
        return values

    def fill_estimated(self, out: Array, x: Array) -> None:
        """Fills the part of c(x) that differences need."""
        for rows in self.parts:
            if rows.gaps() & _abi.NO_JACOBIAN:
                out[rows.span] = rows.values(x.copy())

    def jacobian(self, x: Array) -> Array | None:
        """Returns the Jacobian's values on the fixed pattern."""
        if len(self.parts) == 1:
            values = self.parts[0].jacobian(x)
            grew = self.parts[0].layout.count != self._counts[0]
        else:
            values, start, grew = np.zeros(sum(self._counts)), 0, False
            for rows, count in zip(self.parts, self._counts, strict=True):
                part = rows.jacobian(x.copy())
                if rows.layout.count != count:
                    grew = True  # the other blocks are still asked, so that one restart serves them all
                elif part is not None:
                    values[start : start + count] = part
                start += count
        if grew:
            raise PatternGrewError
        return values
