"""`Problem` with models as cyipopt's users write them."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import Case, hock_schittkowski_71, two_circles
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pymalm
from pymalm import Problem, Status, cyipopt

METHODS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def model_of(case, without=(), **changes):
    return SimpleNamespace(**{name: getattr(case, name) for name in METHODS if name not in without} | changes)


class Line:
    """min ‖x‖²/2 with the row x₀ + x₁."""

    def objective(self, x):
        return x @ x / 2

    def gradient(self, x):
        return x

    def constraints(self, x):
        return x[:1] + x[1]


@pytest.mark.parametrize(
    "without",
    [(), ("hessian",), ("gradient",), ("jacobian",), ("jacobian", "hessian"), ("gradient", "jacobian", "hessian")],
    ids=str,
)
def test_any_derivative_may_be_missing(without):
    case = hock_schittkowski_71()
    case.assert_optimal(case.problem(model_of(case, without)).solve(case.x0))


@pytest.mark.parametrize("index", [list, np.int32, np.int64, np.uint8, np.float64])
def test_structures_in_any_order_with_repeats(index):
    case = hock_schittkowski_71()
    model = model_of(
        case,
        jacobianstructure=lambda: [index(np.tile(side.ravel()[::-1], 2)) for side in np.indices((2, 4))],
        jacobian=lambda x: np.tile(case.jacobian(x)[::-1], 2) / 2,
        hessianstructure=lambda: [index(side[::-1]) for side in np.tril_indices(4)],
        hessian=lambda x, w, sigma: case.hessian(x, w, sigma)[::-1],
    )
    result = case.problem(model).solve(case.x0, check_derivatives=True)
    case.assert_optimal(result)


def test_dense_derivatives_may_be_matrices():
    case = hock_schittkowski_71()
    model = model_of(
        case,
        jacobian=case.dense_jacobian,
        hessian=lambda x, w, sigma: sigma * case.objective_hessian(x) + case.rows_hessian(x, w),
    )
    assert_array_equal(case.problem(model).solve(case.x0).x, case.problem().solve(case.x0).x)


@pytest.mark.parametrize("empty", [([], []), (), (np.array([]), np.array([]))])
def test_empty_structure_is_a_matrix_of_zeros(empty):
    case = Case(lambda x, y: x + 2 * y, [3, 3], lambda x, y: [x + y - 1], lb=0)
    result = case.problem(model_of(case, hessianstructure=lambda: empty, hessian=lambda *_: [])).solve(case.x0)
    case.assert_optimal(result)
    assert_allclose(result.x, [1, 0], atol=1e-6)


def test_structure_without_its_function_guides_the_differences():
    n = 5000
    model = SimpleNamespace(
        objective=np.sum,
        gradient=np.ones_like,
        constraints=lambda x: x**2 - 4,
        jacobianstructure=lambda: (np.arange(n), np.arange(n)),
        hessianstructure=lambda: (np.arange(n), np.arange(n)),
    )
    result = Problem(n, n, model).solve(-np.ones(n), max_memory=1e8)
    assert result.success
    assert_allclose(result.x, -2, atol=1e-7)
    assert_allclose(result.multipliers, -0.25, atol=1e-6)


def test_sparsity_options_stand_in_for_structures():
    case = Case(lambda x, y: x + y, [-1, -2], lambda x, y: [x**2 - 4, y**2 - 9])
    problem = case.problem(model_of(case, ("jacobian", "hessian")))
    case.assert_optimal(problem.solve(case.x0, jac_sparsity=np.eye(2), hess_sparsity=np.eye(2)))
    with pytest.raises(TypeError, match="jacobianstructure"):
        case.problem().solve(case.x0, jac_sparsity=np.eye(2))


@pytest.mark.parametrize(
    ("limits", "answer"),
    [
        ({}, 0),
        ({"cl": 2}, 1),
        ({"cl": [-2]}, 0),
        ({"cu": -2}, -1),
        ({"cl": 2, "cu": 2, "omega": 2}, 0.5),
        ({"cl": [-1e19], "cu": [2e19], "lb": 3}, 3),
        ({"cl": [None], "ub": [-3, -3]}, -3),
    ],
)
def test_limits(limits, answer):
    assert_allclose(Problem(2, 1, Line(), **limits).solve([5, 1]).x, answer, atol=1e-6)


def test_no_rows():
    result = Problem(2, 0, Line(), cl=[], cu=[]).solve([5, 1])
    assert_allclose(result.x, 0, atol=1e-8)
    assert result.constr.shape == (0,)


def test_second_solve_repeats_the_first_and_forgets_its_options():
    case = hock_schittkowski_71()
    problem = case.problem()
    first = problem.solve(case.x0)
    assert problem.solve(case.x0 + 0.5, maxiter=1).status is Status.ITERATION_LIMIT
    again = problem.solve(case.x0)
    assert again.nit == first.nit
    assert_array_equal(again.x, first.x)
    assert problem.solve(warm_start=first).nit < first.nit


class CurvedLine(Line):
    def __init__(self, shift=0.0):
        self.shift = shift

    def constraints(self, x):
        return super().constraints(x) - self.shift

    def jacobian(self, _):
        return np.ones(2)

    def hessian(self, _x, _weights, sigma):
        return sigma * np.array([1.0, 0.0, 1.0])


def test_problems_of_one_shape_keep_their_own_limits_and_functions():
    for _ in range(2):
        for shift, limit, answer in [(0, 2, 1), (0, 4, 2), (2, 4, 3), (2, 4, 3)]:
            result = Problem(2, 1, CurvedLine(shift), cl=[limit], cu=[limit]).solve([0, 0])
            assert_allclose(result.x, answer, atol=1e-6)
        assert_allclose(Problem(2, 0, Line()).solve([1, 1]).x, 0, atol=1e-6)


def test_limits_are_read_when_the_problem_is_made():
    lower = np.array([2.0])
    problem = Problem(2, 1, Line(), cl=lower)
    lower[0] = 10
    assert_allclose(problem.solve([0, 0]).x, 1, atol=1e-6)


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))])
def test_problem_can_be_copied_after_a_solve(clone):
    problem = Problem(2, 1, Line(), cl=2)
    expected, twin = problem.solve([0, 0]).x, clone(problem)
    del problem
    assert_array_equal(twin.solve([0, 0]).x, expected)


def test_intermediate_sees_each_step_and_can_stop():
    case, seen = two_circles(), []

    def intermediate(alg_mod, iter_count, obj_value, inf_pr, inf_du, mu, d_norm, shift, alpha_du, alpha_pr, trials):
        seen.append((iter_count, obj_value, inf_du, alpha_pr))

    result = case.problem(model_of(case, intermediate=intermediate)).solve(case.x0)
    assert result.success
    assert seen == [(step.nit, step.fun, step.optimality, step.length) for step in result.history]
    stopped = case.problem(model_of(case, intermediate=lambda mode, count, *_: count < 2)).solve(case.x0)
    assert (stopped.status, stopped.nit) == (Status.STOPPED, 2)


def test_evaluation_error_of_cyipopt_shortens_the_step():
    class CyIpoptEvaluationError(ArithmeticError):
        pass

    refused = []

    def objective(x):
        if x[0] <= 0:
            refused.append(x)
            raise CyIpoptEvaluationError
        return x[0] - np.log(x[0])

    model = SimpleNamespace(objective=objective, gradient=lambda x: 1 - 1 / x, hessian=lambda x, w, s: s / x**2)
    assert_allclose(Problem(1, 0, model).solve(10).x, [1], atol=1e-7)
    assert refused


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"jacobianstructure": lambda: ([0, 2], [0, 0])}, r"Jacobian.*\(2, 0\), outside"),
        ({"hessianstructure": lambda: ([0], [-1])}, r"Hessian.*\(0, -1\), outside"),
        ({"jacobianstructure": lambda: ([0], [2**32])}, "4294967296, which is not an index"),
        ({"jacobianstructure": lambda: ([0.5], [0])}, r"0\.5, which is not an index"),
        ({"jacobianstructure": lambda: ([0, 1], [0])}, "2 rows and 1 columns"),
        ({"jacobianstructure": lambda: [1, 2, 3]}, r"pair \(rows, columns\)"),
        ({"jacobian": lambda x: np.ones((4, 2))}, "transposed"),
        ({"jacobian": lambda x: np.ones(7)}, "jacobian has length 7; expected 8"),
        ({"hessian": lambda x, w, sigma: None}, "hessian is None"),
        ({"constraints": lambda x: np.ones(2, complex)}, "constraints is complex"),
    ],
)
def test_bad_models_are_named(changes, message):
    case = hock_schittkowski_71()
    with pytest.raises(ValueError, match=message):
        case.problem(model_of(case, **changes)).solve(case.x0)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Problem(0, 0, Line()), ValueError, "n is 0"),
        (lambda: Problem(2**31, 0, Line()), ValueError, "n is 2147483648"),
        (lambda: Problem(2, -1, Line()), ValueError, "m is -1"),
        (lambda: Problem(2.5, 0, Line()), TypeError, "n must be an integer"),
        (lambda: Problem(2, 0, object()), TypeError, "no method objective"),
        (lambda: Problem(2, 1, SimpleNamespace(objective=np.sum)), TypeError, "no method constraints"),
        (lambda: Problem(2, 0, SimpleNamespace(objective=3)), TypeError, "objective must be a method"),
        (lambda: Problem(2, 1, Line(), lb=[0, 2], ub=1), ValueError, "lb and ub are crossed at index 1"),
        (lambda: Problem(2, 1, Line(), cu=np.nan), ValueError, "cl and cu hold NaN"),
        (lambda: Problem(2, 1, Line(), lb=[0, 0, 0]), ValueError, "lb has length 3"),
        (lambda: Problem(2, 1, Line(), omega=-1.0), ValueError, "omega is -1"),
        (lambda: Problem(2, 1, Line()).solve([1, 2, 3]), ValueError, "x0 has length 3; expected 2"),
        (lambda: Problem(10**6, 10**6, two_circles()), MemoryError, "sparse patterns"),
        (lambda: Problem(10**6, 10**6, Line()).solve(np.ones(10**6)), MemoryError, "sparse patterns"),
    ],
)
def test_bad_arguments_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_problem_and_minimize_take_the_same_steps():
    case = hock_schittkowski_71()
    result = case.problem().solve(case.x0)
    assert isinstance(result, pymalm.Result)
    assert_allclose([step.fun for step in result.history], [step.fun for step in case.minimize().history], rtol=1e-10)


class ParallelLines:
    """x₀ + x₁ = 0 and x₀ + x₁ = 1, without f."""

    def constraints(self, x):
        return [x[0] + x[1], x[0] + x[1] - 1]

    def jacobian(self, x):
        return np.ones(4)


def steps_to_refute(result):
    assert (result.status, result.fun, result.nfev) == (Status.INFEASIBLE, 0, 0)
    assert_allclose(result.x.sum(), 0.5, atol=1e-6)
    return result.nit


def test_rows_declared_linear_are_refuted_sooner():
    def steps(linear):
        return steps_to_refute(Problem(2, 2, ParallelLines(), linear=linear).solve([3, 1]))

    assert steps(True) == steps([True, True]) == steps(np.True_) < min(steps(False), steps([True, False]))
    assert steps_to_refute(cyipopt.Problem(2, 2, ParallelLines(), linear=True).solve([3, 1])[1]["malm"]) == steps(True)


@pytest.mark.parametrize("place", ["cons", "constraints"])
def test_linear_constraint_declares_its_rows(place):
    def steps(rows):
        return steps_to_refute(pymalm.minimize(None, x0=[3, 1], **{place: rows}))

    matrix, sides = np.ones((2, 2)), [0, 1]
    undeclared = NonlinearConstraint(matrix.dot, sides, sides, jac=lambda x: matrix)
    assert steps(LinearConstraint(matrix, sides, sides)) < steps(undeclared)


def test_linear_mask_leaves_the_other_rows_curved():
    model = SimpleNamespace(objective=lambda x: -x.sum(), constraints=lambda x: [x[2] - 1, x @ x - 3])
    result = Problem(3, 2, model, linear=[True, False]).solve([2, 1, 0])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("linear", "error"), [([0, 1], TypeError), ("yes", TypeError), ([True], ValueError), ([[True, True]], ValueError)]
)
def test_linear_must_be_a_mask_over_the_rows(linear, error):
    with pytest.raises(error, match="linear"):
        Problem(2, 2, ParallelLines(), linear=linear)
