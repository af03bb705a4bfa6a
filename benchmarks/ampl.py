"""Models in AMPL's .nl format, evaluated by the AMPL Solver Library (ASL)."""

import ctypes as C
import os
import shlex
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

from . import files
from .arrays import Array, Indices
from .programs import ROOT, output


def lack() -> str:
    """Says how to install ASL, if it is missing."""
    prefix = files.cache() / "ampl"
    if (prefix / "include/asl/asl_pfgh.h").exists():
        return ""
    return f".nl files need ASL; install it with: micromamba create -p {prefix} -c conda-forge ampl-asl"


@cache
def library() -> C.CDLL:
    """Compiles ampl.c, and loads it."""
    prefix, source = files.cache() / "ampl", Path(__file__).with_suffix(".c")
    with tempfile.TemporaryDirectory() as folder:
        built, compiler = f"{folder}/libnl.so", shlex.split(os.environ.get("CC", "cc"))
        asl = [f"-I{prefix}/include/asl", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib", "-lasl"]
        output(*compiler, "-O2", "-shared", "-fPIC", f"-I{ROOT}/include", str(source), *asl, "-o", built)
        loaded = C.CDLL(built)
    loaded.nl_open.restype = C.c_void_p
    return loaded


def _at(array: Array | Indices) -> C.c_void_p:
    return C.c_void_p(array.ctypes.data)


class AmplModel:
    """A problem that is its own model. A maximisation comes back negated, and an undefined value as NaN."""

    answer: Array | None = None
    slack = 0.0

    def __init__(self, path: Path) -> None:
        sizes = np.zeros(4, np.int32)
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder) / "model.nl"
            plain.write_bytes(files.read(path))
            nl_open, start = library().nl_open, time.perf_counter()
            self.handle = C.c_void_p(nl_open(bytes(plain), _at(sizes)))
            self.reading = time.perf_counter() - start
        if not self.handle:
            raise ValueError(f"ASL cannot read {path.name}")
        self.n, self.m, jacobian, hessian = map(int, sizes)
        self.x0: Array = np.zeros(self.n)
        bounds, limits = np.zeros((self.n, 2)), np.zeros((self.m, 2))
        self._j, self._h = (tuple(np.zeros((2, size), np.int32)) for size in (jacobian, hessian))
        library().nl_describe(self.handle, *map(_at, (self.x0, bounds, limits)), *map(_at, self._j + self._h))
        (self.lb, self.ub), (self.cl, self.cu) = bounds.T.copy(), limits.T.copy()
        self.omega, self.seconds, self.calls = np.zeros(self.m), 0.0, 0

    def callbacks(self) -> "AmplModel":
        return self

    def objective(self, x: Array) -> float:
        self.calls += 1
        return float(self._call("nl_objective", 1, x)[0])

    def gradient(self, x: Array) -> Array:
        return self._call("nl_gradient", self.n, x)

    def constraints(self, x: Array) -> Array:
        return self._call("nl_constraints", self.m, x)

    def jacobian(self, x: Array) -> Array:
        return self._call("nl_jacobian", len(self._j[0]), x)

    def hessian(self, x: Array, w: Array, sigma: float) -> Array:
        return self._call("nl_hessian", len(self._h[0]), x, w, sigma)

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return self._j

    def hessianstructure(self) -> tuple[Indices, ...]:
        return self._h

    def _call(self, name: str, size: int, *values: Array | float) -> Array:
        start, out = time.perf_counter(), np.zeros(size)
        x, *more = (np.array(value, float, ndmin=1) for value in values)
        if getattr(library(), name)(self.handle, _at(x), _at(out), *map(_at, more)):
            out[:] = np.nan
        self.seconds += time.perf_counter() - start
        return out
