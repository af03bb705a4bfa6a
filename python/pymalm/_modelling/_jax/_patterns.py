"""Arithmetic on patterns. One has a row for each element of an array, and marks the inputs that reach it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp  # JAX depends on SciPy

Pattern = Any

# No pattern is made that could have more entries than this.
_MOST_ENTRIES = 200_000_000


class DenseError(Exception):
    """The pattern is too full to be worth finding."""


def admit(entries: float) -> None:
    """Comes before an allocation."""
    if entries > _MOST_ENTRIES:
        raise DenseError


def marks(rows: Any, columns: Any, shape: tuple[int, int]) -> Pattern:
    """Returns the pattern with these entries."""
    return sp.csr_matrix((np.ones(np.size(rows), np.bool_), (np.ravel(rows), np.ravel(columns))), shape)


def empty(rows: int, columns: int) -> Pattern:
    """Returns the pattern without entries."""
    return sp.csr_matrix((rows, columns), dtype=np.bool_)


def identity(size: int, shift: int = 0) -> Pattern:
    """Returns the pattern of one diagonal."""
    return sp.eye(size, k=shift, dtype=np.bool_, format="csr")


def stack(patterns: Sequence[Pattern]) -> Pattern:
    """Joins the rows."""
    return sp.vstack(patterns, format="csr")


def union(patterns: Iterable[Pattern]) -> Pattern:
    """Joins the entries of one pattern or more."""
    first, *rest = patterns
    return sum(rest, first)


def product(left: Pattern, right: Pattern) -> Pattern:
    """Gives each row of `left` the union of the rows of `right` that it marks."""
    admit(np.diff(right.indptr)[left.indices].sum(dtype=np.int64))
    return left @ right


def kron(left: Pattern, right: Pattern) -> Pattern:
    """Returns the Kronecker product."""
    admit(4 * max(left.nnz * right.nnz, left.shape[0] * right.shape[0]))  # it is built in a wider format
    return sp.kron(left, right, format="coo").tocsr().astype(np.bool_)


def take(pattern: Pattern, rows: Any) -> Pattern:
    """Picks rows, with repeats."""
    rows = np.ravel(rows)
    admit(np.diff(pattern.indptr)[rows].sum(dtype=np.int64))
    return pattern[rows]


def positions(shape: Sequence[int]) -> Any:
    """Returns an array that holds each element's row."""
    return np.arange(math.prod(shape)).reshape(shape)


def spread(pattern: Pattern, shape: Sequence[int], wider: Sequence[int]) -> Pattern:
    """Broadcasts."""
    return pattern if shape == wider else take(pattern, np.broadcast_to(positions(shape), wider))


def collapse(pattern: Pattern, shape: Sequence[int], axes: Iterable[int]) -> tuple[Pattern, tuple[int, ...]]:
    """Sums over the axes. Returns the pattern and its shape, in which they have length 1."""
    summed = {axis % len(shape) for axis in axes}
    kept = tuple(1 if axis in summed else length for axis, length in enumerate(shape))
    sums = marks(np.broadcast_to(positions(kept), shape), positions(shape), (math.prod(kept), math.prod(shape)))
    return product(sums, pattern), kept


def smear(pattern: Pattern, shape: Sequence[int], axes: Iterable[int]) -> Pattern:
    """Gives each element the inputs of all that differ from it only along the axes."""
    return spread(*collapse(pattern, shape, axes), shape)


def repeat(step: Pattern, start: Pattern, times: float) -> Pattern:
    """Returns what `start` reaches in at least that many steps, by repeated squaring."""
    done, start = 1, start + product(step, start)
    while done < times:
        step = product(step, step)
        before, start, done = start.nnz, start + product(step, start), 2 * done + 1
        if start.nnz == before:
            break
    return start
