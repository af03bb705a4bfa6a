"""`least_squares` against closed forms and SciPy."""

import pickle
import re
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, sparse

from pymalm import Status, least_squares
from pymalm._runtime import _abi

T = np.linspace(0, 4, 25)
NOISE = np.random.default_rng(1).normal(size=len(T))
START = [1.0, 1.0, 0.0]
DEVIATIONS = 0.05 + 0.02 * T
CORRELATED = np.outer(DEVIATIONS, DEVIATIONS) * 0.6 ** np.abs(np.subtract.outer(*[np.arange(len(T))] * 2))
POWERS = np.vander(T, 3, increasing=True)
PARABOLA = POWERS @ [1.0, -2.0, 0.5] + 0.1 * NOISE

both_ways = pytest.mark.parametrize("given", [True, False], ids=["jac", "differences"])


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


Y = decay(T, 2.5, 1.3, 0.5) + 0.05 * NOISE


def misfit(p):
    return decay(T, *p) - Y


def slopes(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones_like(T)])


def fit_linear(matrix, data, given, **more):
    jac = (lambda p: matrix) if given else None
    return least_squares(lambda p: matrix @ p - data, np.full(matrix.shape[1], 0.3), jac=jac, **more)


def covariance_within(matrix, held, residuals):
    basis = linalg.null_space(np.atleast_2d(held))
    inverse = basis @ np.linalg.pinv(matrix @ basis)
    return inverse @ inverse.T * (residuals @ residuals) / (len(residuals) - basis.shape[1])


@both_ways
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.05, DEVIATIONS, CORRELATED], ids=["none", "scalar", "vector", "matrix"])
def test_agrees_with_curve_fit(sigma, absolute, given):
    spelt = np.full(len(T), sigma) if np.isscalar(sigma) else sigma  # curve_fit fails on a scalar beside jac
    x, covariance, info, _, _ = optimize.curve_fit(
        decay, T, Y, START, spelt, absolute, jac=lambda t, *p: slopes(p), full_output=True, xtol=1e-14, ftol=1e-14
    )
    fit = least_squares(misfit, START, jac=slopes if given else None, sigma=sigma, absolute_sigma=absolute)
    assert fit.success
    assert_allclose(fit.x, x, rtol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=1e-5)
    assert_allclose(fit.stderr, np.sqrt(covariance.diagonal()), rtol=1e-5)
    assert_allclose(fit.fun, info["fvec"], atol=1e-6)
    assert_allclose(fit.residuals, misfit(fit.x), atol=1e-13)
    assert (fit.dof, fit.rank) == (22, 3)
    assert fit.reduced_chi_square == pytest.approx(2 * fit.cost / 22)


