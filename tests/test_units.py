"""Neither units nor the origin may change an answer, and no barrier may be left in it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pymalm

both_ways = pytest.mark.parametrize("derivatives", [True, False], ids=["derivatives", "values"])


def given(derivatives, **functions):
    return functions if derivatives else {}


@both_ways
@pytest.mark.filterwarnings("ignore:The standard errors are infinite")
@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1e6])
def test_good_start_is_not_pushed_far_from_its_bound(derivatives, unit):
    result = pymalm.least_squares(
        lambda x: 1e-6 * (np.exp(x / unit) - np.e**2),
        [unit],
        bounds=(0, np.inf),
        **given(derivatives, jac=lambda x: 1e-6 / unit * np.exp(x / unit)[None]),
    )
    assert result.success
    assert result.x[0] == pytest.approx(2 * unit, rel=1e-6, abs=0)


@pytest.mark.parametrize("origin", [0, 1e-3])
def test_bounded_fit_of_a_small_pulse(origin):
    t = np.linspace(0, 1e-8, 60)
    truth = np.array([3e-7, 4e-9, 8e-10])

    def pulse(p):
        return p[0] * np.exp(-(((t - (p[1] - origin)) / p[2]) ** 2))

    shift = np.array([0, origin, 0])
    data = pulse(truth + shift)
    result = pymalm.least_squares(
        lambda p: pulse(p) - data, np.array([2e-7, 4.4e-9, 1e-9]) + shift, bounds=(shift, np.inf)
    )
    assert result.success
    assert result.x - shift == pytest.approx(truth, rel=1e-5, abs=0)


@both_ways
@pytest.mark.parametrize("s", [1e-5, 1e-8, 1e-12])
def test_small_objective_hides_no_unknown(derivatives, s):
    result = pymalm.minimize(
        lambda x: (x[0] - s) ** 2 + s**2 * (x[1] - 1) ** 2,
        [2 * s, 2],
        **given(derivatives, jac=lambda x: np.array([2 * (x[0] - s), 2 * s**2 * (x[1] - 1)])),
    )
    assert result.success
    assert result.x == pytest.approx([s, 1], rel=1e-5, abs=0)


@both_ways
@pytest.mark.parametrize("start", [1e-7, 3e-7, 1e-2, 1])
def test_row_of_small_terms_is_met(derivatives, start):
    row = NonlinearConstraint(lambda x: x**2, 1e-14, 1e-14, **given(derivatives, jac=lambda x: 2 * x[None]))
    result = pymalm.minimize(lambda x: 0.0, [start], bounds=[(0, None)], constraints=[row])
    assert result.success
    assert result.x[0] == pytest.approx(1e-7, rel=1e-5, abs=0)


@pytest.mark.parametrize("start", [1, 1e-3, 1e-7])
def test_equilibrium_of_a_weak_acid(start):
    water, acid, total = 1e-14, 1.8e-5, 0.1

    def balances(x):
        h, oh, a, ha = x
        return np.array([h * oh - water, h * a - acid * ha, a + ha - total, h - oh - a])

    h = max(np.roots([1, acid, -water - acid * total, -acid * water]).real)
    result = pymalm.minimize(
        lambda x: 0.0, np.full(4, start), bounds=[(0, None)] * 4, constraints={"type": "eq", "fun": balances}
    )
    assert result.success
    assert result.x[:2] == pytest.approx([h, water / h], rel=1e-4, abs=0)


@both_ways
@pytest.mark.parametrize("start", [1.1e-7, 1e-4, 1])
def test_minimiser_next_to_a_bound_is_free_of_the_barrier(derivatives, start):
    result = pymalm.minimize(
        lambda x: (x[0] - 1e-7) ** 2, [start], bounds=[(0, None)], **given(derivatives, jac=lambda x: 2 * (x - 1e-7))
    )
    assert result.success
    assert result.x[0] == pytest.approx(1e-7, rel=1e-3, abs=0)


@pytest.mark.filterwarnings("ignore:.* encountered in:RuntimeWarning")  # SQP tries the bound itself
@pytest.mark.parametrize("level", [2, 1, 0], ids=["hessian", "gradient", "values"])
@pytest.mark.parametrize("rate", [1.9, 1.9625, 1.975, 2, 2.025, 2.1])
def test_tails_of_greatest_entropy(level, rate):
    k = np.arange(14.0)
    truth = np.exp(-rate * k) / np.exp(-rate * k).sum()
    rows = LinearConstraint(np.vstack([k**0, k]), [1, truth @ k], [1, truth @ k])
    derivatives = dict(list({"jac": lambda p: np.log(p) + 1, "hess": lambda p: np.diag(1 / p)}.items())[:level])
    result = pymalm.minimize(
        lambda p: p @ np.log(p), np.full(14, 1 / 14), bounds=[(0, None)] * 14, constraints=[rows], **derivatives
    )
    assert result.success
    # A change of 1% in the last tail, 4e-12, changes f by less than its rounding. So values alone are held to tol.
    assert result.x == pytest.approx(truth, rel=1e-2, abs=0 if level else 1e-8)


@both_ways
def test_active_unknowns_end_on_their_bounds(derivatives):
    centre = np.array([-1, 0.5, 3])
    result = pymalm.minimize(
        lambda x: ((x - centre) ** 2).sum(),
        [0.3] * 3,
        bounds=[(0, 2)] * 3,
        **given(derivatives, jac=lambda x: 2 * (x - centre)),
    )
    assert result.success
    assert result.x.tolist() == [0, pytest.approx(0.5), 2]


@both_ways
@pytest.mark.parametrize("bounds", [None, [(1e9 - 10, None)]], ids=["free", "bounded"])
def test_narrow_feature_far_from_zero(derivatives, bounds):
    def bell(x):
        return np.exp(-((x - 1e9) ** 2) / 2)

    result = pymalm.minimize(
        lambda x: -bell(x)[0], [1e9 + 0.5], bounds=bounds, **given(derivatives, jac=lambda x: (x - 1e9) * bell(x))
    )
    assert result.success
    assert result.x[0] == pytest.approx(1e9, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_units_change_neither_the_answer_nor_much_of_the_path(seed):
    def solve(x_unit, f_unit, c_unit):
        def rows(u):
            x = u / x_unit
            return c_unit * np.array([x.prod(), x @ x])

        def objective(u):
            x = u / x_unit
            return f_unit * (x[0] * x[3] * x[:3].sum() + x[2])

        return pymalm.minimize(
            objective,
            x_unit * [1, 5, 5, 1],
            bounds=list(zip(x_unit, 5 * x_unit, strict=True)),
            constraints=[NonlinearConstraint(rows, c_unit * [25, 40], c_unit * [np.inf, 40])],
        )

    random = np.random.default_rng(seed)
    x_unit = 10 ** random.uniform(-6, 6, 4)
    plain, scaled = (
        solve(np.ones(4), 1, np.ones(2)),
        solve(x_unit, 10 ** random.uniform(-10, 4), 10 ** random.uniform(-6, 3, 2)),
    )
    assert scaled.success
    assert scaled.x / x_unit == pytest.approx(plain.x, abs=1e-5)
    assert scaled.nit <= 3 * plain.nit


@pytest.mark.parametrize("seed", range(4))
def test_objective_that_is_flat_at_the_start_and_steep_at_the_answer(seed):
    """Points that attract one another start together, and must end in discs that lie apart."""
    random, count = np.random.default_rng(seed), 12
    centres, radii = random.uniform(-8, 8, (count, 2)), random.uniform(0.1, 0.5, count)
    pairs = np.kron(np.eye(count), [1, 1])

    def solve(size, unit):
        springs = size * np.kron(count * np.eye(count) - 1, np.eye(2)) / np.outer(unit, unit)
        discs = NonlinearConstraint(
            lambda x: pairs @ (x / unit - centres.ravel()) ** 2,
            -np.inf,
            radii**2,
            jac=lambda x: 2 * pairs * (x / unit - centres.ravel()) / unit,
            hess=lambda x, w: np.diag(2 * (w @ pairs) / unit**2),
        )
        return pymalm.minimize(
            lambda x: x @ springs @ x / 2,
            x0=np.zeros(2 * count),
            jac=lambda x: springs @ x,
            hess=lambda x: springs,
            constraints=discs,
            bounds=np.outer(unit, [-10, 10]),
        )

    unit = 10 ** random.uniform(-3, 3, 2 * count)
    plain, steep = solve(1, np.ones(2 * count)), solve(1e7, unit)
    assert plain.success and steep.success and steep.nit <= 3 * plain.nit
    assert steep.x / unit == pytest.approx(plain.x, abs=1e-5)


def test_power_sums_in_random_units_are_mostly_solved():
    # The first estimate of the units is poor, since the rows are of high degree, and the user's own are worse.
    def solves(seed, n=7):
        random, powers = np.random.default_rng(seed), np.arange(1, n + 1)[:, None]
        unit, row_unit = 10 ** random.uniform(-4, 4, n), 10 ** random.uniform(-4, 4, n)
        sums = row_unit * ((1.0 + np.arange(n)) ** powers).sum(1)
        rows = NonlinearConstraint(
            lambda x: row_unit * ((x / unit) ** powers).sum(1),
            sums,
            sums,
            jac=lambda x: row_unit[:, None] * powers * (x / unit) ** (powers - 1) / unit,
        )
        start = unit * np.arange(1, n + 1) / n
        return pymalm.minimize(lambda x: 0.0, start, jac=np.zeros_like, constraints=[rows]).success

    assert sum(solves(seed) for seed in range(8)) >= 5
