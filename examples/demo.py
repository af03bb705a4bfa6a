"""Swings a pendulum upright with a weak motor, and then compares the methods as ω falls. Run it with `make demo`."""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import pymalm

Array = NDArray[np.float64]

METHODS = ("penalty", "paper", "malm", "alm")
OMEGAS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 0.0)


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


class Chain:
    """A chain hangs between two posts. x holds the joints, and each link's length is a row, so ω lets it stretch."""

    TITLE = "A hanging chain: 78 unknowns, 40 curved rows"
    LINKS = 40
    LENGTH = 1.5 / LINKS

    def solve(self, omega: float, method: str) -> pymalm.Result:
        links, length = self.LINKS, self.LENGTH
        spans = sp.kron(sp.eye(links, links - 1) - sp.eye(links, links - 1, k=-1), sp.eye(2), format="csr")
        far_post = np.append(np.zeros(2 * links - 2), [1, 0])
        pairs = sp.kron(sp.eye(links), np.ones((1, 2)), format="csr")
        weight = np.tile([0, length], links - 1)
        along = np.arange(1, links) / links
        return pymalm.minimize(
            lambda x: weight @ x,
            lambda x: pairs @ (spans @ x + far_post) ** 2 / length**2 - 1,
            np.column_stack([along, along * (along - 1)]).ravel(),
            omega=omega,
            method=method,
            jac=lambda x: weight,
            hess=lambda x: sp.csr_array((len(x), len(x))),
            cons_jac=lambda x: pairs @ sp.diags(2 * (spans @ x + far_post) / length**2) @ spans,
            cons_hess=lambda x, v: spans.T @ sp.diags(2 * v.repeat(2) / length**2) @ spans,
        )

    def exact(self, omega: float) -> Array:
        """By statics: all links carry one horizontal force, and each the weight between it and the middle."""
        loads = self.LENGTH * (np.arange(self.LINKS) - (self.LINKS - 1) / 2)

        def span(pull: float, load: float) -> Array:
            tension = np.hypot(pull, load)
            stretch = root(lambda s: 2 * s * (s * s - 1) - omega * tension * self.LENGTH, 0.9, 2)
            return np.asarray(np.array([pull, load]) * self.LENGTH * stretch / tension)

        def joints(pull: float) -> Array:
            return np.cumsum([span(pull, load) for load in loads], axis=0)

        return joints(root(lambda pull: joints(pull)[-1, 0] - 1, 1e-3, 10))[:-1].ravel()


class Circles:
    """min −x₀ − x₁ on two circles that nearly coincide. As ω falls, the answer moves from (1, 1) to their crossing."""

    TITLE = "Two circles: 2 unknowns, 2 curved rows that are nearly parallel"
    SHIFT = 0.01

    def solve(self, omega: float, method: str) -> pymalm.Result:
        centres = np.array([[-self.SHIFT, 0], [self.SHIFT, 0]])
        return pymalm.minimize(
            lambda x: -x.sum(),
            lambda x: ((x - centres) ** 2).sum(axis=1) - 2,
            [2.0, 1.0],
            omega=omega,
            method=method,
            jac=lambda x: [-1, -1],
            hess=lambda x: np.zeros((2, 2)),
            cons_jac=lambda x: 2 * (x - centres),
            cons_hess=lambda x, v: 2 * v.sum() * np.eye(2),
        )

    def exact(self, omega: float) -> Array:
        """Stationarity gives x₀ from x₁, and leaves one equation in x₁."""

        def first(second: float) -> float:
            return omega / (omega / second + 8 * self.SHIFT**2)

        second = root(lambda y: first(y) ** 2 + y**2 + self.SHIFT**2 - 2 - omega / (4 * y), 0.5, 2)
        return np.array([first(second), second])


def root(function: Callable[[float], float], low: float, high: float) -> float:
    return float(brentq(function, low, high, xtol=1e-16))


def compare_methods(problem: Chain | Circles) -> bool:
    """Prints a Markdown table of each method's steps and largest error in x."""
    print(f"{problem.TITLE}. Steps (error in x):\n")
    print("| omega |" + "".join(f" {method:>12} |" for method in METHODS))
    print("|------:|" + "-------------:|" * len(METHODS))
    solved = True
    for omega in OMEGAS:
        exact, line = problem.exact(omega), f"| {f'{omega:.0e}' if omega else '0':>5} |"
        for method in METHODS:
            cell = ""
            if method != "alm" or omega == 0:
                result = problem.solve(omega, method)
                cell = f"{result.nit} ({np.abs(result.x - exact).max():.0e})" if result.success else result.status.name
                solved &= result.success
            line += f" {cell:>12} |"
        print(line)
    print()
    return solved


if __name__ == "__main__":
    raise SystemExit(0 if all([swing_up(), compare_methods(Chain()), compare_methods(Circles())]) else 1)
