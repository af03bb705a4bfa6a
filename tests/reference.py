"""Small problems with exact derivatives, and a check of optimality that shares nothing with the solver."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

import pymalm


class Jet:
    """A value with its gradient and Hessian: forward differentiation to second order."""

    __array_ufunc__ = None

    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def chain(self, value, slope, curvature):
        g = self.gradient
        return Jet(value, slope * g, slope * self.hessian + curvature * np.outer(g, g))

    def lift(self, other):
        return (
            other if isinstance(other, Jet) else Jet(other, np.zeros_like(self.gradient), np.zeros_like(self.hessian))
        )

    def __add__(self, other):
        other = self.lift(other)
        return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    def __mul__(self, other):
        a, b = self, self.lift(other)
        cross = np.outer(a.gradient, b.gradient)
        hessian = a.value * b.hessian + b.value * a.hessian + cross + cross.T
        return Jet(a.value * b.value, a.value * b.gradient + b.value * a.gradient, hessian)

    def __pow__(self, p):
        return self.chain(self.value**p, p * self.value ** (p - 1), p * (p - 1) * self.value ** (p - 2))

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, number):
        return self * (1 / number)

    __radd__, __rmul__ = __add__, __mul__


def log(x):
    return x.chain(np.log(x.value), 1 / x.value, -1 / x.value**2) if isinstance(x, Jet) else np.log(x)


def no_rows(*x):
    return []


@dataclass
class Case:
    """`f` and `c` take the unknowns one by one. The methods make it a cyipopt model with dense derivatives."""

    f: object
    x0: object
    c: object = no_rows
    cl: object = 0.0
    cu: object = 0.0
    lb: object = -np.inf
    ub: object = np.inf
    omega: object = 0.0

    def __post_init__(self):
        self.x0, self.points = np.array(self.x0, float), []
        self.n, self.m = len(self.x0), len(self.c(*self.x0))
        self.lb, self.ub = (np.full(self.n, side, float) for side in (self.lb, self.ub))
        self.cl, self.cu, self.omega = (np.full(self.m, side, float) for side in (self.cl, self.cu, self.omega))

    def _plain(self, function, x):
        self.points.append(x.copy())
        with np.errstate(all="ignore"):
            return function(*x)

    def _jets(self, function, x):
        self.points.append(x.copy())
        unknowns = [Jet(x[j], np.eye(self.n)[j], np.zeros((self.n, self.n))) for j in range(self.n)]
        with np.errstate(all="ignore"):
            values = function(*unknowns)
        return [unknowns[0].lift(value) for value in (values if isinstance(values, list) else [values])]

    def objective(self, x):
        return self._plain(self.f, x)

    def gradient(self, x):
        return self._jets(self.f, x)[0].gradient

    def objective_hessian(self, x):
        return self._jets(self.f, x)[0].hessian

    def constraints(self, x):
        return np.array(self._plain(self.c, x), float)

    def dense_jacobian(self, x):
        return np.array([row.gradient for row in self._jets(self.c, x)]).reshape(self.m, self.n)

    def rows_hessian(self, x, v):
        return sum((w * row.hessian for w, row in zip(v, self._jets(self.c, x), strict=True)), np.zeros((self.n,) * 2))

    def jacobian(self, x):
        return self.dense_jacobian(x).ravel()

    def hessian(self, x, w, sigma):
        return (sigma * self.objective_hessian(x) + self.rows_hessian(x, w))[np.tril_indices(self.n)]

    def problem(self, model=None):
        return pymalm.Problem(self.n, self.m, model or self, self.lb, self.ub, self.cl, self.cu, omega=self.omega)

    def minimize(self, order=2, **settings):
        """Solves with the derivatives up to that order."""
        first, second = order >= 1, order >= 2
        jac, hess = self.dense_jacobian if first else "2-point", self.rows_hessian if second else None
        arguments = {
            "cons": NonlinearConstraint(self.constraints, self.cl, self.cu, jac, hess) if self.m else None,
            "x0": self.x0,
            "omega": self.omega,
            "jac": self.gradient if first else None,
            "hess": self.objective_hessian if second else None,
            "bounds": Bounds(self.lb, self.ub),
        }
        return pymalm.minimize(self.objective, **arguments | settings)

    def assert_optimal(self, result, tol=1e-6):
        assert result.success, result
        assert result.status is pymalm.Status.CONVERGED
        x, y, z = result.x, result.multipliers, result.bound_multipliers
        gradient, jacobian, c = self.gradient(x), self.dense_jacobian(x), self.constraints(x)
        scale = max(1, abs(gradient).max())
        rounding = 4 * np.finfo(float).eps * abs(jacobian).T @ abs(y)
        assert (abs(gradient - jacobian.T @ y - z) <= tol * scale + rounding).all(), result
        assert ((self.lb <= x) & (x <= self.ub)).all()
        assert_complementary(x, self.lb, self.ub, z / scale, tol)
        assert_complementary(c + self.omega * y, self.cl, self.cu, y / scale, tol)
        assert result.fun == self.objective(x)
        np.testing.assert_allclose(result.constr, c, rtol=1e-12, atol=1e-14)


def assert_complementary(values, lower, upper, multipliers, tol):
    """The values are within their limits, and a multiplier pushes only from a limit that is met."""
    slack = tol * np.maximum(1, abs(values))
    assert ((lower - slack <= values) & (values <= upper + slack)).all(), (values, lower, upper)
    gap = np.where(multipliers > 0, values - lower, upper - values)
    assert ((gap <= slack) | (abs(multipliers) * np.minimum(gap, 1) <= tol)).all(), (gap, multipliers)


def hock_schittkowski_71():
    """Problem 71 of Hock and Schittkowski (1981): an equality, an inequality and an active bound."""
    return Case(
        lambda a, b, c, d: a * d * (a + b + c) + c,
        [1, 5, 5, 1],
        lambda a, b, c, d: [a * b * c * d, a**2 + b**2 + c**2 + d**2],
        cl=[25, 40],
        cu=[np.inf, 40],
        lb=1,
        ub=5,
    )


def two_circles(omega=1e-6):
    return Case(
        lambda x, y: -x - y,
        [2, 1],
        lambda x, y: [(x + 0.01) ** 2 + y**2 - 2, (x - 0.01) ** 2 + y**2 - 2],
        omega=omega,
    )


def rosenbrock(x, y):
    return 100 * (y - x**2) ** 2 + (1 - x) ** 2
