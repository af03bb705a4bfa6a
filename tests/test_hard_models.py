"""Kinds of real model on which a plain barrier method crawls, or stops at a wrong point."""

import numpy as np
import pymalm
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog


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
