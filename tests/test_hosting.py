"""The library as a guest: exceptions, signals, threads, nested solves and processes."""

import gc
import os
import subprocess
import sys
import textwrap
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from native import OWN_CONSOLE, posix_only
from numpy.testing import assert_allclose, assert_array_equal
from reference import hock_schittkowski_71, two_circles

import pymalm

PRELUDE = """
import os, signal, sys, threading, warnings
import numpy as np
import pymalm
warnings.filterwarnings("ignore", ".*fork.*", DeprecationWarning)

class Bowl:
    def objective(self, x): return float(np.sum((x - 1) ** 4 + x * x))
    def gradient(self, x): return 4 * (x - 1) ** 3 + 2 * x
    def hessian(self, x, w, sigma): return sigma * (12 * (x - 1) ** 2 + 2)
    def hessianstructure(self): return np.arange(20_000), np.arange(20_000)

def churn(problem=None):
    '''Allocates enough for Go to collect its garbage, which is where an inherited runtime hangs.'''
    for _ in range(3):
        result = (problem or pymalm.Problem(20_000, 0, Bowl())).solve(np.zeros(20_000))
        assert result.success and abs(Bowl().gradient(result.x)).max() < 1e-6
    return True

def in_child(work):
    child = os.fork()
    if child == 0:
        signal.alarm(60)
        code = 1
        try:
            code = 0 if work() else 1
        finally:
            os._exit(code)
    return os.waitpid(child, 0)[1] == 0
"""


@pytest.fixture
def run_script(tmp_path):
    def run(body):
        script = tmp_path / "script.py"
        script.write_text(PRELUDE + textwrap.dedent(body))
        environment = os.environ | {"PYTHONPATH": str(Path(pymalm.__file__).parents[1])}
        # On Windows, Ctrl-C goes to every process of a console, so the script gets one of its own.
        settings = {"env": environment, **OWN_CONSOLE}
        done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, **settings)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit, StopIteration, GeneratorExit])
@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "hessian"])
@pytest.mark.parametrize("calls", [0, 3])
def test_exception_reaches_the_caller_as_it_was_raised(name, kind, calls):
    case, error, state = hock_schittkowski_71(), kind("mine"), {"left": calls}
    original = getattr(case, name)

    def failing(*arguments):
        state["left"] -= 1
        if state["left"] == -1:
            state["points"] = len(case.points)
            raise error
        return original(*arguments)

    setattr(case, name, failing)
    problem = case.problem()
    with pytest.raises(kind) as caught:
        problem.solve(case.x0)
    assert caught.value is error
    assert caught.traceback[-1].name == "failing"
    assert len(case.points) == state["points"]
    case.assert_optimal(problem.solve(case.x0))


def test_exception_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        two_circles().minimize(callback=lambda x: 1 / 0)


@pytest.mark.parametrize("through_problem", [False, True])
def test_finished_solve_keeps_nothing_of_the_user(through_problem):
    case = two_circles()
    alive = weakref.ref(case)
    gc.disable()
    try:
        result = case.problem().solve(case.x0) if through_problem else case.minimize()
        del case
        assert result.success
        assert alive() is None
    finally:
        gc.enable()


def test_functions_run_on_the_calling_thread_under_its_numpy_settings():
    seen = set()

    def fun(x):
        seen.add((threading.get_ident(), np.geterr()["under"]))
        return x @ x

    with np.errstate(under="warn"):
        pymalm.minimize(fun, [1, 2])
    assert seen == {(threading.get_ident(), "warn")}


def test_threads_share_a_problem():
    problem, starts = hock_schittkowski_71().problem(), np.random.default_rng(0).uniform(1, 5, (24, 4))
    expected = [problem.solve(start).x for start in starts]
    with ThreadPoolExecutor(8) as pool:
        assert_array_equal([result.x for result in pool.map(problem.solve, starts)], expected)


def test_solve_inside_a_function():
    def inner(a):
        return pymalm.minimize(lambda y: y @ y, lambda y: y.sum() - a[0], [0, 0], jac=lambda y: 2 * y)

    result = pymalm.minimize(lambda a: inner(a).fun - a[0], [3], jac=lambda a: inner(a).multipliers - 1, tol=1e-6)
    assert_allclose(result.x, [1], atol=1e-5)


def test_problem_solved_inside_its_own_callback():
    case, inner = two_circles(), []
    problem = case.problem()
    outer = problem.solve(case.x0, callback=lambda x: inner.append(problem.solve(case.x0).x))
    assert_array_equal(inner, [outer.x] * outer.nit)


