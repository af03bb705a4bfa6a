"""Usage: ladder.py SHAPE MIB. Solves ever larger problems with that much address space left, and prints each ending."""

import resource
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import pymalm

STEPS = {"maxiter": 2}


def quartic(x):
    return np.sum((x - 1) ** 4)


def slope(x):
    return 4 * (x - 1) ** 3


def tangle(n):
    """A positive definite matrix with 13 entries a row at random places, whose factor is nearly dense."""
    ends = np.random.default_rng(n).integers(n, size=6 * n)
    half = sparse.coo_array((np.full(6 * n, 0.01), (np.arange(6 * n) // 6, ends)), shape=(n, n))
    return sparse.csr_array(half + half.T + sparse.identity(n))


def fill(n):
    matrix = tangle(n)
    return pymalm.minimize(
        lambda x: x @ (matrix @ x) / 2, np.ones(n), jac=lambda x: matrix @ x, hess=lambda x: matrix, **STEPS
    )


def dense(n):
    return pymalm.minimize(quartic, np.zeros(n), jac=slope, hess=lambda x: np.diag(12 * (x - 1) ** 2), **STEPS)


def long(n):
    """Few entries, many bounded unknowns, and a Hessian that is estimated."""
    n *= 40
    return pymalm.minimize(quartic, np.zeros(n), jac=slope, bounds=[(-1, 2)] * n, **STEPS)


def tall(n):
    """A fit by differences, with its covariance."""
    t = np.linspace(0, 1, 40 * n)
    return pymalm.least_squares(lambda x: np.polynomial.chebyshev.chebval(t, x) - np.exp(t), np.zeros(8), **STEPS)


def leave(mebibytes):
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + (mebibytes << 20),) * 2)


if __name__ == "__main__":
    solve = globals()[sys.argv[1]]
    solve(50)
    leave(int(sys.argv[2]))
    size, refusals = 500, 0
    while refusals < 2:
        try:
            print(size, solve(size).status.name, flush=True)
        except MemoryError as error:
            print(size, "REFUSED", error, flush=True)
            refusals += 1
        size = size * 4 // 3
    print(50, solve(50).status.name)
