"""Kinds of real model on which a plain barrier method crawls, or stops at a wrong point."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, rosen, rosen_der, rosen_hess

import pymalm
from pymalm.casadi import nlpsol


@pytest.mark.parametrize("level", [2, 1, 0], ids=["hessian", "gradient", "values"])
@pytest.mark.parametrize("lower", [0, -np.inf], ids=["equation", "inequality"])
@pytest.mark.parametrize("pairs", [1, 3])
def test_complementarity_from_a_symmetric_start(level, lower, pairs):
    n, swap = 2 * pairs, np.array([[0.0, 1], [1, 0]])

    def first(derivatives):
        return dict(list(derivatives.items())[:level])

    rows = NonlinearConstraint(
        lambda x: x[::2] * x[1::2],
        lower,
        0,
        **first(
            {
                "jac": lambda x: np.kron(np.eye(pairs), [1, 1]) * x.reshape(-1, 2)[:, ::-1].ravel(),
                "hess": lambda x, w: np.kron(np.diag(w), swap),
            }
        ),
    )
    result = pymalm.minimize(
        lambda x: ((x - 1) ** 2).sum(),
        np.zeros(n),
        bounds=[(0, None)] * n,
        constraints=[rows],
        **first({"jac": lambda x: 2 * (x - 1), "hess": lambda x: 2 * np.eye(n)}),
    )
    assert result.success
    assert result.fun == pytest.approx(pairs, abs=1e-6)


@pytest.mark.parametrize("stages", [5, 12])
def test_cascade_near_its_root_takes_newtons_steps(stages):
    # Each stage passes on a small share, so the traces are next to their bounds and the rows differ by many orders.
    def balances(x):
        return x * (30 + 5 * x / feed(x)) - feed(x)

    def feed(x):
        return np.r_[1, x[:-1]]

    def jacobian(x):
        return np.diag(30 + 10 * x / feed(x)) + np.diag(-1 - 5 * (x[1:] / x[:-1]) ** 2, -1)

    root = ((np.sqrt(920) - 30) / 10) ** np.arange(1, stages + 1)
    start = root * np.random.default_rng(0).uniform(0.7, 1.4, stages)
    x, steps = start.copy(), 0
    while abs(x / root - 1).max() > 1e-9:
        x, steps = x - np.linalg.solve(jacobian(x), balances(x)), steps + 1
    result = pymalm.minimize(
        lambda x: 0.0, start, bounds=[(0, 1)] * stages, constraints=[NonlinearConstraint(balances, 0, 0, jacobian)]
    )
    assert result.success
    assert result.x == pytest.approx(root, rel=1e-6, abs=0)
    assert result.nit <= steps + 1


@pytest.mark.parametrize("seed", range(6))
def test_degenerate_programme_far_from_its_start_takes_tens_of_steps(seed):
    random, n, m = np.random.default_rng(seed), 300, 120
    matrix = sp.random_array((m, n), density=0.03, rng=random, data_sampler=random.standard_normal) + sp.eye_array(m, n)
    solution = np.where(random.random(n) < 0.3, 10 ** random.uniform(1, 5, n), 0)
    cost, right = 10 ** random.uniform(0, 3, n), matrix @ solution
    result = pymalm.minimize(
        lambda x: cost @ x,
        np.zeros(n),
        jac=lambda x: cost,
        hess=lambda x: sp.csr_array((n, n)),
        bounds=[(0, None)] * n,
        constraints=[LinearConstraint(matrix, right, right)],
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A_eq=matrix, b_eq=right).fun, rel=1e-6)
    assert result.nit < 100


def convex_regression(n):
    t = np.linspace(0, 1, n)
    data = t**2 + 0.1 * np.sin(np.arange(1, n + 1))
    rows = LinearConstraint(sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)), 0, np.inf)
    return pymalm.minimize(
        lambda x: (x - data) @ (x - data) / 2,
        np.zeros(n),
        jac=lambda x: x - data,
        hess=lambda x: sp.eye_array(n),
        constraints=[rows],
    )


def obstacle(n):
    t, h = np.linspace(0, 1, n + 2)[1:-1], 1 / (n + 1)
    stiffness = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) / h
    return pymalm.minimize(
        lambda x: x @ (stiffness @ x) / 2 + 10 * h * x.sum(),
        np.zeros(n),
        jac=lambda x: stiffness @ x + 10 * h,
        hess=lambda x: stiffness,
        bounds=Bounds(0.1 * np.sin(9 * t) - 0.4, np.inf),
    )


@pytest.mark.parametrize("solve", [convex_regression, obstacle])
def test_finer_mesh_is_hardly_harder(solve):
    coarse, fine = solve(200), solve(20_000)
    assert coarse.success
    assert fine.success
    assert fine.nit <= 3 * coarse.nit


def test_solve_that_gains_nothing_ends_soon():
    # The rows meet only at infinity, so there is always a little less violation further out.
    rows = NonlinearConstraint(lambda x: np.array([x[0] * x[1] - 1, x[1] ** 2 + 0.1 + np.exp(-x[0])]), 0, 0)
    result = pymalm.minimize(lambda x: x[1], [1, 1], constraints=[rows])
    assert result.status.name in ("STALLED", "INFEASIBLE")
    assert result.nit < 1000


def test_fit_that_crawls_ends_before_the_limit_of_steps():
    # Nesterov's path to the root winds 1,000 times, and the repeated first row rules out Newton's method.
    rows = NonlinearConstraint(lambda x: np.r_[(x[0] - 1) / 2, 500 * (x[1:] - 2 * x[:-1] ** 2 + 1), x[0] - 1], 0, 0)
    result = pymalm.minimize(lambda x: 0.0, np.r_[-1, np.ones(11)], jac=np.zeros_like, constraints=[rows])
    assert result.status.name == "STALLED"
    assert result.nit < 2000


@pytest.mark.parametrize("weight", [100, 500])
def test_acceptable_point_in_a_flat_winding_valley_is_taken(weight):
    n = 10

    def residuals(x):  # the gradient of Nesterov's function, and its Jacobian
        links, slopes = x[1:] - 2 * x[:-1] ** 2 + 1, np.eye(n)[1:] - 4 * x[:-1, None] * np.eye(n)[:-1]
        sums = 2 * np.eye(n)[1:] - 4 * x[:-1, None] * np.eye(n)[:-1]
        first = np.eye(n)[0] / 2
        jacobian = np.diag(first) + weight * (sums.T @ slopes - 4 * np.diag(np.r_[links, 0]))
        return first * (x[0] - 1) + weight * sums.T @ links, jacobian

    def gradient(x):
        values, jacobian = residuals(x)
        return 2 * jacobian.T @ values

    result = pymalm.minimize(
        lambda x: (residuals(x)[0] ** 2).sum(),
        np.r_[-2, np.ones(n - 1)],
        jac=gradient,
        hess=lambda x: np.array([gradient(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(n)]),
    )
    assert result.success
    assert abs(gradient(result.x)).max() <= 1e-6
    assert result.nit < 200


@pytest.mark.parametrize("height", [40, 60])
def test_newton_descends_a_long_exponential_wall(height):
    # Each of its steps lowers x by 1.
    rows = NonlinearConstraint(lambda x: [np.exp(x[0]) - 1, x[1] - x[0]], 0, 0, lambda x: [[np.exp(x[0]), 0], [-1, 1]])
    result = pymalm.minimize(lambda x: 0.0, [height, 0], jac=np.zeros_like, constraints=[rows])
    assert result.success
    assert result.x == pytest.approx(0, abs=1e-8)
    assert result.nit <= height + 10


@pytest.mark.parametrize("seed", range(4))
def test_transport_from_empty_routes_does_not_jam(seed):
    random, sites = np.random.default_rng(seed), 12
    flows, cost = random.uniform(0, 10, sites**2), random.uniform(1, 9, sites**2)
    sums = np.vstack([np.kron(np.eye(sites), np.ones(sites)), np.kron(np.ones(sites), np.eye(sites))])
    result = pymalm.minimize(
        lambda x: cost @ x,
        np.zeros(sites**2),
        jac=lambda x: cost,
        hess=lambda x: sp.csr_array((sites**2, sites**2)),
        bounds=Bounds(0, np.inf),
        constraints=[LinearConstraint(sums, sums @ flows, sums @ flows)],
    )
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A_eq=sums, b_eq=sums @ flows).fun)
    assert result.nit <= 10


@pytest.mark.filterwarnings("ignore:.* encountered in:RuntimeWarning")
@pytest.mark.parametrize(
    "wall",
    [
        (lambda t: -np.log(0.5 - t), lambda t: 1 / (0.5 - t), lambda t: 1 / (0.5 - t) ** 2),
        (lambda t: np.exp(90 * t) / 90, lambda t: np.exp(90 * t), lambda t: 90 * np.exp(90 * t)),
    ],
    ids=["undefined", "steep"],
)
def test_start_on_a_bound_is_not_moved_into_a_wall(wall):
    value, slope, curvature = wall
    result = pymalm.minimize(
        lambda x: value(x[0]) + 4 * x[1],
        [0, 0],
        jac=lambda x: np.array([slope(x[0]), 4]),
        hess=lambda x: np.diag([curvature(x[0]), 0]),
        bounds=Bounds(0, np.inf),
        constraints=[LinearConstraint([1, 1], 3, 3)],
    )
    assert result.success
    assert slope(result.x[0]) == pytest.approx(4)
    assert result.nit <= 15


@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning")
@pytest.mark.parametrize(("rate", "start"), [(5, [0.3, -0.6]), (20, [0.3, -0.6]), (20, [-0.5, 0.3])])
def test_feasible_point_is_not_left_for_a_far_higher_one(rate, start):
    def objective(x):
        return x[0] ** 2 - 10 * x[1] + np.exp(rate * (x[1] - 1))

    values = []
    result = pymalm.minimize(
        objective,
        start,
        jac=lambda x: np.array([2 * x[0], rate * np.exp(rate * (x[1] - 1)) - 10]),
        hess=lambda x: np.diag([2, rate**2 * np.exp(rate * (x[1] - 1))]),
        constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 9, lambda x: 2 * x, lambda x, w: 2 * w * np.eye(2)),
        callback=lambda x: values.append(objective(x)),
    )
    assert result.success
    assert max(values) < objective(start) + 10


class DefinedCost:
    """A steep valley. `depth` variables lead from f to it: each is twice the next, and the last is its share."""

    def __init__(self, depth):
        self.depth, self.weight = depth, 1e4 / 2 ** (depth - 1)

    def objective(self, x):
        return x[2] if self.depth else self.cost(x)

    def gradient(self, x):
        return np.eye(len(x))[2] if self.depth else self.slope(x)

    def cost(self, x):
        return self.weight * (rosen(x[:2]) + 1)

    def slope(self, x):
        return self.weight * rosen_der(x[:2])

    def constraints(self, x):
        return x[2:] - np.r_[2 * x[3:], self.cost(x)]

    def jacobianstructure(self):
        rows = np.arange(self.depth)
        return np.r_[rows, rows[:-1], rows[-1:], rows[-1:]], np.r_[rows + 2, rows[:-1] + 3, 0, 1]

    def jacobian(self, x):
        return np.r_[np.ones(self.depth), np.full(self.depth - 1, -2), -self.slope(x)]

    def hessianstructure(self):
        return np.tril_indices(2)

    def hessian(self, x, w, sigma):
        return (-w[-1] if self.depth else sigma) * self.weight * rosen_hess(x[:2])[np.tril_indices(2)]


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("least", [-np.inf, 0], ids=["free", "positive"])
def test_cost_that_rows_define_takes_the_steps_of_an_objective(depth, least):
    plain = pymalm.Problem(2, 0, DefinedCost(0)).solve([-1.2, 1])
    problem = pymalm.Problem(2 + depth, depth, DefinedCost(depth), lb=[-np.inf] * 2 + [least] * depth)
    result = problem.solve([-1.2, 1] + [0] * depth)
    assert result.success
    assert result.x[:3] == pytest.approx([1, 1, 1e4], rel=1e-6)
    assert result.nit <= 1.5 * plain.nit


def test_cost_variable_may_end_on_its_bound():
    result = pymalm.Problem(3, 1, DefinedCost(1), lb=[-np.inf, -np.inf, 3e4]).solve([-1.2, 1, 0])
    assert result.success
    assert result.fun == pytest.approx(3e4, rel=1e-8)
    assert rosen(result.x[:2]) == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("jacobian", [lambda x: [[3.0, 0]], "2-point"], ids=["given", "differences"])
def test_row_of_fixed_variables_may_hold_only_to_rounding(jacobian):
    row = NonlinearConstraint(lambda x: 3 * x[0] - 0.3, 0, 0, jacobian)
    assert row.fun([0.1]) != 0
    result = pymalm.minimize(lambda x: (x[1] - 2) ** 2, [0.1, 0], bounds=[(0.1, 0.1), (None, None)], constraints=[row])
    assert result.success
    assert result.x == pytest.approx([0.1, 2], abs=1e-6)


class Reported:
    """A valley, and a row that only reports 1e6·|x|² in a third variable."""

    def objective(self, x):
        return 1e-3 * rosen(x[:2])

    def gradient(self, x):
        return np.r_[1e-3 * rosen_der(x[:2]), 0]

    def constraints(self, x):
        return [x[2] - 1e6 * x[:2] @ x[:2]]

    def jacobian(self, x):
        return np.r_[-2e6 * x[:2], 1]

    def hessianstructure(self):
        return np.tril_indices(2)

    def hessian(self, x, w, sigma):
        return (1e-3 * sigma * rosen_hess(x[:2]) - 2e6 * w[0] * np.eye(2))[np.tril_indices(2)]


def test_row_that_only_reports_costs_no_steps():
    plain = pymalm.Problem(2, 0, DefinedCost(0)).solve([0, 0])
    result = pymalm.Problem(3, 1, Reported()).solve([0, 0, 0])
    assert result.success
    assert result.x == pytest.approx([1, 1, 2e6], rel=1e-6)
    assert result.nit <= plain.nit + 3


@pytest.mark.parametrize("n", [20, 50])
def test_solve_ends_on_a_line_of_solutions(n):
    # Goffin's minimax problem, in which any x of equal entries is a solution, beside a row that is far from active.
    pieces = LinearConstraint(np.c_[n * np.eye(n) - 1, -np.ones(n)], ub=0)
    far = NonlinearConstraint(lambda x: x @ x, -np.inf, 1e15, lambda x: 2 * x, lambda x, w: 2 * w[0] * np.eye(n + 1))
    result = pymalm.minimize(
        lambda x: x[-1],
        np.r_[np.arange(n) - (n - 1) / 2, 0],
        jac=lambda x: np.eye(n + 1)[-1],
        hess=lambda x: np.zeros((n + 1, n + 1)),
        constraints=[pieces, far],
    )
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-7)
    assert result.nit <= 50


@pytest.mark.parametrize("seed", range(4))
def test_crawl_under_a_shift_gives_way_to_another_attempt(seed):
    """Vortices that turn as a rigid body, as one sum of squares. Long steps land next to a pole of 1/d²."""
    count = 10
    pairs = [(i, j) for i in range(count) for j in range(i)]
    unknowns = ca.SX.sym("x", 2 + 2 * count + len(pairs))
    (growth, turn), x, y, d = ca.vertsplit(unknowns[:2]), unknowns[2:12], unknowns[12:22], unknowns[22:]
    across, along = turn * y - growth * x, -turn * x - growth * y
    misses = []
    for k, (i, j) in enumerate(pairs):
        dx, dy = x[i] - x[j], y[i] - y[j]
        across[[i, j]] += ca.vertcat(dy, -dy) / d[k] ** 2
        along[[i, j]] -= ca.vertcat(dx, -dx) / d[k] ** 2
        misses.append(dx**2 + dy**2 - d[k] ** 2)
    angles = 2 * np.pi * np.arange(count) / count
    start = np.r_[1, 1, np.cos(angles), np.sin(angles), np.ones(len(pairs))]
    start += 0.2 * np.random.default_rng(seed).normal(size=start.size)
    solver = nlpsol("vortices", "malm", {"x": unknowns, "f": ca.sumsqr(ca.vertcat(across, along, *misses))})
    solver(x0=start)
    assert solver.stats()["success"]
    assert solver.stats()["iter_count"] < 1000
