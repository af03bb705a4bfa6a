"""SQP through Python: its calls beside SLSQP's, kinks, and functions that raise on a bound."""

import math

import numpy as np
import pytest
from scipy import optimize

import pymalm

N = 8
HELD = np.full(N, 1 / N)


def portfolio():
    """Risk less return, and its gradient."""
    random = np.random.default_rng(0)
    factors, returns = random.normal(size=(N, N)), random.uniform(0, 0.15, N)
    risk = 0.04 * factors @ factors.T / N + 0.01 * np.eye(N)
    return lambda w: w @ risk @ w - returns @ w, lambda w: 2 * risk @ w - returns


def test_a_turnover_limit_with_abs_agrees_with_its_smooth_form():
    cost, _ = portfolio()
    rows = [{"type": "eq", "fun": lambda w: w.sum() - 1}, {"type": "ineq", "fun": lambda w: 0.3 - abs(w - HELD).sum()}]
    kinked = pymalm.minimize(cost, x0=HELD, bounds=[(0, 1)] * N, constraints=rows)

    trades = [
        {"type": "eq", "fun": lambda v: v[:N].sum() - v[N:].sum()},
        {"type": "ineq", "fun": lambda v: 0.3 - v.sum()},
    ]
    bounds = [(0, None)] * N + [(0, 1 / N)] * N
    smooth = pymalm.minimize(
        lambda v: cost(HELD + v[:N] - v[N:]), x0=np.zeros(2 * N), bounds=bounds, constraints=trades
    )

    assert smooth.success
    assert kinked.status.name == "STALLED"
    assert "kink: the slope of row 1" in kinked.message
    assert kinked.fun == pytest.approx(smooth.fun, abs=1e-6)
    assert smooth.nfev < kinked.nfev < 150 * N


def test_the_default_needs_no_more_calls_than_slsqp_and_ends_on_the_bounds():
    cost, gradient = portfolio()
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": lambda w: np.ones(N)}
    given = {"x0": HELD, "jac": gradient, "bounds": [(0, 1)] * N, "constraints": budget}
    ours, theirs = pymalm.minimize(cost, **given), optimize.minimize(cost, method="SLSQP", tol=1e-14, **given)
    assert ours.success
    assert ours.x == pytest.approx(theirs.x, abs=1e-5)
    assert ours.nfev <= theirs.nfev
    assert 0 < np.sum(ours.x == 0) == np.sum(theirs.x < 1e-9)


@pytest.mark.parametrize("start", [0.0, 3.0])
def test_a_domain_error_on_a_bound_only_shortens_the_step(start):
    seen = []

    def cost(x):
        seen.append(x[0])
        return x[0] * math.log(x[0]) + 4 * x[0]

    result = pymalm.minimize(cost, x0=[start], bounds=[(0, None)])
    assert 0 in seen
    assert result.success
    assert result.x[0] == pytest.approx(math.exp(-5), rel=1e-5)


def test_an_error_that_is_not_the_bounds_fault_is_raised():
    with pytest.raises(ValueError, match=r"math domain error|expected a positive"):
        pymalm.minimize(lambda x: math.log(-1 - x[0]), x0=[0.0], bounds=[(0, None)])
