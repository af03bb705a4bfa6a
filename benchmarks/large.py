"""Problems large enough for linear algebra to decide the time. `size` scales each one.

They are matrix expressions (MX), which CasADi differentiates much sooner than millions of scalar ones.
"""

from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from .case import Case
from .penalty import elements


def _midpoints(a: Any) -> Any:
    return (a[1:] + a[:-1]) / 2


def oscillator(size: int) -> Case:
    """Van der Pol control as an integral penalty: 12 unknowns and 20 rows an element."""
    x, state, u, weight, _, _ = elements(size, 5.0, 2)
    (p, dp), (v, dv) = state(0, 1.0), state(1, 0.0)
    rows = [ca.sqrt(weight) * r for r in (dp - v, dv - (1 - p**2) * v + p - u)]
    return Case(x, size * ca.dot(weight, p**2 + v**2 + u**2), ca.veccat(*rows), np.zeros(x.numel()), 1e-8 / size)


def chain(size: int) -> Case:
    """A hanging chain of given length (COPS): banded, with one dense row."""
    z, u, h, t = ca.MX.sym("z", size + 1), ca.MX.sym("u", size + 1), 1 / size, np.linspace(0, 1, size + 1)
    arc = ca.sqrt(1 + u**2)
    c = ca.vertcat(ca.diff(z) / h - _midpoints(u), ca.sum1(_midpoints(arc)) - 4 * size, z[0] - 1, z[-1] - 3)
    return Case(ca.vertcat(z, u), ca.sum1(_midpoints(z * arc)), c, np.r_[8 * t * (t / 2 - 0.25) + 1, 8 * (t - 0.25)])


def heat(size: int, dimensions: int, limited: bool = False) -> Case:
    """Distributed control of −Δy + y³ = u on a grid, with limits on y and u if asked."""
    second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size, size))
    laplacian, axis = second, np.arange(1, size + 1) / (size + 1)
    for _ in range(dimensions - 1):
        laplacian = sp.kronsum(laplacian, second)
    target = 1 + 2 * np.sum(np.meshgrid(*[axis * (axis - 1)] * dimensions), axis=0).ravel()
    n = size**dimensions
    y, u = ca.MX.sym("y", n), ca.MX.sym("u", n)
    case = Case(
        ca.vertcat(y, u),
        ca.sumsqr(y - target) + 1e-3 * ca.sumsqr(u),
        ca.DM(sp.csc_matrix(laplacian)) @ y + (y**3 - u) / (size + 1) ** 2,
        np.repeat([0.1, 3.0], n),
    )
    if limited:
        case.lb[n:], case.ub[:] = 1.5, np.repeat([0.185, 4.5], n)
    return case


def electrons(size: int = 200) -> Case:
    """Charges on a sphere (COPS): a dense, indefinite Hessian and many local minima."""
    p, (i, j) = ca.MX.sym("p", 3, size), np.triu_indices(size, 1)
    unit = sp.eye(size, format="csr")
    apart = ca.DM(sp.csc_matrix(sp.kron(unit[i] - unit[j], sp.eye(3), "csc")))
    # In the pairs' differences the Hessian has small blocks, and needs three sweeps instead of one for each unknown.
    d = ca.MX.sym("d", 3, len(i))
    energy = ca.sum2(ca.sum1(d**2) ** -0.5)
    pairs = ca.Function("pairs", [d], [energy])
    blocks = ca.Function("blocks", [d], [ca.hessian(energy, d)[0]])
    differences = ca.reshape(apart @ ca.vec(p), 3, -1)
    start = np.random.default_rng(0).normal(size=(3, size))
    start /= np.linalg.norm(start, axis=0)
    curvature = apart.T @ blocks(differences) @ apart
    return Case(ca.vec(p), pairs(differences), ca.sum1(p**2).T - 1, start.ravel("F"), f_hessian=curvature)


def dense(size: int = 1200) -> Case:
    """Smooth sparse recovery under dense linear rows."""
    rng = np.random.default_rng(0)
    a = rng.normal(size=(size // 2, size)) / size**0.5
    x = ca.MX.sym("x", size)
    b = a @ (rng.normal(size=size) * (rng.random(size) < 0.2))
    return Case(x, ca.sum1(ca.sqrt(x**2 + 1e-2)), ca.DM(a) @ x - b, np.zeros(size))


def fit(size: int) -> Case:
    """Three peaks on a slope, fitted to noisy points: m ≫ n."""
    t, b = ca.DM(np.linspace(0, 10, size)), ca.MX.sym("b", 11)

    def model(b: Any) -> Any:
        return b[0] + b[1] * t + sum(b[k] * ca.exp(-(((t - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5, 8))

    truth = np.array([1, 0.1, 3, 2, 0.5, 2, 5, 1, 4, 8, 0.7])
    rng = np.random.default_rng(0)
    return Case(
        b,
        ca.MX(0),
        model(b) - model(ca.DM(truth)) - 0.1 * rng.normal(size=size),
        truth * (1 + 0.05 * rng.normal(size=11)),
        1.0,
    )


def rocket(size: int = 3000) -> Case:
    """Goddard's rocket (COPS): bounds, a singular arc and one dense column."""
    k, t = size + 1, np.linspace(0, 1, size + 1)
    end, (h, v, m, thrust) = ca.MX.sym("end"), (ca.MX.sym(s, k) for s in "hvmt")
    rates = v, (thrust - 310 * v**2 * ca.exp(500 * (1 - h))) / m - 1 / h**2, -2 * thrust
    c = [size * ca.diff(s) - end * _midpoints(r) for s, r in zip((h, v, m), rates, strict=True)]
    return Case(
        ca.vertcat(end, h, v, m, thrust),
        -size * h[-1],
        ca.vertcat(*c, h[0] - 1, v[0], m[0] - 1, m[-1] - 0.6),
        np.r_[1, np.ones(k), t * (1 - t), 1 - 0.4 * t, np.full(k, 1.75)],
        lb=np.r_[0, np.repeat([0.9, -0.1, 0.5, 0], k)],
        ub=np.r_[np.inf, np.repeat([np.inf, np.inf, 1.1, 3.5], k)],
    )


def obstacle(size: int = 200) -> Case:
    """A minimal surface over an obstacle: bounds alone."""
    z, h = ca.MX.sym("z", size, size), 1 / (size + 1)
    full = ca.MX.zeros(size + 2, size + 2)
    full[1:-1, 1:-1] = z
    dx, dy = (full[1:, :-1] - full[:-1, :-1]) / h, (full[:-1, 1:] - full[:-1, :-1]) / h
    axis = np.arange(1, size + 1) * h - 0.5
    floor = (0.3 - 4 * (axis**2 + axis[:, None] ** 2)).ravel()
    return Case(ca.vec(z), ca.sum1(ca.vec(ca.sqrt(1 + dx**2 + dy**2))), ca.MX(0, 1), np.maximum(floor, 0), lb=floor)


def denoise(size: int = 10000) -> Case:
    """Total-variation denoising with inequality rows."""
    rng = np.random.default_rng(0)
    data = np.repeat(rng.normal(size=size // 100), 100) + 0.3 * rng.normal(size=size)
    z, t = ca.MX.sym("z", size), ca.MX.sym("t", size - 1)
    return Case(
        ca.vertcat(z, t),
        ca.sum1(ca.sqrt(1 + (z - data) ** 2)) + ca.sum1(t),
        ca.vertcat(t - ca.diff(z), t + ca.diff(z)),
        np.r_[data, np.ones(size - 1)],
        cu=np.inf,
    )
