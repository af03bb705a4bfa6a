"""Kinds of problem that trip solvers, with default options and with each level of derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Case, log, rosenbrock

from pymalm import Status

WAYS = {
    "problem": lambda case: case.problem().solve(case.x0),
    "hessians": lambda case: case.minimize(2),
    "gradients": lambda case: case.minimize(1),
    "values": lambda case: case.minimize(0),
}


@pytest.fixture(params=WAYS)
def solve(request):
    return WAYS[request.param]


def optimum(solve, case):
    result = solve(case)
    case.assert_optimal(result)
    return result


def test_more_equalities_than_unknowns(solve):
    result = optimum(solve, Case(rosenbrock, [1, 1], lambda x, y: [y - 1, 2 * x + 3 * y - 1, 4 * x + 5 * y - 1]))
    assert_allclose(result.x, [-1, 1], atol=1e-6)
    assert result.fun == pytest.approx(4, abs=1e-5)


def test_every_gradient_is_zero_at_the_start(solve):
    result = optimum(solve, Case(lambda x, y: x**2 + y**2, [0, 0], lambda x, y: [1 + x**2 / 9 - y**2 / 16]))
    assert_allclose(abs(result.x), [0, 4], atol=1e-6)
    assert result.fun == pytest.approx(16, abs=1e-5)


def test_no_feasible_point(solve):
    result = solve(Case(lambda x, y: x**2 + y**2, [1, 2], lambda x, y: [x + y, x], cl=[1, 2], cu=[1, np.inf], lb=0))
    assert (result.status, result.success) == (Status.INFEASIBLE, False), result
    assert_allclose(result.x, [1.5, 0], atol=1e-6)
    assert result.maxcv == pytest.approx(0.5, abs=1e-6)
    assert "row 0" in result.message
    assert "row 1" in result.message


def test_symmetric_start_leads_to_a_saddle(solve):
    case = Case(lambda x, y: -(x**2) - y**2, [2, 2], lambda x, y: [x + y], cl=-np.inf, cu=10, lb=0, ub=100)
    assert optimum(solve, case).fun == pytest.approx(-100, abs=1e-4)


def test_units_far_from_one(solve):
    result = optimum(solve, Case(lambda x: 1e12 * x, [1e-12], lb=0.5e-12, ub=1.5e-12))
    assert_allclose(result.x, [5e-13], rtol=1e-6)


def test_undefined_outside_the_bounds(solve):
    case = Case(lambda x, y: x**0.5 + (x - 1) ** 2 + y * log(y), [2, 0], lb=0)
    assert_allclose(optimum(solve, case).x, [0.701516, 1 / np.e], atol=1e-6)
    assert np.min(case.points) >= 0


def test_undefined_without_warning(solve):
    assert_allclose(optimum(solve, Case(lambda x: x - log(x), [10])).x, [1], atol=1e-6)


def test_no_minimum(solve):
    result = solve(Case(lambda x, y: x + y, [1, 1], lambda x, y: [x - y]))
    assert (result.status, result.success) == (Status.UNBOUNDED, False), result
    assert result.nit <= 100


def test_no_multipliers_at_the_solution(solve):
    result = solve(Case(lambda x: x, [1], lambda x: [x**2]))
    assert result.status is Status.CONVERGED, result
    assert abs(result.x[0]) <= 1e-4


def test_maratos_effect(solve):
    case = Case(lambda x, y: 2 * (x**2 + y**2 - 1) - x, [np.cos(0.1), np.sin(0.1)], lambda x, y: [x**2 + y**2 - 1])
    result = optimum(solve, case)
    assert_allclose(result.x, [1, 0], atol=1e-6)
    assert {step.length for step in result.history} == {1}, result.history


def test_line_search_barrier_method_stalls(solve):
    case = Case(lambda x, y, z: x, [-2, 3, 1], lambda x, y, z: [x**2 - y - 1, x - z - 0.5], lb=[-np.inf, 0, 0])
    assert_allclose(optimum(solve, case).x, [1, 0, 0.5], atol=1e-6)
