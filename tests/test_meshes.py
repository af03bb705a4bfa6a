"""Refining a mesh makes sums over it large, and their multipliers too. That must not cost steps."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

import pymalm


class HangingChain:
    """A chain of length 4 from (0, 1) to (1, 3), in heights z and slopes u, by the trapezoidal rule."""

    def __init__(self, links):
        self.links, self.nodes = links, np.linspace(0, 1, links + 1)
        self.weights = np.r_[0.5, np.ones(links - 1), 0.5]

    def parts(self, x):
        z, u = np.split(x, 2)
        return z, u, np.sqrt(1 + u**2)

    def objective(self, x):
        z, _, arc = self.parts(x)
        return np.sum(self.weights * z * arc)

    def gradient(self, x):
        z, u, arc = self.parts(x)
        return np.r_[self.weights * arc, self.weights * z * u / arc]

    def constraints(self, x):
        z, u, arc = self.parts(x)
        slopes = np.diff(z) * self.links - (u[1:] + u[:-1]) / 2
        return np.r_[slopes, np.sum(self.weights * arc) - 4 * self.links, z[0] - 1, z[-1] - 3]

    def jacobianstructure(self):
        n, i = self.links, np.arange(self.links)
        rows = np.r_[np.tile(i, 4), np.full(n + 1, n), n + 1, n + 2]
        return rows, np.r_[i, i + 1, n + 1 + i, n + 2 + i, n + 1 + np.arange(n + 1), 0, n]

    def jacobian(self, x):
        _, u, arc = self.parts(x)
        return np.r_[np.repeat([-self.links, self.links, -0.5, -0.5], self.links), self.weights * u / arc, 1, 1]

    def hessianstructure(self):
        z, u = np.split(np.arange(2 * self.links + 2), 2)
        return np.r_[u, u], np.r_[z, u]

    def hessian(self, x, multipliers, factor):
        z, u, arc = self.parts(x)
        return np.r_[factor * self.weights * u / arc, self.weights * (factor * z + multipliers[self.links]) / arc**3]

    def solve(self):
        t, zeros = self.nodes, np.zeros(self.links + 3)
        start = np.r_[4 * t**2 - 2 * t + 1, 8 * t - 2]
        return pymalm.Problem(start.size, zeros.size, self, cl=zeros, cu=zeros).solve(start)


def catenary(t):
    def misses(parameters):
        width, lowest = parameters
        ends = (np.array([0, 1]) - lowest) / width
        return np.r_[width * np.diff(np.cosh(ends)) - 2, width * np.diff(np.sinh(ends)) - 4]

    width, lowest = fsolve(misses, [0.2, 0.4])
    return 1 + width * (np.cosh((t - lowest) / width) - np.cosh(lowest / width))


def test_fine_mesh_takes_the_work_of_a_coarse_one():
    chain = HangingChain(300_000)
    coarse, fine = HangingChain(3000).solve(), chain.solve()
    assert coarse.success
    assert fine.success
    assert_allclose(fine.x[: chain.nodes.size], catenary(chain.nodes), atol=1e-6)
    assert fine.nfev <= coarse.nfev + 3


def taut_string(nodes):
    """The shortest curve over a parabola. Newton's steps overshoot wherever it is steep."""
    floor = 0.3 - 4 * (np.arange(1, nodes + 1) / (nodes + 1) - 0.5) ** 2
    slopes = sp.diags([1.0, -1.0], [0, -1], shape=(nodes + 1, nodes)).tocsr() * (nodes + 1)

    def arc(z):
        return np.hypot(1, slopes @ z)

    return pymalm.minimize(
        lambda z: arc(z).sum(),
        x0=np.maximum(floor, 0),
        jac=lambda z: slopes.T @ (slopes @ z / arc(z)),
        hess=lambda z: slopes.T @ sp.diags(arc(z) ** -3) @ slopes,
        bounds=[(low, None) for low in floor],
    )


def test_step_that_only_the_barrier_gains_from_is_not_doubled():
    result = taut_string(1000)
    assert result.success
    assert max(step.length for before, step in pairwise(result.history) if step.fun > before.fun) <= 1


def test_steep_curve_on_a_fine_mesh_takes_under_a_hundred_steps():
    result = taut_string(5000)
    assert result.success
    assert result.nit < 100
