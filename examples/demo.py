"""Swings a pendulum upright with a weak motor, and then compares the three methods. Run it with `make demo`."""

import time

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import pymalm

Array = NDArray[np.float64]


class Pendulum:
    """min ∫ u²/2 dt with θ' = v, v' = u − sin θ and |u| ≤ TORQUE, from hanging at rest to standing at rest.

    θ and v are cubic Hermite splines and u is piecewise linear; x holds θ, v, u, θ' and v' at each node. The equations
    of motion enter as the penalty ∫ ‖defect‖² dt / (2ω), by Gauss quadrature. That gives more rows than unknowns,
    which no x satisfies exactly, so they cannot be hard constraints.
    """

    DURATION, TORQUE, POINTS = 10.0, 0.5, 4

    def __init__(self, elements: int) -> None:
        self.times = np.linspace(0, self.DURATION, elements + 1)
        h = self.DURATION / elements
        gauss, weights = np.polynomial.legendre.leggauss(self.POINTS)
        s, r = (1 + gauss) / 2, (1 - gauss) / 2

        def at_points(slot: int, left: Array, right: Array) -> sp.csr_array:
            """Maps one of each node's five unknowns to the Gauss points, by its shape functions."""
            pick = np.eye(5)[slot]
            from_left = sp.kron(sp.eye(elements, elements + 1), np.outer(left, pick), format="csr")
            return from_left + sp.kron(sp.eye(elements, elements + 1, k=1), np.outer(right, pick), format="csr")

        def spline(slot: int) -> sp.csr_array:
            values = at_points(slot, r * r * (1 + 2 * s), s * s * (1 + 2 * r))
            return values + h * at_points(slot + 3, s * r * r, -s * s * r)

        def slope(slot: int) -> sp.csr_array:
            return at_points(slot, -s * r, s * r) * 6 / h + at_points(slot + 3, r * (1 - 3 * s), s * (1 - 3 * r))

        roots, torque = sp.diags(np.tile(np.sqrt(weights * h / 2), elements)), at_points(2, r, s)
        self.angle = spline(0)
        self.effort = (roots @ torque).T @ (roots @ torque)
        self.linear = sp.vstack([roots @ (slope(0) - spline(1)), roots @ (slope(1) - torque)], format="csr")
        self.gravity = sp.vstack([sp.csr_array(roots.shape), roots], format="csr")

    def defect(self, x: Array) -> Array:
        return np.asarray(self.linear @ x + self.gravity @ np.sin(self.angle @ x))

    def defect_jacobian(self, x: Array) -> sp.csr_array:
        return self.linear + self.gravity @ sp.diags(np.cos(self.angle @ x)) @ self.angle

    def defect_hessian(self, x: Array, v: Array) -> sp.csr_array:
        return self.angle.T @ sp.diags(-(self.gravity.T @ v) * np.sin(self.angle @ x)) @ self.angle

    def solve(self, omega: float) -> pymalm.Result:
        upper = np.tile([np.inf, np.inf, self.TORQUE, np.inf, np.inf], len(self.times))
        lower = -upper
        lower[:2] = upper[:2] = 0, 0
        lower[-5:-3] = upper[-5:-3] = np.pi, 0
        # The motor cannot lift the pendulum directly, so the guess swings with a growing amplitude.
        share = self.times / self.DURATION
        swing = np.pi * share * np.cos(2.5 * np.pi * (1 - share))
        speed = np.gradient(swing, self.times)
        guess = np.column_stack([swing, speed, 0 * swing, speed, np.gradient(speed, self.times)]).ravel()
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
    angle, torque = result.x[0::5], result.x[2::5]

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
