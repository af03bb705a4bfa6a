"""Reads a sparse matrix from its products with a few directions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Indices
from ._patterns import Pattern


class Sweep(NamedTuple):
    """`size` directions, of which number g is 1 wherever `groups` is g."""

    groups: Any
    size: int
    entries: Indices
    """The entries of the pattern that the products hold, and at which `places`."""
    places: Indices


def plan(pattern: Pattern, *, forward: bool, reverse: bool) -> tuple[Sweep | None, Sweep | None]:
    """Returns the directions for products with the matrix and with its transpose, as far as each can be had."""
    if pattern.nnz == 0:
        return None, None
    m, n = pattern.shape
    rows, columns = np.repeat(np.arange(m), np.diff(pattern.indptr)), pattern.indices.astype(np.int64)
    by_row = np.full(pattern.nnz, not forward)
    if forward and reverse:
        by_row = np.isin(rows, _long_rows(np.diff(pattern.indptr)))
        if np.bincount(columns).max() < _cost(rows, by_row) // 2:
            by_row[:] = True
    return _sweep(rows, columns, ~by_row, (m, n)), _sweep(columns, rows, by_row, (n, m))


def _long_rows(lengths: Any) -> Any:
    """Returns the rows that are better read one by one, since they would keep all their columns apart."""
    order = np.argsort(-lengths, kind="stable")
    # A second sweep has its price in compilation, so a row counts double.
    return order[: np.argmin(2 * np.arange(len(order) + 1) + np.append(lengths[order], 0))]


def _cost(rows: Indices, by_row: Any) -> int:
    """Returns the fewest directions that this division could need."""
    return int(np.bincount(rows[~by_row], minlength=1).max()) + len(np.unique(rows[by_row]))


def _sweep(rows: Indices, columns: Indices, chosen: Any, shape: tuple[int, int]) -> Sweep | None:
    """Gives each column the first group that none of its rows has yet. Columns without an entry stay out."""
    entries = np.flatnonzero(chosen)
    if len(entries) == 0:
        return None
    rows, columns = rows[entries], columns[entries]
    members = rows[np.argsort(columns, kind="stable")].tolist()
    lengths = np.bincount(columns, minlength=shape[1])
    taken = [0] * shape[0]  # a bit for each group
    groups, end = np.full(shape[1], -1, np.int64), 0
    for column, length in zip(np.flatnonzero(lengths).tolist(), lengths[lengths > 0].tolist(), strict=True):
        own, used, end = members[end : end + length], 0, end + length
        for row in own:
            used |= taken[row]
        free = ~used & (used + 1)
        groups[column] = free.bit_length() - 1
        for row in own:
            taken[row] |= free
    return Sweep(groups, int(groups.max()) + 1, entries, groups[columns] * shape[0] + rows)
