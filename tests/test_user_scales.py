"""The user's own scales reach the core from every way in, and change the path but not the answer."""

import pickle
from collections import namedtuple

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import pymalm
from pymalm import _model, cyipopt
from pymalm._solving._callbacks import Callbacks

START, ANSWER = [-2.0, -0.5], [-1, -2]
SCALES = {"x_scale": [64, 0.5], "row_scale": 4, "objective_scale": 8}


class Circle:
    def objective(self, x):
        return x[0] + 2 * x[1]

    def constraints(self, x):
        return [x @ x - 5]


f, c = Circle().objective, Circle().constraints


def through_scipy(**scales):
    row = {"type": "eq", "fun": c}
    return scipy.optimize.minimize(f, START, method=pymalm.scipy_method, constraints=row, options=scales).malm


def nearest_point(**scales):
    row = {"type": "eq", "fun": c}
    return pymalm.least_squares(lambda x: [x[0] + 2, x[1] + 4], START, constraints=row, **scales)


WAYS = {
    "minimize": lambda **scales: pymalm.minimize(f, c, START, **scales),
    "Problem": lambda **scales: pymalm.Problem(2, 1, Circle(), **scales).solve(START),
    "pickled": lambda **scales: pickle.loads(pickle.dumps(pymalm.Problem(2, 1, Circle(), **scales))).solve(START),
    "sweep": lambda **scales: pymalm.sweep(f, c, START, omegas=[1e-3, 0], **scales)[-1],
    "multistart": lambda **scales: pymalm.multistart(f, c, [START], **scales)[0],
    "scipy_method": through_scipy,
    "least_squares": nearest_point,
}


@pytest.fixture
def received(monkeypatch):
    """The scales of each malm_problem that goes to the core."""
    seen, bind = [], Callbacks.bind

    def spy(self, model, *rest):
        problem = bind(self, model, *rest)
        x, row = (None if packed is None else list(np.frombuffer(packed)) for packed in model.scales[:2])
        seen.append((x, row, problem.objective_scale))
        return problem

    monkeypatch.setattr(Callbacks, "bind", spy)
    return seen


def path(result):
    return [(step.fun, step.penalty, step.optimality) for step in result.history]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", WAYS)
def test_every_way_in_passes_the_scales_on(way, received):
    result = WAYS[way](**SCALES)
    assert result.success, result.message
    assert_allclose(result.x, ANSWER, atol=1e-6)
    assert received and all(seen == ([64, 0.5], [4] * len(result.constr), 8) for seen in received)


@pytest.mark.parametrize("name", SCALES)
def test_each_scale_changes_the_path_and_zero_does_not(name):
    def solve(**scales):
        return path(pymalm.minimize(f, c, START, bounds=[(-3, 3)], method="paper", **scales))

    assert solve(**{name: 0}) == solve() != solve(**{name: 256})


def test_scales_undo_a_change_of_units():
    x_unit, row_unit, f_unit = np.array([2.0**-30, 2.0**20]), 2.0**25, 2.0**-35

    def solve(x, row, objective):
        return pymalm.minimize(
            lambda u: objective * f(u / x), lambda u: row * c(u / x)[0], x * START,
            jac=lambda u: objective * np.array([1, 2]) / x, hess=lambda u: np.zeros((2, 2)),
            cons_jac=lambda u: 2 * row * u / x**2, cons_hess=lambda u, v: np.diag(2 * row * v[0] / x**2),
            x_scale=x, row_scale=row, objective_scale=objective,
        )  # fmt: skip

    plain, odd = solve(np.ones(2), 1.0, 1.0), solve(x_unit, row_unit, f_unit)
    assert odd.success, odd.message
    assert_allclose([*odd.x / x_unit, *odd.multipliers * row_unit / f_unit], [*ANSWER, -0.5], atol=1e-6)
    assert_allclose([step.fun / f_unit for step in odd.history][:3], [step.fun for step in plain.history][:3])


def test_row_scale_covers_cons_and_then_constraints(received):
    limit = {"type": "ineq", "fun": lambda x: 9 - x}
    assert pymalm.minimize(f, c, START, constraints=limit, row_scale=[2, 0, 8]).success
    assert received == [(None, [2, 0, 8], 0)]
    assert pymalm.minimize(lambda x: x @ x, START, row_scale=2).success


