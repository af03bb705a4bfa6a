"""`read_nl`, on files that the tests write. The reader and the derivatives are tested in Go."""

import _thread
import multiprocessing
import os
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from native import CC, ROOT, run
from numpy.testing import assert_allclose

import pymalm
from benchmarks.nl_growth import chain

HEAD = "g3 1 1 0\n2 {rows} 1 0 0\n0 1\n0 0\n0 2 0\n0 {functions} 0 1\n0 0 0 0 {integers}\n{rows} 0\n0 0\n0 0 0 0 0\n"

# Maximises 10 - (a - 3)² - (b - 3)² with the rows a ≤ 1 and b ≤ 2. The slopes of f in their limits are 4 and 2.
HILL = "C0\nn0\nC1\nn0\nO0 1\no1\no1\nn10\no77\no1\nv0\nn3\no77\no1\nv1\nn3\n"
HILL += "r\n1 1\n1 2\nb\n3\n2 -5\nJ0 1\n0 1\nJ1 1\n1 1\n"


def write(folder, body=HILL, rows=2, functions=0, integers=0):
    path = folder / "größe 1.nl"
    path.write_text(HEAD.format(rows=rows, functions=functions, integers=integers) + body, "utf-8")
    return path


@pytest.fixture
def hill(tmp_path):
    path = write(tmp_path)
    path.with_suffix(".row").write_text("east\nnörth\nheight\n", "utf-8")
    return pymalm.read_nl(path)


def test_a_maximum_is_in_the_files_sense(hill, capsys):
    seen = []
    result = hill.solve(callback=lambda intermediate_result: seen.append(intermediate_result.fun), disp=True)
    assert result.success
    assert_allclose([result.fun, seen[-1], result.history[-1].fun], 5, atol=1e-6)
    assert_allclose(
        [result.x, result.constr, result.multipliers, result.jac], [[1, 2], [1, 2], [4, 2], [4, 2]], atol=1e-6
    )
    assert "CONVERGED" in capsys.readouterr().out
    assert hill.solve(warm_start=result).nit < result.nit


def test_it_describes_itself(hill):
    assert (hill.n, hill.m, hill.maximise, hill.row_names, hill.variable_names) == (2, 2, True, ("east", "nörth"), None)
    assert_allclose(
        [hill.x0, hill.lb, hill.ub, hill.cl, hill.cu], [[0, 0], [-np.inf, -5], [np.inf] * 2, [-np.inf] * 2, [1, 2]]
    )
    assert hill.linear.all()
    assert "größe 1.nl" in repr(hill)


@pytest.mark.parametrize("hessian", [True, False])
def test_it_is_a_model_for_problem(tmp_path, hessian):
    model = pymalm.read_nl(write(tmp_path), hessian=hessian)
    problem = pymalm.Problem(model.n, model.m, model, model.lb, model.ub, model.cl, model.cu, linear=model.linear)
    result = problem.solve(model.x0, check_derivatives=True)
    assert_allclose([*result.x, result.fun], [1, 2, -5], atol=1e-6)
    assert (result.nhev > 0) == (model.solve().nhev > 0) == hessian


def test_methods_take_any_vector_of_the_right_length(hill):
    frozen = np.arange(4.0)[::2]
    frozen.flags.writeable = False
    assert hill.objective([0, 2]) == hill.objective(frozen) == 0
    assert_allclose(hill.hessian(frozen, frozen, 3), [6, 6])
    for call in (lambda: hill.gradient([1]), lambda: hill.hessian([1, 2], [1], 1), lambda: hill.solve([1, 2, 3])):
        with pytest.raises(ValueError, match="expected"):
            call()


def test_a_solve_calls_no_python_method(hill):
    hill.objective = hill.gradient = hill.constraints = hill.jacobian = hill.hessian = None
    assert hill.solve().success


def test_omega_softens_the_rows_without_a_suffix(tmp_path):
    model = pymalm.read_nl(write(tmp_path, HILL + "S5 1 omega\n1 0.5\n"))
    assert_allclose(model.solve().x, [1, 2.5], atol=1e-6)
    assert_allclose(model.solve(omega=1.5).x, [2.5, 2.5], atol=1e-6)
    model.omega[1] = 0
    assert_allclose(model.solve(omega=[0.5, 9]).x, [2, 2], atol=1e-6)


def test_limits_may_change_and_messages_name_the_rows(hill):
    hill.cu[1] = -6
    result = hill.solve()
    assert result.status == pymalm.Status.INFEASIBLE
    assert "row nörth" in result.message


def test_the_files_multipliers_make_a_warm_start(tmp_path):
    model = pymalm.read_nl(write(tmp_path, HILL + "x2\n0 1\n1 2\nd2\n0 4\n1 2\n"))
    assert model.solve().nit < model.solve(model.x0).nit


def test_refusals(tmp_path):
    with pytest.raises(FileNotFoundError):
        pymalm.read_nl(tmp_path / "missing.nl")
    with pytest.raises(ValueError, match=r"größe 1.nl: .*line 17: there is no operator o99"):
        pymalm.read_nl(write(tmp_path, HILL.replace("o1\nn10", "o99\nn10")))
    with pytest.raises(ValueError, match="no objective 2"):
        pymalm.read_nl(write(tmp_path), objective=2)
    with pytest.raises(ValueError, match="whole numbers: 1"):
        pymalm.read_nl(write(tmp_path, integers=1))
    assert "continuous" in pymalm.read_nl(write(tmp_path, integers=1), relax_integers=True).notes[0]
    assert pymalm.read_nl(write(tmp_path).with_suffix(""), objective=None).solve().fun == 0


def test_amplfunc_is_read_when_the_file_is(tmp_path, monkeypatch):
    if not (library := os.environ.get("MALM_FUNCTIONS")):  # tools/trial.py builds it for the system under test
        library = tmp_path / "functions.dll"
        run(*CC, "-shared", "-fPIC", ROOT / "nl/testdata/functions.c", "-o", library, "-lm")
    path = write(tmp_path, "F0 0 2 product\nO0 0\nf0 2\nv0\nv1\nb\n3\n3\n", rows=0, functions=1)
    monkeypatch.delenv("AMPLFUNC", raising=False)
    with pytest.raises(ValueError, match="AMPLFUNC"):
        pymalm.read_nl(path)
    assert pymalm.read_nl(path, libraries=library).objective([2, 5]) == 150
    monkeypatch.setenv("AMPLFUNC", str(library))
    assert_allclose(pymalm.read_nl(path).hessian([2, 5], [], 1), [0, 30, 12])


def test_threads_share_a_model(hill):
    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(lambda omega: hill.solve(omega=omega).x[0], [0, 0.5, 1.5] * 4))
    assert_allclose(ends, [1, 2, 2.5] * 4, atol=1e-6)


def test_a_pickle_reads_the_file_again(hill, tmp_path):
    hill.cu[0] = 0
    saved = pickle.dumps(hill)
    assert_allclose(pickle.loads(saved).solve().x, [0, 2], atol=1e-6)
    write(tmp_path, "O0 0\nv0\nb\n3\n3\n", rows=0)
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(saved).solve()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_solves(hill):
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(not hill.solve().success))
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_ctrl_c_ends_a_solve(tmp_path):
    path = tmp_path / "chain.nl"
    path.write_text(chain(2000))
    model = pymalm.read_nl(path)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    with pytest.raises(KeyboardInterrupt):
        model.solve(callback=lambda x: _thread.interrupt_main())
    assert model.solve(maxiter=2).nit == 2
