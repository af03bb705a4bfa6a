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
from jax.experimental.ode import odeint
from numpy.testing import assert_allclose
from reference import hock_schittkowski_71

import pymalm

pytestmark = pytest.mark.usefixtures("quick_compilation")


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
        pymalm.minimize(lambda x: jnp.sum(x) ** 2, np.ones(1_000_000), jac="jax")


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


@pytest.mark.parametrize("narrow", [lambda x: x.astype(np.float32), jax.jit(lambda x: x + jnp.sin(np.int32([1, 2])))])
def test_any_arithmetic_in_float32_warns(narrow):
    with pytest.warns(RuntimeWarning, match="fun uses float32"):
        pymalm.minimize(lambda x: jnp.sum(narrow(x) ** 2), [1.0, 2.0], jac="jax", maxiter=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("theirs_first", "jitted"), [(False, True), (True, False)])
def test_closed_over_arrays_serve_both_precisions(theirs_first, jitted):
    data, order = np.array([0.1, 0.7]), np.array([1, 0])

    def plain(x):
        return jnp.sum((x[order] - data) ** 2) + 0 * jax.lax.scan(lambda s, v: (s + v * data[0], s), x[0], data)[0]

    fun, theirs = jax.jit(plain) if jitted else plain, jax.jit(plain)
    if theirs_first:
        theirs(jnp.ones(2))
    assert_allclose(pymalm.minimize(fun, [1.0, 1.0], jac="jax").x, [0.7, 0.1], rtol=1e-13)
    for gradient in (jax.grad(plain)(jnp.ones(2)), jax.grad(theirs)(jnp.ones(2)), jnp.ones(2) * 2 - 2 * jnp.flip(data)):
        assert gradient.dtype == np.float32
        assert_allclose(gradient, [0.6, 1.8], rtol=1e-6)


@jax.custom_vjp
def reverse_only(x):
    return jnp.exp(x)


reverse_only.defvjp(lambda x: (reverse_only(x),) * 2, lambda value, cotangent: (value * cotangent,))


def forward_only(x):
    def add_term(state):
        k, term, total = state
        return k + 1, term * x / k, total + term

    return jax.lax.while_loop(lambda state: state[0] < 40, add_term, (1, jnp.ones_like(x), 0 * x))[2]


def integrated(x):
    return odeint(lambda y, t, rate: rate * y, jnp.ones_like(x), np.arange(2.0), x, rtol=1e-11, atol=1e-11)[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("exp", "n"), [(reverse_only, 2), (forward_only, 2), (forward_only, 150), (integrated, 1)])
def test_functions_with_rules_for_one_mode(exp, n):
    rows = None if exp is integrated else lambda x: exp(x[1:]) - 3
    result = pymalm.minimize(lambda x: jnp.sum(exp(x) - 2 * x), rows, np.zeros(n), jac="jax")
    assert result.success
    assert result.nfev < 50
    assert_allclose(np.exp(result.x), [2] + [3] * (n - 1), rtol=1e-7)


def test_function_with_rules_for_neither_mode_is_estimated():
    with pytest.warns(RuntimeWarning, match="cannot differentiate fun .* estimated"):
        result = pymalm.minimize(lambda x: jnp.sum(reverse_only(x) + forward_only(-x)), [1.0], jac="jax")
    assert result.success
    assert_allclose(result.x, 0, atol=1e-7)


def test_hessian_that_is_not_finite_at_the_start():
    result = pymalm.minimize(lambda x: jnp.sum((x - 1) ** 2 + jnp.abs(x) ** 1.5), np.zeros(3), jac="jax")
    assert result.success
    assert_allclose(result.x, ((73**0.5 - 3) / 8) ** 2)


@pytest.fixture
def compilations():
    seen = []

    def listen(event, seconds, **more):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("n", [3, 120])
def test_other_args_need_no_compilation(n, compilations):
    def solve(target, rate, label):
        def fun(x, target, rate, label):
            scaled = jax.lax.fori_loop(0, 2, lambda _, v: v * rate, x) if label == "loop" and rate > 0 else None
            return jnp.sum((scaled - target) ** 2 + jax.nn.relu(-x) ** 3)

        result = pymalm.minimize(
            fun, lambda x, *args: x[0] - args[1], np.ones(n), args=(target, rate, label), jac="jax"
        )
        assert_allclose(result.x, [rate, *target[1:] / rate**2])

    solve(np.arange(1.0, n + 1), 2.0, "loop")
    assert compilations
    compilations.clear()
    solve(np.full(n, 7.0), 0.5, "loop")
    assert compilations == []


def test_changed_data_and_rules_are_never_stale():
    state = {"centre": np.ones(2), "factor": 2.0}

    def fun(x):
        square = jax.custom_jvp(lambda v: v * v)
        square.defjvp(lambda v, dv: (v[0] * v[0], state["factor"] * v[0] * dv[0]))
        return jnp.sum(square(x - state["centre"]))

    assert_allclose(pymalm.minimize(fun, [0.0, 0.0], jac="jax").x, 1)
    state["centre"][:] = 3
    assert_allclose(pymalm.minimize(fun, [0.0, 0.0], jac="jax").x, 3)
    state["factor"] = 5.0
    assert_allclose(pymalm.minimize(fun, [0.0, 0.0], jac="jax", maxiter=0).jac, -15)


def test_jax_in_another_place():
    with pytest.raises(ValueError, match='give jac="jax"'):
        pymalm.minimize(rosenbrock, jnp.sum, [1.0, 2.0], cons_jac="jax")


def test_missing_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(ImportError, match=r"pip install jax$"):
        pymalm.minimize(np.sum, [1.0], jac="jax")
