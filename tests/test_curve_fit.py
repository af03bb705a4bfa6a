"""`curve_fit`, SciPy's arguments of `least_squares`, and robust losses, against SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats
from scipy.sparse.linalg import aslinearoperator
from test_least_squares import CORRELATED, DEVIATIONS, START, T, Y, both_ways, decay, misfit, slopes

import pymalm
from pymalm import Status, curve_fit, least_squares

TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
SPOILT = Y + 3 * np.isin(np.arange(len(T)), [4, 11, 19])


def cube_root(z):
    return [3 * ((1 + z) ** (1 / 3) - 1), (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)]


def as_array(loss):
    return (lambda z: np.array(loss(z))) if callable(loss) else loss


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"p0": START, "sigma": DEVIATIONS, "absolute_sigma": True},
        {"sigma": CORRELATED, "method": "lm", "maxfev": 5000, "factor": 10, "diag": [1, 2, 3]},
        {"bounds": (0, [9, np.inf, 3]), "method": "dogbox", "x_scale": "jac"},
        {"sigma": np.where(T > 3.5, np.inf, 0.1)},
        {"jac": lambda t, *p: slopes(p).T, "col_deriv": True},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.05},
    ],
)
def test_agrees_with_scipy(more):
    popt, pcov = curve_fit(decay, list(T), list(Y), **more)
    expected, covariance = optimize.curve_fit(decay, T, Y, **more, **TIGHT)
    assert_allclose(popt, expected, rtol=1e-6)
    assert_allclose(pcov, covariance, rtol=1e-4)


def test_constraints_and_full_output():
    rule = {"type": "eq", "fun": lambda p: p[0] + p[2] - 3}
    popt, pcov, details, _, code = curve_fit(decay, T, Y, constraints=rule, full_output=True)
    expected, covariance = optimize.curve_fit(lambda t, a, k: decay(t, a, k, 3 - a), T, Y, **TIGHT)
    assert_allclose(popt[:2], expected, rtol=1e-6)
    assert_allclose(pcov[:2, :2], covariance, rtol=1e-4)
    assert_allclose(details["fvec"], misfit(popt), atol=1e-14)
    assert code == 1


@pytest.mark.parametrize("sigma", [None, DEVIATIONS, CORRELATED], ids=["none", "vector", "matrix"])
@pytest.mark.parametrize("form", [np.array, lambda x: pd.DataFrame(x.T)], ids=["array", "frame"])
def test_gaps_are_omitted(sigma, form):
    x, y = np.array([T, T**2]), Y.copy()
    x[1, 3] = y[7] = np.nan

    def model(x, a, b):
        return a * x[0] + b * x[1]

    ours = curve_fit(model, form(x), y, sigma=sigma, nan_policy="omit")
    for mine, theirs in zip(ours, optimize.curve_fit(model, x, y, sigma=sigma, nan_policy="omit"), strict=True):
        assert_allclose(mine, theirs, rtol=1e-5)


def test_data_of_other_shapes():
    expected = curve_fit(decay, T, Y, sigma=DEVIATIONS)[0]
    square = [values.reshape(5, 5) for values in (T, Y, DEVIATIONS)]
    assert_allclose(curve_fit(decay, *square[:2], sigma=square[2])[0], expected, rtol=1e-7)
    assert_allclose(curve_fit(decay, T[:, None], Y, sigma=DEVIATIONS)[0], expected, rtol=1e-7)
    assert_allclose(curve_fit(lambda _, level: level, None, Y)[0], [Y.mean()])


def test_jax():
    jnp = pytest.importorskip("jax.numpy")
    popt, _ = curve_fit(lambda t, a, k, c: a * jnp.exp(-k * t) + c, T, SPOILT, jac="jax", loss="huber", f_scale=0.1)
    assert_allclose(popt, curve_fit(decay, T, SPOILT, loss="huber", f_scale=0.1)[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("wrong", "error", "message"),
    [
        ({"ydata": Y * np.nan}, ValueError, "ydata contains NaN"),
        ({"xdata": T + np.inf}, ValueError, "xdata contains an infinity"),
        ({"xdata": T * np.nan, "nan_policy": "raise"}, ValueError, "xdata contains NaN"),
        ({"nan_policy": "propagate"}, ValueError, "nan_policy is"),
        ({"ydata": []}, ValueError, "ydata is empty"),
        ({"ydata": Y[:9]}, ValueError, r"f has shape \(25,\); expected that of ydata"),
        ({"f": lambda t, *p: t}, ValueError, "give p0"),
        ({"args": (1,)}, ValueError, "functools.partial"),
        ({"vectorized": True}, ValueError, "one set of parameters"),
        ({"maxfev": 2}, RuntimeError, "Optimal parameters not found"),
        ({"f": lambda t, a: t * np.nan}, RuntimeError, "At the start, the residual is NaN"),
        ({"f": lambda t, a: t * np.nan}, ValueError, "At the start"),
        ({"constraints": optimize.LinearConstraint([[1, 0, 0]] * 2, [0, 1], [0, 1])}, RuntimeError, "No feasible"),
        ({"loss": "hinge"}, ValueError, "huber, soft_l1"),
        ({"loss": lambda z: z}, ValueError, r"loss has shape \(25,\); expected \(3, 25\)"),
        ({"loss": lambda z: [-z, -1 + 0 * z, 0 * z]}, ValueError, "must not fall"),
        ({"loss": lambda z: 1 / 0}, ZeroDivisionError, "division"),
        ({"f_scale": 0}, ValueError, "f_scale"),
        ({"max_nfev": 0}, ValueError, "max_nfev is 0"),
        ({"xtol": -1}, ValueError, "xtol is -1"),
        ({"verbose": 3}, ValueError, "verbose is 3"),
    ],
)
def test_bad_input(wrong, error, message):
    with pytest.raises(error, match=message):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **wrong})


@pytest.mark.parametrize("more", [{}, {"loss": "huber", "f_scale": 0.05, "workers": map, "epsfcn": 1e-6}])
def test_rounded_model_gives_its_parameters_with_a_warning(more):
    with pytest.warns(optimize.OptimizeWarning, match="noise"):
        popt, pcov, *_, code = curve_fit(lambda t, a, k, c: decay(t, a, k, c).round(4), T, Y, full_output=True, **more)
    exact, covariance = curve_fit(decay, T, Y, **more)
    assert code == 6
    assert_allclose(popt, exact, atol=2e-3)
    assert_allclose(pcov, covariance, rtol=0.05)


def test_undetermined_parameter_is_named_in_scipys_warning():
    with pytest.warns(optimize.OptimizeWarning, match=r"x\[1\] \(idle\)") as caught:
        fit = curve_fit(lambda t, a, idle: a * t, T, Y)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isposinf(fit[1]).all()
    assert np.isfinite(fit.result.stderr[0])
    assert not axes_of(fit)[0].collections
    assert type(pickle.loads(pickle.dumps(fit))) is tuple


@both_ways
@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan", cube_root])
def test_losses_agree_with_scipy(loss, given):
    def fun(p):
        return decay(T, *p) - SPOILT

    start, bounds = [2.0, 1.0, 0.6], ([0, 0, 0.55], 9)
    theirs = optimize.least_squares(fun, start, slopes, bounds, loss=as_array(loss), f_scale=0.2, **TIGHT)
    ours = least_squares(fun, start, slopes if given else "3-point", bounds, loss=loss, f_scale=0.2)
    assert ours.success
    for name in ("x", "cost", "fun", "jac", "grad", "active_mask"):
        assert_allclose(ours[name], theirs[name], atol=1e-6, err_msg=name)
    assert set(np.argsort(ours.weights)[:3]) == {4, 11, 19}
    assert least_squares(fun, None, slopes, bounds, loss=loss, f_scale=0.2, warm_start=ours).nit <= 2


def test_loss_with_sigma_sparse_slopes_and_hard_rows():
    rule = optimize.LinearConstraint([0, 0, 1], 0.5, 0.5)
    ours = least_squares(
        lambda p: decay(T, *p) - SPOILT, START, lambda p: sparse.csc_array(slopes(p)),
        loss=cube_root, sigma=DEVIATIONS, constraints=rule,
    )  # fmt: skip
    theirs = optimize.least_squares(
        lambda p: (decay(T, *p, 0.5) - SPOILT) / DEVIATIONS, START[:2], loss=as_array(cube_root), **TIGHT
    )
    assert_allclose(ours.x[:2], theirs.x, rtol=1e-6)
    assert_allclose(ours.jac.toarray()[:, :2], theirs.jac, atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("more", [{}, {"workers": map, "constraints": optimize.LinearConstraint([1, 0, 0], 0, 9)}])
def test_steps_of_differences_may_be_wider_than_the_loss(more):
    settings = {"loss": "huber", "f_scale": 1e-3, **more}
    exact, _ = curve_fit(decay, T, SPOILT, jac=lambda t, *p: slopes(p), **settings)
    assert_allclose(curve_fit(decay, T, SPOILT, diff_step=1e-3, **settings)[0], exact, rtol=1e-6)


def test_loss_beside_an_objective():
    result = pymalm.minimize(lambda x: x[0] ** 2 / 2, lambda x: x - 100, [0.0], omega=1, loss="huber", f_scale=3)
    assert result.success
    assert_allclose([*result.x, *result.constr, *result.multipliers], [3, -97, 3], rtol=1e-7)


def test_scipys_arguments_in_their_order(capsys):
    fit = least_squares(
        lambda p, shift, *, factor: factor * misfit(p) + shift, START, "2-point", (-9, 9), "trf", 1e-10, None, 1e-9,
        1.0, "linear", 1.0, None, "lsmr", {"regularize": False}, np.ones((25, 3)), 100, 2, (0,), {"factor": 2},
    )  # fmt: skip
    assert fit.status is Status.CONVERGED
    assert "tol = 1e-10" in fit.message
    assert len(capsys.readouterr().out.splitlines()) == fit.nit + 3
    assert least_squares(misfit, START, max_nfev=3).nit == 2
    assert_allclose(least_squares(misfit, START, lambda p: aslinearoperator(slopes(p))).x, fit.x, rtol=1e-7)
    assert_allclose(least_squares(misfit, START, method="paper", options={"tol": 1e-9}, ftol=1).x, fit.x, rtol=1e-6)


def axes_of(fit, **more):
    axes = fit.plot(Figure().subplots(2), **more)
    axes[0].figure.canvas.draw()
    return axes


def test_plot_has_the_textbook_band_of_a_line():
    fit = curve_fit(lambda t, a, b: a + b * t, pd.Series(T, name="$time"), Y)
    top, bottom = axes_of(fit, confidence=0.9)
    line = stats.linregress(T, Y)
    residuals = Y - line.intercept - line.slope * T
    x, y = top.collections[-1].get_paths()[0].vertices.T
    spread = residuals.std(ddof=2) * np.sqrt(1 / len(T) + (x - T.mean()) ** 2 / (len(T) * T.var()))
    assert len(x) > 4 * len(T)
    assert_allclose(abs(y - line.intercept - line.slope * x), stats.t.ppf(0.95, len(T) - 2) * spread, rtol=1e-6)
    assert_array_equal(top.lines[0].get_ydata(), Y)
    assert_allclose(bottom.lines[0].get_ydata().astype(float), residuals, atol=1e-8)
    assert bottom.get_xlabel() == "$time"


@pytest.mark.parametrize(
    ("model", "xdata"),
    [
        (lambda t, a, b: a + b * T, T),
        (lambda t, a, b: a + b * np.cumsum(t), T),
        (lambda x, a, b: a * x[0] + b * x[1], [T, T**2]),
    ],
    ids=["own data", "neighbours", "two variables"],
)
def test_plot_keeps_to_the_data_where_it_must(model, xdata):
    fit = curve_fit(model, xdata, Y, sigma=CORRELATED)
    curve = next(line for line in axes_of(fit)[0].lines if line.get_label() == "fit")
    assert_allclose(curve.get_ydata(), Y + fit.result.residuals, atol=1e-12)
