"""`multistart`, on every kind of `workers`."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import distributed
import numpy as np
import pytest
from native import posix_only
from numpy.testing import assert_allclose

import pymalm
from pymalm import Status, multistart

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:os.fork:RuntimeWarning")

KILL = 9  # SIGKILL, or on Windows the exit code
STARTS = [[1.5], [-1.5], [0.9], [-0.8]]
BAD = [50.0]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(pymalm.__file__).parents[1])}


def two_wells(at_bad_start=None):
    """Returns a closure, which plain pickle refuses. The left well is the deeper."""

    def fun(x):
        if x[0] == 50:
            at_bad_start()
        return (x[0] ** 2 - 1) ** 2 + x[0] / 4

    return fun


def dying():
    return two_wells(lambda: os.kill(os.getpid(), KILL))


def assert_ranked(results):
    low, _, high = np.sort(np.roots([4, 0, -4, 0.25]))
    assert_allclose([result.x[0] for result in results[:4]], [low, low, high, high], atol=1e-6)
    assert sorted(result.start_index for result in results) == list(range(len(results)))
    assert all(result.success and result.error is None for result in results[:4])


@pytest.fixture(autouse=True)
def without_jax(monkeypatch):
    """Other tests import JAX, which would turn every fork into a spawn."""
    monkeypatch.delitem(sys.modules, "jax", raising=False)


@pytest.fixture(params=[pytest.param("fork", marks=posix_only), "spawn"])
def start_method(request):
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(request.param, force=True)
    yield request.param
    multiprocessing.set_start_method(before, force=True)


@pytest.mark.parametrize("workers", [1, -1, map, lambda f, items: [f(item) for item in reversed(items)]])
def test_best_comes_first_and_knows_its_start(workers):
    results = multistart(two_wells(), None, iter(STARTS), workers=workers)
    assert_ranked(results)
    assert [list(result.x0) for result in results] == [STARTS[result.start_index] for result in results]


def test_ranking_counts_the_penalty():
    results = multistart(two_wells(), lambda x: x - 1, STARTS[:2], omega=2)
    assert results[0].x[0] > 0 > results[1].x[0]
    assert results[0].fun > results[1].fun


def test_successes_come_before_lower_failures():
    def fun(x):
        return np.nan if x[0] == 9 else x[0] ** 2 - x[0] ** 4 / 8

    results = multistart(fun, None, [9, 4, 0.1])
    assert [result.status for result in results] == [Status.CONVERGED, Status.UNBOUNDED, Status.EVALUATION_ERROR]


@pytest.mark.parametrize("workers", [1, 2])
def test_exception_loses_no_other_start(workers):
    results = multistart(two_wells(lambda: {}["<b>"]), None, [BAD, *STARTS], workers=workers)
    assert_ranked(results)
    failed = pickle.loads(pickle.dumps(results))[-1]
    assert (failed.start_index, failed.success, type(failed.error)) == (0, False, KeyError)
    assert "in fun" in failed.traceback
    assert "KeyError: &#x27;&lt;b&gt;" in failed._repr_html_()
    assert results._repr_html_().count("CONVERGED") == 4


def test_exception_that_does_not_pickle_keeps_its_text():
    def fail():
        raise ValueError("held", threading.Lock())

    results = multistart(two_wells(fail), None, [BAD, *STARTS], workers=2)
    assert_ranked(results)
    assert "ValueError: ('held'" in results[-1].message


def test_deaths_lose_no_other_start(start_method):
    results = multistart(dying(), None, [BAD, BAD, *STARTS], workers=2)
    assert_ranked(results)
    ending = "exit code 9" if sys.platform == "win32" else "signal 9"
    assert all(f"process died ({ending}" in result.message for result in results[4:])
    assert multiprocessing.active_children() == []


def test_threads_need_no_pickling():
    lock = threading.Lock()
    fun = two_wells(lambda: lock)
    with ThreadPoolExecutor(2) as executor:
        assert_ranked(multistart(fun, None, STARTS, workers=executor))
    with pytest.raises(TypeError, match=r"cannot be sent.*lock"):
        multistart(fun, None, STARTS, workers=2)


def test_process_executor_stays_open_and_may_break():
    with ProcessPoolExecutor(2) as executor:
        assert_ranked(multistart(two_wells(), None, STARTS, workers=executor))
        assert_ranked(multistart(two_wells(), None, STARTS, workers=executor.map))
        results = multistart(dying(), None, [BAD, *STARTS], workers=executor)
    assert_ranked(results)
    assert "process died" in results[-1].message


def test_pool_map():
    with multiprocessing.Pool(2) as pool:
        assert_ranked(multistart(two_wells(), None, STARTS, workers=pool.imap_unordered))


def test_map_that_fails_midway_keeps_what_it_gave():
    def mapper(function, items):
        yield from map(function, items[:4])
        raise ConnectionError("the cluster is gone")

    results = multistart(two_wells(), None, [*STARTS, [2.0]], workers=mapper)
    assert_ranked(results)
    assert isinstance(results[-1].error, ConnectionError)


def dask_cluster(folder, workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        local_directory=str(folder),
    )


def test_dask_survives_lost_workers(tmp_path):
    marker = tmp_path / "died"

    def die_once():
        if not marker.exists():
            marker.touch()
            os.kill(os.getpid(), KILL)

    with dask_cluster(tmp_path, 2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        results = multistart(two_wells(die_once), None, [*STARTS[:2], BAD, *STARTS[2:]], workers=client)
        assert marker.exists()
        assert [result.success for result in results] == [True] * 5

        cluster.scheduler.allowed_failures = 0
        results = multistart(dying(), None, [BAD, *STARTS], workers=client)
        assert_ranked(results)
        assert isinstance(results[-1].error, distributed.KilledWorker)


ENDLESS = """
import multiprocessing, os, signal, sys, time, pymalm

