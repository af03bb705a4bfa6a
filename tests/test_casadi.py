"""pymalm.casadi, beside the IPOPT that CasADi brings."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from casadi.tools import entry, struct_symSX

from pymalm import _casadi_functions, _casadi_native
from pymalm.casadi import nlpsol

QUIET = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}, "print_time": False}
INPUTS = {"x0": [1, 5, 5, 1], "p": [25, 1], "lbx": 1, "ubx": 5, "lbg": [0, 40], "ubg": [np.inf, 40]}


def hs71(kind=ca.SX, sign=1):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    f = x[0] * x[3] * (x[0] + x[1] + x[2]) + p[1] * x[2]
    return {"x": x, "p": p, "f": sign * f, "g": ca.vertcat(x[0] * x[1] * x[2] * x[3] - p[0], ca.sumsqr(x))}


def assert_same(ours, theirs):
    assert list(ours) == list(theirs)
    for name, value in theirs.items():
        assert (type(ours[name]), ours[name].shape) == (ca.DM, value.shape), name
        np.testing.assert_allclose(ours[name].full(), value.full(), atol=2e-6, err_msg=name)


def assert_agrees_with_ipopt(problem, inputs, options=None):
    arguments = ("solver", "ipopt", problem, QUIET | (options or {}))
    ours, theirs = nlpsol(*arguments), ca.nlpsol(*arguments)
    assert_same(ours(**inputs), theirs(**inputs))
    for key in ("success", "return_status"):
        assert ours.stats()[key] == theirs.stats()[key]
    return ours


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (hs71(), {}),
        (hs71(ca.MX), {}),
        (hs71(ca.MX), {"expand": True}),
        (hs71(sign=-1), {"ipopt.obj_scaling_factor": -1.0}),
        (hs71(), {"ipopt.hessian_approximation": "limited-memory"}),
        (hs71(), {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O1"]}}),
        (ca.Function("nlp", hs71(), ["x", "p"], ["f", "g"]), {}),
    ],
)
def test_outputs_are_those_of_ipopt(problem, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # for the files of jit
    solver = assert_agrees_with_ipopt(problem, INPUTS, options)
    assert (solver.stats()["n_call_nlp_hess_l"] == 0) == ("ipopt.hessian_approximation" in options)


def test_parts_of_the_problem_may_be_missing_or_structured():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2, 2)
    assert_agrees_with_ipopt({"x": x, "f": ca.sumsqr(x - 1), "g": x[0]}, {})
    assert_agrees_with_ipopt({"x": x, "f": x[0] - x[1]}, {"lbx": np.array([-1, -2]), "ubx": ca.DM([[3, 4]]), "p": []})
    assert_agrees_with_ipopt({"x": x, "g": x**3 - 8}, {"x0": 1, "lbg": 0, "ubg": 0})
    assert_agrees_with_ipopt({"x": x, "p": p, "f": ca.sumsqr(p @ x - 1) + x[0]}, {"p": np.array([[1.0, 2], [0, 3]])})
    parts = struct_symSX([entry("a"), entry("b", shape=2)])
    assert_agrees_with_ipopt({"x": parts, "f": parts["a"] + ca.sumsqr(parts["b"])}, {"lbx": parts(1), "x0": parts(2)})


def test_scalar_expressions_are_evaluated_without_python(monkeypatch):
    monkeypatch.setattr(ca.FunctionBuffer, "ret", lambda _: pytest.fail("Python evaluated a function"))
    solver = nlpsol(hs71(), {"calc_lam_p": False})
    solver(**INPUTS)
    assert solver.stats()["success"]
    assert _casadi_native.packed(ca.DM([1, 2]), 2) == np.array([1.0, 2]).tobytes()


def test_public_ways_serve_where_the_short_cuts_are_missing(monkeypatch):
    monkeypatch.setattr(_casadi_functions, "argument_of", lambda *_: None)
    monkeypatch.setattr(_casadi_native, "_LAYOUT_IS_KNOWN", False)
    assert_agrees_with_ipopt(hs71(), {name: ca.DM(value) for name, value in INPUTS.items()})
    x = ca.SX.sym("x")
    assert_agrees_with_ipopt({"x": x, "f": (x - 1) ** 2}, {})


def test_exception_in_an_expression_reaches_the_caller():
    x = ca.MX.sym("x")
    solver = nlpsol({"x": x, "f": (x.attachAssert(x < 5, "too far") - 1) ** 2})
    with pytest.raises(RuntimeError, match="too far"):
        solver(x0=9)
    assert float(solver(x0=0)["x"]) == pytest.approx(1)


def test_earlier_outputs_stay_and_a_solution_as_the_start_is_warm():
    solver = nlpsol(hs71())
    first = solver(**INPUTS)
    kept, cold = first["x"].full(), solver.stats()["iter_count"]
    moved = INPUTS | {"p": [25.1, 1], "x0": first["x"]}
    solver(**moved)
    remembered = solver.stats()["iter_count"]
    np.testing.assert_array_equal(first["x"].full(), kept)

    forgetful = nlpsol(hs71(), {"warm_start": False})
    given = forgetful(**moved, lam_x0=first["lam_x"], lam_g0=first["lam_g"])
    assert max(remembered, forgetful.stats()["iter_count"]) <= 3 < cold
    assert_same(given, ca.nlpsol("solver", "ipopt", hs71(), QUIET)(**moved))


def test_warm_start_option_continues_without_a_start():
    solver = nlpsol(hs71(), {"warm_start": True})
    solver(**INPUTS)
    solver(**INPUTS | {"x0": None})
    assert solver.stats()["success"]
    assert solver.stats()["iter_count"] <= 1


def test_omega_softens_rows_that_clash():
    x = ca.SX.sym("x")
    problem, limits = {"x": x, "f": x, "g": ca.vertcat(x - 1, x - 3)}, {"lbg": 0, "ubg": 0}
    assert float(nlpsol(problem, {"omega": 0.5})(**limits)["x"]) == pytest.approx(1.75)
    hard = nlpsol(problem)
    hard(**limits)
    assert (hard.stats()["success"], hard.stats()["return_status"]) == (False, "Infeasible_Problem_Detected")
    with pytest.raises(RuntimeError, match="INFEASIBLE"):
        nlpsol(problem, {"error_on_fail": True})(**limits)


def test_solver_recovers_from_refused_input_and_undefined_multipliers():
    solver = nlpsol(hs71(), {"warm_start": True})
    with pytest.raises(RuntimeError, match="no statistics"):
        solver.stats()
    first = solver(**INPUTS)
    with pytest.raises(ValueError, match="x0"):
        solver(**INPUTS | {"x0": np.nan})
    assert_same(solver(**INPUTS), first)
    assert_same(solver(**INPUTS, lam_g0=[np.nan, 1]), first)


def test_ctrl_c_in_a_callback_leaves_the_solver_usable():
    interrupts = [KeyboardInterrupt()]

    def interrupt(x):
        if interrupts:
            raise interrupts.pop()

    solver = nlpsol(hs71(), {"callback": interrupt})
    with pytest.raises(KeyboardInterrupt):
        solver(**INPUTS)
    solver(**INPUTS)
    assert solver.stats()["success"]


def test_limits_and_callbacks_reach_the_core(capsys):
    points = []
    solver = nlpsol(hs71(), {"ipopt.max_iter": 2, "ipopt.print_level": 5, "callback": points.append})
    solver(**INPUTS)
    assert (solver.stats()["iter_count"], solver.stats()["return_status"]) == (2, "Maximum_Iterations_Exceeded")
    assert [step.fun for step in solver.stats()["malm"].history] == pytest.approx(
        [x[0] * x[3] * x[:3].sum() + x[2] for x in points]
    )
    assert "ITERATION_LIMIT" in capsys.readouterr().out


def test_threads_and_pickles_give_the_same_solutions():
    solver = nlpsol(hs71(), {"warm_start": False, "tol": 1e-9})
    inputs = [INPUTS | {"p": [20 + k / 8, 1]} for k in range(40)]
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(lambda each: solver(**each), inputs))
    copy = pickle.loads(pickle.dumps(solver))
    for each, solution in zip(inputs, solutions, strict=True):
        assert_same(solution, copy(**each))


@pytest.mark.parametrize(
    ("options", "inputs", "words"),
    [
        ({}, {"x0": [1, 2]}, "x0 has 2 numbers; expected one or 4"),
        ({}, {"lbx": 6}, "lbx and ubx are crossed at index 0"),
        ({}, {"ubg": [1, np.nan]}, "lbg and ubg hold NaN at index 1"),
        ({}, {"p": ca.MX.sym("p", 2)}, "p is symbolic"),
        ({}, {"lbq": 0}, "lbq"),
        ({"tool": 1e-6}, {}, "did you mean 'tol'"),
        ({"tol": 2}, {}, "option tol takes"),
        ({"omega": [1, 2, 3]}, {}, "omega has length 3"),
        ({"discrete": [False, True, False, False]}, {}, r"marks x\[1\]"),
    ],
)
def test_bad_input_is_named(options, inputs, words):
    with pytest.raises((TypeError, ValueError), match=words):
        nlpsol(hs71(), options)(**INPUTS | inputs)
