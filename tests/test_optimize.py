"""`pymalm.optimize`, and the looser forms of SciPy's callbacks, arguments and bounds."""

from collections import deque

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose

import pymalm
from pymalm import optimize

START = [-1.2, 1.0]
CLASH = [{"type": "eq", "fun": lambda x: x[0]}, {"type": "eq", "fun": lambda x: x[0] - 1}]


def stop(*_):
    raise StopIteration


def valley(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0]]


def by_method(*arguments, **keywords):
    return so.minimize(*arguments, method=pymalm.scipy_method, **keywords)


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr"])
@pytest.mark.parametrize("more", [{}, {"options": {"maxiter": 2}}, {"callback": stop}], ids=["done", "limit", "stop"])
def test_status_is_that_of_the_method(method, more):
    ours, theirs = (module.minimize(so.rosen, START, (), method, so.rosen_der, **more) for module in (optimize, so))
    assert (ours.success, ours.status) == (theirs.success, theirs.status)
    assert optimize.minimize(so.rosen, START, method=method, constraints=CLASH).status == 4


@pytest.mark.parametrize("more", [{}, {"max_nfev": 2}, {"callback": stop}], ids=["done", "limit", "stop"])
def test_status_of_a_fit_is_scipys(more):
    ours, theirs = (module.least_squares(valley, START, **more) for module in (optimize, so))
    assert (set(ours), ours.success, ours.status) == (set(theirs), theirs.success, theirs.status)
    assert ours.malm.status == pymalm.least_squares(valley, START, covariance=False, **more).status


def test_a_fits_callback_and_undefined_start():
    seen = []
    optimize.least_squares(valley, START, callback=lambda intermediate_result: seen.append(intermediate_result))
    assert_allclose([state.fun for state in seen], [valley(state.x) for state in seen])
    assert 0 < seen[0].nfev < seen[-1].nfev
    with pytest.raises(ValueError, match="At the start"):
        optimize.least_squares(lambda x: [np.nan], START)


def test_trust_constr_gets_its_jacobians_and_states():
    states = []
    disc = so.NonlinearConstraint(lambda x: x @ x, 0, 1)
    result = optimize.minimize(
        so.rosen, [0, 0], method="trust-constr", constraints=disc, bounds=so.Bounds(-2, 2),
        callback=lambda x, state=0: states.append(state),
    )  # fmt: skip
    assert_allclose(result.jac[0], [2 * result.x], rtol=1e-8)
    assert_allclose(result.lagrangian_grad, 0, atol=1e-6)
    for state in states:
        assert_allclose(state.constr[0], state.x @ state.x)
        assert_allclose(state.lagrangian_grad, state.grad + 2 * state.x * state.v[0] + state.v[1], atol=1e-5)
    assert 0 < states[0].nfev < states[-1].nfev <= result.nfev


def test_other_names_and_methods_are_scipys():
    assert optimize.Bounds is so.Bounds
    assert "final_simplex" in optimize.minimize(so.rosen, START, method="Nelder-Mead")
    assert optimize.minimize(so.rosen, START).malm.success


@pytest.mark.parametrize(
    ("callback", "options"),
    [
        (lambda x, state=None: state.nit == 3, {}),
        (lambda x, res=None: np.bool_(res.nit == 3), {}),
        (lambda *both: both[1].niter == 3, {}),
        (lambda x, *rest, **_: rest[0].nit == 3, {}),
        (lambda x, other=(): other.nit == 3, {"gtol": 1e-8}),
    ],
)
def test_optional_state_is_given_and_can_stop(callback, options):
    result = by_method(so.rosen, START, callback=callback, options=options)
    assert (result.status, result.nit) == (99, 3)


def test_slsqps_callbacks_get_only_x():
    seen = []

    def record(x):
        seen.append(x)
        return True

    for callback, options in [
        (lambda x, seen=seen: seen.append(x) or True, {}),
        (lambda x, log=None: log is None and record(x), {"ftol": 1e-8}),
        (lambda *arguments: record(*arguments), {}),
    ]:
        seen.clear()
        result = by_method(so.rosen, START, callback=callback, options=options)
        assert (result.success, len(seen)) == (True, result.nit)


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: x[0] - a - b, range(2)),
        (lambda x, *terms: x[0] - sum(terms), deque([0, 1])),
        (lambda x, a, b: x[0] - a - b, pd.Series([0, 1])),
        (lambda x, a, b: x[0] - len(a), "ab"),
        (lambda x, terms: x[0] - sum(terms), range(2)),
        (lambda x, table: x[0] - table["a"], {"a": 1}),
        (lambda x, a: x[0] - a, np.array(1.0)),
    ],
)
def test_args_of_any_collection(fun, args):
    assert_allclose(by_method(lambda x: x @ x, [3], constraints={"type": "eq", "fun": fun, "args": args}).x, [1])
    assert_allclose(pymalm.least_squares(fun, [3], args=args, covariance=False).x, [1])


GAPS = pd.DataFrame({"low": [None, 2.0], "high": [0.5, None]})


@pytest.mark.parametrize(
    "bounds",
    [[(np.nan, 0.5), (2, np.nan)], GAPS, GAPS.to_numpy(), GAPS.astype("Float64"), [(pd.NA, 0.5), (2, pd.NA)]],
    ids=["pairs", "frame", "array", "nullable", "NA"],
)
@pytest.mark.parametrize("solve", [by_method, pymalm.minimize])
def test_a_gap_in_the_bounds_is_no_limit(solve, bounds):
    assert_allclose(solve(lambda x: (x - 1) @ (x - 1), [0, 3], bounds=bounds).x, [0.5, 2], atol=1e-6)
    assert_allclose(solve(lambda x: (x - [-9, 9]) @ (x - [-9, 9]), [0, 3], bounds=bounds).x, [-9, 9], atol=1e-6)


def test_scipys_methods_take_gaps_in_a_bounds_object_too():
    result = by_method(lambda x: (x - 1) @ (x - 1), [0, 3], bounds=so.Bounds(GAPS.low, GAPS.high))
    assert_allclose(result.x, [0.5, 2], atol=1e-6)
