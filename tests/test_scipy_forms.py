"""SciPy's ways to write bounds, constraints, derivatives and callbacks."""

from functools import partial

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import pymalm

INF = np.inf
START = [-1.2, 1.0]


def distance(x):
    return (x - 2) @ (x - 2)


@pytest.mark.parametrize(
    ("bounds", "answer"),
    [
        ([(None, 1), (3, None)], [1, 3]),
        (((-INF, 1), (3, INF)), [1, 3]),
        (np.array([[0, 1], [3, 4]]), [1, 3]),
        (np.array([[None, 1], [3, None]]), [1, 3]),
        ([(-1e19, 1), (3, 1e20)], [1, 3]),
        (Bounds([0, 3], [1, 4]), [1, 3]),
        (Bounds(0, 1), [1, 1]),
        (Bounds(ub=[1, 5], keep_feasible=True), [1, 2]),
        (Bounds(), [2, 2]),
        ([(0, 1)], [1, 1]),
        ([(None, None)] * 2, [2, 2]),
        ([(0.5, 0.5), (None, None)], [0.5, 2]),
    ],
)
def test_bounds(bounds, answer):
    result = pymalm.minimize(distance, START, jac=lambda x: 2 * (x - 2), bounds=bounds)
    assert result.success
    assert_allclose(result.x, answer, atol=1e-6)
    assert_allclose(result.bound_multipliers, 2 * (np.array(answer) - 2), atol=1e-6)


def test_bounds_from_an_iterator():
    assert_allclose(pymalm.minimize(distance, START, bounds=zip([0, 3], [1, 4], strict=True)).x, [1, 3], atol=1e-6)


def zero_hessian(x, v):
    return np.zeros((2, 2))


# Each says that x + y is at most 2, or equal to it. The number is its multiplier.
ROWS = [
    ({"type": "eq", "fun": lambda x: x.sum() - 2}, -2),
    ({"type": "INEQ", "fun": lambda x: 2 - x.sum()}, 2),
    ({"type": "ineq", "fun": lambda x, a: [a - x.sum()], "jac": lambda x, a: [-1, -1], "args": (2,)}, 2),
    ({"type": "Eq", "fun": lambda x, a: x.sum() - a, "jac": lambda x, a: [[1, 1]], "args": [2]}, -2),
    (LinearConstraint([1, 1], ub=2), -2),
    (LinearConstraint([[1, 1]], 2, 2), -2),
    (LinearConstraint(sp.csc_array([[1, 1]]), -5, 2), -2),
    (NonlinearConstraint(np.sum, -INF, 2), -2),
    (NonlinearConstraint(np.sum, 2, 2, jac="3-point", hess=so.SR1()), -2),
    (NonlinearConstraint(np.sum, 0, 2, jac="cs", finite_diff_jac_sparsity=[[1, 1]]), -2),
    (NonlinearConstraint(np.sum, 0, 2, jac=lambda x: sp.csr_matrix([[1, 1]]), hess=zero_hessian), -2),
    (NonlinearConstraint(np.sum, 0, 2, jac=np.ones_like, hess=lambda x, v: sp.csr_array((2, 2))), -2),
    (NonlinearConstraint(np.sum, 0, 2, jac=np.ones_like, hess=lambda x, v: aslinearoperator(zero_hessian(x, v))), -2),
]


@pytest.mark.parametrize(("row", "multiplier"), ROWS)
@pytest.mark.parametrize(
    "wrap", [lambda row: row, lambda row: [row], lambda row: iter([row])], ids=["one", "list", "it"]
)
def test_constraints(row, multiplier, wrap):
    result = pymalm.minimize(distance, START, constraints=wrap(row))
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-6)
    assert_allclose(result.multipliers, [multiplier], atol=1e-5)


@pytest.mark.parametrize("row", [row for row, _ in ROWS])
def test_omega_weighs_scipy_constraints_in_the_place_of_cons(row):
    assert_allclose(pymalm.minimize(distance, row, START, omega=1).x, [1.5, 1.5], atol=1e-6)