@posix_only
def test_no_interrupt_is_lost(run_script):
    script = """
        def interrupt(*_):
            raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, interrupt)
        class Small(Bowl):
            def hessianstructure(self): return np.arange(30), np.arange(30)
        pymalm.Problem(30, 0, Small()).solve(np.zeros(30))
        caught = 0
        for delay in np.random.default_rng(0).uniform(1e-5, 2e-3, 300):
            try:
                signal.setitimer(signal.ITIMER_REAL, delay)
                for _ in range(10_000):
                    pymalm.Problem(30, 0, Small()).solve(np.zeros(30))
            except KeyboardInterrupt:
                caught += 1
        print(caught, churn())
    """
    assert run_script(script) == "300 True"


def test_ctrl_c_ends_a_factorisation(run_script):
    """The signal is sent from another thread, which also shows that the GIL is free while Go computes."""
    script = """
        n, evaluated, calls = 3000, threading.Event(), []
        values = (np.eye(n) + 1 / n)[np.tri(n, dtype=bool)]
        class Dense:
            def objective(self, x):
                calls.append(evaluated.is_set())
                return (x @ x + x.sum() ** 2 / n) / 2
            def gradient(self, x): return x + x.sum() / n
            def hessian(self, x, w, sigma):
                scaled = sigma * values
                evaluated.set()
                return scaled
        def press():
            evaluated.wait()
            threading.Event().wait(0.03)
            if sys.platform == "win32":
                import ctypes
                ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # a parent may have switched Ctrl-C off
                os.kill(0, signal.CTRL_C_EVENT)
            else:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=press).start()
        try:
            pymalm.Problem(n, 0, Dense()).solve(np.ones(n), threads=1)
        except KeyboardInterrupt:
            print("interrupted", any(calls))
    """
    assert run_script(script) == "interrupted False"


@posix_only
@pytest.mark.parametrize(
    "script",
    [
        "print(in_child(churn))",
        "churn(); print(in_child(churn))",
        "churn(); print(in_child(lambda: churn() and in_child(lambda: churn() and in_child(churn))))",
        "p = pymalm.Problem(20_000, 0, Bowl()); churn(p); print(in_child(lambda: churn(p)) and churn(p))",
        "churn(); vars(os).pop('memfd_create', None); print(in_child(churn))",
        "churn(); print(in_child(lambda: churn() and in_child(lambda: os.closerange(3, 99) or churn())))",
        "threading.Thread(target=lambda: [churn() for _ in range(3)]).start(); "
        "print(all(in_child(churn) for _ in range(3)))",
    ],
    ids=["unloaded", "plain", "nested", "inherited problem", "no memfd", "closed descriptors", "busy parent"],
)
def test_fork(run_script, script):
    assert run_script(script) == "True"


@pytest.mark.parametrize("method", [pytest.param("fork", marks=posix_only), "spawn"])
def test_pool(run_script, method):
    script = f"""
        import multiprocessing
        if __name__ == "__main__":
            churn()
            with multiprocessing.get_context("{method}").Pool(2) as pool:
                print(pool.map(churn, [None, pymalm.Problem(20_000, 0, Bowl())]))
    """
    assert run_script(script) == "[True, True]"


@posix_only
@pytest.mark.skipif(find_spec("jax") is None, reason="needs JAX")
def test_jax_after_a_fork_is_refused(run_script):
    script = """
        warnings.filterwarnings("ignore", ".*fork.*", RuntimeWarning)
        def solve():
            try:
                return pymalm.minimize(lambda x: x @ x, [1.0], jac="jax").message
            except RuntimeError as error:
                return str(error)
        print("Converged" in solve(), in_child(lambda: "spawn" in solve()))
    """
    assert run_script(script) == "True True"


def test_nothing_enters_go_once_python_shuts_down(run_script):
    run_script("""
        import atexit
        from pymalm._runtime import _library

        handle = _library.Handle()
        freed = []
        handle.library.free = freed.append
        atexit._run_exitfuncs()
        del handle
        assert not freed
    """)


def test_numpy_is_the_only_dependency(run_script):
    script = """
        pymalm.minimize(np.sum, [1, 2], bounds=[(0, 3)] * 2, constraints={"type": "eq", "fun": np.prod})
        print("scipy" in sys.modules)
    """
    assert run_script(script) == "False"
