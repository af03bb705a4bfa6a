"""Scripts written for cyipopt, with only the import changed."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Case, hock_schittkowski_71

from pymalm import cyipopt


def problem_of(case, module=cyipopt):
    return module.Problem(n=case.n, m=case.m, problem_obj=case, lb=case.lb, ub=case.ub, cl=case.cl, cu=case.cu)


@pytest.mark.filterwarnings("error")
def test_info_has_the_signs_of_ipopt():
    case = hock_schittkowski_71()
    problem = problem_of(case)
    for name, value in {"mu_strategy": "adaptive", "tol": 1e-9, b"sb": b"yes", "print_level": 0}.items():
        problem.add_option(name, value)
    x, info = problem.solve(case.x0)
    problem.close()
    case.assert_optimal(info["malm"])
    assert (info["status"], info["obj_val"]) == (0, case.objective(x))
    assert info["status_msg"].decode() == info["malm"].message
    assert_allclose(info["g"], [25, 40])
    slope = case.gradient(x) + case.dense_jacobian(x).T @ info["mult_g"] - info["mult_x_L"] + info["mult_x_U"]
    assert_allclose(slope, 0, atol=1e-7)
    assert info["mult_x_L"][0] > 1

    _, again = problem.solve(x, lagrange=info["mult_g"], zl=info["mult_x_L"], zu=info["mult_x_U"])
    assert again["status"] == 0
    assert again["malm"].nit < problem.solve(x)[1]["malm"].nit


def maximised():
    return Case(lambda x, y: 3 - (x - 1) ** 2 - y**2, [0, 4], lambda x, y: [x + y], ub=[0.25, 9], cl=2, cu=9)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (hock_schittkowski_71, {}),
        (hock_schittkowski_71, {"hessian_approximation": "limited-memory"}),
        (hock_schittkowski_71, {"obj_scaling_factor": 100.0}),
        (maximised, {"obj_scaling_factor": -1.0}),
    ],
)
def test_info_agrees_with_cyipopt_itself(make, options):
    infos = []
    for module in (cyipopt, pytest.importorskip("cyipopt")):
        case = make()
        problem = problem_of(case, module)
        for name, value in options.items():
            problem.add_option(name, value)
        infos.append(problem.solve(case.x0)[1])
    ours, theirs = infos
    assert {name: type(ours[name]) for name in theirs} == {name: type(value) for name, value in theirs.items()}
    for name in theirs.keys() - {"status_msg"}:
        assert_allclose(ours[name], theirs[name], atol=1e-5, err_msg=name)


def test_subclass_is_its_own_model():
    class Model(cyipopt.Problem):
        def __init__(self):
            self.counts = []
            super().__init__(2, 1, cl=[1], cu=[2e19])

        def objective(self, x):
            return x[0] - np.log(x[0]) + x[1] ** 2 if x[0] > 0 else self.undefined()

        def undefined(self):
            raise cyipopt.CyIpoptEvaluationError

        def constraints(self, x):
            return x[1:]

        def intermediate(self, alg_mod, iter_count, *figures):
            self.counts.append(iter_count)

    model = Model()
    x, info = model.solve([10, 10])
    assert_allclose(x, [1, 1], atol=1e-6)
    assert model.counts == list(range(info["malm"].nit + 1))


def test_hessian_structure_in_the_upper_triangle():
    case = hock_schittkowski_71()
    case.hessianstructure = lambda: np.tril_indices(4)[::-1]
    problem = problem_of(case)
    problem.add_option("derivative_test", "second-order")
    case.assert_optimal(problem.solve(case.x0)[1]["malm"])


def test_limited_memory_never_calls_the_hessian():
    case = hock_schittkowski_71()
    case.hessian = lambda *_: pytest.fail("called")
    problem = problem_of(case)
    problem.add_option("hessian_approximation", "limited-memory")
    case.assert_optimal(problem.solve(case.x0)[1]["malm"])


@pytest.mark.parametrize("by_option", [True, False])
def test_negative_scaling_maximises(by_option):
    case, seen = Case(lambda x, y: 3 - (x - 1) ** 2 - y**2, [4, 4], lambda x, y: [y], cl=1, cu=1), []
    case.intermediate = lambda mode, count, f, *_: seen.append(f)
    problem = problem_of(case)
    problem.add_option("derivative_test", "second-order")
    if by_option:
        problem.add_option("obj_scaling_factor", -1.0)
    else:
        problem.set_problem_scaling(-2, [1, 1], [1])
        problem.add_option("nlp_scaling_method", "user-scaling")
    x, info = problem.solve(case.x0)
    assert_allclose([*x, info["obj_val"], seen[-1]], [1, 1, 2, 2], atol=1e-7)


def test_multipliers_of_a_maximum_belong_to_the_models_own_objective():
    case = maximised()
    problem = problem_of(case)
    problem.add_option("obj_scaling_factor", -1.0)
    x, info = problem.solve(case.x0)
    assert_allclose([*info["mult_g"], *info["mult_x_U"]], [3.5, -5, 0], atol=1e-6)
    _, again = problem.solve(x, lagrange=info["mult_g"], zl=info["mult_x_L"], zu=info["mult_x_U"])
    assert again["status"] == 0
    assert again["malm"].nit <= 1


@pytest.mark.parametrize(
    ("name", "value", "status"), [("max_iter", 2, -1), ("max_cpu_time", 0.0, -4), ("max_wall_time", 0.0, -5)]
)
def test_limits(name, value, status):
    case = hock_schittkowski_71()
    problem = problem_of(case)
    problem.add_option(name, value)
    assert problem.solve(case.x0)[1]["status"] == status


def test_printing_and_the_derivative_test(capsys):
    case = hock_schittkowski_71()
    problem = problem_of(case)
    problem.add_option("print_level", 5)
    assert problem.solve(case.x0)[1]["malm"].message in capsys.readouterr().out
    case.gradient = lambda x: x
    problem = problem_of(case)
    problem.add_option("derivative_test", "first-order")
    with pytest.raises(ValueError, match=r"gradient\[0\]"):
        problem.solve(case.x0)


def test_option_without_a_counterpart_warns():
    with pytest.warns(RuntimeWarning, match="constr_viol_tol") as caught:
        problem_of(hock_schittkowski_71()).add_option("constr_viol_tol", 1e-3)
    assert caught[0].filename == __file__


def test_empty_hessian_structure_without_a_hessian_says_nothing():
    case = Case(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, [-1.2, 1], lambda x, y: [x + y], cl=-9, cu=9)
    case.hessian, case.hessianstructure = None, lambda: ([], [])
    x, info = problem_of(case).solve(case.x0)
    assert (info["status"], info["malm"].nit < 100) == (0, True)
    assert_allclose(x, 1, atol=1e-6)


def test_loose_tolerance_still_meets_the_constraints():
    case = hock_schittkowski_71()
    problem = problem_of(case)
    problem.add_option("tol", 1.0)
    _, info = problem.solve(case.x0)
    assert (info["status"], info["g"][1]) == (0, pytest.approx(40, rel=1e-4))


@pytest.mark.parametrize(("make", "factor"), [(hock_schittkowski_71, 1.0), (maximised, -1.0)])
def test_intermediate_sees_each_point_from_the_start(make, factor):
    case, seen = make(), []

    def intermediate(mode, count, f, *_):
        at, off = problem.get_current_iterate(), problem.get_current_violations()
        x, g = at["x"], np.ravel(case.constraints(at["x"]))
        slope = case.gradient(x) + case.dense_jacobian(x).T @ at["mult_g"] - at["mult_x_L"] + at["mult_x_U"]
        assert_allclose([f, *at["g"]], [case.objective(x), *g])
        assert_allclose(off["grad_lag_x"], slope, atol=1e-9)
        assert_allclose(off["g_violation"], abs(g - g.clip(case.cl, case.cu)), atol=1e-12)
        assert_allclose(off["compl_x_U"], at["mult_x_U"] * (case.ub - x))
        seen.append((count, max(abs(values).max() for values in off.values())))

    case.intermediate = intermediate
    problem = problem_of(case)
    problem.add_option("obj_scaling_factor", factor)
    steps = problem.solve(case.x0)[1]["malm"].nit
    assert [count for count, _ in seen] == list(range(steps + 1))
    assert seen[-1][1] < 1e-6 < seen[0][1]
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()
    case.intermediate = lambda *_: False
    info = problem.solve(case.x0)[1]
    assert (info["status"], info["malm"].nit) == (5, 0)


def test_output_file(tmp_path, capsys):
    case, log = hock_schittkowski_71(), tmp_path / "ipopt.out"
    problem = problem_of(case)
    problem.add_option("output_file", str(log))
    result = problem.solve(case.x0)[1]["malm"]
    lines = log.read_text("utf-8").splitlines()
    assert [line.split()[0] for line in lines] == ["step", *map(str, range(result.nit + 1)), "CONVERGED:"]
    problem.add_option("file_append", "yes")
    problem.add_option("file_print_level", 3)
    problem.solve(case.x0)
    assert log.read_text("utf-8").splitlines() == [*lines, lines[-1]]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("sign", [1, -1])
def test_minimize_ipopt(sign):
    weights, points = [], []

    def curvature(x, v, radius, *, unit):
        weights.append(v)
        return 2 * unit * v[0] * np.eye(2)

    disc = {
        "type": "eq", "jac": True, "hess": curvature, "args": (2,), "kwargs": {"unit": 3},
        "fun": lambda x, radius, *, unit: (unit * (x @ x - radius), 2 * unit * x),
    }  # fmt: skip
    result = cyipopt.minimize_ipopt(
        lambda x, a, *, b: (sign * (a * x[0] + b * x[1]), (sign * a, sign * b)), [0.5, 2], -1, {"b": -1}, jac=True,
        hess=lambda x, a, *, b: np.zeros((2, 2)), bounds=[(0, None)] * 2, constraints=disc, tol=1e-9,
        callback=points.append, options={"disp": 0, "maxiter": 50, b"obj_scaling_factor": float(sign)},
    )  # fmt: skip
    assert (result.success, result.status, len(points)) == (True, 0, result.nit)
    assert_allclose([*result.x, result.fun, *result.info["mult_g"]], [1, 1, -2 * sign, sign / 6], atol=1e-7)
    assert len(weights) > 1


def test_minimize_ipopt_takes_the_step_of_differences():
    points = []
    cyipopt.minimize_ipopt(lambda x: points.append(x[0]) or (x[0] - 1) ** 2, 0, options={"eps": 0.01})
    assert points[:2] == [0, 0.01]


def test_install_serves_packages_that_import_cyipopt():
    script = """
import pymalm.cyipopt; pymalm.cyipopt.install()
import cyipopt
from cyipopt.scipy_interface import minimize_ipopt
assert cyipopt is pymalm.cyipopt and cyipopt.IPOPT_VERSION >= (3, 14, 0)
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(cyipopt.__file__).parents[1], check=True)