@both_ways
@pytest.mark.parametrize("bounds", [(0, [2, 9, 9]), optimize.Bounds([0, 1.6, 0], np.inf), (-9, 9)])
def test_has_the_fields_of_scipy(bounds, given):
    start = [1.0, 2.0, 0.1]
    theirs = optimize.least_squares(misfit, start, slopes, bounds, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    ours = least_squares(misfit, start, jac=slopes if given else None, bounds=bounds)
    assert set(theirs) <= set(ours)
    for name in ("x", "cost", "fun", "jac", "grad", "active_mask"):
        assert_allclose(ours[name], theirs[name], atol=1e-6, err_msg=name)


@both_ways
@pytest.mark.parametrize("lower", [-np.inf, 0.4], ids=["active", "fixed"])
def test_a_bound_gives_back_a_degree_of_freedom(lower, given):
    def inside(p):
        assert lower <= p[2] <= 0.4
        return POWERS @ p - PARABOLA

    bounds = ([-np.inf, -np.inf, lower], [np.inf, np.inf, 0.4])
    fit = least_squares(inside, START, jac=(lambda p: POWERS) if given else None, bounds=bounds)
    assert (fit.dof, fit.stderr[2]) == (23, 0)
    assert_allclose(fit.covariance, covariance_within(POWERS, [0, 0, 1], fit.fun), rtol=1e-7, atol=1e-18)


@both_ways
@pytest.mark.parametrize(
    ("constraints", "held"),
    [
        (optimize.LinearConstraint([1, 1, 1], 0, 0), [1, 1, 1]),
        (optimize.LinearConstraint([[1, 1, 1], [2, 2, 2]], 0, 0), [1, 1, 1]),
        (optimize.LinearConstraint([[1, 1, 1], [1, 0, 0]], [0, -9], [9, 9]), [1, 1, 1]),
        ({"type": "ineq", "fun": lambda p: p.sum()}, [1, 1, 1]),
        ({"type": "ineq", "fun": lambda p: -p.sum()}, [0, 0, 0]),
        (optimize.NonlinearConstraint(lambda p: p @ p, 0, 4), None),
    ],
    ids=["equality", "repeated", "one of two", "active", "inactive", "curved"],
)
def test_covariance_stays_within_active_constraints(constraints, held, given):
    fit = fit_linear(POWERS, PARABOLA, given, constraints=constraints)
    held = fit.x if held is None else held
    assert fit.success
    assert fit.dof == 22 + np.any(held)
    assert fit.jac.shape == POWERS.shape
    assert_allclose(fit.covariance, covariance_within(POWERS, held, fit.fun), rtol=1e-6)


def test_an_unknown_that_only_a_constraint_uses_inherits_its_error():
    matrix = np.column_stack([POWERS, np.zeros_like(T)])
    fit = fit_linear(matrix, PARABOLA, True, constraints=iter([optimize.LinearConstraint([0, 0, 3, -1], 0, 0)]))
    assert fit.stderr[3] == pytest.approx(3 * fit.stderr[2])
    assert fit.dof == 22


@both_ways
def test_undetermined_unknowns_are_named_and_the_rest_keep_their_errors(given):
    def redundant(p):
        return misfit([p[0] * p[3], p[1], p[2]])

    def jac(p):
        inner = slopes([p[0] * p[3], p[1], p[2]])
        return np.column_stack([inner * [p[3], 1, 1], inner[:, 0] * p[0], 0 * T])

    with pytest.warns(RuntimeWarning, match=r"do not determine x\[0\], x\[3\], x\[4\],") as caught:
        fit = least_squares(redundant, [*START, 2.0, 1.0], jac=jac if given else None)
    assert caught[0].filename == __file__
    assert (fit.rank, fit.dof) == (3, 22)
    assert np.isposinf(fit.stderr[[0, 3, 4]]).all()
    assert np.isnan(fit.covariance[0, 1])
    assert_allclose(fit.stderr[1:3], least_squares(misfit, START).stderr[1:], rtol=1e-6)


def test_an_exact_fit_has_errors_only_with_absolute_sigma():
    matrix, data = np.diag([2.0, 4.0]), np.ones(2)
    with pytest.warns(RuntimeWarning, match="no degree of freedom"):
        assert np.isposinf(fit_linear(matrix, data, True).stderr).all()
    assert_allclose(fit_linear(matrix, data, True, sigma=2, absolute_sigma=True).stderr, [1, 0.5])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_errors_and_active_bounds_do_not_depend_on_units(unit):
    bounds = ([0, 0, 0], [2, 9, 9])
    plain = least_squares(misfit, START, jac=slopes, bounds=bounds)
    scaled = least_squares(lambda p: unit * misfit(p), START, jac=lambda p: unit * slopes(p), bounds=bounds)
    assert_array_equal(scaled.active_mask, [1, 0, 0])
    assert_allclose(scaled.stderr, plain.stderr, rtol=1e-5)


def test_differences_resolve_a_narrow_peak_far_from_zero():
    def peak(t, height, centre, width):
        return height * np.exp(-0.5 * ((t - centre) / width) ** 2)

    t = 6560 + T
    data = peak(t, 1, 6562, 0.5) + 0.01 * NOISE
    fit = least_squares(lambda p: peak(t, *p) - data, [0.9, 6562.1, 0.6])
    exact = np.column_stack([peak(t, *(fit.x + 1e-30j * unit)).imag * 1e30 for unit in np.eye(3)])
    assert_allclose(fit.stderr, np.sqrt(covariance_within(exact, [0, 0, 0], fit.fun).diagonal()), rtol=1e-6)


@pytest.mark.parametrize("sigma", [DEVIATIONS, CORRELATED], ids=["vector", "matrix"])
@pytest.mark.parametrize(
    "form", [{"jac": lambda p: sparse.csc_array(slopes(p))}, {"jac_sparsity": sparse.csr_array(slopes(START))}]
)
def test_sparse_jacobians(form, sigma):
    dense = least_squares(misfit, START, jac=slopes, sigma=sigma)
    fit = least_squares(misfit, START, sigma=sigma, **form)
    assert sparse.issparse(fit.jac) == (sigma.ndim == 1)
    assert_allclose(sparse.csr_array(fit.jac).toarray(), dense.jac, atol=1e-5)
    assert_allclose(fit.covariance, dense.covariance, rtol=1e-6)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).grad, fit.grad)


