"""The patterns that `jac="jax"` finds, against differences along a random direction."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

import pymalm
from pymalm._modelling._jax import trace

pytestmark = pytest.mark.usefixtures("quick_compilation")

N = 120
PICKS = np.random.default_rng(0).integers(0, N, 90)
BAND = np.eye(N) - 2 * np.eye(N, k=3)


def blocks(function, width=4):
    return lambda x: jax.vmap(function)(x.reshape(-1, width))


def shooting(x):
    def step(carry, now):
        before, cost = carry
        return (now, cost + now @ now), now[:2] - jnp.sin(before[:2]) * before[2]

    return lax.scan(step, (jnp.ones(3), 0.0), x.reshape(-1, 3))[1]


@jax.custom_jvp
def rounded(x):
    return jnp.where(x > 0, 1.0, -1.0)


rounded.defjvp(lambda x, dx: (rounded(x[0]), jnp.roll(dx[0], 1)))


@jax.custom_vjp
def backwards(x):
    return x[1:] * x[:-1]


backwards.defvjp(lambda x: (backwards(x), x), lambda x, g: (jnp.pad(g * x[1:], (0, 1)) + jnp.pad(g * x[:-1], (1, 0)),))

# A function, and the most entries that its Jacobian's pattern may have.
KINDS = {
    "moves": (lambda x: jnp.stack([x[::-2] * jnp.roll(x, 7)[::2], jnp.tile(x[:6], 10) ** 2]).T, 180),
    "indices": (lambda x: x.at[PICKS].add(x[PICKS[::-1]] ** 2).at[3].set(x[9] * x[0]), N + 92),
    "matrices": (lambda x: [(BAND @ x) ** 2, jnp.sin(x.reshape(-1, 3) @ np.arange(1.0, 7).reshape(3, 2))], 4 * N),
    "stencil": (lambda x: jnp.convolve(x, np.array([1.0, -2, 1]), "same") ** 2, 3 * N),
    "hubs": (lambda x: [x[1:] * x[0], x @ x], 3 * N),
    "branches": (lambda x: lax.cond(x[0] > 0, lambda: x**2, lambda: jnp.where(x > 0, x[::-1] ** 3, x)), 2 * N),
    "varying indices": (
        blocks(lambda v: [jnp.sort(v)[1] ** 2, v.at[jnp.argmax(v)].mul(v[0], unique_indices=True)]),
        5 * N,
    ),
    "linear solves": (blocks(lambda v: jnp.linalg.solve(jnp.outer(v, v) + jnp.eye(4), jnp.cumsum(v))), 4 * N),
    "substeps": (blocks(lambda v: lax.fori_loop(0, 3, lambda _, s: s + jnp.roll(s, 1) ** 2 / 9, v)), 4 * N),
    "scan": (shooting, 2 * N),
    "while": (lambda x: lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * x[::-1]), (0, x))[1], 2 * N),
    "reverse only": (backwards, 2 * N),
    "interpolation": (
        lambda x: jnp.interp(np.linspace(0.3, 99, 50), jnp.arange(N * 1.0), x) ** 2,
        200,
    ),  # two neighbours, and both ends
}


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_derivatives_miss_no_entry(kind):
    function, most = KINDS[kind]
    traced = trace([function], "cons", np.ones(N))
    random = np.random.default_rng(1)
    x, step, v = random.normal(size=N), 1e-6 * random.normal(size=N), random.normal(size=traced.size)
    x[0] = -0.5
    jacobian, hessian = traced.jacobian(), traced.hessian()
    assert jacobian(x).nnz <= most
    assert_allclose(2 * jacobian(x) @ step, traced.values(x + step) - traced.values(x - step), rtol=1e-6, atol=1e-12)
    if kind != "while":  # which has no Hessian at this size
        assert hessian(x, v).nnz <= 4 * most
        assert_allclose(2 * hessian(x, v) @ step, v @ (jacobian(x + step) - jacobian(x - step)), rtol=1e-6, atol=1e-12)


def test_pattern_is_that_of_the_users_rule():
    assert_allclose(trace([rounded], "cons", np.ones(N)).jacobian()(np.ones(N)).toarray(), np.roll(np.eye(N), 1, 0))


def test_other_indices_give_another_pattern():
    for picks in (np.arange(N), np.arange(N)[::-1].copy()):
        jacobian = trace([lambda x, picks=picks: x[picks]], "cons", np.ones(N)).jacobian()
        assert_allclose(jacobian(np.ones(N)).toarray(), np.eye(N)[picks])


def test_dense_function_stays_dense():
    result = pymalm.minimize(lambda x: jax.nn.logsumexp(x) + x @ x, np.ones(N), jac="jax")
    assert_allclose(result.x, -0.5 / N)


def test_control_problem_with_100_000_unknowns():
    """A double integrator comes to rest at 1. With a free duration T, the cost T + ∫u² = T + 12/T³ is least at √6."""
    nodes = 33_333

    def split(v):
        return v[0], *v[1:].reshape(nodes, 3).T

    def cost(v):
        duration, _, _, u = split(v)
        return duration * (1 + jnp.trapezoid(u**2, dx=1 / (nodes - 1)))

    def rows(v):
        duration, q, w, u = split(v)
        h = duration / (nodes - 1) / 2
        ends = jnp.array([q[0], w[0], q[-1] - 1, w[-1]])
        return jnp.diff(q) - h * (w[1:] + w[:-1]), jnp.diff(w) - h * (u[1:] + u[:-1]), ends

    t = np.linspace(0, 1, nodes)
    start = np.append(2.0, np.stack([3 * t**2 - 2 * t**3, 3 * t * (1 - t), 1.5 - 3 * t], axis=1))  # the best at T = 2
    result = pymalm.minimize(cost, rows, start, jac="jax", bounds=[(1, None)] + [(None, None)] * (3 * nodes))
    assert result.success
    assert_allclose(result.x[0], 6**0.5, rtol=1e-6)


def test_large_fit_returns_a_sparse_jacobian():
    fit = pymalm.least_squares(lambda x: x - 2, np.ones(20_000), jac="jax", covariance=False)
    assert (fit.success, fit.jac.nnz) == (True, 20_000)
