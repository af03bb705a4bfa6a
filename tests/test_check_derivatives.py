"""`check_derivatives` names each wrong entry, and the argument that it came from."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from reference import hock_schittkowski_71
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pymalm

RIGHT = {
    "jac": lambda x: 4 * x**3,
    "hess": lambda x: np.diag(12 * x**2),
    "cons_jac": lambda x: np.array([[x[1], x[0], 0], [0, 1, 2 * x[2]]]),
    "cons_hess": lambda x, v: np.array([[0, v[0], 0], [v[0], 0, 0], [0, 0, 2 * v[1]]]),
    "constraints[1]['jac']": lambda x: np.diag(np.exp(x)),
    "constraints[2].jac": lambda x: 2 * x[None, :],
    "constraints[2].hess": lambda x, v: 2 * v[0] * np.eye(3),
}


def solve(faults, convert=np.asarray):
    def spoiled(name):
        def function(*arguments):
            value = RIGHT[name](*arguments)
            for index in faults.get(name, ()):
                value[index] += 1 if len(arguments) == 1 else arguments[1].sum()
            return value if name == "jac" else convert(value)

        return function

    return pymalm.minimize(
        lambda x: np.sum(x**4),
        lambda x: [x[0] * x[1] - 1, x[1] + x[2] ** 2 - 3],
        [1.0, 2.0, 3.0],
        constraints=[
            LinearConstraint([1, 1, 1], ub=10),
            {"type": "ineq", "fun": np.exp, "jac": spoiled("constraints[1]['jac']")},
            NonlinearConstraint(lambda x: x @ x, 0, 20, spoiled("constraints[2].jac"), spoiled("constraints[2].hess")),
        ],
        check_derivatives=True,
        **{name: spoiled(name) for name in ("jac", "hess", "cons_jac", "cons_hess")},
    )


def named(caught):
    return re.findall(r"^ +(.*) is given as", str(caught.value), re.MULTILINE)


def test_right_derivatives_pass():
    assert solve({}).success


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "faults",
    [
        {"jac": [(0,), (2,)]},
        {"jac": [(1,)], "cons_jac": [(0, 2), (1, 1)], "constraints[2].jac": [(0, 1)]},
        {"constraints[1]['jac']": [(2, 0)]},
        {"hess": [(1, 1), (2, 0)]},
        {"cons_hess": [(1, 0)]},
        {"hess": [(0, 0)], "constraints[2].hess": [(2, 2)]},
    ],
    ids="+".join,
)
def test_each_wrong_entry_is_named(faults, convert):
    with pytest.raises(ValueError, match="differences give") as caught:
        solve(faults, convert)
    assert named(caught) == [f"{name}{list(index)}" for name in faults for index in faults[name]]


def test_entry_that_a_structure_leaves_out():
    case = hock_schittkowski_71()
    dense = case.jacobian
    case.jacobianstructure = lambda: [side.ravel()[:-1] for side in np.indices((2, 4))]
    case.jacobian = lambda x: dense(x)[:-1]
    with pytest.raises(ValueError, match="is given as 0,") as caught:
        case.problem().solve(case.x0, check_derivatives=True)
    assert named(caught) == ["Jacobian[1, 3]"]


def test_error_of_the_user_is_not_restated():
    error = ValueError("gradient[0] is mine")

    def jac(x):
        raise error

    with pytest.raises(ValueError, match="mine") as caught:
        pymalm.minimize(np.sum, [1.0], jac=jac, check_derivatives=True)
    assert caught.value is error