@pytest.mark.parametrize("sigma", [None, DEVIATIONS, CORRELATED], ids=["none", "vector", "matrix"])
def test_jax(sigma):
    jnp = pytest.importorskip("jax.numpy")
    more = {"sigma": sigma, "constraints": {"type": "eq", "fun": lambda p: p[0] * p[1] - 3}}
    fit = least_squares(lambda p, t: p[0] * jnp.exp(-p[1] * t) + p[2] - Y, START, jac="jax", args=(T,), **more)
    assert fit.success
    assert fit.njev > 0
    assert_allclose(fit.covariance, least_squares(misfit, START, jac=slopes, **more).covariance, rtol=1e-6)


def test_beyond_the_size_limit_the_fit_still_returns():
    n = _abi.COVARIANCE_MAX_UNKNOWNS + 1
    matrix = sparse.vstack([sparse.identity(n)] * 2).tocsr()
    fit = fit_linear(matrix, np.repeat([1.0, 3.0], n), True)
    assert fit.success
    assert_allclose(fit.x, 2)
    assert (fit.covariance, fit.stderr) == (None, None)
    assert f"limited to n = {n - 1}" in fit.message
    assert (fit.jac != matrix).nnz == 0


def test_a_fit_without_memory_for_its_covariance_keeps_the_rest():
    n = 500
    matrix = sparse.vstack([sparse.identity(n)] * 2).tocsr()
    data = np.repeat([1.0, 3.0], n)
    fit = least_squares(lambda x: matrix @ x - data, np.zeros(n), jac=lambda x: matrix, max_memory=1e7)
    assert fit.success
    assert_allclose(fit.x, 2)
    assert (fit.covariance, fit.stderr) == (None, None)
    assert "There is no covariance" in fit.message
    assert "max_memory" in fit.message
    assert (fit.jac != matrix).nnz == 0


def test_the_limits_are_those_of_the_header():
    header = (Path(__file__).parents[1] / "include" / "malm.h").read_text()
    limits = {name: float(value) for name, value in re.findall(r"#define MALM_(COVARIANCE_\w+) (\S+)", header)}
    assert limits == {name: getattr(_abi, name) for name in ("COVARIANCE_MAX_UNKNOWNS", "COVARIANCE_MAX_WORK")}


def test_no_covariance_away_from_a_solution_or_when_declined():
    early = least_squares(misfit, START, maxiter=1)
    assert (early.status, early.stderr) == (Status.ITERATION_LIMIT, None)
    assert "not a solution" in early.message
    assert_allclose(early.jac, slopes(early.x), atol=1e-8)
    declined = least_squares(misfit, warm_start=early, covariance=False)
    assert (declined.success, declined.stderr) == (True, None)
    undefined = least_squares(lambda p: np.nan * misfit(p), START)
    assert (undefined.status, undefined.jac) == (Status.EVALUATION_ERROR, None)


