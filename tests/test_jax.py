"""`jac="jax"`, with real JAX."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import hock_schittkowski_71

import pymalm


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_steps_are_those_of_exact_derivatives():
    case = hock_schittkowski_71()
    rows = so.NonlinearConstraint(lambda x: case.c(*x), case.cl, case.cu)
    result = pymalm.minimize(lambda x: case.f(*x), rows, case.x0, jac="jax", bounds=so.Bounds(1, 5))
    assert result.success
    assert result.nhev > 0
    assert_allclose([step.fun for step in result.history], [step.fun for step in case.minimize().history], rtol=1e-9)


def test_every_form_of_rows_with_args():
    def solve(**settings):
        return pymalm.minimize(
            lambda x, a: a * x @ x,
            [lambda x, a: x[0] * x[1] - a, lambda x, a: x[2:4] ** 3 - 1],
            np.full(6, 2.0),
            args=2.0,
            omega=1e-3,
            constraints=[
                {"type": "ineq", "fun": lambda x, b: x[4] ** 3 - b, "args": (8,)},
                so.LinearConstraint(np.eye(6)[5], lb=1),
                {"type": "eq", "fun": lambda x: math.exp(x[5]) - 4, "jac": lambda x: np.eye(6)[5] * np.exp(x[5])},
            ],
            **settings,
        )

    result = solve(jac="jax", check_derivatives=True)
    assert result.success
    assert_allclose(result.x, solve().x, atol=1e-6)


def test_given_hessian_is_kept_and_no_objective_is_needed():
    calls = []
    result = pymalm.minimize(rosenbrock, [-1.2, 1], jac="jax", hess=lambda x: calls.append(x) or so.rosen_hess(x))
    assert result.nhev == len(calls) > 0
    assert_allclose(pymalm.minimize(None, lambda x: x**2 - 2, [1.0], jac="jax").x, [2**0.5])


def test_float64_and_compiled_once_with_the_settings_unchanged():
    traces, outside = [], []

    def fun(x):
        traces.append(x.dtype)
        return jnp.sum(jnp.cosh(x - (1 + 1e-9)))

    assert not jax.config.jax_enable_x64
    result = pymalm.minimize(fun, [3.0], jac="jax", tol=1e-12, callback=lambda x: outside.append(jnp.ones(1).dtype))
    assert_allclose(result.x, 1 + 1e-9, rtol=1e-11)
    assert traces == [np.float64]
    assert set(outside) == {jnp.ones(1).dtype} == {np.dtype(np.float32)}


def test_sparse_patterns_avoid_dense_matrices():
    n = 20_000
    target = 1 + np.sin(np.arange(n)) / 4
    result = pymalm.minimize(
        lambda x: jnp.sum((x - target) ** 2) + jnp.sum(jnp.diff(x) ** 4),
        lambda x: x[1::2] - x[::2] ** 2,
        np.ones(n),
        jac="jax",
        jac_sparsity=sp.kron(sp.identity(n // 2), np.ones((1, 2))),
        hess_sparsity=sp.diags([1.0, 1.0], [0, 1], (n, n)),
        max_memory=2e8,
        check_derivatives=True,
    )
    assert result.success
    assert_allclose(result.x[1::2], result.x[::2] ** 2, atol=1e-8)


def test_dense_hessian_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="hess_sparsity"):
        pymalm.minimize(jnp.sum, np.ones(1_000_000), jac="jax")


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda start: pymalm.minimize(rosenbrock, start, jac="jax"), [[0, 0], [2, 2]]))
    assert_allclose([result.x for result in results], 1, atol=1e-7)


def test_through_scipy():
    result = so.minimize(rosenbrock, [-1.2, 1], method=pymalm.scipy_method, hess="jax")
    assert result.nhev > 0
    assert_allclose(result.x, 1, atol=1e-7)


def assigning(x):
    values = np.zeros(1)
    values[0] = x[0]
    return values


@pytest.mark.parametrize("cons", [np.exp, lambda x: math.exp(x[0]), lambda x: x if x[0] > 0 else -x, assigning])
def test_function_that_cannot_be_traced_is_named(cons):
    with pytest.raises(TypeError, match=r"cannot trace cons .*jax\.numpy"):
        pymalm.minimize(jnp.sum, cons, [1.0], jac="jax")


@pytest.mark.parametrize(
    ("fun", "error", "message"),
    [
        (lambda x: None, ValueError, "fun is None"),
        (lambda x: x[0] * 1j, ValueError, "fun is complex"),
        (lambda x: x, ValueError, "fun has 2 elements"),
        (lambda x: {}["mine"], KeyError, "mine"),
    ],
)
def test_other_faults_are_not_blamed_on_tracing(fun, error, message):
    with pytest.raises(error, match=message):
        pymalm.minimize(fun, [1.0, 2.0], jac="jax")


def test_data_in_float32_warns_at_the_call():
    data = jnp.array([0.1, 0.2])
    with pytest.warns(RuntimeWarning, match="float32") as caught:
        pymalm.minimize(lambda x: jnp.sum((x - data) ** 2), [1.0, 2.0], jac="jax")
    assert caught[0].filename == __file__


def test_jax_in_another_place():
    with pytest.raises(ValueError, match='give jac="jax"'):
        pymalm.minimize(rosenbrock, jnp.sum, [1.0, 2.0], cons_jac="jax")


def test_missing_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ImportError, match=r"pip install jax$"):
        pymalm.minimize(np.sum, [1.0], jac="jax")
