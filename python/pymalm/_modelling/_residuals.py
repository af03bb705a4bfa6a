"""A fit's residuals: the user's function and Jacobian, divided by `sigma`."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .._arrays import Array, as_matrix, as_real, as_vector, broadcast, is_sparse
from .._runtime._memory import check_dense
from ._functions import Function
from ._rows import Block

# A covariance matrix may be this far from symmetric, relative to its diagonal: enough for one kept in float32.
_ASYMMETRY = 1e-6


def mixes_rows(sigma: Any) -> bool:
    """Says whether `sigma` is a matrix, with which a weighted residual depends on several of the user's."""
    shape = as_real(1.0 if sigma is None else sigma, "sigma").shape
    return len(shape) == 2 and min(shape) > 1


class Weights:
    """`sigma`, which turns residuals into uncorrelated ones of variance 1."""

    def __init__(self, sigma: Any, m: int) -> None:
        self._deviations: Array | None = None
        self._factor: Array | None = None
        if sigma is None:
            return
        values = as_real(sigma, "sigma")
        if np.isnan(values).any() or (mixes_rows(values) and np.isinf(values).any()):
            raise ValueError("sigma holds NaN, or an infinity in a matrix; expected finite numbers")
        if values.shape == (m, m) and m > 1:
            self._factor = _cholesky(values)
            self._inverse = np.tril(np.linalg.inv(self._factor))
        elif values.size in (1, m) and values.size == max(values.shape, default=1):
            self._deviations = broadcast(values, "sigma", m).copy()
            if (least := self._deviations.min()) <= 0:
                raise ValueError(f"sigma is {least} at index {self._deviations.argmin()}; expected a number > 0")
        else:
            raise ValueError(f"sigma has shape {values.shape}; expected one number, {m} of them, or ({m}, {m})")

    def apply(self, residuals: Any) -> Any:
        """Weighs a vector, which JAX may be tracing."""
        if self._factor is not None:
            return residuals @ self._inverse.T
        return residuals if self._deviations is None else residuals / self._deviations

    def apply_to_rows(self, matrix: Any) -> Any:
        """Weighs a dense or sparse matrix."""
        if self._factor is not None:
            return self._inverse @ as_real(matrix, "the value of jac")
        if self._deviations is None:
            return matrix
        if not is_sparse(matrix):
            return matrix / self._deviations[:, None]
        entries = matrix.tocoo(copy=True)
        entries.data = entries.data / self._deviations[entries.row]
        return entries

    def undo(self, weighted: Array) -> Array:
        """Returns the residuals in the user's units."""
        if self._factor is not None:
            return self._factor @ weighted
        with np.errstate(invalid="ignore"):  # an infinite sigma leaves nothing of its residual
            return weighted.copy() if self._deviations is None else weighted * self._deviations


def _cholesky(matrix: Array) -> Array:
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(sizes, sizes)).any():
        raise ValueError("sigma is not symmetric; expected a covariance matrix")
    try:
        return np.asarray(np.linalg.cholesky(matrix), np.float64)
    except np.linalg.LinAlgError:
        raise ValueError("sigma is not positive definite; expected a covariance matrix") from None


class Residuals:
    """Turns `fun` and `jac` into a block of weighted rows. The first call of `fun` shows how many there are."""

    weights: Weights

    def __init__(self, fun: Function, jac: Function | None, sigma: Any, sparsity: Any) -> None:
        self._inner, self._sigma = [fun], sigma
        self.m = 0
        self.sparse_type: Any = type(sparsity.tocsr()) if is_sparse(sparsity) else None
        """The CSR class that goes with the user's sparse matrices."""
        weighted_jac = None if jac is None else lambda x: self._weigh_rows(jac(x), len(x))
        self.block = Block("fun", self._values, "jac", weighted_jac, parts=[self._traced_values], inner=self._inner)

    def undo(self, rows: Array) -> Array:
        """Returns the residuals in the user's units, from the values of all the rows."""
        return self.weights.undo(rows[: self.m])

    def _values(self, x: Array) -> Any:
        return self._weigh(as_vector(self._inner[0](x), "the value of fun"))

    def _traced_values(self, x: Any) -> Any:
        jnp = importlib.import_module("jax.numpy")
        return self._weigh(jnp.ravel(jnp.asarray(self._inner[0](x))))

    def _weigh(self, values: Any) -> Any:
        if len(values) == 0:
            raise ValueError("the value of fun is empty; expected at least one residual")
        if self.m == 0:
            self.weights = Weights(self._sigma, len(values))
            self.m = len(values)
        if len(values) != self.m:
            raise ValueError(f"the value of fun changed its length from {self.m} to {len(values)}")
        return self.weights.apply(values)

    def _weigh_rows(self, value: Any, n: int) -> Any:
        if hasattr(value, "matmat"):  # a LinearOperator
            check_dense(max(self.m, n) * n, "Jacobian", "a SciPy sparse matrix in place of the LinearOperator")
            value = value.matmat(np.eye(value.shape[1]))
        matrix = self.weights.apply_to_rows(as_matrix(value, "the value of jac", (self.m, n)))
        if self.sparse_type is None and is_sparse(matrix):
            self.sparse_type = type(matrix.tocsr())
        return matrix
