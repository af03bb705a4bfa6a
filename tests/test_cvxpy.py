"""pymalm.cvxpy, through CVXPY's own `solve`."""

import cvxpy as cp
import numpy as np
import pytest

import pymalm.cvxpy  # noqa: F401


def solve(problem, **options):
    return problem.solve(nlp=True, solver="MALM", **options)


@pytest.mark.parametrize("options", [{"derivative_test": "second-order"}, {"hessian_approximation": "limited-memory"}])
def test_hock_schittkowski_71(options):
    x = cp.Variable(4, bounds=[1, 5])
    x.value = np.array([1.0, 5, 5, 1])
    rows = [x[0] * x[1] * x[2] * x[3] >= 25, cp.sum_squares(x) == 40]
    problem = cp.Problem(cp.Minimize(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), rows)
    assert solve(problem, **options) == pytest.approx(17.0140173)
    np.testing.assert_allclose(x.value, [1, 4.743, 3.82115, 1.379408], atol=1e-5)
    stats = problem.solver_stats
    assert (problem.status, stats.solver_name, stats.num_iters) == ("optimal", "MALM", stats.extra_stats["malm"].nit)


def test_convex_problem_agrees_with_a_conic_solver_as_its_parameter_changes():
    matrix = np.random.default_rng(0).normal(size=(8, 5))
    x, total = cp.Variable(5, nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x)) - cp.norm1(matrix @ x - 1)), [cp.sum(x) == total])
    for total.value in (1.0, 3.0):
        assert solve(problem) == pytest.approx(problem.solve(solver="CLARABEL"), abs=1e-6)


def test_problem_without_rows_and_best_of():
    x = cp.Variable(bounds=[-2, 2])
    problem = cp.Problem(cp.Minimize(x**4 - 2 * x**2 + 0.5 * x))
    np.random.seed(0)
    solve(problem, best_of=6)
    assert x.value == pytest.approx(np.roots([4, 0, -4, 0.5]).min())


def test_other_endings(capsys):
    x = cp.Variable(2)
    x.value = np.ones(2)
    limited = cp.Problem(cp.Minimize(cp.sum(cp.exp(x) - 9 * x)))
    with pytest.warns(UserWarning, match="inaccurate"):
        solve(limited, max_iter=1, verbose=True)
    assert limited.status == "user_limit"
    assert "ITERATION_LIMIT" in capsys.readouterr().out

    clash = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum_squares(x) <= 1, x[0] >= 2])
    assert (solve(clash), clash.status) == (np.inf, "infeasible")
    with pytest.raises(TypeError, match="omega is not available"):
        solve(clash, omega=1e-3)