@pytest.mark.parametrize("way", ["minimize", "Problem", "scipy_method", "least_squares"])
@pytest.mark.parametrize(
    ("scales", "complaint"),
    [
        ({"x_scale": [1, -1]}, "x_scale is -1.0 at index 1"),
        ({"x_scale": [1, 1, 1]}, "x_scale has length 3; expected one number or 2"),
        ({"x_scale": "auto"}, "x_scale is "),
        ({"row_scale": np.nan}, "row_scale is NaN"),
        ({"row_scale": [1] * 4}, "row_scale has length 4"),
        ({"objective_scale": np.inf}, "objective_scale is inf"),
        ({"objective_scale": [1, 1]}, "objective_scale has shape"),
    ],
)
def test_bad_scales_are_named(way, scales, complaint):
    with pytest.raises(ValueError, match=complaint):
        WAYS[way](**scales)


def test_a_fit_takes_scipys_x_scale():
    t, y = np.arange(5.0), np.array([2.1, 1.2, 0.75, 0.42, 0.3])

    def fit(**scales):
        return pymalm.least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1.0, 1.0], **scales)

    plain, scaled = fit(), fit(x_scale=[10, 0.1])
    assert path(fit(x_scale="jac")) == path(plain)
    assert_allclose([scaled.x, scaled.stderr], [plain.x, plain.stderr], rtol=1e-5)


@pytest.mark.parametrize(
    ("factors", "options", "scales"),
    [
        ((0.125, [0.25, 2], [0.5]), {}, ([4, 0.5], [2], 8)),
        ((0.125, [0, -2]), {"obj_scaling_factor": 2.0}, ([0, 0.5], None, 4)),
        ((1.0, None, [0.5]), {}, (None, [2], 0)),
        ((-0.125, [0.25, 2], [0.5]), {"nlp_scaling_method": "gradient-based"}, (None, None, 0)),
    ],
)
def test_ipopts_factors_are_reciprocals(factors, options, scales, received):
    problem = cyipopt.Problem(2, 1, Circle())
    problem.add_option("nlp_scaling_method", "user-scaling")
    problem.solve(START)
    problem.set_problem_scaling(*factors)
    for name, value in options.items():
        problem.add_option(name, value)
    assert_allclose(problem.solve(START)[0], ANSWER, atol=1e-6)
    assert received == [(None, None, 0), scales]


def test_a_negative_factor_maximises_and_scales(received):
    problem = cyipopt.Problem(2, 1, Circle())
    problem.set_problem_scaling(-0.125)
    problem.add_option("nlp_scaling_method", "user-scaling")
    x, info = problem.solve([2, 0.5])
    assert_allclose([*x, info["obj_val"]], [1, 2, 5], atol=1e-6)
    assert received == [(None, None, 8)]


@pytest.mark.parametrize("factors", [{"obj_scaling": np.nan}, {"x_scaling": [1, 1, 1]}, {"g_scaling": [np.inf]}])
def test_bad_factors_are_named(factors):
    with pytest.raises(ValueError, match=next(iter(factors))):
        cyipopt.Problem(2, 1, Circle()).set_problem_scaling(**factors)


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_problem_pickled_before_there_were_scales_solves(protocol, monkeypatch):
    problem = pymalm.Problem(2, 1, Circle())
    older = namedtuple("Model", _model.Model._fields[:13], module=_model.__name__)
    problem._model = older(*problem._model[:13])
    with monkeypatch.context() as patch:
        patch.setattr(_model, "Model", older)
        packed = pickle.dumps(problem, protocol)
    assert_allclose(pickle.loads(packed).solve(START).x, ANSWER, atol=1e-6)


def test_cyipopt_problem_pickled_before_there_were_scales_solves():
    problem = cyipopt.Problem(2, 1, Circle())
    for name in ("_Problem__linear", "_Problem__scales"):
        vars(problem).pop(name, None)
    opened = pickle.loads(pickle.dumps(problem))
    opened.add_option("nlp_scaling_method", "user-scaling")
    assert_allclose(opened.solve(START)[0], ANSWER, atol=1e-6)


@pytest.mark.parametrize("x_scale", [[1e12, 1, 1, 1], [1, 1e-12, 1e-12, 1e-12]])
def test_scales_that_lead_nowhere_are_dropped(x_scale):
    result = pymalm.minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2], lambda x: [x.prod() - 25, x @ x - 40], [1.0, 5, 5, 1],
        bounds=[(1, 5)], x_scale=x_scale, row_scale=[1e-9, 1e9],
    )  # fmt: skip
    assert result.success
    assert result.fun == pytest.approx(17.0140173)
