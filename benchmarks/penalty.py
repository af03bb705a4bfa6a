"""The paper's own job: min f + |c|²/(2ω) with tiny ω and rows that clash."""

from typing import Any

import casadi as ca
import mpmath as mp
import numpy as np

from .arrays import Array
from .case import Case

mp.mp.dps = 60


def circle(kind: str, gap: float, omega: float, tilt: float = 1.3) -> Case:
    """Two circles that nearly coincide: shifted sideways by `gap`, or differing in radius.

    `tilt` keeps the answer off the diagonal, where rounding errors would cancel.
    """

    def rows(a: Any, b: Any) -> tuple[Any, Any]:
        if kind == "shift":
            return (a + gap) ** 2 + b**2 - 2, (a - gap) ** 2 + b**2 - 2
        return a**2 + b**2 - 2 - gap, a**2 + b**2 - 2 + gap

    # Stationarity gives 1/a = tilt/b + 8 gap²/ω (shift only) and a² + b² − 2 + gap² = tilt ω/(4b).
    shift = mp.mpf(gap) ** 2 if kind == "shift" else 0

    def first(b: Any) -> Any:
        return 1 / (tilt / b + 8 * shift / omega)

    b = mp.findroot(
        lambda b: first(b) ** 2 + b**2 - 2 + shift - tilt * mp.mpf(omega) / (4 * b), (0.5, 2), solver="anderson"
    )
    x = ca.SX.sym("x", 2)
    return Case(
        x,
        -x[0] - tilt * x[1],
        ca.vertcat(*rows(x[0], x[1])),
        np.array([2.0, 1.0]),
        omega,
        answer=np.array([first(b), b], float),
        slack=1e-7,
    )


def linear(seed: int, omega: float) -> Case:
    """A convex quadratic with 60 linear rows of rank 20 in 30 unknowns, inconsistent by about 1e-3."""
    rng = np.random.default_rng(seed)
    a = rng.integers(-3, 4, (60, 20)) @ rng.integers(-3, 4, (20, 30)) / 32
    b, target = a @ rng.normal(size=30) + 1e-3 * rng.normal(size=60), rng.normal(size=30)
    # The entries of a are short binary fractions, so aᵀa has no rounding error.
    big, gram = mp.matrix(a.tolist()), mp.matrix((a.T @ a).tolist())
    answer = mp.lu_solve(gram + omega * mp.eye(30), big.T * mp.matrix(b) + omega * mp.matrix(target))
    x = ca.SX.sym("x", 30)
    return Case(
        x,
        ca.sumsqr(x - target) / 2,
        ca.DM(a) @ x - b,
        np.zeros(30),
        omega,
        answer=np.array(list(answer), float),
        slack=1e-7,
    )


def elements(count: int, length: float, states: int) -> tuple[Any, ...]:
    """Continuous quartic states from t = 0 and a discontinuous cubic control, at 10 Gauss points an element."""
    gauss, weights = np.polynomial.legendre.leggauss(10)
    nodes, h = -np.cos(np.arange(5) * np.pi / 4), length / count
    vander = np.polynomial.polynomial.polyvander
    basis = np.linalg.inv(vander(nodes, 4))
    value, slope = vander(gauss, 4) @ basis, vander(gauss, 3) @ (basis[1:] * np.arange(1, 5)[:, None]) * 2 / h

    def times(points: Array) -> Array:
        return (np.arange(count) + (points[:, None] + 1) / 2) * h

    y, u = ca.MX.sym("y", 4 * count, states), ca.MX.sym("u", 4, count)

    def state(k: int, initial: float) -> tuple[Any, Any]:
        full = ca.vertcat(initial, y[:, k])
        local = ca.vertcat(ca.reshape(full[:-1], 4, count), full[4::4].T)
        return ca.DM(value) @ local, ca.DM(slope) @ local

    control = ca.DM(np.polynomial.legendre.legvander(gauss, 3)) @ u
    weight = ca.DM(np.tile(weights[:, None] * h / 2, count))
    return ca.veccat(y, u), state, control, weight, times(gauss), times(nodes[1:]).ravel("F")


def control(count: int, omega: float) -> Case:
    """min ∫ y² + u cos t with y' = y²/2 + u as an integral penalty (m > n). y = sin t/(cos t − 2) for any ω."""
    x, state, u, weight, t, nodes = elements(count, np.pi / 2, 1)
    y, dy = state(0, 0.0)
    return Case(
        x,
        ca.dot(weight, y**2 + u * np.cos(t)),
        ca.vec(ca.sqrt(weight) * (dy - y**2 / 2 - u)),
        np.zeros(8 * count),
        omega,
        answer=np.r_[np.sin(nodes) / (np.cos(nodes) - 2), np.zeros(4 * count)],
        slack=np.repeat([1e-6, np.inf], 4 * count),
    )


def clash(case: Case, omega: float = 1e-8) -> Case:
    """Every row twice, 0.002 apart: the multipliers are about 1e5."""
    return Case(case.x, case.f, ca.vertcat(case.c - case.cl - 1e-3, case.c - case.cl + 1e-3), case.x0, omega)


def twice(case: Case) -> Case:
    """Hard rows, each repeated, and their sum as well: consistent but redundant."""
    c = case.c - case.cl
    return Case(case.x, case.f, ca.vertcat(c, 2 * c, ca.sum1(c)), case.x0)


def squares(case: Case) -> Case:
    """A system of equations, often with m > n and no root, as least squares."""
    return Case(case.x, ca.SX(0), case.c - case.cl, case.x0, 1.0)
