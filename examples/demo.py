"""Swings a pendulum upright with a weak motor, and then compares the three methods. Run it with `make demo`."""

import time

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import pymalm

Array = NDArray[np.float64]


class Pendulum:
    """min ∫ u²/2 dt with θ'' = u − sin θ and |u| ≤ TORQUE, from hanging at rest to standing at rest.

    θ is a cubic spline in Hermite form and u is piecewise linear; x holds θ, θ' and u at each node. The equation of
    motion enters as the penalty ∫ (θ'' + sin θ − u)² dt / (2ω), by Gauss quadrature. That gives more rows than
    unknowns, which no x satisfies exactly, so they cannot be hard constraints.
    """

    DURATION, TORQUE, POINTS = 10.0, 0.5, 4

    def __init__(self, elements: int) -> None:
        self.times = np.linspace(0, self.DURATION, elements + 1)
        h = self.DURATION / elements
        gauss, weights = np.polynomial.legendre.leggauss(self.POINTS)
        s = (gauss + 1) / 2
        self.root_weights = np.tile(np.sqrt(weights * h / 2), elements)

        def at_points(*shapes: Array) -> sp.csr_array:
            """Maps x to the quadrature points, given the shape functions of an element's six unknowns."""
            rows = np.arange(elements * self.POINTS).repeat(6)
            columns = rows // self.POINTS * 3 + np.tile(np.arange(6), elements * self.POINTS)
            matrix = sp.csr_array((np.tile(np.column_stack(shapes).ravel(), elements), (rows, columns)))
            matrix.eliminate_zeros()
            return matrix

        zero, r = 0 * s, 1 - s
        self.angle = at_points(r * r * (1 + 2 * s), h * s * r * r, zero, s * s * (1 + 2 * r), -h * s * s * r, zero)
        self.torque = at_points(zero, zero, r, zero, zero, s)
        bending = at_points(12 * s - 6, h * (6 * s - 4), zero, 6 - 12 * s, h * (6 * s - 2), zero) / h**2
        self.linear_part = bending - self.torque
        self.effort = self.torque.T @ sp.diags(self.root_weights**2) @ self.torque

    def defect(self, x: Array) -> Array:
        return np.asarray(self.root_weights * (self.linear_part @ x + np.sin(self.angle @ x)))

    def defect_jacobian(self, x: Array) -> sp.csr_array:
        return sp.diags(self.root_weights) @ (self.linear_part + sp.diags(np.cos(self.angle @ x)) @ self.angle)

    def defect_hessian(self, x: Array, v: Array) -> sp.csr_array:
        return self.angle.T @ sp.diags(-v * self.root_weights * np.sin(self.angle @ x)) @ self.angle

    def solve(self, omega: float) -> pymalm.Result:
        upper = np.tile([np.inf, np.inf, self.TORQUE], len(self.times))
        lower = -upper
        lower[:2] = upper[:2] = 0, 0
        lower[-3:-1] = upper[-3:-1] = np.pi, 0
        # The motor cannot lift the pendulum directly, so the guess swings with a growing amplitude.
        share = self.times / self.DURATION
        swing = np.pi * share * np.cos(2.5 * np.pi * (1 - share))
        guess = np.column_stack([swing, np.gradient(swing, self.times), 0 * swing]).ravel()
        return pymalm.minimize(
            lambda x: x @ (self.effort @ x) / 2,
            self.defect,
            guess,
            omega=omega,
            jac=lambda x: self.effort @ x,
            hess=lambda x: self.effort,
            cons_jac=self.defect_jacobian,
            cons_hess=self.defect_hessian,
            bounds=np.column_stack([lower, upper]),
        )

    def simulate(self, torque: Array) -> Array:
        """Returns the final θ and θ' under that torque, from an integrator that knows nothing of the spline."""

        def motion(t: float, state: Array) -> list[float]:
            return [state[1], float(np.interp(t, self.times, torque)) - np.sin(state[0])]

        return np.asarray(solve_ivp(motion, (0, self.DURATION), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1])


def swing_up(omega: float = 1e-8) -> bool:
    pendulum = Pendulum(elements=400)
    began = time.perf_counter()
    result = pendulum.solve(omega)
    seconds = time.perf_counter() - began
    angle, _, torque = result.x.reshape(-1, 3).T

    print(f"Swinging up a pendulum: {len(result.x)} unknowns, {len(result.constr)} rows, omega = {omega:g}")
    print(f"{result.status.name} after {result.nit} steps and {seconds:.2f} s; the effort is {result.fun:.6f}\n")
    print("   time    angle   torque")
    for k in range(0, len(angle), 25):
        print(f"{pendulum.times[k]:7.2f} {angle[k]:8.3f} {torque[k]:8.3f}  {'o':>{max(1, round(21 + 6 * angle[k]))}}")
    miss = np.abs(pendulum.simulate(torque) - [np.pi, 0]).max()
    print(f"\nA simulation with this torque misses the upright position by {miss:.1e}\n")
    return result.success


def compare_methods(links: int = 40) -> bool:
    """A chain of rigid links hangs between two posts. x holds the joints, and each link's length is a hard row."""
    length = 1.5 / links
    spans = sp.kron(sp.eye(links, links - 1) - sp.eye(links, links - 1, k=-1), sp.eye(2), format="csr")
    far_post = np.append(np.zeros(2 * links - 2), [1, 0])
    pairs = sp.kron(sp.eye(links), np.ones((1, 2)), format="csr")
    weight = np.tile([0, length], links - 1)
    along = np.arange(1, links) / links
    guess = np.column_stack([along, along * (along - 1)]).ravel()

    print(f"A hanging chain: {len(guess)} unknowns, {links} hard rows")
    print("method   status           steps         energy  violation")
    solved = True
    for method in ("malm", "alm", "penalty"):
        result = pymalm.minimize(
            lambda x: weight @ x,
            lambda x: pairs @ (spans @ x + far_post) ** 2 / length**2 - 1,
            guess,
            method=method,
            jac=lambda x: weight,
            hess=lambda x: sp.csr_array((len(x), len(x))),
            cons_jac=lambda x: pairs @ sp.diags(2 * (spans @ x + far_post) / length**2) @ spans,
            cons_hess=lambda x, v: spans.T @ sp.diags(2 * v.repeat(2) / length**2) @ spans,
        )
        print(f"{method:8} {result.status.name:16} {result.nit:5} {result.fun:14.9f} {result.maxcv:10.1e}")
        solved &= result.success
    return solved


if __name__ == "__main__":
    raise SystemExit(0 if all([swing_up(), compare_methods()]) else 1)
