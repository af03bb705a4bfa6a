"""A change of units in f, a row or a variable changes neither the answer nor its multipliers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Case, hock_schittkowski_71, log, two_circles


def tin_can():
    return Case(lambda r, h: r**2 + r * h, [3, 3], lambda r, h: [r**2 * h], cl=2, cu=np.inf, lb=0)


def largest_entropy():
    return Case(
        lambda a, b, c: a * log(a) + b * log(b) + c * log(c),
        [0.2, 0.5, 0.6],
        lambda a, b, c: [a + 2 * b + 3 * c - 2.5, a + b + c - 1],
        lb=0,
    )


def soft_circles():
    return two_circles(1e-4)


def rescaled(case, objective, rows, variables):
    return Case(
        lambda *x: objective * case.f(*(v / unit for v, unit in zip(x, variables, strict=True))),
        case.x0 * variables,
        lambda *x: [
            c * factor
            for c, factor in zip(case.c(*(v / unit for v, unit in zip(x, variables, strict=True))), rows, strict=True)
        ],
        cl=case.cl * rows,
        cu=case.cu * rows,
        lb=case.lb * variables,
        ub=case.ub * variables,
        omega=case.omega * rows**2 / objective,
    )


@pytest.mark.parametrize("order", [2, 0])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("what", ["objective", "last row", "last variable", "every variable", "everything"])
@pytest.mark.parametrize("make", [hock_schittkowski_71, tin_can, largest_entropy, soft_circles])
def test_units_do_not_change_the_answer(make, what, factor, order):
    case = make()
    expected = case.minimize()
    case.assert_optimal(expected)
    objective, rows, variables = 1.0, np.ones(case.m), np.ones(case.n)
    if what in ("objective", "everything"):
        objective = factor
    if what in ("last row", "everything"):
        rows[-1] = factor
    if what in ("last variable", "everything"):
        variables[-1] = factor
    if what == "every variable":
        variables[:] = factor

    result = rescaled(case, objective, rows, variables).minimize(order)

    assert result.success, result
    assert_allclose(result.x / variables, expected.x, atol=1e-5)
    assert_allclose(result.multipliers * rows / objective, expected.multipliers, rtol=1e-4)
    assert_allclose(result.bound_multipliers * variables / objective, expected.bound_multipliers, atol=1e-4)
