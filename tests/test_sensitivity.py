"""`sensitivity` and `jax.argmin`, against differences of solves."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pymalm

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("quick_compilation")]

P, START = np.array([1.0, 0.5, 2.0]), [1.0, 1.0, 1.0]
SETTINGS = {"omega": 1e-2, "bounds": [(None, None), (None, None), (0.8, 9)]}


def fun(x, p):
    return (x[0] - p[0]) ** 2 + p[1] * x[1] ** 4 + x[2] ** 2 + x[0] * x[1]


def cons(x, p):  # the second row repeats the first, and the third contradicts it
    circle = x[0] ** 2 + x[1] ** 2 - p[2] * x[2]
    return [circle, 2 * circle, circle + p[0] / 10]


def solve(p=P, **changes):
    result = pymalm.minimize(fun, cons, START, args=(p,), **(SETTINGS | {"tol": 1e-11, "jac": "jax"} | changes))
    assert result.success
    return result


def differences(function, value, step=1e-5):
    """Returns each field's derivatives in the elements of the value."""
    pairs = [(function(value + step * unit), function(value - step * unit)) for unit in np.eye(len(value))]
    fields = ("x", "multipliers", "bound_multipliers", "fun", "penalty")
    return {name: np.array([(up[name] - down[name]) / (2 * step) for up, down in pairs]).T for name in fields}


@pytest.fixture(scope="module")
def wanted():
    return differences(solve, P), differences(lambda omega: solve(omega=omega), np.full(3, 1e-2), 1e-6)


def gradient(x, p):
    return [2 * (x[0] - p[0]) + x[1], 4 * p[1] * x[1] ** 3 + x[0], 2 * x[2]]


def jacobian(x, p):
    return sp.csr_array(np.outer([1, 2, 1], [2 * x[0], 2 * x[1], -p[2]]))


@pytest.mark.parametrize(
    "derivatives",
    [{}, {"jac": "jax"}, {"jac": gradient, "cons_jac": jacobian}, {"jac": "jax", "cons_jac": jacobian}],
    ids=["values", "jax", "given", "mixed"],
)
def test_derivatives_are_differences_of_solves(derivatives, wanted):
    s = pymalm.sensitivity(fun, cons, solve(), P, **SETTINGS, **derivatives)
    for name in wanted[0]:
        assert_allclose(s[name], wanted[0][name], rtol=1e-5, atol=1e-5, strict=True)
        assert_allclose(s.omega[name], wanted[1][name].sum(-1), rtol=1e-5, atol=1e-4)
    assert (s.active_bounds.tolist(), s.near_change) == ([0, 0, -1], False)


def test_each_omega_and_the_solves_own_keywords(wanted):
    def both(x, p):
        return fun(x, p), gradient(x, p)

    s = pymalm.sensitivity(both, cons, solve(), P, **SETTINGS | {"omega": [1e-2] * 3}, jac=True, args=(P,), disp=True)
    assert_allclose(s.x, wanted[0]["x"], atol=1e-6)
    assert_allclose(s.omega.x, wanted[1]["x"], atol=1e-5)
    assert "near_change: False" in repr(pickle.loads(pickle.dumps(s)))


@pytest.mark.parametrize("form", ["args", "dict", "object"])
def test_inequality_that_takes_p(form):
    p = 2.5
    limit = {"type": "ineq", "fun": lambda x, p: p - x[0] - x[1], "args": (p,)}
    result = pymalm.minimize(lambda x: (x - 3) @ (x - 3), [0.0, 0.0], constraints=limit)
    given = {
        "args": limit,
        "dict": {"type": "ineq", "fun": limit["fun"]},
        "object": so.NonlinearConstraint(limit["fun"], 0, np.inf),
    }
    s = pymalm.sensitivity(lambda x, p, c: (x - c) @ (x - c), None, result, p, args=(3,), constraints=given[form])
    assert_allclose([*s.x[:, 0], *s.multipliers[0], *s.above], [0.5, 0.5, -1, 3.5], rtol=1e-6)
    assert s.omega is None


def clipped(x, p):
    return (x[0] - p) ** 2


@pytest.mark.parametrize("p", [1.0, 1 - 1e-6, 1 + 1e-4])
def test_warns_when_the_active_set_is_about_to_change(p):
    result = pymalm.minimize(clipped, [0.0], args=(p,), bounds=[(None, 1)])
    with pytest.warns(RuntimeWarning, match=r"active set is about to change: x\[0\]") as caught:
        assert pymalm.sensitivity(clipped, None, result, p, bounds=[(None, 1)]).near_change
    assert caught[0].filename == __file__


def test_redundant_hard_rows():
    def rows(x, p):
        return [x[0] + x[1] - p[0], x[0] + x[1] - p[1]]

    result = pymalm.minimize(lambda x, p: x @ x, rows, [0.0, 0.0], args=([1, 1],))
    with pytest.warns(RuntimeWarning, match="omega > 0"):
        assert np.isnan(pymalm.sensitivity(lambda x, p: x @ x, rows, result, [1, 1]).x).all()
    together = pymalm.sensitivity(lambda x, p: x @ x, lambda x, p: rows(x, [p, p]), result, 1)
    assert_allclose(together.x, 0.5)
    assert "not unique" in together.message