@pytest.mark.parametrize("nothing", [None, (), [], {"type": "eq", "fun": lambda x: []}])
def test_no_constraints(nothing):
    result = pymalm.minimize(distance, START, constraints=nothing)
    assert_allclose(result.x, [2, 2], atol=1e-6)
    assert result.multipliers.shape == (0,)


def test_mixed_constraints_agree_with_slsqp():
    arguments = {
        "fun": lambda x: (x - [3, 2, 1, 0]) @ (x - [3, 2, 1, 0]),
        "x0": np.ones(4),
        "bounds": [(0, None)] * 4,
        "constraints": [
            NonlinearConstraint(lambda x: x[:2] ** 2, 0, [4, 9], jac=lambda x: sp.diags(2 * x[:2], shape=(2, 4))),
            {"type": "eq", "fun": lambda x: x[2] * x[3] - 1},
            LinearConstraint(np.array([[1, 1, 0, 0]]), ub=3.5),
        ],
    }
    ours, theirs = pymalm.minimize(**arguments), so.minimize(**arguments, method="SLSQP", tol=1e-14)
    assert ours.success
    assert_allclose(ours.x, theirs.x, atol=1e-5)


@pytest.mark.parametrize(
    "solve",
    [
        pymalm.minimize,
        partial(pymalm.least_squares, covariance=False),
        partial(so.minimize, method=pymalm.scipy_method),
    ],
    ids=["minimize", "least_squares", "scipy"],
)
def test_keep_feasible_warns_at_the_call(solve):
    with pytest.warns(RuntimeWarning, match="keep_feasible") as caught:
        solve(distance, START, constraints=LinearConstraint([1, 1], ub=2, keep_feasible=True))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("jac", "hess"),
    [
        (False, None),
        ("2-point", so.BFGS()),
        ("3-point", so.SR1()),
        ("cs", None),
        (so.rosen_der, "2-point"),
        (so.rosen_der, lambda x: so.rosen_hess(x).tolist()),
        (so.rosen_der, lambda x: sp.coo_matrix(so.rosen_hess(x))),
        (so.rosen_der, lambda x: aslinearoperator(so.rosen_hess(x))),
    ],
)
def test_derivatives(jac, hess):
    result = pymalm.minimize(so.rosen, START, jac=jac, hess=hess)
    assert result.success
    assert_allclose(result.x, [1, 1], atol=1e-5)


def test_fun_that_returns_its_gradient_is_called_once_for_a_point():
    points = []

    def both(x):
        points.append(x.tobytes())
        return so.rosen(x), so.rosen_der(x)

    result, apart = pymalm.minimize(both, START, jac=True), pymalm.minimize(so.rosen, START, jac=so.rosen_der)
    assert_array_equal(result.x, apart.x)
    assert result.nfev == len(points) < apart.nfev + apart.njev


def test_callback_gets_its_own_copy_of_x():
    points = []
    result = pymalm.minimize(so.rosen, START, jac=so.rosen_der, callback=points.append)
    assert len(points) == result.nit
    assert [so.rosen(x) for x in points] == [step.fun for step in result.history]
    assert_array_equal(pymalm.minimize(so.rosen, START, jac=so.rosen_der, callback=lambda x: x.fill(0)).x, result.x)


def test_callback_with_intermediate_result_can_stop():
    def callback(*, intermediate_result):
        assert intermediate_result.fun == so.rosen(intermediate_result.x)
        if intermediate_result.nit == 3:
            raise StopIteration

    result = pymalm.minimize(so.rosen, START, callback=callback)
    assert (result.status, result.success, result.nit) == (99, False, 3)
    assert result.fun == so.rosen(result.x)


def test_only_the_callback_of_trust_constr_stops_by_returning_true():
    assert pymalm.minimize(so.rosen, START, callback=lambda x, state: state.nit == 2).nit == 2
    assert pymalm.minimize(distance, START, callback=lambda x, unused=None: True).success


def test_result_of_scipy_is_a_warm_start():
    assert pymalm.minimize(distance, warm_start=so.minimize(distance, START)).success
