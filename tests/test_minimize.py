"""The model, the methods, the derivatives and the endings of `minimize`."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from reference import Case, hock_schittkowski_71, rosenbrock, two_circles

import pymalm
from pymalm import Status, cyipopt


def circles_answer(gap, omega):
    """Stationarity gives 1/x = 1/y + 8 gap²/ω and x² + y² − 2 + gap² = ω/(4y)."""

    def first(y):
        return 1 / (1 / y + 8 * gap**2 / omega)

    y = scipy.optimize.brentq(lambda y: first(y) ** 2 + y**2 - 2 + gap**2 - omega / (4 * y), 0.5, 2, xtol=1e-15)
    return [first(y), y]


def test_two_circles_without_derivatives():
    def cons(x):
        return [(x[0] + 0.01) ** 2 + x[1] ** 2 - 2, (x[0] - 0.01) ** 2 + x[1] ** 2 - 2]

    result = pymalm.minimize(lambda x: -x[0] - x[1], cons, [2.0, 1.0], omega=1e-6)
    two_circles().assert_optimal(result)
    assert_allclose(result.x, circles_answer(0.01, 1e-6), atol=1e-6)
    assert result.penalty == pytest.approx(np.sum(np.square(cons(result.x))) / 2e-6)
    assert result.maxcv == 0


@pytest.mark.parametrize("omega", [1, 1e-2, 1e-6, 1e-10])
def test_two_circles_at_any_omega(omega):
    case = two_circles(omega)
    result = case.minimize()
    case.assert_optimal(result)
    assert_allclose(result.x, circles_answer(0.01, omega), atol=1e-7)


@pytest.mark.parametrize("given", list(itertools.product([False, True], repeat=4)), ids=str)
def test_any_mix_of_derivatives(given):
    case = Case(rosenbrock, [-1, 2], lambda x, y: [x**2 + y**2 - 1, x * y - 0.3], omega=[0, 1e-2])
    derivatives = {
        "jac": case.gradient,
        "hess": case.objective_hessian,
        "cons_jac": case.dense_jacobian,
        "cons_hess": case.rows_hessian,
    }
    chosen = dict(itertools.compress(derivatives.items(), given))
    result = pymalm.minimize(case.objective, case.constraints, case.x0, omega=case.omega, **chosen)
    case.assert_optimal(result)
    assert (result.njev > 0, result.nhev > 0) == given[:2]


@pytest.mark.parametrize("order", [0, 1, 2])
def test_bounds_equalities_and_inequalities(order):
    case = hock_schittkowski_71()
    result = case.minimize(order)
    case.assert_optimal(result)
    assert_allclose(result.x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-5)
    assert_allclose(result.jac, case.gradient(result.x), atol=1e-5)
    assert np.min(case.points) >= 1
    assert np.max(case.points) <= 5


def test_soft_inequality_costs_only_when_violated():
    case = Case(lambda x, y: (x - 2) ** 2 + (y - 2) ** 2, [0, 0], lambda x, y: [x, y], -np.inf, [1, 3], omega=0.5)
    result = case.minimize()
    case.assert_optimal(result)
    assert_allclose(result.x, [1.5, 2], atol=1e-6)
    assert result.penalty == pytest.approx(0.25, abs=1e-6)


def test_rows_of_cons_come_before_those_of_constraints():
    hard = {"type": "eq", "fun": lambda x: x[1] - 3}
    result = pymalm.minimize(lambda x: x @ x / 2, lambda x: x[0] - 2, [0, 0], omega=1, constraints=hard)
    assert_allclose(result.x, [1, 3], atol=1e-6)
    assert_allclose(result.multipliers, [1, 3], atol=1e-6)
    assert_allclose(result.constr, [-1, 0], atol=1e-6)


def test_no_objective_is_least_squares():
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(30, 4)), rng.normal(size=30)
    result = pymalm.minimize(None, lambda x: a @ x - b, np.zeros(4), omega=1, cons_jac=lambda x: a)
    assert (result.success, result.fun, result.nfev) == (True, 0, 0)
    assert_allclose(result.x, np.linalg.lstsq(a, b, rcond=None)[0], atol=1e-8)


@pytest.mark.parametrize("method", ["malm", "sqp", "paper", "alm", "penalty", "MALM"])
def test_each_method_solves_hard_rows(method):
    case = Case(lambda x, y: -x - 2 * y, [2, 1], lambda x, y: [x**2 + y**2 - 5])
    result = case.minimize(method=method)
    case.assert_optimal(result)
    assert_allclose(result.x, [1, 2], atol=1e-6)


def assert_follows_the_paper(result):
    omega_tilde = [step.omega_tilde for step in result.history]
    assert omega_tilde[0] == 0.1
    assert omega_tilde == sorted(omega_tilde, reverse=True)


@pytest.mark.parametrize("omega", [1e-2, 1e-6, 1e-12])
def test_paper_solves_clashing_rows(omega):
    def cons(x):
        return [(x[0] + 0.01) ** 2 + x[1] ** 2 - 2, (x[0] - 0.01) ** 2 + x[1] ** 2 - 2, x[2] - 1, x[2] - 2]

    def cons_jac(x):
        return [[2 * (x[0] + 0.01), 2 * x[1], 0], [2 * (x[0] - 0.01), 2 * x[1], 0], [0, 0, 1], [0, 0, 1]]

    result = pymalm.minimize(lambda x: -x[0] - x[1], cons, [2, 1, 0], omega=omega, cons_jac=cons_jac, method="paper")
    assert result.success
    assert_allclose(result.x, [*circles_answer(0.01, omega), 1.5], atol=1e-6)
    assert_follows_the_paper(result)


def test_paper_solves_bounds_and_inequalities():
    case = hock_schittkowski_71()
    result = case.minimize(method="paper")
    case.assert_optimal(result)
    assert_allclose(result.x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-6)
    assert_follows_the_paper(result)


def test_paper_is_reached_through_every_interface():
    model = SimpleNamespace(objective=lambda x: -x[0] - 2 * x[1], constraints=lambda x: [x @ x - 5])
    row, options = {"type": "eq", "fun": model.constraints}, {"method": "paper"}
    ipopt = cyipopt.Problem(2, 1, model)
    ipopt.add_option("method", "paper")
    for result in (
        pymalm.Problem(2, 1, model).solve([2, 1], method="paper"),
        scipy.optimize.minimize(
            model.objective, [2, 1], method=pymalm.scipy_method, constraints=row, options=options
        ).malm,
        ipopt.solve([2, 1])[1]["malm"],
    ):
        assert result.success
        assert_allclose(result.x, [1, 2], atol=1e-6)
        assert_follows_the_paper(result)


def test_alm_refuses_a_positive_omega():
    with pytest.raises(ValueError, match=r"alm.*omega"):
        two_circles().minimize(method="alm")


@pytest.mark.parametrize("args", [(3.0,), 3.0])
def test_args_reach_fun_cons_and_their_derivatives(args):
    result = pymalm.minimize(
        lambda x, a: a * (x @ x),
        lambda x, a: x.sum() - a,
        [0, 0],
        args=args,
        jac=lambda x, a: 2 * a * x,
        hess=lambda x, a: 2 * a * np.eye(2),
        cons_jac=lambda x, a: np.ones(2),
        cons_hess=lambda x, v, a: np.zeros((2, 2)),
        constraints={"type": "ineq", "fun": lambda x: x[0] - 2},
    )
    assert_allclose(result.x, [2, 1], atol=1e-6)


def test_counts_are_the_calls_that_were_made():
    calls = {"fun": 0, "jac": 0, "hess": 0}

    def counted(name, function):
        def call(x):
            calls[name] += 1
            return function(x)

        return call

    so = scipy.optimize
    result = pymalm.minimize(
        counted("fun", so.rosen), [-1.2, 1], jac=counted("jac", so.rosen_der), hess=counted("hess", so.rosen_hess)
    )
    assert result.success
    assert (result.nfev, result.njev, result.nhev) == tuple(calls.values())
    assert [step.nit for step in result.history] == list(range(1, result.nit + 1))


def test_fixed_variable_is_never_moved():
    case = Case(rosenbrock, [5, 0], lb=[2, -np.inf], ub=[2, np.inf])
    exact, estimated = case.minimize(2), case.minimize(0)
    case.assert_optimal(exact)
    assert estimated.success
    assert_allclose(estimated.x, [2, 4], atol=1e-6)
    assert np.isnan(estimated.bound_multipliers[0])
    assert {point[0] for point in case.points} == {2}
    assert case.minimize(0, warm_start=estimated, x0=None).success


def test_warm_start_saves_steps():
    case = hock_schittkowski_71()
    cold = case.minimize()
    kept = cold.x.copy()
    case.cl[0] *= 1.01
    warm = case.minimize(warm_start=cold, x0=None)
    case.assert_optimal(warm)
    assert warm.nit < case.minimize().nit
    assert_array_equal(cold.x, kept)


def test_warm_start_of_another_size_is_refused():
    earlier = two_circles().minimize()
    with pytest.raises(ValueError, match=r"warm_start\.multipliers has length 2; expected 1"):
        pymalm.minimize(np.sum, lambda x: x @ x - 1, warm_start=earlier)
    with pytest.raises(TypeError, match="warm_start must be an earlier result"):
        pymalm.minimize(np.sum, warm_start=[1, 2])


@pytest.mark.parametrize(
    ("option", "status", "steps"),
    [
        ({"maxiter": 2}, Status.ITERATION_LIMIT, 2),
        ({"maxiter": 0}, Status.ITERATION_LIMIT, 0),
        ({"max_time": 0}, Status.TIME_LIMIT, 0),
    ],
)
def test_limits_end_the_solve_with_a_usable_point(option, status, steps):
    case = Case(rosenbrock, [-1.2, 1])
    result = case.minimize(**option)
    assert (result.status, result.success, result.nit) == (status, False, steps)
    assert result.fun == case.objective(result.x) <= case.objective(case.x0)
    assert next(iter(option)) in result.message


def test_undefined_start_names_the_function_and_the_index():
    result = pymalm.minimize(np.sum, lambda x: [x[0], np.nan], [1, 1], omega=1)
    assert (result.status, result.success) == (Status.EVALUATION_ERROR, False)
    assert "cons" in result.message
    assert "index 1" in result.message


def test_stall_from_a_wrong_gradient_suggests_the_check():
    result = pymalm.minimize(lambda x: x @ x, [1.0, 2.0], jac=lambda x: -2 * x - 1)
    assert result.status is Status.STALLED, result
    assert "check_derivatives" in result.message


@pytest.mark.parametrize("limited", [True, False])
@pytest.mark.parametrize("steps", range(1, 12))
def test_solve_that_is_ended_returns_its_best_point(steps, limited):
    case, seen = two_circles(), []

    def watch(x):
        seen.append(x)
        if len(seen) == steps and not limited:
            raise StopIteration

    def merit(x):
        return case.objective(x) + np.sum(case.constraints(x) ** 2 / (2 * case.omega))

    result = case.minimize(callback=watch, maxiter=steps if limited else None)
    if not result.success:
        assert_allclose(merit(result.x), min(map(merit, [case.x0, *seen])), rtol=1e-12)
    assert_allclose(result.fun + result.penalty, merit(result.x), rtol=1e-9)
