"""Sums the Hessians of the objective and of the blocks of rows on one pattern."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, as_matrix, is_sparse
from .._model import Pattern
from .._runtime._memory import check_dense
from ._functions import Function
from ._layout import DenseLayout, Layout, SparseLayout, entry_keys, symmetric_keys
from ._stack import PatternGrewError, Rows, Stack, pack

# Expanding a LinearOperator takes n products and n² numbers at every step. Beyond this n, an estimate is cheaper.
_LARGEST_OPERATOR = 1000


@dataclass
class _Term:
    """The Hessian of some rows, or of the objective if `rows` is None."""

    name: str
    function: Function
    rows: Rows | None
    calls: int = 0

    @property
    def subject(self) -> str:
        return f"the value of {self.name}"

    def __call__(self, x: Array, weights: Array) -> Any:
        if self.rows is None:
            self.calls += 1
            return self.function(x.copy())
        self.rows.block.nhev += 1
        return self.function(x.copy(), weights[self.rows.span].copy())


class Hessian:
    """σ∇²f + Σ wᵢ∇²cᵢ, over the functions whose Hessians are given."""

    def __init__(self, hess: Function | None, stack: Stack, probe: Array, sparsity: Any) -> None:
        self._shape = (stack.n, stack.n)
        self._objective = None if hess is None else _Term("hess", hess, None)
        self._terms: list[_Term] = []
        self._count = 0
        self._keys = [] if sparsity is None else [symmetric_keys(as_matrix(sparsity, "hess_sparsity", self._shape))]
        self._declared, self._dense = sparsity is not None, False

        self.covers_objective = self._objective is not None and self._admit(self._objective, probe, stack.m)
        for rows in stack.parts:
            block = rows.block
            if block.hess is not None:
                term = _Term(block.hess_name, block.hess, rows)
                if not self._admit(term, probe, stack.m):
                    block.hess = None
        self._layout = self._choose_layout()

    @property
    def given(self) -> bool:
        """Whether any function has a Hessian."""
        return bool(self._terms)

    @property
    def objective_calls(self) -> int:
        """The calls of `hess` so far."""
        return 0 if self._objective is None else self._objective.calls

    @property
    def sources(self) -> list[tuple[str, Rows | None]]:
        """The name and the rows of each term. The objective has no rows."""
        return [(term.name, term.rows) for term in self._terms]

    def _admit(self, term: _Term, probe: Array, m: int) -> bool:
        """Learns a term's pattern. Returns False for a term that is better left to the core's estimate."""
        # Unrelated weights, so that no two rows' entries cancel.
        matrix = term(probe, 2.0 + np.sin(np.arange(1.0, m + 1)))
        if _is_operator(matrix) and len(probe) > _LARGEST_OPERATOR:
            return False
        matrix = self._as_matrix(matrix, term.subject)
        if self._declared or is_sparse(matrix):
            self._keys.append(entry_keys(matrix))
        else:
            self._dense = True
        self._terms.append(term)
        return True

    def _choose_layout(self) -> Layout:
        if self._dense or not self._keys:
            return DenseLayout(self._shape, lower=True)
        if not self._declared:  # the diagonal costs no fill, and is where missing entries most often appear
            self._keys.append(np.arange(self._shape[0], dtype=np.int64) * (self._shape[0] + 1))
        keys, self._keys = np.concatenate(self._keys), []
        return SparseLayout(self._shape, keys, lower=True)

    def _as_matrix(self, matrix: Any, subject: str) -> Any:
        if _is_operator(matrix) and matrix.shape == self._shape:
            matrix = np.array([np.array(matrix.matvec(unit)).ravel() for unit in np.eye(self._shape[0])])
        elif _is_operator(matrix):
            raise ValueError(f"{subject} has shape {matrix.shape}; expected {self._shape}")
        return as_matrix(matrix, subject, self._shape)

    def fix_pattern(self) -> Pattern:
        """Returns the pattern as it stands. From now on `values` raises PatternGrewError if it no longer fits."""
        self._count = self._layout.count
        if isinstance(self._layout, SparseLayout):
            return pack(self._layout.keys(), self._shape[0])
        if not self._terms:
            return Pattern(0)
        check_dense(self._count, "Hessian", "hess_sparsity, or Hessians that are SciPy sparse matrices")
        return Pattern(self._count)

    def grew(self) -> bool:
        """Says whether the pattern has grown since it was fixed."""
        return self._layout.count != self._count

    def values(self, x: Array, weights: Array, sigma: float) -> Array:
        """Returns the lower triangle's values on the fixed pattern."""
        total = np.zeros(self._count)
        for term in self._terms:
            if term.rows is None and sigma == 0:
                continue
            values = self._layout.values(self._as_matrix(term(x, weights), term.subject), term.subject)
            if len(values) == self._count:  # after a growth the rest are still asked, so that one restart serves all
                total += sigma * values if term.rows is None else values
        if self.grew():
            raise PatternGrewError
        return total


def _is_operator(matrix: object) -> bool:
    return hasattr(matrix, "matvec")
