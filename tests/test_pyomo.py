"""Pyomo's older and newer interfaces, with the real program."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from native import CC, ROOT, VERSION, malm_program, run
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.mpec import Complementarity, complements

import pymalm

FACTORIES = {
    "older": lambda: pyo.SolverFactory("malm"),
    "newer": lambda: pyo.SolverFactory("malm_v2"),
    "as_ipopt": lambda: pyo.SolverFactory("ipopt", executable=malm_program()),
}


@pytest.fixture(scope="module", autouse=True)
def registered():
    malm_program()
    import pymalm.pyomo  # noqa: F401


@pytest.fixture(params=FACTORIES)
def solver(request):
    return FACTORIES[request.param]()


def hs71(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=sense * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense)
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[j] ** 2 for j in x) == 40)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in "LU":
        m.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    return m


def clash():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=m.x)
    m.low, m.high = pyo.Constraint(expr=m.x == 1), pyo.Constraint(expr=m.x == 3)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_solution_and_multipliers_in_the_model_s_sense(solver, sense):
    m = hs71(sense)
    pyo.assert_optimal_termination(solver.solve(m))
    np.testing.assert_allclose([m.x[j].value for j in m.x], [1, 4.743, 3.82115, 1.379408], atol=1e-5)
    slopes = [m.dual[m.product], m.dual[m.sphere], m.ipopt_zL_out[m.x[0]], m.ipopt_zU_out[m.x[0]]]
    np.testing.assert_allclose(slopes, sense * np.array([0.552294, -0.161469, 1.087871, 0]), atol=1e-5)


def test_omega_as_an_option_and_as_a_suffix(solver):
    m = clash()
    pyo.assert_optimal_termination(solver.solve(m, options={"omega": 0.5}))
    assert m.x.value == pytest.approx(1.75)
    m.omega = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.omega[m.low], m.omega[m.high] = 0.5, 0.25
    pyo.assert_optimal_termination(solver.solve(m, options={"omega": 0}))
    assert m.x.value == pytest.approx(13 / 6)


def test_ipopt_s_options_and_a_limit(solver):
    options = {"max_iter": 2, "linear_solver": "ma57", "nlp_scaling_method": "user-scaling", "mumps_pivtol": 0.1}
    assert solver.solve(hs71(), options=options).solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_conflict_is_told_by_the_rows_names():
    results = pyo.SolverFactory("malm").solve(clash(), symbolic_solver_labels=True)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "low" in results.solver.message
    assert "high" in results.solver.message


def test_complementarity():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=0.5)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 1) ** 2)
    m.apart = pyo.Constraint(expr=m.x - m.y >= 0.5)
    m.either = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    pyo.assert_optimal_termination(pyo.SolverFactory("malm").solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((2, 0), abs=1e-6)


def test_external_function(solver, tmp_path, monkeypatch):
    monkeypatch.setenv("PYOMO_AMPLFUNC", "")  # Pyomo sets it, and later solves would load the library too
    run(*CC, "-shared", "-fPIC", ROOT / "nl/testdata/functions.c", "-o", tmp_path / "functions.so", "-lm")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.product = pyo.ExternalFunction(library=str(tmp_path / "functions.so"), function="product")
    m.row = pyo.Constraint(expr=m.product(m.x, 2) == 24)  # 3ab²
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x.value == pytest.approx(2)


def test_newer_interface_reports_and_starts_warm(caplog):
    solver, m = SolverFactory("malm"), hs71()
    solver.config.threads = 2
    cold = solver.solve(m)
    assert ".".join(map(str, cold.solver_version)) == VERSION
    assert cold.incumbent_objective == pytest.approx(17.0140173)
    assert cold.solution_loader.get_reduced_costs()[m.x[0]] == pytest.approx(1.087871)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert solver.solve(m).extra_info.iteration_count <= 1 < cold.extra_info.iteration_count
    late = solver.solve(hs71(), time_limit=0, raise_exception_on_nonoptimal_result=False)
    assert late.termination_condition == TerminationCondition.maxTimeLimit
    assert caplog.text == ""


MODEL = """
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
for name in ("ipopt", "ipopt_v2"):
    m.x = 0
    pyo.SolverFactory(name).solve(m, tee=True, options={"OF_mu_init": 0.1})
    assert abs(m.x.value - 2) < 1e-8
"""


@pytest.mark.parametrize("way", ["call", "link"])
def test_stands_in_for_ipopt(way, tmp_path):
    if way == "link" and sys.platform == "win32":  # a link takes a privilege there
        shutil.copy(malm_program(), tmp_path / "ipopt.exe")
    elif way == "link":
        (tmp_path / "ipopt").symlink_to(malm_program())
    opening = "import pymalm.pyomo; pymalm.pyomo.replace_ipopt()" if way == "call" else ""
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    site = Path(pymalm.__file__).parents[1]
    done = run(sys.executable, "-c", opening + MODEL, cwd=tmp_path, PYTHONPATH=site, PATH=path)
    assert done.stdout.count("CONVERGED") == 2
    assert "WARNING" not in done.stdout
