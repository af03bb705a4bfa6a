"""`sweep`, on a problem whose solution is known for each ω: x = 1 / (1 + ω)."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from reference import two_circles
from scipy.optimize import LinearConstraint

import pymalm

OMEGAS = np.array([10, 1, 1e-2, 1e-4, 0])


def half_square(x):
    return x @ x / 2


def solve(omegas=OMEGAS, cons=lambda x: x - 1, **settings):
    return pymalm.sweep(half_square, cons, [3.0, -2.0], omegas=omegas, **settings)


def test_each_omega_has_its_solution():
    path = solve()
    assert path.omegas == list(OMEGAS)
    assert all(result.success for result in path)
    assert_allclose(path.fun, 1 / (1 + OMEGAS) ** 2, atol=1e-7)
    assert_allclose(path.cons_norm, np.sqrt(2) * OMEGAS / (1 + OMEGAS), atol=1e-7)


def test_each_solve_starts_from_the_last():
    case = two_circles()
    path = pymalm.sweep(case.objective, case.constraints, case.x0, omegas=[1e-1, 1e-2])
    warm = pymalm.minimize(case.objective, case.constraints, omega=1e-2, warm_start=path[0])
    cold = pymalm.minimize(case.objective, case.constraints, case.x0, omega=1e-2)
    assert path[1].history[0].fun == warm.history[0].fun != cold.history[0].fun


def test_failure_is_not_a_start():
    # f + penalty = -x² + (x - 1)²/(2ω) has a minimum only for ω < 1/2.
    path = pymalm.sweep(lambda x: -x @ x, lambda x: x - 1, [0.0], omegas=[0.25, 10, 0.25])
    assert [result.success for result in path] == [True, False, True]
    assert path[2].nit <= 1
    solved, failed = path.plot(Figure().add_subplot()).lines
    assert (len(solved.get_xdata()), len(failed.get_xdata())) == (2, 1)


def test_norm_counts_distances_from_limits_and_only_rows_of_cons():
    rows = LinearConstraint(np.eye(2), [1, -np.inf], [np.inf, 5])
    path = solve([1, 3], rows, constraints={"type": "ineq", "fun": lambda x: x[1] - 2})
    assert_allclose(path.cons_norm, [0.5, 0.75], atol=1e-6)


def test_omega_for_each_row_args_and_iterators():
    bounds = zip([-5, -5], [5, 5], strict=True)
    omegas = iter([[1, 0], [0, 3]])
    path = pymalm.sweep(lambda x, _: x @ x / 2, lambda x, a: x - a, [0, 0], omegas=omegas, args=2.0, bounds=bounds)
    assert_allclose([result.x for result in path], [[1, 2], [2, 0.5]], atol=1e-6)
    assert_allclose(path.cons_norm, [1, 1.5], atol=1e-6)


def test_sweep_reads_like_a_list_prints_and_pickles():
    path = solve()
    assert path[1:3].omegas == [1, 1e-2]
    assert path[-1] is list(path)[4]
    assert repr(path).count("CONVERGED") == path._repr_html_().count("CONVERGED") == len(path) == 5
    assert_array_equal(pickle.loads(pickle.dumps(path)).cons_norm, path.cons_norm)


@pytest.mark.filterwarnings("error")
def test_plot_shows_the_trade_off():
    path = solve()
    ax = path.plot(Figure().add_subplot())
    assert_array_equal(ax.lines[0].get_xydata().T, [path.cons_norm, path.fun])
    assert "ω = 10" in [text.get_text() for text in ax.texts]
    assert ax.get_xlim()[0] <= path.cons_norm.min()


def test_progress_counts_the_solves(capsys):
    solve(progress=True)
    assert "5/5" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"omegas": []}, ValueError, "omegas is empty"),
        ({"omegas": 0.1}, TypeError, "omegas must be a list"),
        ({"omegas": [1, -1]}, ValueError, r"omegas\[1\] is -1"),
        ({"omegas": [1, np.nan]}, ValueError, r"omegas\[1\] is nan"),
        ({"omegas": [[1, 1], [1, 1, 1]]}, ValueError, r"lengths \[2, 3\]"),
        ({"omega": 1}, TypeError, "omegas, not omega"),
        ({"cons": None}, TypeError, "needs cons"),
    ],
)
def test_bad_input_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        solve(**settings)
