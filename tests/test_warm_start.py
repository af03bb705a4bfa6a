"""After a 1% change in the data of a control problem, a warm solve takes at most a third of the steps."""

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
