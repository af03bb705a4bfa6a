"""Maros and Mészáros's convex quadratic programs: min xᵀPx/2 + qᵀx + r with l ≤ Ax ≤ u, from MATLAB files."""

import io
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

from . import files
from .arrays import Array, Indices


class Quadratic:
    """A problem that is its own model, since its derivatives are its data."""

    answer: Array | None = None
    slack = 0.0

    def __init__(self, path: Path) -> None:
        data = loadmat(io.BytesIO(files.read(path)))
        if missing := [key for key in "PqrAlu" if key not in data]:
            raise ValueError(f"{path.name} lacks the arrays {', '.join(missing)}")
        self._p, self._q = sp.csr_array(data["P"], dtype=float), data["q"].ravel().astype(float)
        self._r, self.n = float(data["r"].item()), len(self._q)
        sides = (data[key].ravel().astype(float) for key in "lu")
        low, high = (np.where(abs(side) >= 1e19, np.copysign(np.inf, side), side) for side in sides)
        self.m = m = len(low) - self.n  # the last n rows are the bounds
        self._a = sp.csr_array(data["A"], dtype=float)[:m]
        self.cl, self.cu, self.lb, self.ub = low[:m], high[:m], low[m:], high[m:]
        self.x0: Array = np.zeros(self.n)
        self._j, self._h = self._a.tocoo(), sp.tril(self._p).tocoo()
        self.omega, self.seconds, self.calls = np.zeros(m), 0.0, 0

    def callbacks(self) -> "Quadratic":
        return self

    def objective(self, x: Array) -> float:
        self.calls += 1
        return float(self._timed(lambda: x @ (self._p @ x / 2 + self._q) + self._r))

    def gradient(self, x: Array) -> Array:
        return self._timed(lambda: self._p @ x + self._q)

    def constraints(self, x: Array) -> Array:
        return self._timed(lambda: self._a @ x)

    def jacobian(self, x: Array) -> Array:
        return self._timed(self._j.data.copy)

    def hessian(self, x: Array, w: Array, sigma: float) -> Array:
        return self._timed(lambda: sigma * self._h.data)

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return self._j.row.astype(np.int32), self._j.col.astype(np.int32)

    def hessianstructure(self) -> tuple[Indices, ...]:
        return self._h.row.astype(np.int32), self._h.col.astype(np.int32)

    def _timed(self, function: Callable[[], Array]) -> Array:
        start = time.perf_counter()
        value = function()
        self.seconds += time.perf_counter() - start
        return value
