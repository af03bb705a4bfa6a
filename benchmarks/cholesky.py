"""Prints the best GFLOP/s of the Cholesky factorisation in SciPy's OpenBLAS, at the order of BenchmarkDense."""

import json
import time

import numpy as np
import scipy
from scipy.linalg.lapack import dpotrf

ORDER, REPEATS = 2000, 10


def measure() -> float:
    library = scipy.show_config(mode="dicts")["Build Dependencies"]["lapack"]["name"]
    if "openblas" not in library:
        raise RuntimeError(f"this SciPy uses {library}, not OpenBLAS")
    noise = np.random.default_rng(0).uniform(-1, 1, (ORDER, ORDER))
    matrix = noise + noise.T + 2 * ORDER * np.eye(ORDER)
    work, times = np.empty_like(matrix, order="F"), []
    for lower in (False, True) * REPEATS:
        work[:] = matrix
        start = time.perf_counter()
        _, info = dpotrf(work, lower=lower, clean=False, overwrite_a=True)
        times.append(time.perf_counter() - start)
        if info:
            raise RuntimeError(f"dpotrf returned {info}")
    return ORDER**3 / 3 / min(times) / 1e9


if __name__ == "__main__":
    print(json.dumps(measure()))
