"""Differences as users meet them: noise, given steps, workers, vectorised functions, and calls that are spared."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize as so
from scipy.integrate import solve_ivp

import pymalm
from pymalm import Status

START = [-1.2, 1.0, 0.5]
TIMES = np.linspace(0, 4, 9)
DATA = 2 * np.exp(-0.5 * TIMES) + 0.01 * np.cos(7 * TIMES)


# These use only products and sums of single entries, so a matrix of points gives the same bits as each point.
def valley(x):
    return 10 * (x[1] - x[0] * x[0]) * (x[1] - x[0] * x[0]) + (1 - x[0]) * (1 - x[0]) + x[2] * x[2]


def ball(x):
    return 1.5 - x[0] * x[0] - x[1] * x[1] - x[2]


def rational(p):
    return np.array([p[0] / (1 + p[1] * t) - y for t, y in zip(TIMES, DATA, strict=True)])


def recorded(function, points):
    def record(x):
        points.append(np.array(x))
        return function(x)

    return record


def solve_valley(**settings):
    rows = [{"type": "ineq", "fun": ball}, so.LinearConstraint([[1, 1, 1]], -1, 5)]
    return pymalm.minimize(valley, x0=START, constraints=rows, **settings)


def assert_same(result, other):
    assert result.success
    assert (result.x.tolist(), result.nit, result.nfev) == (other.x.tolist(), other.nit, other.nfev)


@pytest.mark.parametrize("options", [{}, {"eps": 0.01}, {"finite_diff_rel_step": 0.01}, {"eps": 1e-8}])
def test_rounded_objective_is_minimised_and_no_success(options):
    result = so.minimize(lambda x: round((x[0] - 1) ** 2, 4), [0.0], method=pymalm.scipy_method, options=options)
    assert abs(result.x[0] - 1) < 0.01
    assert (result.success, "noise" in result.message) == (False, True)
    assert result.nfev < 100


def test_single_precision_takes_under_a_hundred_calls():
    result = pymalm.minimize(lambda x: np.float32((x[0] - 2) ** 2 + 3 * (x[1] + 1) ** 2 + 1), x0=[0, 0])
    assert result.x == pytest.approx([2, -1], abs=1e-3)
    assert result.success or "noise" in result.message
    assert result.nfev < 100


def swing(p, rtol):
    times = np.linspace(0, 6, 13)
    return solve_ivp(
        lambda _, y: [y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]], (0, 6), [1, 0], t_eval=times, rtol=rtol
    ).y[0]


@pytest.mark.parametrize("as_fit", [False, True])
@pytest.mark.parametrize("rtol", [1e-3, 1e-5])
def test_adaptive_integrator(rtol, as_fit):
    measured = swing([2, 0.3], 1e-10)
    if as_fit:
        result = pymalm.least_squares(lambda p: swing(p, rtol) - measured, [1.6, 0.5])
    else:
        result = pymalm.minimize(lambda p: np.sum((swing(p, rtol) - measured) ** 2), x0=[1.6, 0.5])
    assert result.x == pytest.approx([2, 0.3], abs=20 * rtol)
    assert result.success or "noise" in result.message
    assert result.nfev < 250


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({"eps": 1e-3}, [1e-3] * 3),
        ({"eps": [1e-3, -1e-5, 1e-7]}, [1e-3, 1e-5, 1e-7]),
        ({"diff_step": 1e-4}, [1.2e-4, 1e-4, 0.5e-4]),
        ({"constraints": so.NonlinearConstraint(ball, -9, 9, finite_diff_rel_step=1e-4)}, [1.2e-4, 1e-4, 0.5e-4]),
    ],
)
def test_given_steps_are_taken_and_smooth_problems_still_converge(settings, steps):
    points = []
    result = pymalm.minimize(recorded(valley, points), x0=START, **settings)
    assert np.array(points[1:4]) - START == pytest.approx(np.diag(steps))
    assert result.success
    assert result.x == pytest.approx([1, 1, 0], abs=1e-5)


def test_fit_takes_steps_relative_to_small_unknowns():
    points = []
    fit = pymalm.least_squares(recorded(lambda p: rational(p * [1, 1e6]), points), [1, 1e-6], diff_step=1e-3)
    assert points[2][1] == pytest.approx(1.001e-6)
    assert fit.x * [1, 1e6] == pytest.approx(pymalm.least_squares(rational, [1, 1]).x, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"eps": np.nan}, ValueError, "eps holds NaN"),
        ({"diff_step": [1e-3, 1e-3]}, ValueError, "diff_step"),
        ({"workers": 0}, ValueError, "workers is 0"),
        ({"workers": "all"}, TypeError, "workers must be"),
        ({"workers": lambda _, points: points[1:]}, ValueError, "returned 2 values for 3 points"),
        ({"workers": 2, "vectorized": True}, ValueError, "both given"),
        ({"vectorized": True}, ValueError, "a column for each point"),
    ],
)
def test_bad_settings_are_named(settings, error, words):
    with pytest.raises(error, match=words):
        pymalm.minimize(lambda x: np.sum(x * x), x0=START, **settings)


@pytest.mark.parametrize("gradient", [None, so.rosen_der])
def test_no_point_is_evaluated_twice(gradient):
    values, rows = [], []
    limit = {"type": "ineq", "fun": recorded(ball, rows)}
    assert pymalm.minimize(recorded(so.rosen, values), x0=START, jac=gradient, constraints=limit).success
    for points in (values, rows):
        assert len({x.tobytes() for x in points}) == len(points)


def test_rows_with_a_jacobian_are_not_differenced():
    given, estimated = [], []
    rows = [
        {"type": "ineq", "fun": recorded(ball, estimated)},
        {"type": "ineq", "fun": recorded(lambda x: 3 - x[0], given), "jac": lambda _: [-1, 0, 0]},
    ]
    assert pymalm.minimize(valley, x0=START, constraints=rows).success
    assert 2 * len(given) < len(estimated)


def test_linear_objective_costs_few_calls_a_step():
    n = 30
    result = pymalm.minimize(lambda x: np.arange(n) @ x, lambda x: x @ x - 1, -np.ones(n))
    assert result.success
    assert result.nfev < 4 * n + 4 * result.nit


@pytest.mark.parametrize("workers", [1, 2, 3, map, lambda f, points: [f(x) for x in reversed(points)][::-1]])
def test_result_does_not_depend_on_workers(workers):
    assert_same(solve_valley(workers=workers), solve_valley())
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_executors_take_lambdas(kind):
    with kind(2) as executor:
        for workers in (executor, executor.map):
            result = so.minimize(
                lambda x: valley(x) + 1, START, method=pymalm.scipy_method, options={"workers": workers}
            )
            assert_same(result, pymalm.minimize(lambda x: valley(x) + 1, x0=START))


def test_most_points_go_to_the_workers():
    sizes = []

    def mapper(function, points):
        sizes.append(len(points))
        return map(function, points)

    result = pymalm.minimize(so.rosen, x0=np.linspace(0, 0.5, 8), workers=mapper)
    assert result.success
    assert sum(sizes) > 0.7 * result.nfev


def test_vectorised_functions_get_columns():
    points = []
    assert_same(solve_valley(vectorized=True), solve_valley())
    result = pymalm.minimize(recorded(valley, points), [ball, lambda x: x[2] - 0.25], START, vectorized=True)
    assert_same(result, pymalm.minimize(valley, [ball, lambda x: x[2] - 0.25], START))
    assert {x.shape[0] for x in points} == {3}
    assert len(points) < sum(x.shape[1] for x in points) == result.nfev


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("settings", [{"workers": 2}, {"workers": map}, {"vectorized": True}])
def test_fit_does_not_depend_on_batches(settings, loss):
    fit, plain = (pymalm.least_squares(rational, [1, 1], sigma=0.1, loss=loss, **s) for s in (settings, {}))
    assert_same(fit, plain)
    assert fit.stderr.tolist() == plain.stderr.tolist()


def test_undefined_points_in_a_batch():
    def edged(x):
        return np.where(x[0] > START[0], np.nan, (x[0] + 2) * (x[0] + 2) + x[1] * x[1] + x[2] * x[2])

    result = pymalm.minimize(edged, x0=START, vectorized=True)
    assert result.status is Status.CONVERGED
    assert result.x.tolist() == pymalm.minimize(edged, x0=START).x.tolist()


@pytest.mark.parametrize(("fault", "error"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: os._exit(3), RuntimeError)])
def test_failure_in_a_worker_reaches_the_caller(fault, error):
    parent = os.getpid()
    with pytest.raises(error, match=r"division|exit code 3"):
        pymalm.minimize(lambda x: valley(x) if os.getpid() == parent else fault(), x0=START, workers=2)
    assert not multiprocessing.active_children()
