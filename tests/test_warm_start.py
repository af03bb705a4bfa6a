"""After a 1% change in the data of a control problem, a warm solve takes at most a third of the steps."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import pymalm

STAGES, STEP, FORCE = 60, 0.05, 2.0


def steer(distance, top_speed, warm_start=None):
    """Brings a cart with quadratic drag towards the origin. x holds the positions, the speeds and the forces."""
    one, none = sparse.eye(STAGES), sparse.csr_matrix((STAGES, STAGES))
    change, zeros = one - sparse.eye(STAGES, k=-1), np.zeros(STAGES)
    weights = STEP * np.repeat([10, 1, 0.1], STAGES)
    reach = np.repeat([np.inf, np.inf, FORCE], STAGES)

    def motion(x):
        q, v, u = x.reshape(3, STAGES)
        return np.r_[np.diff(q, prepend=-distance) - STEP * v, np.diff(v, prepend=0) - STEP * (u - 0.2 * v**2)]

    def jacobian(x):
        drag = sparse.diags(0.4 * STEP * x[STAGES:-STAGES])
        return sparse.bmat([[change, -STEP * one, None], [None, change + drag, -STEP * one]])

    def hessian(x, w):
        return sparse.diags(np.r_[zeros, 0.4 * STEP * w[STAGES:], zeros])

    rows = [NonlinearConstraint(motion, 0, 0, jacobian, hessian)]
    if top_speed:
        rows.append(LinearConstraint(sparse.hstack([none, one, none]), ub=top_speed))
    result = pymalm.minimize(
        lambda x: weights @ x**2,
        x0=None if warm_start else np.zeros(3 * STAGES),
        jac=lambda x: 2 * weights * x,
        hess=lambda x: sparse.diags(2 * weights),
        bounds=Bounds(-reach, reach),
        constraints=rows,
        warm_start=warm_start,
    )
    assert result.success, result
    return result


@pytest.mark.parametrize("change", [0.99, 1.01])
@pytest.mark.parametrize("top_speed", [None, 1.2])
def test_warm_solve_takes_a_third_of_the_steps(top_speed, change):
    before = steer(2, top_speed)
    _, speeds, forces = before.x.reshape(3, STAGES)
    assert np.isclose(abs(forces), FORCE).sum() > 5
    assert top_speed is None or np.isclose(speeds, top_speed).sum() > 5

    cold, warm = steer(2 * change, top_speed), steer(2 * change, top_speed, before)

    assert warm.fun == pytest.approx(cold.fun, rel=1e-7)
    assert 3 * warm.nit <= cold.nit, (warm.nit, cold.nit)


class Hyperbola:
    def objective(self, x):
        return x @ x

    def constraints(self, x):
        return np.array([x[0] * x[1] - 1])


FORMS = {
    "list": np.ndarray.tolist,
    "strided": lambda values: np.repeat(values, 2)[::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "column": lambda values: values[:, None],
    "big-endian": lambda values: values.astype(">f8"),
    "subclass": lambda values: values.view(np.recarray),
}


@pytest.mark.parametrize("field", ["x", "multipliers", "bound_multipliers"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_warm_start_reads_alike(form, field):
    problem = pymalm.Problem(2, 1, Hyperbola(), lb=[2, 0])
    plain = {"x": np.array([2.0, 0.6]), "multipliers": np.array([0.4]), "bound_multipliers": np.array([3.5, 0.0])}

    expected, found = (problem.solve(warm_start=start) for start in (plain, plain | {field: FORMS[form](plain[field])}))

    assert expected.success
    assert (found.x.tolist(), found.nfev) == (expected.x.tolist(), expected.nfev)


def test_a_refused_warm_start_leaves_the_problem_usable():
    problem = pymalm.Problem(2, 1, Hyperbola())
    with pytest.raises(ValueError, match="NaN at index 1"):
        problem.solve(warm_start={"x": np.array([1.0, np.nan])})
    with pytest.raises(ValueError, match=r"warm_start\.multipliers"):
        problem.solve(warm_start={"x": np.ones(2), "multipliers": np.ones(2)})
    with pytest.raises(ValueError, match="omega_tilde is -1 and its barrier -2"):
        problem.solve(warm_start={"x": np.ones(2), "multipliers": np.ones(1), "omega_tilde": -1.0, "barrier": -2.0})
    assert problem.solve(np.array([2.0, 1.0])).x == pytest.approx([1, 1])


class Parabola:
    def objective(self, x):
        return x @ x

    def gradient(self, x):
        return 2 * x

    def constraints(self, x):
        return x[:1] - x[1:]

    def jacobian(self, x):
        return np.array([1.0, -1.0])

    def hessian(self, x, w, sigma):
        return sigma * np.array([2.0, 0.0, 2.0])


def test_problems_that_take_turns_keep_their_own_limits():
    problems = [pymalm.Problem(2, 1, Parabola(), lb=[low, 0]) for low in (1, 2)]
    problems.append(pickle.loads(pickle.dumps(problems[0])))
    for turn in (0, 0, 1, 1, 2, 1, 0, 2, 2):
        assert problems[turn].solve(np.full(2, 5.0)).x == pytest.approx([(1, 2, 1)[turn]] * 2)