def fun(x):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    multiprocessing.set_start_method(sys.argv[1])
    try:
        pymalm.multistart(fun, None, range(9), workers=2)
    except KeyboardInterrupt:
        print("interrupted", multiprocessing.active_children())
"""


def is_running(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    with suppress(OSError):  # an orphan is a zombie until init collects it
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return True


@posix_only
@pytest.mark.parametrize(
    ("method", "send", "number"),
    [("spawn", "killpg", signal.SIGINT), ("fork", "kill", signal.SIGINT), ("fork", "kill", KILL)],
)
def test_no_process_is_left_behind(tmp_path, method, send, number):
    script = tmp_path / "endless.py"
    script.write_text(ENDLESS)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script, method], env=ENVIRONMENT, start_new_session=True, **pipes) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        getattr(os, send)(parent.pid, number)
        output, errors = parent.communicate(timeout=30)
    assert (output, errors) == ("interrupted []\n" if number == signal.SIGINT else "", "")
    deadline = time.monotonic() + 10
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_script_without_a_main_guard_is_told_so(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import multiprocessing, pymalm\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "pymalm.multistart(lambda x: x @ x, None, range(100), workers=2)"
    )
    ended = subprocess.run([sys.executable, script], env=ENVIRONMENT, capture_output=True, text=True, timeout=60)
    assert "solves under `if __name__" in ended.stderr.splitlines()[-1]


@posix_only
@pytest.mark.skipif(find_spec("jax") is None, reason="needs JAX")
def test_jax_is_never_forked():
    script = (
        "import multiprocessing, pymalm, jax.numpy as jnp\n"
        "multiprocessing.set_start_method('fork')\n"
        "jnp.ones(2).sum()\n"
        "print(pymalm.multistart(lambda x: jnp.sum(jnp.cosh(x)), None, [[1.0]], jac='jax', workers=2)[0].success)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT, text=True, timeout=60) == "True\n"


def test_progress_counts_the_starts(capsys):
    multistart(two_wells(), None, STARTS, workers=2, progress=True)
    assert "4/4" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"starts": []}, ValueError, "starts is empty"),
        ({"starts": 5}, TypeError, "starts must be"),
        ({"starts": [[1], [1, 2]]}, ValueError, r"starts\[1\] has length 2; expected 1"),
        ({"starts": [[1], [np.nan]]}, ValueError, r"starts\[1\] holds NaN"),
        ({"x0": [1]}, TypeError, "starts, not x0"),
        ({"workers": 0}, ValueError, "workers is 0"),
        ({"workers": "all"}, TypeError, "workers must be"),
        ({"workers": lambda f, items: items}, ValueError, "must return function"),
        ({"max_iter": 5}, TypeError, "did you mean 'maxiter'"),
        ({"max_iter": 5, "workers": 2}, TypeError, "did you mean 'maxiter'"),
    ],
)
def test_bad_input_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        multistart(two_wells(), None, **{"starts": STARTS, **settings})


def test_dask_futures_in_arguments_and_processes_inside_a_task(tmp_path):
    def distance(x, data):
        return (x - data["centre"]) @ (x - data["centre"])

    def nested():
        return multistart(lambda x: (x[0] - 3) ** 2, None, STARTS, workers=2), multiprocessing.current_process().daemon

    with dask_cluster(tmp_path, 1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        centre, floor = client.scatter([np.array([2.0]), 2.5])
        above = {"type": "ineq", "fun": lambda x, floor: x - floor, "args": (floor,)}
        for workers in (client, 1):
            results = multistart(distance, None, STARTS, args=({"centre": centre},), constraints=above, workers=workers)
            assert_allclose([result.x for result in results], 2.5, atol=1e-6)
        results, is_daemon = client.submit(nested).result()
        assert is_daemon
        assert_allclose([result.x for result in results], 3, atol=1e-6)