@pytest.mark.parametrize("interruption", ["exception", "max_time"])
def test_the_covariance_can_be_interrupted(interruption):
    total, calls = least_squares(misfit, START).nfev, []

    def fun(p):
        calls.append(p)
        if len(calls) == total - 3:
            if interruption == "exception":
                raise KeyboardInterrupt
            time.sleep(1)
        return misfit(p)

    if interruption == "exception":
        with pytest.raises(KeyboardInterrupt):
            least_squares(fun, START)
    else:
        fit = least_squares(fun, START, max_time=1)
        assert (fit.success, fit.covariance) == (True, None)
        assert "max_time has passed" in fit.message


def test_arguments_counts_and_callback():
    calls, costs = [], []

    def fun(p, t, *, y):
        calls.append("fun")
        return decay(t, *p) - y

    def jac(p, t, *, y):
        calls.append("jac")
        return slopes(p)

    def watch(intermediate_result):
        costs.append(intermediate_result.cost)

    fit = least_squares(fun, START, jac=jac, args=(T,), kwargs={"y": Y}, callback=watch)
    assert (fit.nfev, fit.njev) == (calls.count("fun"), calls.count("jac"))
    assert costs[-1] == pytest.approx(fit.cost)


def test_pickles_and_prints():
    fit = least_squares(misfit, START, sigma=DEVIATIONS)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    assert_array_equal(copy.covariance, fit.covariance)
    assert "stderr" in repr(fit)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"sigma": [1, 2]}, r"sigma has shape \(2,\); expected one number, 25"),
        ({"sigma": np.ones((5, 5))}, r"sigma has shape \(5, 5\)"),
        ({"sigma": 0}, "sigma is 0.0"),
        ({"sigma": np.nan}, "sigma holds NaN"),
        ({"sigma": -CORRELATED}, "not positive definite"),
        ({"sigma": np.tril(CORRELATED)}, "not symmetric"),
        ({"bounds": [(0, 1)] * 3}, r"\(lb, ub\)"),
        ({"bounds": (1, 0)}, "crossed"),
        ({"jac": lambda p: slopes(p).T}, "the value of jac .* transposed"),
        ({"jac": lambda p: 2 * slopes(p), "check_derivatives": True}, "jac"),
        ({"fun": lambda p: []}, "the value of fun is empty"),
        ({"fun": lambda p: misfit(p)[: 25 if p[0] == 1 else 24]}, "fun changed its length"),
    ],
)
def test_bad_input(wrong, message):
    with pytest.raises(ValueError, match=message):
        least_squares(**{"fun": misfit, "x0": START, **wrong})


@pytest.mark.parametrize("width", [1.0, 60.0, 3600.0])
def test_a_peak_dated_by_unix_time(width):
    epoch, offsets = 1.7e9, width * np.linspace(-5, 5, 41)
    data = 3 * np.exp(-((offsets / width) ** 2) / 2) + 0.05 * np.random.default_rng(2).normal(size=len(offsets))

    def peak(times, height, centre, spread):
        return height * np.exp(-(((times - centre) / spread) ** 2) / 2)

    start, shift = np.array([2, width / 2, 1.3 * width]), np.array([0, epoch, 0])
    x, covariance = optimize.curve_fit(peak, offsets, data, start, xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(covariance.diagonal())
    fit = least_squares(lambda x: peak(epoch + offsets, *x) - data, start + shift)
    assert fit.status == Status.CONVERGED
    assert_allclose((fit.x - shift - x) / errors, 0, atol=1e-3)
    assert_allclose(fit.stderr, errors, rtol=1e-4)
