"""The result, the options and what is printed."""

import copy
import pickle
import pickletools

import numpy as np
import pytest
from numpy.testing import assert_equal
from reference import hock_schittkowski_71, two_circles

import pymalm
from pymalm import Result, Status


@pytest.fixture
def result():
    return hock_schittkowski_71().minimize()


def test_result_is_a_dict_with_attributes(result):
    assert result.x is result["x"]
    assert {"x", "success", "status", "message", "fun", "jac", "nit", "nfev", "njev", "nhev", "maxcv"} <= set(result)
    assert "multipliers" in dir(result)
    assert "labels" not in dir(result)
    assert not hasattr(result, "labels")
    assert not hasattr(result, "hess_inv")
    assert (type(result.success), type(result.fun), type(result.nit)) == (bool, float, int)


def test_status_numbers():
    assert (Status.CONVERGED, Status.STOPPED) == (0, 99)


def test_result_prints_each_field_in_a_few_short_lines():
    text = repr(pymalm.minimize(lambda x: x @ x, np.ones(500), jac=lambda x: 2 * x))
    assert "status: CONVERGED (0)" in text
    assert len(text.splitlines()) < 35
    assert max(map(len, text.splitlines())) <= 100


def test_history_is_a_sequence_that_prints_as_a_table(result):
    history = result.history
    assert len(history) == result.nit == history[-1].nit
    assert history[-1].fun == result.fun
    assert history[1:3] == [history[1], history[2]]
    assert len(repr(history).splitlines()) == result.nit + 1


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_result_survives_pickling(result, clone):
    result.note = {"added": "by the user"}
    twin = clone(result)
    assert type(twin) is Result
    assert twin.status is Status.CONVERGED
    assert twin.x.flags.writeable
    assert_equal(dict(twin), dict(result))
    assert clone(result.history) == result.history
    assert hock_schittkowski_71().minimize(warm_start=twin, x0=None).success


def test_pickle_names_only_the_public_class(result):
    names = [name for code, name, _ in pickletools.genops(pickle.dumps(result, 3)) if code.name == "GLOBAL"]
    assert names == ["pymalm Result"]


def test_pickle_of_a_newer_format_is_refused(result):
    state = result.__reduce__()[2]
    with pytest.raises(pickle.UnpicklingError, match="newer pymalm"):
        Result().__setstate__(state | {"format": state["format"] + 1})


def test_nothing_is_printed_by_default(capfd):
    two_circles().minimize()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("through_problem", [False, True])
def test_disp_prints_each_step_through_sys_stdout(capsys, through_problem):
    case = hock_schittkowski_71()
    result = case.problem().solve(case.x0, disp=True) if through_problem else case.minimize(options={"disp": True})
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[0]) for line in lines if line.split()[0].isdigit()] == list(range(1, result.nit + 1))
    assert lines[-1] == f"CONVERGED: {result.message}"


def test_options_come_from_the_library():
    options = pymalm.describe_options()
    assert {"tol", "maxiter", "max_time", "threads", "check_derivatives", "disp", "hess_sparsity"} <= set(options)
    assert all(all(option) for option in options.values())


def test_options_take_numpy_numbers_and_none():
    result = two_circles().minimize(options={"maxiter": np.int64(2), "tol": np.float32(1e-3), "max_time": None})
    assert result.nit == 2
    assert two_circles().minimize(maxiter=1e3, check_derivatives=np.True_, threads=1).success


def test_loose_tolerance_takes_fewer_steps():
    case = hock_schittkowski_71()
    assert case.minimize(1, tol=1e-2).nit < case.minimize(1, tol=1e-10).nit


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"max_iter": 5}, TypeError, "did you mean 'maxiter'"),
        ({"options": {"ftol": 1e-6}}, TypeError, "did you mean 'tol'"),
        ({"maxiter": 5, "options": {"maxiter": 5}}, TypeError, "'maxiter' is given twice"),
        ({"tol": 1e-6, "options": {"tol": 1e-6}}, TypeError, "'tol' is given twice"),
        ({"options": [("maxiter", 5)]}, TypeError, "options must be a dict"),
        ({"maxiter": -1}, ValueError, "maxiter.*0 or more"),
        ({"maxiter": "5\0 and more"}, ValueError, "maxiter"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"method": "SLSQP"}, ValueError, "malm, sqp, paper, alm or penalty"),
    ],
)
def test_bad_options_are_named(settings, error, message):
    with pytest.raises(error, match=message):
        two_circles().minimize(**settings)
