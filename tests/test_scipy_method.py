"""Scripts written for SLSQP and trust-constr, with only `method` changed."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
import scipy
import scipy.optimize as so
from numpy.testing import assert_allclose, assert_array_equal
from reference import hock_schittkowski_71

import pymalm
from pymalm import Status, scipy_method

minimize = partial(so.minimize, method=scipy_method)
START = [-1.2, 1.0]
TARGET = np.array([1.0, -2.0, 3.0, -4.0, 5.0, 6.0])


def distance(x):
    return (x - TARGET) @ (x - TARGET)


@pytest.mark.parametrize(
    "constraints",
    [
        [
            {"type": "ineq", "fun": lambda x: [x[1], 10 - x[0]]},
            {"type": "EQ", "fun": lambda x, a: x[2] - a, "args": (1,)},
        ],
        [
            so.LinearConstraint(np.eye(6)[:3], [0, 0, -np.inf], [0, 5, 1]),
            so.NonlinearConstraint(lambda x: x[3:5], -1, 2),
            {"type": "eq", "fun": lambda x: x[5]},
        ],
        {"type": "ineq", "fun": lambda x: x, "jac": lambda x: np.eye(6)},
        (),
    ],
    ids=["dicts", "objects", "one dict", "none"],
)
@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.16.0", reason="this SLSQP gives no multipliers")
def test_result_reads_like_that_of_slsqp(constraints):
    arguments = {"fun": distance, "x0": np.zeros(6), "constraints": constraints, "options": {"ftol": 1e-10}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.OptimizeWarning)
        theirs = so.minimize(method="SLSQP", **arguments)
    ours = minimize(**arguments)
    assert type(ours) is so.OptimizeResult
    assert set(theirs) <= set(ours)
    for name in ("success", "status", "x", "fun", "jac", "multipliers"):
        assert_allclose(ours[name], theirs[name], atol=1e-5, err_msg=name)


def test_result_reads_like_that_of_trust_constr():
    case = hock_schittkowski_71()
    rows = so.NonlinearConstraint(case.constraints, case.cl, case.cu, case.dense_jacobian, case.rows_hessian)
    run = partial(
        so.minimize,
        case.objective,
        [1.5, 4.5, 4, 1.5],
        jac=case.gradient,
        hess=case.objective_hessian,
        bounds=so.Bounds(1, 5),
        constraints=[rows, so.LinearConstraint([1, 0, 1, 0], ub=4.5)],
        options={"gtol": 1e-10, "xtol": 1e-12, "barrier_tol": 1e-10, "initial_tr_radius": 2, "sparse_jacobian": False},
    )
    theirs, ours = run(method="trust-constr"), run(method=scipy_method)
    assert set(theirs) <= set(ours)
    for name in ("x", "fun", "grad", "lagrangian_grad", "constr_violation", "optimality"):
        assert_allclose(ours[name], theirs[name], atol=1e-4, err_msg=name)
    for name in ("v", "constr"):
        for mine, other in zip(ours[name], theirs[name], strict=True):
            assert_allclose(mine, other, atol=1e-3, err_msg=name)


def test_calls_of_each_constraint_are_counted():
    calls = [0, 0, 0]

    def counted(k, function):
        def call(*arguments):
            calls[k] += 1
            return function(*arguments)

        return call

    circle = counted(0, lambda x: x @ x), 1, 1, counted(1, lambda x: 2 * x), counted(2, lambda x, v: 2 * v * np.eye(2))
    result = minimize(so.rosen, START, constraints=so.NonlinearConstraint(*circle))
    assert result.constr_nfev + result.constr_njev + result.constr_nhev == calls


def test_lagrangian_gradient_needs_the_jacobians():
    assert minimize(so.rosen, START, constraints={"type": "eq", "fun": np.sum}).lagrangian_grad is None


@pytest.mark.parametrize("n", [3, 1200])
def test_hessp_with_args(n):
    products = []

    def hessp(x, p, a):
        products.append(p)
        return 2 * a * p

    result = minimize(lambda x, a: a * x @ x, np.ones(n), 3.0, jac=lambda x, a: 2 * a * x, hessp=hessp)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-7)
    assert bool(products) == (n == 3)


def test_fun_that_returns_its_gradient():
    result = minimize(lambda x: (so.rosen(x), so.rosen_der(x)), np.float32(START), jac=True, hess=so.SR1())
    assert_allclose(result.x, [1, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "tol"),
    [
        ({}, 1e-8),
        ({"tol": 1e-3}, 1e-3),
        ({"options": {"ftol": 1e-4, "eps": 1e-3, "finite_diff_rel_step": None, "workers": None}}, 1e-4),
        ({"tol": 1e-12, "options": {"gtol": 1e-2, "xtol": 0}}, 1e-2),
        ({"options": {"gtol": 0}}, 1e-14),
        ({"options": {"ftol": 5}}, 0.1),
    ],
)
@pytest.mark.filterwarnings("error")
def test_tolerances(settings, tol):
    result = minimize(so.rosen, START, jac=so.rosen_der, **settings)
    expected = pymalm.minimize(so.rosen, START, jac=so.rosen_der, tol=tol)
    assert (result.message, result.nit) == (expected.message, expected.nit)


def test_negative_tolerance_is_named():
    with pytest.raises(ValueError, match="ftol is -1"):
        minimize(so.rosen, START, options={"ftol": -1})


@pytest.mark.parametrize("maxiter", [3, 3.0, 3.7, np.int64(3)])
def test_maxiter(maxiter):
    result = minimize(so.rosen, START, options={"maxiter": maxiter})
    assert (result.success, result.status, result.nit, result.niter) == (False, Status.ITERATION_LIMIT, 3, 3)


@pytest.mark.parametrize(
    ("options", "ending", "steps"),
    [
        ({}, False, False),
        ({"iprint": 2}, False, False),
        ({"disp": True, "iprint": 0}, False, False),
        ({"disp": True}, True, False),
        ({"verbose": 1}, True, False),
        ({"disp": True, "iprint": 2}, True, True),
        ({"verbose": 3}, True, True),
    ],
)
def test_printing(capsys, options, ending, steps):
    result = minimize(so.rosen, START, options=options)
    printed = capsys.readouterr().out
    assert printed.count(result.message) == ending
    assert (len(printed.splitlines()) > result.nit) == steps


def test_unknown_option_warns_at_the_call():
    with pytest.warns(so.OptimizeWarning, match="maxfun") as caught:
        assert so.minimize(so.rosen, START, method=scipy_method, options={"maxfun": 3}).success
    assert caught[0].filename == __file__


def test_options_of_malm():
    assert minimize(so.rosen, START, options={"max_time": 0}).status is Status.TIME_LIMIT


def test_callbacks():
    points, states, pairs = [], [], []
    result = minimize(so.rosen, START, callback=points.append)
    minimize(so.rosen, START, callback=lambda intermediate_result: states.append(intermediate_result))
    stopped = minimize(so.rosen, START, callback=lambda x, state: pairs.append((x, state)) or state.niter == 2)
    assert_array_equal(points[-1], result.x)
    assert_array_equal([state.x for state in states], points)
    assert [state.fun for state in states] == [so.rosen(x) for x in points]
    assert (stopped.status, stopped.success, len(pairs)) == (99, False, 2)
    assert all(type(state) is so.OptimizeResult and state.constr_violation == 0 for _, state in pairs)


def test_callback_that_is_an_object_can_raise_stop_iteration():
    class Watcher:
        def __call__(self, intermediate_result):
            if intermediate_result.nit == 4:
                raise StopIteration

    result = minimize(so.rosen, START, callback=Watcher())
    assert (result.status, result.nit) == (99, 4)


def test_result_prints_pickles_and_starts_another_solve():
    rows = [so.NonlinearConstraint(lambda x: x @ x, 0, 1), {"type": "eq", "fun": lambda x: x[0] - 2 * x[1]}]
    first = pickle.loads(pickle.dumps(minimize(so.rosen, START, constraints=rows)))
    assert "constr_violation" in repr(first)
    assert len(first.malm.history) == first.nit
    second = minimize(so.rosen, first.x, constraints=rows, options={"warm_start": first})
    assert second.success
    assert second.nit < first.nit


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + x[0] / 4 + (x[1] - 1) ** 2


BOX, CEILING = [(-2, 2), (-2, 2)], {"type": "ineq", "fun": lambda x: 0.5 - x[1]}
LOCAL = {"method": scipy_method, "constraints": CEILING}


@pytest.mark.parametrize(
    "search",
    [
        lambda: so.basinhopping(wells, [1, 0], 15, stepsize=2, minimizer_kwargs=dict(LOCAL), seed=0),
        lambda: so.shgo(wells, BOX, constraints=CEILING, minimizer_kwargs={"method": scipy_method}, iters=3),
        lambda: so.dual_annealing(
            wells, [(-2, 2), (-2, 0.5)], maxiter=20, minimizer_kwargs=LOCAL | {"bounds": [(-2, 2), (-2, 0.5)]}, seed=0
        ),
    ],
    ids=["basinhopping", "shgo", "dual_annealing"],
)
def test_global_searches(search):
    assert_allclose(search().x, [np.roots([4, 0, -4, 0.25]).min(), 0.5], atol=1e-6)