def test_large_sparse_problem():
    n = 5000

    def smooth(x, p):
        return jnp.sum((x - p[0] * np.sin(np.arange(n) / 400)) ** 2) + p[1] * jnp.sum(jnp.diff(x) ** 2)

    def solved(p):
        return pymalm.minimize(smooth, np.zeros(n), args=(p,), bounds=so.Bounds(-0.5, 0.5), jac="jax", tol=1e-12)

    p = np.array([1.0, 3.0])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The active set")  # one of so many bounds is always near
        s = pymalm.sensitivity(smooth, None, solved(p), p, bounds=so.Bounds(-0.5, 0.5), jac="jax")
    step = min(*-s.below, *s.above) / 2  # the longest that keeps the active set, for the least noise
    assert_allclose(s.x, differences(solved, p, step)["x"], atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"omega": 1.0}, ValueError, "does not solve this problem"),
        ({"bounds": None}, ValueError, "does not solve this problem"),
        ({"p": P + 0.3}, ValueError, "does not solve this problem"),
        ({"p": [1, np.nan, 1]}, ValueError, "p holds NaN"),
        ({"cons": None}, ValueError, "has 3 rows, but cons and constraints have 0"),
        ({"result": START}, TypeError, "not a list"),
        (
            {"result": {"x": START, "multipliers": [], "bound_multipliers": START, "success": False}},
            ValueError,
            "only a",
        ),
        ({"omgea": 1}, TypeError, "unknown option"),
        ({"loss": "huber", "omega": 1e-3}, ValueError, "robust loss"),
        ({"max_time": 0}, TimeoutError, "max_time"),
        ({"fun": lambda x, p: {}["mine"]}, KeyError, "mine"),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        pymalm.sensitivity(**{"fun": fun, "cons": cons, "result": solve(), "p": P} | SETTINGS | changes)


@pytest.mark.parametrize(
    "transform",
    [jax.jacrev, lambda f: jax.jacfwd(jax.jit(f))],
    ids=["reverse", "forward of jit"],
)
def test_argmin_has_the_derivatives(transform, wanted):
    layer = pymalm.jax.argmin(fun, cons, START, **SETTINGS)
    found = transform(lambda t: layer(t[:3], t[3]))(jnp.array([*P, 1e-2]))
    assert found.dtype == np.float32
    assert_allclose(found, np.column_stack([wanted[0]["x"], wanted[1]["x"].sum(1)]), atol=1e-5)


def test_argmin_in_float64_with_an_omega_for_each_row(wanted):
    layer = pymalm.jax.argmin(fun, cons, START, **SETTINGS, tol=1e-11)
    with jax.enable_x64(True):
        assert_allclose(jax.jit(layer)(P), solve().x, rtol=1e-13)
        assert_allclose(jax.jit(jax.jacrev(layer, 1))(P, np.full(3, 1e-2)), wanted[1]["x"], atol=1e-6)


@pytest.mark.parametrize("jac", ["jax", None])
def test_argmin_under_vmap_with_a_tree(jac):
    weights = np.array([1.0, 3.0])  # which both precisions use
    layer = pymalm.jax.argmin(
        lambda x, p: weights @ (x - p["aim"]) ** 2, lambda x, p: x.sum() - p["sum"], [0, 0], jac=jac
    )

    def loss(aim, total):
        return weights @ layer({"aim": aim, "sum": total}) ** 2

    def closed_form(aim, total):
        return weights @ (aim + (total - aim.sum()) * jnp.array([0.75, 0.25])) ** 2

    aims = jnp.arange(6.0).reshape(3, 2)
    for transform in (
        lambda f: jax.vmap(jax.value_and_grad(f, (0, 1)), (0, None)),
        lambda f: jax.grad(lambda aims, total: jax.vmap(f, (1, None))(aims.T, total).sum(), (0, 1)),
        lambda f: jax.vmap(jax.jacfwd(f), (0, None)),
    ):
        found, wanted = (jax.jit(transform(f))(aims, 2.0) for f in (loss, closed_form))
        jax.tree_util.tree_map(lambda a, b: assert_allclose(a, b, atol=1e-5), found, wanted)


def test_argmin_says_what_it_cannot_do():
    root = pymalm.jax.argmin(None, lambda x, p: x**2 - p, [1.0])
    with pytest.warns(RuntimeWarning, match="NaN, because the solve ended with INFEASIBLE"):
        slopes = jax.vmap(jax.grad(lambda p: root(p)[0]))(jnp.array([4.0, -1.0]))
    assert_allclose(slopes, [0.25, np.nan])
    with pytest.raises(TypeError, match="first derivatives only"):
        jax.hessian(root)(4.0)
    with pytest.raises(TypeError, match="pass it in the p"):
        jax.grad(lambda a: pymalm.jax.argmin(lambda x, p: (x[0] - a) ** 2, None, [0.0])(a)[0])(1.0)
    with pytest.warns(RuntimeWarning, match="about to change"):
        jax.grad(lambda p: pymalm.jax.argmin(clipped, None, [0.0], bounds=[(None, 1)])(p)[0])(1.0)
